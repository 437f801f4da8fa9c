"""A figure's size, and how its panels and legend are arranged."""

import math
from typing import Literal, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.font_manager import FontProperties

from rabbi_cli.plotting.labels import inches
from rabbi_cli.plotting.style import figure_size

#: The minimum size in inches that a panel needs for its title, ticks and curves.
_MIN_WIDTH, _MIN_HEIGHT = 1.6, 1.4
#: With more named rows than this, each gets only the height that its name needs.
_MAX_SPACED_ROWS = 12


class Layout(NamedTuple):
    rows: int
    columns: int
    size: tuple[float, float]  #: in inches
    legend_columns: int


def layout_of(panels: int, legend: list[str], row_names: list[str]) -> Layout:
    """Choose the layout. A style's size is kept, but the height grows if the content needs it."""
    margin = max((inches(name, mpl.rcParams["ytick.labelsize"]) for name in row_names), default=0)
    columns, given = panels if panels <= 3 else 2 if panels == 4 else 3, figure_size()
    if given:
        columns = max(1, min(columns, int((given[0] - margin) / _MIN_WIDTH)))
    rows = math.ceil(panels / columns)

    width, height = (5.6, 3.5) if panels == 1 else (3.3 * columns + 0.4, 2.6 * rows + 0.2)
    width, min_height = given[0] if given else width + max(0, margin - 1), rows * _MIN_HEIGHT
    if row_names:
        line = 1.2 * _font_inches("ytick.labelsize")
        names = line * _lines(row_names) * len(row_names)
        gap = line * (0.2 if len(row_names) > _MAX_SPACED_ROWS else max(1.5, 0.4 * len(legend)))
        min_height = rows * max(_MIN_HEIGHT, 0.6 + names)
        height = rows * max(1.7, 0.8 + names + gap * len(row_names))
    legend_columns = _legend_columns(legend, width)
    legend_height = (
        (1.2 * _lines(legend) + mpl.rcParams["legend.labelspacing"])
        * _font_inches("legend.fontsize")
        * math.ceil(len(legend) / legend_columns)
    )
    height = max(given[1], min_height + legend_height) if given else height + legend_height
    return Layout(rows, columns, (width, height), legend_columns)


def _legend_columns(labels: list[str], width: float) -> int:
    """Return the fewest columns that give the legend the fewest rows that fit the width."""
    style, em = mpl.rcParams, _font_inches("legend.fontsize")
    spacing = em * style["legend.columnspacing"]
    handle = em * (style["legend.handlelength"] + style["legend.handletextpad"])
    room = width - 2 * em * style["legend.borderpad"] + spacing
    widths = [inches(label, style["legend.fontsize"]) + handle + spacing for label in labels]
    for rows in range(1, len(labels)):
        columns = math.ceil(len(labels) / rows)
        if sum(column.max() for column in np.array_split(widths, columns)) <= room:
            return columns
    return 1


def _font_inches(key: Literal["ytick.labelsize", "legend.fontsize"]) -> float:
    return FontProperties(size=mpl.rcParams[key]).get_size_in_points() / 72


def _lines(labels: list[str]) -> int:
    return max((label.count("\n") + 1 for label in labels), default=0)
