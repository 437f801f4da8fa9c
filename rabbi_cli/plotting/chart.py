"""What a figure is to show, before anything is drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting.scales import Scale

#: The most panels that anyone will read in one figure.
PANELS_A_FIGURE = 12


class PlotSettings(NamedTuple):
    """A user's choices. None leaves one to the data."""

    x: str | None = None
    logx: bool | None = None
    logy: bool | None = None
    math: bool = False


@dataclass(frozen=True)
class Chart:
    name: str  #: of its file
    title: str
    #: Each panel's place among the dimensions, and its rows of a table.
    panels: list[tuple[dict[str, Any], pd.DataFrame]]
    draw: Callable[[Axes, pd.DataFrame], None]
    x_label: str
    y_label: str
    scale: Scale = Scale()  # noqa: RUF009
    #: If the panels have named rows, with the values along x: a panel's names.
    rows: Callable[[pd.DataFrame], list[str]] | None = None
    #: Whether the legend names the policies, and the other curves that it names.
    names_policies: bool = True
    references: tuple[str, ...] = ()
