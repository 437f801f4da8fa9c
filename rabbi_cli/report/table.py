"""A table of the page."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    text_columns: int  #: the others hold numbers
    title: str = ""


def percent(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.2%}"
