"""The SQL type of each raw column, where the usual one doesn't suit the expressions.

A date is usually a TIMESTAMP and a time of day is text. But `day + clock` needs the clock as an
INTERVAL, `concat(day, ' ', clock)` needs the day without its 00:00:00, and `strptime` needs text.
So where an expression fails, the fewest changes of type that make it work are tried.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import combinations, islice, product

import duckdb
import numpy as np

from rabbi_cli.experiment.import_flags import ColumnKind
from rabbi_cli.importing.derived import flag_of
from rabbi_cli.importing.sql import VALUE_ERRORS, Inputs, Sql, kinds_read
from rabbi_cli.importing.sql_mistakes import mistakes
from rabbi_cli.importing.values import ParsedColumns
from rabbi_cli.readers.dates import Dates
from rabbi_cli.readers.expressions import Definition, needed_for, read_by
from rabbi_cli.readers.sheet import Column
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.times import DAY

#: The rows that SQL types are tried on, and the most combinations. Both keep the search short.
_SAMPLE_ROWS, _MOST_TRIALS = 200, 200
#: Only an expression that works on text may get dates as text because its values fail. Any other
#: would compare them in the order of the alphabet.
_WORKS_ON_TEXT = re.compile(r"concat|\|\||format|printf|strptime|varchar|::\s*(text|string)", re.I)

Kinds = dict[str, ColumnKind]


def fitting_kinds(values: ParsedColumns, sql: Sql, conditions: Sequence[Definition]) -> Kinds:
    """If no change helps an expression, the kinds stay, and evaluating it explains the failure."""
    trial, kinds = _Trial(values.quiet(), sql), values.flags.column_kinds
    definitions = values.flags.derived()
    working: list[list[Definition]] = []
    for place, definition in enumerate([*definitions, *conditions]):
        chain = [*needed_for(definition[1], definitions[:place]), definition]
        if not trial.works(kinds, chain):
            to_text = _on_text(chain) or not trial.binds(kinds, chain)
            for other in islice(trial.variations(kinds, chain, to_text), _MOST_TRIALS):
                if all(trial.works(other, earlier) for earlier in (chain, *working)):
                    kinds = other
                    break
            else:
                continue
        working.append(chain)
    for name, expression in [*definitions, *conditions]:
        for mistake in mistakes(values, kinds, expression):
            raise values.sheet.error(f"{flag_of(name)}: {mistake}")
    return kinds


class _Trial:
    """Evaluates expressions on a sample of the rows."""

    def __init__(self, values: ParsedColumns, sql: Sql) -> None:
        self._values, self._sql, rows = values, sql, len(values.sheet)
        self._sample = np.unique(np.linspace(0, rows - 1, _SAMPLE_ROWS).astype(np.int64))
        self._cells = cache(self._sampled_cells)

    def variations(self, kinds: Kinds, chain: list[Definition], to_text: bool) -> Iterator[Kinds]:
        """The kinds with one column's changed, then with two, and so on."""
        others = {
            name: [k for k in self._other_kinds(name, kinds[name]) if to_text or k != "text"]
            for name in read_by(chain, kinds)
        }
        names = [name for name in others if others[name]]
        for count in range(1, len(names) + 1):
            for changed in combinations(names, count):
                for chosen in product(*(others[name] for name in changed)):
                    yield kinds | dict(zip(changed, chosen, strict=True))

    def binds(self, kinds: Kinds, chain: list[Definition]) -> bool:
        try:
            self._sql.evaluate(Inputs.empty(kinds_read(kinds, chain)), chain, [chain[-1][0]])
        except duckdb.Error as error:
            return isinstance(error, VALUE_ERRORS)
        return True

    def works(self, kinds: Kinds, chain: list[Definition]) -> bool:
        """Whether the last expression has a value on most rows: a date, if it is used as one."""
        if not self.binds(kinds, chain) or any(mistakes(self._values, kinds, chain[-1][1])):
            return False
        kinds, name = kinds_read(kinds, chain), chain[-1][0]
        cells = [self._cells(*column) for column in kinds.items()]
        if any(column is None for column in cells):
            # Such as an ambiguous date, which is for the user to settle.
            return True
        inputs = Inputs(kinds, cells, len(self._sample))
        try:
            (results,) = self._sql.evaluate(inputs, chain, [name])
        except duckdb.Error:
            guarded = [(own, f"TRY(({expression}\n))") for own, expression in chain]
            failing = self._sql.failing_rows(inputs, [*guarded[:-1], chain[-1]])
            return failing is not None and failing.mean() <= 0.5
        if self._joins_a_midnight(kinds, chain, list(results)):
            return False
        if name.casefold() not in map(str.casefold, self._values.flags.time_columns()):
            return True
        sheet = self._values.sheet.only(self._sample).with_columns({name: Column.of(results)})
        unreadable = Dates(sheet, name).unreadable[sheet.column(name).codes]
        return any(results) and unreadable.mean() <= 0.5

    def _joins_a_midnight(self, kinds: Kinds, chain: list[Definition], results: list[str]) -> bool:
        """Whether a plain date's 00:00:00 gets into text beside a time of day, and so matters.

        DuckDB casts '2024-05-06 00:00:00 09:10:00' to midnight, without an error.
        """
        if not _on_text(chain) or not any(self._holds(name, "interval") for name in kinds):
            return False
        for name in (
            n for n in kinds if kinds[n] == "time" and "date" in self._other_kinds(n, "time")
        ):
            as_date: Kinds = kinds | {name: "date"}
            inputs = Inputs(as_date, [self._cells(*c) for c in as_date.items()], len(results))
            with suppress(duckdb.Error):
                (others,) = self._sql.evaluate(inputs, chain, [chain[-1][0]])
                if list(map(_without_midnight, others)) != list(map(_without_midnight, results)):
                    return True
        return False

    def _other_kinds(self, name: str, kind: ColumnKind) -> list[ColumnKind]:
        """Text may be times but for a few cells, such as a last line with totals."""
        if kind in ("integer", "number"):
            return []
        possible: list[ColumnKind] = ["text"]
        if self._holds(name, "interval"):
            possible = ["interval", "text"]
        elif self._holds(name, "time"):
            plain_dates = not (self._values.times(name).clock % DAY > 0).any()
            possible = ["time", "date", "text"] if plain_dates else ["time", "text"]
        return [other for other in possible if other != kind]

    def _holds(self, name: str, kind: ColumnKind) -> bool:
        cells = self._cells(name, kind)
        return cells is not None and bool(np.isfinite(cells).any())

    def _sampled_cells(self, name: str, kind: ColumnKind) -> np.ndarray | None:
        try:
            return Inputs.of(self._values, {name: kind}).cells[0][self._sample]
        except InputError:
            return None


def _on_text(chain: list[Definition]) -> bool:
    return any(_WORKS_ON_TEXT.search(expression) for _, expression in chain)


def _without_midnight(text: str) -> str:
    return text.removesuffix(" 00:00:00")
