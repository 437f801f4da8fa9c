"""Where an SQL expression uses a column as text, and so gets its values as they are written.

`day + clock` needs a date, but `strptime(day, '%d/%m/%Y')` and `day <> 'None'` need text.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import sqlglot
from sqlglot import exp

from rabbi_cli.experiment.import_flags import ColumnKind
from rabbi_cli.readers.rows import quote_name
from rabbi_cli.support.errors import InputError

#: A column's name with this suffix refers to its text.
AS_WRITTEN = " (as written)"

_JOINS = (exp.DPipe, exp.Concat, exp.ConcatWs)
#: The operations on text that DuckDB's list of functions lacks: its operators, and a macro.
_TEXT_OPERATORS = (
    *(exp.Like, exp.ILike, exp.SimilarTo, exp.Glob, exp.RegexpLike, exp.RegexpFullMatch),
    *(exp.Bracket, exp.Substring, exp.Trim, exp.StrPosition, exp.SplitPart),
)
_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.In)
_INEQUALITIES = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
#: Dividing by this or more is a change of unit, as from hours to days.
_UNIT_RATIO = 24


@dataclass(frozen=True)
class TextUses:
    """Rewrites one expression, so that each use of a column gets the form that it needs."""

    expression: str
    kinds: Mapping[str, ColumnKind]
    #: Whether the result is a name, such as that of a pool.
    gives_name: bool
    #: The names of DuckDB's functions that work on text.
    text_functions: Collection[str]
    #: Returns whether SQL can convert a string to a column's type.
    converts: Callable[[str, ColumnKind], bool]

    def rewritten(self) -> str:
        """Raises InputError for a use that DuckDB would evaluate, but not as it was meant."""
        try:
            tree = sqlglot.parse_one(self.expression, dialect="duckdb")
        except sqlglot.errors.SqlglotError:
            # DuckDB will either understand it or say why not.
            return self.expression
        replacements = []
        for column in tree.find_all(exp.Column):
            kind = self._kind_of(column)
            if kind is None:
                continue
            self._refuse_mistakes(column, kind)
            word = _word_removed_by_nullif(column) if kind != "text" else None
            if word is not None:
                replacements.append((word.meta["start"], word.meta["end"], "NULL"))
            else:
                place = column.this.meta
                replacements.append((place["start"], place["end"], self._form(column, kind)))
        expression = self.expression
        for first, last, text in sorted(replacements, reverse=True):
            expression = expression[:first] + text + expression[last + 1 :]
        return expression

    def _kind_of(self, column: exp.Column) -> ColumnKind | None:
        """Return None unless it is a column of the export."""
        kinds = (kind for name, kind in self.kinds.items() if _is_named(column, name))
        return None if column.table else next(kinds, None)

    def _form(self, column: exp.Column, kind: ColumnKind) -> str:
        """Return the SQL for one use of a column."""
        place = column.this.meta
        typed = self.expression[place["start"] : place["end"] + 1]
        name = next(name for name in self.kinds if _is_named(column, name))
        as_written = quote_name(name + AS_WRITTEN)
        if kind in ("text", "date"):
            as_written = typed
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
        parent = node.parent
        if parent is None:
            return self.gives_name and kind == "interval"
        if self._is_text_function(parent):
            return node.arg_key == "this" or (isinstance(parent, exp.Anonymous) and node.index == 0)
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
        if not isinstance(node, exp.Func) or "start" not in node.meta:
            return ""
        return self.expression[node.meta["start"] : node.meta["end"] + 1].lower()

    def _is_text_function(self, node: exp.Expr) -> bool:
        if isinstance(node, _JOINS):
            return False
        return isinstance(node, _TEXT_OPERATORS) or self._function_name(node) in self.text_functions

    def _is_parsed_as_a_date(self, node: exp.Expr | None) -> bool:
        while node is not None and not self._function_name(node).endswith("strptime"):
            node = node.parent
        return node is not None

    def _is_also_parsed_as_a_date(self, column: exp.Column) -> bool:
        """`coalesce(try_strptime(a, ...), try_cast(a AS DATE))` reads a mix of formats."""
        uses = (other for other in column.root().find_all(exp.Column) if other == column)
        return any(map(self._is_parsed_as_a_date, uses))

    def _is_joined_to_a_time_of_day(self, column: exp.Column) -> bool:
        join: exp.Expr = column
        while isinstance(join.parent, (*_JOINS, exp.Paren)) or _is_cast(join.parent, "text"):
            assert join.parent is not None
            join = join.parent
        if join.find(*_JOINS) is None:
            return False
        has_clock = any(self._kind_of(other) == "interval" for other in join.find_all(exp.Column))
        return has_clock or isinstance(join.parent, exp.Cast)

    def _refuse_mistakes(self, column: exp.Column, kind: ColumnKind) -> None:
        parent, name = column.parent, column.name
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
            is_of_its_type = {self.converts(string, kind) for string in _strings_beside(column)}
            if is_of_its_type == {True, False}:
                raise InputError(
                    f"{name}: the list after IN has both words and values of the column's type; "
                    "test for each kind in a list of its own"
                )


def _is_named(column: exp.Column, name: str) -> bool:
    return column.name.casefold() == name.casefold()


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
    parent = column.parent
    return isinstance(parent, exp.Add) and any(
        _is_cast(other, "time") for other in parent.iter_expressions()
    )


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
    return other if other.is_string and not re.match(r"\W*\d", other.name) else None
