"""`--column` and `--where`, evaluated by DuckDB with no access to files or the network."""

import re
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pandas as pd
import sqlglot
from sqlglot import exp

from rabbi_cli.experiment.import_flags import ColumnKind, ImportFlags
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.text_uses import AS_WRITTEN, TextUses
from rabbi_cli.readers.expressions import Definition, has_window, read_by
from rabbi_cli.readers.rows import quote_name, quote_string
from rabbi_cli.readers.times import DAY
from rabbi_cli.support.arrays import Bools, Floats, Ints

#: The functions that number or pick rows. Another ORDER BY term only breaks their ties.
_BY_POSITION = (exp.RowNumber, exp.Lag, exp.Lead, exp.FirstValue)
_RANKS = (exp.Rank, exp.DenseRank, exp.PercentRank, exp.CumeDist)
_ALL_ROWS = "sum(x) OVER (ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)"


def in_file_order(expression: str, row_column: str) -> str:
    """`row_column` is the quoted name of a column with each row's position."""
    try:
        tree = sqlglot.parse_one(expression, dialect="duckdb")
    except sqlglot.errors.SqlglotError:
        return expression
    for window in tree.find_all(exp.Window):
        by_row = sqlglot.parse_one(row_column, into=exp.Ordered, dialect="duckdb")
        order = window.args.get("order")
        if order is not None and window.this.find(*_BY_POSITION):
            order.append("expressions", by_row)
        elif order is None and not isinstance(window.this, _RANKS):
            window.set("order", exp.Order(expressions=[by_row]))
            # With an order, the default frame would end at the current row.
            if window.args.get("spec") is None:
                window.set("spec", sqlglot.parse_one(_ALL_ROWS).args["spec"])
    return tree.sql(dialect="duckdb", comments=False)


_CASTS = {
    "integer": "{}::DOUBLE::BIGINT",
    "number": "{}::DOUBLE",
    "time": "make_timestamp(({}::DOUBLE * 1e6)::BIGINT)",
    "date": "make_timestamp(({}::DOUBLE * 1e6)::BIGINT)::DATE",
    "interval": "to_microseconds(({}::DOUBLE * 1e6)::BIGINT)",
    "text": "{}::VARCHAR",
}
_ROW = '"#row"'
_ONE_VALUE = "the expression must give one value for each row"
#: The errors that DuckDB raises for a bad value, as opposed to a bad expression.
VALUE_ERRORS = (duckdb.DataError, duckdb.InvalidInputException)


class Inputs(NamedTuple):
    """The raw columns that are passed to SQL: the type and the values of each."""

    kinds: dict[str, ColumnKind]
    cells: list[Any]
    rows: int

    @classmethod
    def of(
        cls, values: ParsedColumns, kinds: dict[str, ColumnKind], offset: Floats | None = None
    ) -> "Inputs":
        """With `offset`, each row's times are converted to that UTC offset."""
        values = values.for_sql()
        cells = [_cells(values, name, kind, offset) for name, kind in kinds.items()]
        return cls(kinds, cells, len(values.sheet))

    def only(self, rows: Ints) -> "Inputs":
        return Inputs(self.kinds, [column[rows] for column in self.cells], len(rows))


