"""Tables as NumPy columns, with the same values in memory as when they are written and read back.

`rabbi run` writes its tables from these, because importing pandas would take a sixth of the time of
a small run.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabbi_cli.support.csv_files import csv_text
from rabbi_cli.support.formatting import SIGNIFICANT_DIGITS, format_number, format_value

#: Columns of equal length, by name. A DataFrame can be used as one.
ColumnTable = Mapping[str, Any]


def table_of(columns: ColumnTable, texts: Collection[str] = ()) -> ColumnTable:
    """Round floats to the digits that are written. A column of whole numbers becomes integer."""
    return {name: _column(values, name in texts) for name, values in columns.items()}


def table_of_rows(
    names: Sequence[str], rows: Sequence[Sequence[object]], texts: Collection[str] = ()
) -> ColumnTable:
    return table_of({name: [row[i] for row in rows] for i, name in enumerate(names)}, texts)


def _column(values: Any, text: bool) -> NDArray[Any]:
    if text:
        return np.array(list(map(cache(format_value), values)), object)
    if (numbers := np.asarray(values)).dtype.kind != "f":
        return numbers
    distinct, codes = np.unique(numbers, return_inverse=True)
    rounded = np.array([float(format_number(x) or "nan") for x in distinct.tolist()])
    integral = (rounded == np.rint(rounded)) & (np.abs(rounded) < 10**SIGNIFICANT_DIGITS)
    return rounded.astype(np.int64 if integral.all() else float)[codes]


def to_csv(table: ColumnTable) -> str:
    rows = map(",".join, zip(*(_fields(np.asarray(table[name])) for name in table), strict=True))
    return "\n".join([csv_text([list(table)])[:-1], *rows, ""])


def _fields(column: NDArray[Any]) -> list[str]:
    """Format a column. Each distinct value is formatted once, as there may be millions of rows."""
    if column.dtype.kind not in "if":
        return list(map(cache(_text_field), column.tolist()))
    distinct, codes = np.unique(column, return_inverse=True)
    write = str if column.dtype.kind == "i" else format_number
    return np.array(list(map(write, distinct.tolist())), object)[codes].tolist()


def _text_field(text: str) -> str:
    return csv_text([[text, ""]])[:-2]
