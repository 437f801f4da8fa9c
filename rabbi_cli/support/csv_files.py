"""CSV text that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence

from rabbi_cli.support.formatting import format_number

_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def escape_formula(label: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    return "'" + label if label.startswith(_FORMULA_STARTS) else label


def unescape_formula(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS) else cell


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Format rows as CSV, with formulas escaped and floats written to ten significant digits."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_field, row) for row in rows)
    return text.getvalue()


def _field(value: object) -> object:
    if isinstance(value, float):
        return format_number(value)
    return escape_formula(value) if isinstance(value, str) else value
