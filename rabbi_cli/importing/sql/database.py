"""Evaluate SQL expressions with DuckDB, which is given no access to files or the network."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pandas as pd
import sqlglot
from numpy.typing import NDArray
from sqlglot import exp

from rabbi_cli.experiment.import_flags import ColumnKind, ImportFlags
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.text_uses import AS_WRITTEN, TextUses
from rabbi_cli.readers.expressions import Definition, has_window, quote_name, quote_string, read_by
from rabbi_cli.support.arrays import Bools, Floats

#: The errors that DuckDB raises for a bad value, as opposed to a bad expression.
VALUE_ERRORS = (duckdb.DataError, duckdb.InvalidInputException)

#: How a cell gets its SQL type. Every cell that isn't text is passed as a float, such as seconds.
_CASTS = {
    "integer": "{}::DOUBLE::BIGINT",
    "number": "{}::DOUBLE",
    "time": "make_timestamp(({}::DOUBLE * 1e6)::BIGINT)",
    "date": "make_timestamp(({}::DOUBLE * 1e6)::BIGINT)::DATE",
    "interval": "to_microseconds(({}::DOUBLE * 1e6)::BIGINT)",
    "text": "{}::VARCHAR",
}
#: The column that holds each row's position in the file.
_ROW = '"#row"'
_ONE_VALUE = "the expression must give one value for each row"

#: The text of each row's value in one column, as DuckDB writes it. NULL is empty.
Texts = Sequence[str]


class Inputs(NamedTuple):
    """The raw columns that are passed to SQL: the type and the values of each."""

    kinds: dict[str, ColumnKind]
    cells: list[NDArray[Any]]
    rows: int

    @classmethod
    def of(
        cls, file: ParsedColumns, definitions: Sequence[Definition], offset: Floats | None = None
    ) -> "Inputs":
        """Parse the columns that some definitions read, once `Sql.rewritten` has adapted them.

        With `offset`, each row's times are converted to that UTC offset.
        """
        kinds = _kinds_read(file.flags, definitions)
        file = file.for_sql()
        cells = [_cells(file, name, kind, offset) for name, kind in kinds.items()]
        return cls(kinds, cells, len(file.sheet))

    def first(self, rows: int) -> "Inputs":
        """Return this many rows from the top."""
        return Inputs(self.kinds, [column[:rows] for column in self.cells], rows)


class Sql:
    """A DuckDB database in memory, which is only started if there is SQL to evaluate."""

    def __init__(self) -> None:
        #: The name of each prepared statement, by its query.
        self._prepared: dict[str, str] = {}
        # Live use evaluates the same expressions for every request.
        self._cached_rewrite = cache(self._rewrite)

    def rewritten(self, definitions: Sequence[Definition], flags: ImportFlags) -> list[Definition]:
        """Return definitions as DuckDB is to evaluate them.

        Where one needs text, it gets a column as it is written. Windows follow the file's order.
        """
        name_columns = {name.casefold() for name in (flags.id, flags.resource, *flags.type) if name}
        kinds = tuple(flags.column_kinds.items())
        rewritten = []
        for name, expression in definitions:
            gives_name = name.casefold() in name_columns
            rewritten.append((name, self._cached_rewrite(expression, kinds, gives_name)))
            # From here on, the name refers to the derived column.
            kinds = tuple((raw, kind) for raw, kind in kinds if raw.casefold() != name.casefold())
        return rewritten

    def accepts(self, definitions: Sequence[Definition], flags: ImportFlags) -> bool:
        """Return whether the definitions can be evaluated with the types in the flags."""
        definitions = self.rewritten(definitions, flags)
        kinds = _kinds_read(flags, definitions)
        row_of_nulls = Inputs(kinds, [np.array([None]) for _ in kinds], rows=1)
        try:
            self.evaluate(row_of_nulls, definitions, [name for name, _ in definitions])
        except VALUE_ERRORS:
            return True
        except duckdb.Error:
            return False
        return True

    def evaluate(
        self, inputs: Inputs, definitions: Sequence[Definition], wanted: list[str]
    ) -> list[Texts]:
        """Return the wanted columns as text. Each definition may use those before it."""
        # In a prepared statement, DuckDB gives no row at all for some window functions.
        if inputs.rows == 1 and not any(has_window(expression) for _, expression in definitions):
            return self._one_row(inputs, definitions, wanted)
        return self._many_rows(inputs, definitions, wanted)

    def true_rows(self, inputs: Inputs, definitions: Sequence[Definition]) -> Bools:
        """Return the rows for which the last definition, which is a condition, holds."""
        condition, _ = definitions[-1]
        (texts,) = self.evaluate(inputs, definitions, [condition])
        return np.array(texts) == "true"

    def failing_rows(self, inputs: Inputs, definitions: Sequence[Definition]) -> Bools:
        """Return the rows on which the last definition fails, as far as DuckDB can say."""
        *earlier, (_, last) = definitions
        # The inner test is true or false, so only a failure makes TRY give NULL.
        fails = ("#fails", f"TRY(({last}\n) IS NULL) IS NULL")
        try:
            return self.true_rows(inputs, [*earlier, fails])
        except duckdb.Error:
            return np.zeros(inputs.rows, bool)

    def name_in_sql(self, name: str) -> str:
        """Return a column's name as a user would write it, in quotes only if it needs them."""
        query = "SELECT 1 FROM duckdb_keywords() WHERE keyword_name = ? AND keyword_category != ?"
        reserved = self._database.execute(query, [name.lower(), "unreserved"]).fetchall()
        return name if name.isidentifier() and not reserved else quote_name(name)

    @cached_property
    def _database(self) -> duckdb.DuckDBPyConnection:
        return _connect()

    def _rewrite(
        self, expression: str, kinds: tuple[tuple[str, ColumnKind], ...], gives_name: bool
    ) -> str:
        """Rewrite one expression. The kinds come as pairs, because a cache needs hashable keys."""
        uses = TextUses(expression, dict(kinds), gives_name, _text_functions(), self._converts)
        expression = uses.rewritten()
        return _in_file_order(expression) if has_window(expression) else expression

    def _converts(self, string: str, kind: ColumnKind) -> bool:
        """Return whether a string in an expression can stand for a value of a column's type."""
        # DuckDB would take '10/05/24' for a date in the year 10.
        if kind == "time" and re.match(r"\s*\d{1,3}\D", string):
            return False
        type = {"time": "TIMESTAMP", "interval": "INTERVAL"}.get(kind, "DOUBLE")
        query = f"SELECT TRY_CAST(?::VARCHAR AS {type}) IS NOT NULL"
        [(converts,)] = self._database.execute(query, [string]).fetchall()
        return converts

    def _one_row(
        self, inputs: Inputs, definitions: Sequence[Definition], wanted: list[str]
    ) -> list[Texts]:
        """Evaluate a prepared statement, as is quickest for a live request."""
        parameters = ["?"] * len(inputs.kinds)
        source = f"SELECT {_typed_columns(inputs.kinds, parameters, position='0')}"
        query = _query(source, inputs.kinds, definitions, wanted)
        if query not in self._prepared:
            self._refuse_several_statements(query)
            name = f"q{len(self._prepared)}"
            self._database.execute(f"PREPARE {name} AS {query}")
            self._prepared[query] = name

        # Binding parameters through Python plans the query again, which takes six times as long.
        command = f"EXECUTE {self._prepared[query]}"
        if inputs.cells:
            literals = ", ".join(_literal(column[0]) for column in inputs.cells)
            command += f"({literals})"
        rows = self._database.execute(command).fetchall()
        if len(rows) != 1:
            raise duckdb.BinderException(_ONE_VALUE)
        return [[cell] for cell in rows[0]]

    def _many_rows(
        self, inputs: Inputs, definitions: Sequence[Definition], wanted: list[str]
    ) -> list[Texts]:
        columns = {}
        for index, cells in enumerate(inputs.cells):
            columns[f"c{index}"] = pd.Series(cells, dtype=cells.dtype)
        self._database.register("cells", pd.DataFrame({**columns, "place": np.arange(inputs.rows)}))
        source = f"SELECT {_typed_columns(inputs.kinds, columns, position='place')} FROM cells"
        query = f"{_query(source, inputs.kinds, definitions, wanted)} ORDER BY {_ROW}"
        self._refuse_several_statements(query)
        results: list[Any] = list(self._database.execute(query).fetchnumpy().values())
        if len(results[0]) != inputs.rows:
            raise duckdb.BinderException(_ONE_VALUE)
        return results

    def _refuse_several_statements(self, query: str) -> None:
        if ";" in query and len(self._database.extract_statements(query)) != 1:
            raise duckdb.ParserException("expected one expression")


