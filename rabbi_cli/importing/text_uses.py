"""Where an SQL expression uses a column as text, and so gets its values as they are written.

`day + clock` needs a date, but `strptime(day, '%d/%m/%Y')` and `day <> 'None'` need text.
"""

from collections.abc import Callable, Iterator, Mapping

import sqlglot
from sqlglot import exp

from rabbi_cli.experiment.import_flags import ColumnKind
from rabbi_cli.readers.numbers import MISSING
from rabbi_cli.readers.rows import quote_name
from rabbi_cli.support.errors import InputError

#: A column's name with this suffix refers to its text.
AS_WRITTEN = " (as written)"
#: Returns whether SQL can convert a string to a column's type.
Converts = Callable[[str, ColumnKind], bool]

_JOINS = (exp.DPipe, exp.Concat, exp.ConcatWs)
#: The functions and operators whose first argument is text.
_TEXT_FUNCTIONS = (
    *(exp.StrToTime, exp.Like, exp.ILike, exp.SimilarTo, exp.Glob, exp.Contains, exp.StrPosition),
    *(exp.StartsWith, exp.EndsWith, exp.Left, exp.Right, exp.Substring, exp.Bracket, exp.Length),
    *(exp.RegexpLike, exp.RegexpFullMatch, exp.RegexpExtract, exp.RegexpReplace, exp.Replace),
    *(exp.Split, exp.SplitPart, exp.Trim, exp.Pad, exp.Upper, exp.Lower, exp.Translate, exp.MD5),
)
_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.In, exp.Nullif)
#: Dividing by this or more is a change of unit, as from hours to days.
_UNIT_RATIO = 24


def with_text_uses(expression: str, kinds: Mapping[str, ColumnKind], converts: Converts) -> str:
    """Add AS_WRITTEN to the name of a column wherever the expression uses it as text."""
    try:
        tree = sqlglot.parse_one(expression, dialect="duckdb")
    except sqlglot.errors.SqlglotError:
        # DuckDB will either understand it or say why not.
        return expression
    names = {name.casefold(): name for name, kind in kinds.items() if kind not in ("text", "date")}
    replacements = []
    for column in tree.find_all(exp.Column):
        name = names.get(column.name.casefold())
        if name is None or column.table:
            continue
        if kinds[name] == "interval":
            _refuse_change_of_unit(column)
        marker = _marker_removed_by_nullif(column)
        if marker is not None:
            replacements.append((marker.meta["start"], marker.meta["end"], "NULL"))
        elif _is_used_as_text(column, kinds[name], converts):
            place = column.this.meta
            replacements.append((place["start"], place["end"], quote_name(name + AS_WRITTEN)))
    for first, last, text in sorted(replacements, reverse=True):
        expression = expression[:first] + text + expression[last + 1 :]
    return expression


def _is_used_as_text(node: exp.Expr, kind: ColumnKind, converts: Converts) -> bool:
    parent = node.parent
    if isinstance(parent, _JOINS):
        return kind not in ("integer", "number")
    if isinstance(parent, _TEXT_FUNCTIONS):
        return node.arg_key == "this"
    if isinstance(parent, exp.Anonymous):
        return parent.name.lower() == "try_strptime"
    if isinstance(parent, exp.Cast):
        # DuckDB converts text to a TIME, but not an INTERVAL.
        return kind == "interval" and parent.to.is_type("time")
    if any(not converts(string, kind) for string in _strings_beside(node)):
        return True
    return parent is not None and _is_result(node) and _is_used_as_text(parent, kind, converts)


def _is_result(node: exp.Expr) -> bool:
    """Return whether a value can become the value of the expression around it."""
    if isinstance(node.parent, exp.If | exp.Case):
        return node.arg_key != "this"
    return isinstance(node.parent, exp.Paren | exp.Coalesce | exp.Nullif)


def _strings_beside(node: exp.Expr) -> Iterator[str]:
    """Yield the strings that a value is tested for equality with, or that may replace it."""
    parent = node.parent
    others: list[exp.Expr | None] = []
    if isinstance(parent, (*_EQUALITIES, exp.Coalesce)):
        others = list(parent.iter_expressions())
    elif isinstance(parent, exp.Case) and node.arg_key == "this":
        others = [branch.this for branch in parent.args["ifs"]]
    elif isinstance(parent, exp.Case):
        others = [branch.args["true"] for branch in parent.args["ifs"]]
        others.append(parent.args.get("default"))
    elif isinstance(parent, exp.If) and node.arg_key != "this":
        others = [parent.args["true"], parent.args.get("false")]
    return (other.name for other in others if other is not None and other.is_string)


def _marker_removed_by_nullif(column: exp.Column) -> exp.Literal | None:
    """Return the `'-'` of `nullif(price, '-')`. A marker for a missing value is NULL already."""
    parent = column.parent
    if not isinstance(parent, exp.Nullif) or column.arg_key != "this":
        return None
    other = parent.expression
    is_marker = isinstance(other, exp.Literal) and other.is_string and other.name.lower() in MISSING
    return other if is_marker else None


def _refuse_change_of_unit(column: exp.Column) -> None:
    """DuckDB would evaluate `talk / 3600`, but to a shorter INTERVAL instead of to hours."""
    parent = column.parent
    if not isinstance(parent, exp.Div | exp.IntDiv) or not parent.expression.is_number:
        return
    if parent.expression.to_py() >= _UNIT_RATIO:
        raise InputError(
            f"{column.name} is a length of time, not a number, so dividing doesn't change its "
            f"unit; pass it to --duration as it is, or convert it to seconds with "
            f"epoch({column.name})"
        )
