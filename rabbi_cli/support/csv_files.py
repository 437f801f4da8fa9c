"""CSV text that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence

from rabbi_cli.support.formatting import format_number

#: A spreadsheet runs a field that starts with one of the first four. The last is the escape itself.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def escape_formula(label: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    return "'" + label if label.startswith(_FORMULA_STARTS) else label


def unescape_formula(field: str) -> str:
    """Return the label that `escape_formula` turned into this field."""
    is_escaped = field.startswith("'") and field[1:].startswith(_FORMULA_STARTS)
    return field[1:] if is_escaped else field


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Format rows as CSV, with formulas escaped and floats written to ten significant digits."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(csv_field, row) for row in rows)
    return text.getvalue()


def csv_field(value: object) -> object:
    """Prepare a value for a CSV writer: a float is formatted, and a label is escaped."""
    if isinstance(value, float):
        return format_number(value)
    if isinstance(value, str):
        return escape_formula(value)
    return value