def _connect() -> duckdb.DuckDBPyConnection:
    extensions = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    # Unless `threads` is set when connecting, DuckDB reserves a stack for each core.
    database = duckdb.connect(config={**extensions, "threads": 1})
    database.execute(
        "SET TimeZone = 'UTC'; SET temp_directory = '';"
        "SET python_enable_replacements = false; SET enable_external_access = false;"
        "SET lock_configuration = true"
    )
    return database


@cache
def _text_functions() -> frozenset[str]:
    """Return the functions whose first argument can be text, but not a number or a time."""
    query = """
        SELECT function_name FROM duckdb_functions() WHERE function_type = 'scalar'
        GROUP BY function_name
        HAVING bool_or(parameter_types[1] = 'VARCHAR')
        AND NOT bool_or(regexp_matches(parameter_types[1], '^(ANY|BIGINT|DOUBLE)$'))
        AND NOT bool_or(regexp_matches(parameter_types::VARCHAR, 'TIME|DATE|INTERVAL'))
    """
    with _connect() as database:
        return frozenset(name for (name,) in database.execute(query).fetchall())


# The query


def _typed_columns(kinds: dict[str, ColumnKind], cells: Iterable[str], position: str) -> str:
    """Return the list for a SELECT that gives each input its type and its name."""
    columns = [f"{position} AS {_ROW}"]
    for (name, kind), cell in zip(kinds.items(), cells, strict=True):
        columns.append(f"{_CASTS[kind].format(cell)} AS {quote_name(name)}")
    return ", ".join(columns)


