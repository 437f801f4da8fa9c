"""Tables as DataFrames."""

import io
from collections.abc import Collection, Sequence

import pandas as pd

from rabbi_cli.results.plain_tables import ColumnTable
from rabbi_cli.support.csv_files import unescape_formula


def frame_of(table: ColumnTable, texts: Collection[str] = ()) -> pd.DataFrame:
    columns = {name: pd.Series(table[name], dtype=str) for name in table if name in texts}
    return pd.DataFrame({**table, **columns})


def from_csv(text: str, columns: Sequence[str], texts: Collection[str]) -> pd.DataFrame:
    """Parse a table. Raises ValueError unless it has these columns, numeric except for `texts`."""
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
