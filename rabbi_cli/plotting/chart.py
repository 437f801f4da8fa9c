"""The description of a figure, before anything is drawn."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting.scales import Scale
from rabbi_cli.plotting.study import Group

#: The maximum number of panels in one figure. More would be hard to read.
PANELS_PER_FIGURE = 12
#: The maximum number of panels in a chart, over all its figures.
MAX_PANELS = 96


class PlotSettings(NamedTuple):
    """A user's choices. A value of None is chosen from the data."""

    x: str | None = None
    logx: bool | None = None
    logy: bool | None = None
    math: bool = False

    @property
    def log_along_x(self) -> bool | None:
        """Whether a measure that lies along x is logarithmic. Either setting applies to it."""
        return self.logx if self.logy is None else self.logy


@dataclass(frozen=True, kw_only=True)
class Chart:
    """What a figure shows. All its panels are drawn in the same way, each from its own rows."""

    name: str  #: the name of the figure's file
    title: str
    panels: list[Group]
    draw: Callable[[Axes, pd.DataFrame], None]
    x_label: str
    y_label: str
    #: The scale of the axis that shows the values.
    scale: Scale = field(default_factory=Scale)
    #: For panels with named rows and the values along x: returns the row names of a panel.
    row_names: Callable[[pd.DataFrame], list[str]] | None = None
    #: Whether the panels show cumulative distributions, which have the values along x too.
    is_cumulative: bool = False
    #: Whether the legend lists the policies.
    names_policies: bool = True
    #: The reference curves that the legend lists.
    references: tuple[str, ...] = ()
