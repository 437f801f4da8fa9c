"""A table of the page."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from rabbi_cli.support.formatting import readable


@dataclass(frozen=True)
class PageTable:
    header: list[str]
    rows: list[list[str]]
    text_columns: int  #: the others hold numbers
    title: str = ""
    bold: Collection[tuple[int, int]] = ()  #: by row and column


def percent(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.2%}"


def interval(low: float, high: float, digits: int = 4) -> str:
    return "" if math.isnan(low + high) else f"{readable(low, digits)} to {readable(high, digits)}"


def baseline_name(label: str) -> str:
    return "first come, first served" if label == "greedy" else label
