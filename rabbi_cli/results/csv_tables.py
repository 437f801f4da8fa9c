"""Tables that hold the same values in memory as when they are written as CSV and read back."""

import csv
import io
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rabbi_cli.support.csv_files import csv_field, escape_formula, unescape_formula
from rabbi_cli.support.formatting import SIGNIFICANT_DIGITS, format_number, format_value


def table_of(columns: Mapping[str, Any], texts: Collection[str] = ()) -> pd.DataFrame:
    """Make a table whose values are those that its file will have.

    The columns in `texts` become text. Floats are rounded to the digits that are written, and a
    column of whole numbers becomes integer.
    """
    table = {}
    for name, values in columns.items():
        if name in texts:
            table[name] = pd.Series(list(map(cache(format_value), values)), dtype=str)
        else:
            table[name] = _as_written(np.asarray(values))
    return pd.DataFrame(table)


def table_of_rows(
    header: Sequence[str], rows: Sequence[Sequence[object]], texts: Collection[str] = ()
) -> pd.DataFrame:
    """Make a table as `table_of` does, from its rows."""
    columns = {}
    for position, name in enumerate(header):
        columns[name] = [row[position] for row in rows]
    return table_of(columns, texts)


def to_csv(table: pd.DataFrame) -> str:
    """Return a table's CSV text, which is the same as `csv_text` gives for its rows.

    `DataFrame.to_csv` would format every float anew, which takes four times as long.
    """
    columns = [_converted(table[name], csv_field).tolist() for name in table]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(escape_formula, table.columns))
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


def from_csv(text: str, columns: Sequence[str], texts: Collection[str]) -> pd.DataFrame:
    """Parse a table. Raises ValueError unless it has these columns, numeric except for `texts`."""
    content = text.encode()
    escaped_header = pd.read_csv(io.BytesIO(content), nrows=0).columns
    header = [unescape_formula(name) for name in escaped_header]
    for name in columns:
        if name not in header:
            raise ValueError(f"it has no column {name!r}")

    numbers = [name for name in columns if name not in texts]
    table = pd.read_csv(
        io.BytesIO(content),
        header=0,
        names=header,
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values={name: [""] for name in numbers},
    )
    for name in columns:
        if name in texts:
            labels = {field: unescape_formula(field) for field in table[name].unique()}
            table[name] = table[name].map(labels)
        else:
            table[name] = pd.to_numeric(table[name])
    return table


def _as_written(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind != "f":
        return values
    rounded = _converted(values, _written_number).astype(float)
    is_whole = rounded == np.rint(rounded)
    has_no_exponent = np.abs(rounded) < 10**SIGNIFICANT_DIGITS
    if is_whole.all() and has_no_exponent.all():
        return rounded.astype(np.int64)
    return rounded


def _written_number(number: float) -> float:
    return float(format_number(number) or "nan")


def _converted(column: pd.Series | NDArray[Any], convert: Callable[[Any], object]) -> NDArray[Any]:
    """Apply a function once to each distinct value of a column, which may have millions of rows."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    converted = [convert(value) for value in distinct.tolist()]
    return np.array(converted, object)[codes]