class Sql:
    def __init__(self) -> None:
        self._prepared: dict[str, str] = {}
        self._typed = cache(self._rewritten)

    @cached_property
    def _database(self) -> duckdb.DuckDBPyConnection:
        extensions = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
        # Unless `threads` is set when connecting, DuckDB reserves a stack for each core.
        database = duckdb.connect(config={**extensions, "threads": 1})
        database.execute(
            "SET TimeZone = 'UTC'; SET temp_directory = '';"
            "SET python_enable_replacements = false; SET enable_external_access = false;"
            "SET lock_configuration = true"
        )
        return database

    def typed(self, sqls: Sequence[Definition], flags: ImportFlags) -> list[Definition]:
        """Rewrite definitions so that they get a column as it is written where they need text."""
        kinds, rewritten = flags.column_kinds, []
        names = {name.casefold() for name in (flags.id, flags.resource, *flags.type) if name}
        for name, sql in sqls:
            typed = self._typed(sql, tuple(kinds.items()), name.casefold() in names)
            rewritten.append((name, typed))
            # From here on, the name refers to the derived column.
            kinds = {raw: kind for raw, kind in kinds.items() if raw.casefold() != name.casefold()}
        return rewritten

    def accepts(self, sqls: Sequence[Definition], flags: ImportFlags) -> bool:
        """Return whether the definitions can be evaluated with the types in the flags."""
        sqls = self.typed(sqls, flags)
        kinds = kinds_read(flags.column_kinds, sqls)
        nulls = Inputs(kinds, [np.array([None])] * len(kinds), 1)
        try:
            self.evaluate(nulls, sqls, [name for name, _ in sqls])
        except duckdb.Error as error:
            return isinstance(error, VALUE_ERRORS)
        return True

    def evaluate(self, inputs: Inputs, sqls: Sequence[Definition], wanted: list[str]) -> list[Any]:
        """Return the wanted columns as text. Each definition may use those before it."""
        # In a prepared statement, DuckDB gives no row at all for some window functions.
        if inputs.rows == 1 and not any(has_window(sql) for _, sql in sqls):
            return self._one_row(inputs, sqls, wanted)
        return self._many_rows(inputs, sqls, wanted)

    def failing_rows(self, inputs: Inputs, sqls: Sequence[Definition]) -> Bools | None:
        """Return the rows on which the last definition fails, or None if DuckDB can't say."""
        *earlier, (_, last) = sqls
        test = ("#fails", f"TRY(({last}\n) IS NULL) IS NULL")
        try:
            return np.array(self.evaluate(inputs, [*earlier, test], ["#fails"])[0]) == "true"
        except duckdb.Error:
            return None

    def name_in_sql(self, name: str) -> str:
        """Return a column's name as a user would write it, in quotes only if it needs them."""
        query = "SELECT 1 FROM duckdb_keywords() WHERE keyword_name = ? AND keyword_category != ?"
        reserved = self._database.execute(query, [name.lower(), "unreserved"]).fetchall()
        return name if name.isidentifier() and not reserved else quote_name(name)

    def _rewritten(self, sql: str, kinds: tuple[tuple[str, ColumnKind], ...], is_name: bool) -> str:
        sql = TextUses(sql, dict(kinds), is_name, self._text_functions, self._converts).rewritten()
        return in_file_order(sql, _ROW) if has_window(sql) else sql

    @cached_property
    def _text_functions(self) -> set[str]:
        """The functions whose first argument can be text, but not a number or a time."""
        query = """
            SELECT function_name FROM duckdb_functions() WHERE function_type = 'scalar'
            GROUP BY function_name
            HAVING bool_or(parameter_types[1] = 'VARCHAR')
            AND NOT bool_or(regexp_matches(parameter_types[1], '^(ANY|BIGINT|DOUBLE)$'))
            AND NOT bool_or(regexp_matches(parameter_types::VARCHAR, 'TIME|DATE|INTERVAL'))
        """
        return {name for (name,) in self._database.execute(query).fetchall()}

    def _converts(self, string: str, kind: ColumnKind) -> bool:
        # DuckDB would take '10/05/24' for a date in the year 10.
        if kind == "time" and re.match(r"\s*\d{1,3}\D", string):
            return False
        type = {"time": "TIMESTAMP", "interval": "INTERVAL"}.get(kind, "DOUBLE")
        query = f"SELECT TRY_CAST(?::VARCHAR AS {type}) IS NOT NULL"
        return self._database.execute(query, [string]).fetchall()[0][0]

    def _one_row(self, inputs: Inputs, sqls: Sequence[Definition], wanted: list[str]) -> list[Any]:
        query = self._query(inputs.kinds, ["?"] * len(inputs.kinds), "", sqls, wanted)
        # Binding parameters through Python plans the query again, which takes six times as long.
        if query not in self._prepared:
            self._database.execute(f"PREPARE q{len(self._prepared)} AS {query}")
            self._prepared[query] = f"q{len(self._prepared)}"
        literals = ", ".join(_literal(column[0]) for column in inputs.cells)
        command = f"EXECUTE {self._prepared[query]}" + (literals and f"({literals})")
        rows = self._database.execute(command).fetchall()
        if len(rows) != 1:
            raise duckdb.BinderException(_ONE_VALUE)
        return [[cell] for cell in rows[0]]

    def _many_rows(
        self, inputs: Inputs, sqls: Sequence[Definition], wanted: list[str]
    ) -> list[Any]:
        frame = {f"c{i}": pd.Series(c, dtype=c.dtype) for i, c in enumerate(inputs.cells)}
        self._database.register("cells", pd.DataFrame({**frame, "place": np.arange(inputs.rows)}))
        query = self._query(inputs.kinds, list(frame), "cells", sqls, wanted)
        results = list(self._database.execute(query).fetchnumpy().values())
        if len(results[0]) != inputs.rows:
            raise duckdb.BinderException(_ONE_VALUE)
        return results

    def _query(
        self,
        kinds: dict[str, ColumnKind],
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
        order = f" ORDER BY {_ROW}" if table else ""
        query = f"SELECT {', '.join(texts)} FROM ({query}){order}"
        if ";" in query and len(self._database.extract_statements(query)) != 1:
            raise duckdb.ParserException("expected one expression")
        return query


def kinds_read(kinds: dict[str, ColumnKind], sqls: Sequence[Definition]) -> dict[str, ColumnKind]:
    """Return the SQL types of the columns that these definitions read, typed or as written."""
    as_written: dict[str, ColumnKind] = {name + AS_WRITTEN: "text" for name in kinds}
    available = kinds | as_written
    return {name: available[name] for name in read_by(sqls, available)}


def _literal(cell: object) -> str:
    if cell is None or cell != cell:
        return "NULL"
    return quote_string(cell) if isinstance(cell, str) else f"'{cell!s}'::DOUBLE"


def _cells(values: ParsedColumns, name: str, kind: ColumnKind, offset: Floats | None) -> Any:
    if kind == "text":
        column = values.sheet.column(name.removesuffix(AS_WRITTEN))
        return np.array([text or None for text in column.texts], object)[column.codes]
    if kind == "interval":
        return values.intervals(name)
    if kind in ("time", "date"):
        times = values.times(name)
        if offset is None:
            return times.clock
        return times.clock + np.nan_to_num(offset - utc_offsets(values, name))
    numbers = values.numbers(name)
    if kind == "integer" and (wrong := numbers % 1 > 0).any():
        code = int(values.sheet.column(name).codes[wrong.argmax()])
        cause = "isn't a whole number, unlike this column's values in the imported log"
        raise values.sheet.text_error(name, code, cause)
    return numbers


def utc_offsets(values: ParsedColumns, name: str) -> Floats:
    """Return each value's UTC offset, or NaN if it is unknown or the value is a plain date."""
    clock, offset = values.times(name)
    return np.where(
        (clock % DAY == 0) & np.isnan(values.parsed_dates(name).offsets), np.nan, offset
    )
