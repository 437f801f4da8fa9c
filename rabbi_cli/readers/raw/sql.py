"""`--column` and `--where`, evaluated by DuckDB with no access to files or the network."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import duckdb
import numpy as np

from rabbi_cli.errors import InputError, unknown
from rabbi_cli.model.arrays import Bools
from rabbi_cli.readers.numbers import MISSING, Numbers
from rabbi_cli.readers.raw.recipe import ColumnKind, mentions
from rabbi_cli.readers.raw.values import Values
from rabbi_cli.readers.rows import quote_name
from rabbi_cli.readers.sheet import Column, Sheet

_CASTS = {
    "integer": "{}::DOUBLE::BIGINT",
    "number": "{}::DOUBLE",
    "time": "make_timestamp(({}::DOUBLE * 1e6)::BIGINT)",
    "text": "{}::VARCHAR",
}
_ROW = '"#row"'
#: A name for the result, and the SQL that gives it.
Definition = tuple[str, str]


class Sql:
    def __init__(self) -> None:
        self._prepared: dict[str, str] = {}

    @cached_property
    def _database(self) -> duckdb.DuckDBPyConnection:
        database = duckdb.connect(
            config={"autoinstall_known_extensions": False, "autoload_known_extensions": False}
        )
        database.execute(
            "SET TimeZone = 'UTC'; SET threads = 1; SET temp_directory = '';"
            "SET python_enable_replacements = false; SET enable_external_access = false;"
            "SET lock_configuration = true"
        )
        return database

    def derive(self, values: Values, definitions: Sequence[Definition]) -> Sheet:
        """The sheet with the derived columns, each of which may use those before it."""
        sheet, names = values.sheet, [name for name, _ in definitions]
        if not definitions:
            return sheet
        results = self._evaluate(values, definitions, names)
        columns = {n.casefold(): Column.of(r) for n, r in zip(names, results, strict=True)}
        return replace(sheet, names=[*sheet.names, *names], columns=sheet.columns | columns)

    def passes(self, values: Values, condition: str, definitions: Sequence[Definition]) -> Bools:
        """Which rows meet a condition. Only the derived columns that it needs are worked out."""
        test = ("#passes", f"coalesce(({condition}\n)::BOOLEAN, false)")
        needed = [*needed_for(condition, definitions), test]
        return np.array(self._evaluate(values, needed, ["#passes"])[0]) == "true"

    def kinds_that_bind(self, values: Values, sqls: Sequence[Definition]) -> dict[str, ColumnKind]:
        """The columns' kinds, with a date as text where SQL wants to parse it itself."""
        kinds = dict(values.recipe.column_kinds)
        for name in [name for name, kind in kinds.items() if kind == "time"]:
            as_text = kinds | {name: "text"}
            if self._binding_depth(as_text, sqls) > self._binding_depth(kinds, sqls):
                kinds[name] = "text"
        return kinds

    def _binding_depth(self, kinds: dict[str, Any], sqls: Sequence[Definition]) -> int:
        for depth in range(len(sqls)):
            try:
                self._one_row(kinds, [None] * len(kinds), sqls[: depth + 1], [sqls[depth][0]])
            except duckdb.Error:
                return depth
        return len(sqls)

    def _evaluate(
        self, values: Values, definitions: Sequence[Definition], wanted: list[str]
    ) -> list[Any]:
        sheet = values.sheet
        kinds = {
            name: kind
            for name, kind in values.recipe.column_kinds.items()
            if name.casefold() in sheet.columns
            and any(mentions(sql, name) for _, sql in definitions)
        }
        inputs = [_typed(values, name, kind) for name, kind in kinds.items()]

        def run(rows: int, count: int = len(definitions)) -> list[Any]:
            names = wanted if count == len(definitions) else [definitions[count - 1][0]]
            if len(sheet) > 1:
                return self._many_rows(kinds, inputs, rows, definitions[:count], names)
            cells = [None if column[0] != column[0] else column[0] for column in inputs]
            return self._one_row(kinds, cells, definitions[:count], names)

        try:
            return run(len(sheet))
        except duckdb.Error:
            raise _explained(sheet, definitions, run) from None

    def _one_row(
        self, kinds: dict[str, Any], cells: list[Any], sqls: Sequence[Definition], wanted: list[str]
    ) -> list[Any]:
        query = self._query(kinds, ["?"] * len(kinds), "", sqls, wanted)
        # Binding parameters through Python plans the query anew, which takes six times as long.
        if query not in self._prepared:
            self._database.execute(f"PREPARE q{len(self._prepared)} AS {query}")
            self._prepared[query] = f"q{len(self._prepared)}"
        literals = f"({', '.join(map(_literal, cells))})" if cells else ""
        row = self._database.execute(f"EXECUTE {self._prepared[query]}{literals}").fetchall()[0]
        return [[cell] for cell in row]

    def _many_rows(
        self,
        kinds: dict[str, Any],
        inputs: list[Any],
        rows: int,
        sqls: Sequence[Definition],
        wanted: list[str],
    ) -> list[Any]:
        import pandas as pd

        frame = {f"c{i}": pd.Series(c[:rows], dtype=c.dtype) for i, c in enumerate(inputs)}
        self._database.register("cells", pd.DataFrame({**frame, "place": np.arange(rows)}))
        query = self._query(kinds, list(frame), "cells", sqls, wanted)
        results = list(self._database.execute(query).fetchnumpy().values())
        if len(results[0]) != rows:
            raise duckdb.InvalidInputException("it must give one value for each row")
        return results

    def _query(
        self,
        kinds: dict[str, Any],
        cells: list[str],
        table: str,
        sqls: Sequence[Definition],
        wanted: list[str],
    ) -> str:
        typed = [
            f"{_CASTS[kind].format(cell)} AS {quote_name(name)}"
            for (name, kind), cell in zip(kinds.items(), cells, strict=True)
        ]
        query = "SELECT " + ", ".join([f"{'place' if table else 0} AS {_ROW}", *typed])
        query += f" FROM {table}" if table else ""
        names = set(map(str.casefold, kinds))
        for name, sql in sqls:
            others = f"* EXCLUDE ({quote_name(name)})" if name.casefold() in names else "*"
            query = f"SELECT {others}, ({sql}\n) AS {quote_name(name)} FROM ({query})"
            names.add(name.casefold())
        texts = [f"coalesce({quote_name(n)}::VARCHAR, '') AS r{i}" for i, n in enumerate(wanted)]
        query = f"SELECT {', '.join(texts)} FROM ({query})" + f" ORDER BY {_ROW}" * bool(table)
        if ";" in query and len(self._database.extract_statements(query)) != 1:
            raise duckdb.ParserException("expected one expression")
        return query


