"""Choose another SQL type for a raw column when its default type doesn't suit an expression.

By default a date is a TIMESTAMP and a time of day is text. But `day + clock` needs the clock as an
INTERVAL, `concat(day, ' ', clock)` needs the day without its 00:00:00, and `strptime` needs text.
When an expression fails, this module searches for the fewest changes of type that make it work.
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

#: The number of rows to test on, and the maximum number of combinations of types to try.
_SAMPLE_ROWS, _MAX_TRIALS = 200, 200
#: When an expression fails on values, dates are retried as text only if it operates on text. Any
#: other expression would compare them alphabetically.
_WORKS_ON_TEXT = re.compile(r"concat|\|\||format|printf|strptime|varchar|::\s*(text|string)", re.I)

Kinds = dict[str, ColumnKind]


def choose_sql_types(values: ParsedColumns, sql: Sql, conditions: Sequence[Definition]) -> Kinds:
    """Return the SQL type of each column, changed where an expression needs it.

    If no change helps an expression, the types are kept, and its evaluation reports the error.
    """
    trial, kinds = _Trial(values.quiet(), sql), values.flags.column_kinds
    definitions = values.flags.derived()
    working: list[list[Definition]] = []
    for index, definition in enumerate([*definitions, *conditions]):
        chain = [*needed_for(definition[1], definitions[:index]), definition]
        if not trial.works(kinds, chain):
            to_text = _on_text(chain) or not trial.binds(kinds, chain)
            for other in islice(trial.variations(kinds, chain, to_text), _MAX_TRIALS):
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
        """Yield the types with one column changed, then with two changed, and so on."""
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
        """Return whether the last expression works on most rows, giving dates if it should."""
        if not self.binds(kinds, chain) or any(mistakes(self._values, kinds, chain[-1][1])):
            return False
        kinds, name = kinds_read(kinds, chain), chain[-1][0]
        cells = [self._cells(*column) for column in kinds.items()]
        if any(column is None for column in cells):
            # A column has a problem that the user must resolve, such as an ambiguous date.
            return True
        inputs = Inputs(kinds, cells, len(self._sample))
        try:
            (results,) = self._sql.evaluate(inputs, chain, [name])
        except duckdb.Error:
            guarded = [(column_name, f"TRY(({expression}\n))") for column_name, expression in chain]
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
        """Return whether a plain date's 00:00:00 changes the result when joined to a time.

        DuckDB casts '2024-05-06 00:00:00 09:10:00' to midnight, without an error.
        """
        if not _on_text(chain) or not any(
            self._has_values_of_kind(name, "interval") for name in kinds
        ):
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
        """Return the other types that a column could have.

        A text column may hold times in all but a few rows, such as a last line with totals.
        """
        if kind in ("integer", "number"):
            return []
        possible: list[ColumnKind] = ["text"]
        if self._has_values_of_kind(name, "interval"):
            possible = ["interval", "text"]
        elif self._has_values_of_kind(name, "time"):
            plain_dates = not (self._values.times(name).clock % DAY > 0).any()
            possible = ["time", "date", "text"] if plain_dates else ["time", "text"]
        return [other for other in possible if other != kind]

    def _has_values_of_kind(self, name: str, kind: ColumnKind) -> bool:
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
