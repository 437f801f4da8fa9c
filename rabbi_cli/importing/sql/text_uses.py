"""Where an SQL expression uses a column as text, and so gets its values as they are written.

`day + clock` needs a date, but `strptime(day, '%d/%m/%Y')` and `day <> 'None'` need text.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sqlglot
from sqlglot import exp

from rabbi_cli.experiment.import_flags import ColumnKind
from rabbi_cli.readers.expressions import quote_name
from rabbi_cli.support.errors import InputError

#: A column's name with this suffix refers to its text.
AS_WRITTEN = " (as written)"

#: The operations that join texts.
_JOINS = (exp.DPipe, exp.Concat, exp.ConcatWs)
#: The operations on text that DuckDB's list of functions lacks: its operators, and a macro.
_TEXT_OPERATORS = (
    exp.Like, exp.ILike, exp.SimilarTo, exp.Glob, exp.RegexpLike, exp.RegexpFullMatch,
    exp.Bracket, exp.Substring, exp.Trim, exp.StrPosition, exp.SplitPart,
)  # fmt: skip
_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.In)
_INEQUALITIES = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
#: Dividing by this or more is a change of unit, as from hours to days.
_UNIT_RATIO = 24


class _Span(NamedTuple):
    """Where a name or a string is in the text of an expression."""

    start: int
    stop: int


@dataclass(frozen=True)
class TextUses:
    """Rewrites one expression, so that each use of a column gets the form that it needs.

    sqlglot's tree only shows how a column is used. The rest of the text stays as the user wrote it.
    """

    expression: str
    #: The SQL type of each column of the export.
    kinds: Mapping[str, ColumnKind]
    #: Whether the result is a name, such as that of a pool.
    gives_name: bool
    #: The names of DuckDB's functions that work on text.
    text_functions: Collection[str]
    #: Returns whether SQL can convert a string to a column's type.
    converts: Callable[[str, ColumnKind], bool]

    def rewritten(self) -> str:
        """Return the expression with each column in its form. Raises InputError for a mistake."""
        try:
            tree = sqlglot.parse_one(self.expression, dialect="duckdb")
        except sqlglot.errors.SqlglotError:
            # DuckDB will either understand it or say why not.
            return self.expression
        replacements: list[tuple[_Span, str]] = []
        for column in tree.find_all(exp.Column):
            name = self._name_in_export(column)
            if name is not None:
                self._refuse_mistakes(column, self.kinds[name])
                replacements.append(self._replacement(column, name))
        expression = self.expression
        # Going from the end keeps the earlier spans valid.
        for span, text in sorted(replacements, reverse=True):
            expression = expression[: span.start] + text + expression[span.stop :]
        return expression

    def _name_in_export(self, column: exp.Column) -> str | None:
        """Return the export's own spelling of a column, or None if it is another column."""
        if column.table:
            return None
        for name in self.kinds:
            if name.casefold() == column.name.casefold():
                return name
        return None

    def _has_kind(self, column: exp.Column, kind: ColumnKind) -> bool:
        name = self._name_in_export(column)
        return name is not None and self.kinds[name] == kind

    def _text_of(self, node: exp.Expr) -> str:
        span = _span_of(node)
        return self.expression[span.start : span.stop]

    def _replacement(self, column: exp.Column, name: str) -> tuple[_Span, str]:
        """Return what to replace for one use of a column, and by what."""
        if self.kinds[name] != "text":
            word = _word_removed_by_nullif(column)
            if word is not None:
                return _span_of(word), "NULL"
        return _span_of(column.this), self._form(column, name)

    def _form(self, column: exp.Column, name: str) -> str:
        """Return the SQL for one use of a column."""
        kind = self.kinds[name]
        typed = self._text_of(column.this)
        as_written = typed if kind in ("text", "date") else quote_name(name + AS_WRITTEN)
        # An empty cell is NULL, but should equal ''.
        if isinstance(column.parent, _EQUALITIES) and "" in _strings_beside(column):
            return f"coalesce({as_written}::VARCHAR, '')"
        if self._is_used_as_text(column, kind):
            return as_written
        if kind == "time" and self._is_joined_to_a_time_of_day(column):
            # DuckDB would convert '2024-05-06 00:00:00 09:10' to midnight.
            return f"replace({typed}::VARCHAR, ' 00:00:00', '')"
        if kind == "time" and _is_added_to_a_time(column):
            return f"{typed}::DATE"
        return typed

    def _is_used_as_text(self, node: exp.Expr, kind: ColumnKind) -> bool:
        """Return whether a column, or an expression that passes its value on, is used as text."""
        parent = node.parent
        if parent is None:
            # A name such as `1 day` only resembles a duration.
            return self.gives_name and kind == "interval"
        if self._is_text_function(parent):
            return _is_first_argument(node)
        if isinstance(parent, _JOINS) or _is_cast(parent, "text", "varchar"):
            # Dates and numbers have one form in an id, however each export writes them.
            return kind == "interval" or self._is_parsed_as_a_date(parent)
        if isinstance(parent, exp.TryCast) and isinstance(node, exp.Column) and kind == "time":
            return self._is_also_parsed_as_a_date(node)
        if _is_cast(parent, "time"):
            # DuckDB converts text to a TIME, but not an INTERVAL.
            return kind == "interval"
        if any(not self.converts(string, kind) for string in _strings_beside(node)):
            return True
        return _is_result(node) and self._is_used_as_text(parent, kind)

    def _function_name(self, node: exp.Expr) -> str:
        """Return a function's name as it is written, since sqlglot has its own names for many."""
        if not isinstance(node, exp.Func) or "start" not in node.meta:
            return ""
        return self._text_of(node).lower()

    def _is_text_function(self, node: exp.Expr) -> bool:
        if isinstance(node, _JOINS):
            return False
        return isinstance(node, _TEXT_OPERATORS) or self._function_name(node) in self.text_functions

    def _is_parsed_as_a_date(self, node: exp.Expr | None) -> bool:
        """Return whether a node is within a call of `strptime` or `try_strptime`."""
        while node is not None and not self._function_name(node).endswith("strptime"):
            node = node.parent
        return node is not None

    def _is_also_parsed_as_a_date(self, column: exp.Column) -> bool:
        """`coalesce(try_strptime(a, ...), try_cast(a AS DATE))` reads a mix of formats."""
        uses = (other for other in column.root().find_all(exp.Column) if other == column)
        return any(map(self._is_parsed_as_a_date, uses))

    def _is_joined_to_a_time_of_day(self, column: exp.Column) -> bool:
        """Return whether a date is in a text such as `day || ' ' || clock`."""
        join: exp.Expr = column
        while isinstance(join.parent, (*_JOINS, exp.Paren)) or _is_cast(join.parent, "text"):
            assert join.parent is not None
            join = join.parent
        if join.find(*_JOINS) is None:
            return False
        has_clock = any(self._has_kind(other, "interval") for other in join.find_all(exp.Column))
        return has_clock or isinstance(join.parent, exp.Cast)

    def _refuse_mistakes(self, column: exp.Column, kind: ColumnKind) -> None:
        """Refuse the uses that would be evaluated without an error, but not as they were meant.

        `test_duckdb_would_accept_these_mistakes` shows that. DuckDB reports all others itself.
        """
        parent = column.parent
        name = column.name
        if kind == "interval" and _is_divided_to_change_its_unit(column):
            raise InputError(
                f"{name} is a length of time, not a number, so dividing doesn't change its unit; "
                f"pass it to --duration as it is, or get its seconds with epoch({name})"
            )
        if kind == "time" and isinstance(parent, _INEQUALITIES):
            for other in parent.iter_expressions():
                if other.is_string and not self.converts(other.name, kind):
                    raise InputError(f"{name}: in SQL, write {other.name!r} as in '2024-05-17'")
        if kind in ("number", "time") and isinstance(parent, exp.In):
            are_values = [self.converts(string, kind) for string in _strings_beside(column)]
            if any(are_values) and not all(are_values):
                raise InputError(
                    f"{name}: the list after IN has both words and values of the column's type; "
                    "test for each kind in a list of its own"
                )