def needed_for(sql: str, definitions: Sequence[Definition]) -> list[Definition]:
    """The derived columns that an expression reads, directly or not."""
    needed = [("", sql)]
    for name, definition in reversed(definitions):
        if any(mentions(later, name) for _, later in needed):
            needed.insert(0, (name, definition))
    return needed[:-1]


def _literal(cell: object) -> str:
    if cell is None:
        return "NULL"
    return "'" + str(cell).replace("'", "''") + ("'" if isinstance(cell, str) else "'::DOUBLE")


def _typed(values: Values, name: str, kind: ColumnKind) -> Any:
    if kind == "text":
        column = values.sheet.column(name)
        return np.array([text or None for text in column.texts], object)[column.codes]
    if kind == "time":
        return values.times(name).clock
    numbers = values.numbers(name)
    if kind == "integer" and (wrong := numbers % 1 > 0).any():
        code = int(values.sheet.column(name).codes[wrong.argmax()])
        raise values.sheet.text_error(name, code, "isn't a whole number, as all in the log were")
    return numbers


def _explained(sheet: Sheet, definitions: Sequence[Definition], run: Any) -> InputError:
    """Find the first expression that fails and, if a value is at fault, the first such row."""

    def failure(rows: int, count: int) -> duckdb.Error | None:
        try:
            run(rows, count)
        except duckdb.Error as error:
            return error
        return None

    count = next(
        (c for c in range(1, len(definitions)) if failure(len(sheet), c)), len(definitions)
    )
    name, error = definitions[count - 1][0], failure(len(sheet), count)
    flag = "--where" if name == "#passes" else f"--column {name}"
    if missing := re.search(r'Referenced column "(.*?)"', str(error)):
        known = [*sheet.names, *(name for name, _ in definitions[: count - 1])]
        return sheet.error(f"{flag}: {unknown('column', missing[1], known)}")
    cause = f"{flag}: {str(error).splitlines()[0]}"
    if not isinstance(error, duckdb.DataError | duckdb.InvalidInputException):
        return sheet.error(cause + _text_hint(sheet, definitions[count - 1][1], str(error)))
    good, bad = 0, len(sheet)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (good, middle) if failure(middle, count) else (middle, bad)
    return sheet.error(cause, bad - 1)


def _text_hint(sheet: Sheet, sql: str, error: str) -> str:
    """Name the cell that made text of a column of numbers."""
    for name in (n for n in sheet.columns if "VARCHAR" in error and mentions(sql, n)):
        unreadable, texts = Numbers(sheet, name).unreadable, sheet.column(name).texts
        if 0 < unreadable.sum() < sum(text.lower() not in MISSING for text in texts):
            cause = "isn't a number, so the column is text; mend the cell, or use TRY_CAST"
            return f"\n{sheet.text_error(name, int(unreadable.argmax()), cause)}"
    return ""
