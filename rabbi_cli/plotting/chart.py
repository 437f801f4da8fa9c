"""The description of a figure, before anything is drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting.scales import Scale

#: The maximum number of panels in one figure. More would be hard to read.
PANELS_PER_FIGURE = 12


class PlotSettings(NamedTuple):
    """A user's choices. A value of None is chosen from the data."""

    x: str | None = None
    logx: bool | None = None
    logy: bool | None = None
    math: bool = False


@dataclass(frozen=True)
class Chart:
    name: str  #: the name of the figure's file
    title: str
    #: For each panel, its values of the dimensions and its rows of a table.
    panels: list[tuple[dict[str, Any], pd.DataFrame]]
    draw: Callable[[Axes, pd.DataFrame], None]
    x_label: str
    y_label: str
    scale: Scale = Scale()  # noqa: RUF009
    #: For panels with named rows and the values along x: returns the row names of a panel.
    rows: Callable[[pd.DataFrame], list[str]] | None = None
    #: Whether the legend lists the policies.
    names_policies: bool = True
    #: The reference curves that the legend lists.
    references: tuple[str, ...] = ()