def _query(
    source: str, inputs: Iterable[str], definitions: Sequence[Definition], wanted: list[str]
) -> str:
    """Wrap the query for the inputs in a SELECT for each definition, and one for the results."""
    query = source
    known = set(map(str.casefold, inputs))
    for name, expression in definitions:
        others = f"* EXCLUDE ({quote_name(name)})" if name.casefold() in known else "*"
        # The line break ends any comment in the expression.
        query = f"SELECT {others}, ({expression}\n) AS {quote_name(name)} FROM ({query})"
        known.add(name.casefold())
    texts = [
        f"coalesce({quote_name(name)}::VARCHAR, '') AS r{index}"
        for index, name in enumerate(wanted)
    ]
    return f"SELECT {', '.join(texts)} FROM ({query})"


def _literal(cell: str | float | None) -> str:
    if isinstance(cell, str):
        return quote_string(cell)
    if cell is None or math.isnan(cell):
        return "NULL"
    return f"'{cell!s}'::DOUBLE"


# The inputs


def _kinds_read(flags: ImportFlags, definitions: Sequence[Definition]) -> dict[str, ColumnKind]:
    """Return the SQL types of the columns that these definitions read, typed or as written."""
    as_written: dict[str, ColumnKind] = {name + AS_WRITTEN: "text" for name in flags.column_kinds}
    available = flags.column_kinds | as_written
    return {name: available[name] for name in read_by(definitions, available)}


def _cells(file: ParsedColumns, name: str, kind: ColumnKind, offset: Floats | None) -> NDArray[Any]:
    """Return a column's values in the form that `_CASTS` expects."""
    if kind == "text":
        column = file.sheet.column(name.removesuffix(AS_WRITTEN))
        return np.array([text or None for text in column.texts], object)[column.codes]
    if kind == "interval":
        return file.intervals(name)
    if kind in ("time", "date"):
        clock = file.times(name).clock
        if offset is None:
            return clock
        return clock + np.nan_to_num(offset - file.utc_offsets(name))
    numbers = file.numbers(name)
    if kind == "integer":
        _refuse_fractions(file, name, numbers)
    return numbers


def _refuse_fractions(file: ParsedColumns, name: str, numbers: Floats) -> None:
    """A live request may have a fraction where the imported log had none."""
    has_fraction = numbers % 1 > 0
    if has_fraction.any():
        code = int(file.sheet.column(name).codes[has_fraction.argmax()])
        cause = "isn't a whole number, unlike this column's values in the imported log"
        raise file.sheet.text_error(name, code, cause)


# Window functions

#: The functions that number or pick rows. Another ORDER BY term only breaks their ties.
_BY_POSITION = (exp.RowNumber, exp.Lag, exp.Lead, exp.FirstValue)
#: The functions whose result would change if ties were broken.
_RANKS = (exp.Rank, exp.DenseRank, exp.PercentRank, exp.CumeDist)
_OVER_ALL_ROWS = "sum(x) OVER (ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)"


def _in_file_order(expression: str) -> str:
    """Make window functions follow the file's order, wherever their own ORDER BY leaves it open.

    DuckDB would take the rows of a large file in any order.
    """
    try:
        tree = sqlglot.parse_one(expression, dialect="duckdb")
    except sqlglot.errors.SqlglotError:
        return expression
    for window in tree.find_all(exp.Window):
        by_row = sqlglot.parse_one(_ROW, into=exp.Ordered, dialect="duckdb")
        order = window.args.get("order")
        if order is not None and window.this.find(*_BY_POSITION):
            order.append("expressions", by_row)
        elif order is None and not isinstance(window.this, _RANKS):
            window.set("order", exp.Order(expressions=[by_row]))
            # With an order, the default frame would end at the current row.
            if window.args.get("spec") is None:
                window.set("spec", sqlglot.parse_one(_OVER_ALL_ROWS).args["spec"])
    return tree.sql(dialect="duckdb", comments=False)
