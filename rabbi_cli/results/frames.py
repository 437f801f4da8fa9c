"""Tables as DataFrames, with the same values in memory as when they are written and read back."""

import io
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rabbi_cli.support.formatting import (
    SIGNIFICANT_DIGITS,
    csv_text,
    format_number,
    format_value,
    unescape_formula,
)


def frame_of(columns: Mapping[str, Any], texts: Collection[str] = ()) -> pd.DataFrame:
    """Floats are rounded to the digits that are written, and become integers if all are."""
    return pd.DataFrame({name: _column(values, name in texts) for name, values in columns.items()})


def _column(values: Any, text: bool) -> Any:
    if text:
        codes, distinct = pd.factorize(np.asarray(values, object))
        return pd.Series(np.array(list(map(format_value, distinct)), object)[codes], dtype=str)
    if (numbers := np.asarray(values)).dtype.kind != "f":
        return numbers
    distinct, codes = np.unique(numbers, return_inverse=True)
    rounded = np.array([float(format_number(x) or "nan") for x in distinct.tolist()])
    integral = (rounded == np.rint(rounded)) & (np.abs(rounded) < 10**SIGNIFICANT_DIGITS)
    return rounded.astype(np.int64 if integral.all() else float)[codes]


def to_csv(table: pd.DataFrame) -> str:
    """Each distinct value is formatted once: there may be millions of rows."""
    columns = []
    for name in table:
        codes, distinct = pd.factorize(table[name], use_na_sentinel=False)
        write = _text_cell if distinct.dtype.kind not in "if" else _number_cell
        columns.append(np.array(list(map(write, distinct.tolist())), object)[codes])
    rows = map(",".join, zip(*columns, strict=True))
    return "\n".join([csv_text([list(table)])[:-1], *rows, ""])


def _text_cell(text: str) -> str:
    return csv_text([[text, ""]])[:-2]


def _number_cell(number: float) -> str:
    return str(number) if isinstance(number, int) else format_number(number)


def from_csv(text: str, columns: Sequence[str], texts: Collection[str]) -> pd.DataFrame:
    """Raises ValueError unless the table has these columns, with numbers in all but `texts`."""
    content = text.encode()
    header = [unescape_formula(name) for name in pd.read_csv(io.BytesIO(content), nrows=0).columns]
    if missing := [name for name in columns if name not in header]:
        raise ValueError(f"it has no column {missing[0]!r}")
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
            table[name] = table[name].map({t: unescape_formula(t) for t in table[name].unique()})
        else:
            table[name] = pd.to_numeric(table[name])
    return table