def _span_of(node: exp.Expr) -> _Span:
    return _Span(node.meta["start"], node.meta["end"] + 1)


def _is_first_argument(node: exp.Expr) -> bool:
    """A function that sqlglot doesn't know has its arguments in a list, instead of as `this`."""
    if isinstance(node.parent, exp.Anonymous) and node.index == 0:
        return True
    return node.arg_key == "this"


def _is_cast(node: exp.Expr | None, *types: str) -> bool:
    return isinstance(node, exp.Cast) and node.to.is_type(*types)


def _is_divided_to_change_its_unit(column: exp.Column) -> bool:
    """DuckDB would evaluate `talk / 3600`, but to a shorter INTERVAL instead of to hours."""
    parent = column.parent
    if not isinstance(parent, exp.Div | exp.IntDiv) or not parent.expression.is_number:
        return False
    return bool(parent.expression.to_py() >= _UNIT_RATIO)


def _is_added_to_a_time(column: exp.Column) -> bool:
    """DuckDB adds a TIME only to a DATE."""
    if not isinstance(column.parent, exp.Add):
        return False
    return any(_is_cast(term, "time") for term in column.parent.iter_expressions())


def _is_result(node: exp.Expr) -> bool:
    """Return whether a value can become the value of the expression around it."""
    if isinstance(node.parent, exp.If | exp.Case):
        return node.arg_key != "this"
    return isinstance(node.parent, exp.Paren | exp.Coalesce | exp.Nullif)


def _strings_beside(node: exp.Expr) -> list[str]:
    """Return the strings that a value is tested for equality with, or that may replace it."""
    parent = node.parent
    others: list[exp.Expr | None] = []
    if isinstance(parent, (*_EQUALITIES, exp.Nullif, exp.Coalesce)):
        others = list(parent.iter_expressions())
    elif isinstance(parent, exp.Case) and node.arg_key == "this":
        others = [branch.this for branch in parent.args["ifs"]]
    elif isinstance(parent, exp.Case):
        others = [branch.args["true"] for branch in parent.args["ifs"]]
        others.append(parent.args.get("default"))
    elif isinstance(parent, exp.If) and node.arg_key != "this":
        others = [parent.args["true"], parent.args.get("false")]
    return [other.name for other in others if other is not None and other.is_string]


def _word_removed_by_nullif(column: exp.Column) -> exp.Expr | None:
    """Return the `'TBC'` of `nullif(price, 'TBC')`. Among numbers or dates, it is NULL already."""
    parent = column.parent
    if not isinstance(parent, exp.Nullif) or column.arg_key != "this":
        return None
    other = parent.expression
    is_word = other.is_string and not re.match(r"\W*\d", other.name)
    return other if is_word else None
