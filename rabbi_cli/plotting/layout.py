"""A figure's size, and how its panels and legend are arranged. Lengths are in inches."""

import math
from typing import Literal, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.font_manager import FontProperties

from rabbi_cli.plotting.labels import POINTS_PER_INCH, inches
from rabbi_cli.plotting.style import Size, figure_size

#: The most panels side by side.
_MAX_COLUMNS = 3
#: The size of a figure with one panel, without its legend.
_SINGLE_PANEL = Size(5.6, 3.5)
#: The size of each of several panels, and what their figure needs besides them.
_PANEL_IN_GRID = Size(3.3, 2.6)
_AROUND_GRID = Size(0.4, 0.2)
#: The least that a panel needs for its title, ticks and curves.
_MIN_PANEL = Size(1.6, 1.4)
#: The usual width has room for row names that are this wide.
_USUAL_NAME_WIDTH = 1

#: A line of text is this many times as high as its font.
_LINE_SPACING = 1.2
#: What a panel with named rows has above and below them: at the least, and by preference.
_MIN_AROUND_ROWS = 0.6
_AROUND_ROWS = 0.8
#: By preference, a panel with named rows is at least this high.
_HEIGHT_OF_FEW_ROWS = 1.7
#: With more named rows than this, each gets only the height that its name needs.
_MAX_SPACED_ROWS = 12
#: The gaps between named rows, in lines: if they are many; and otherwise at the least, and for each
#: marker in a row.
_TIGHT_GAP = 0.2
_MIN_GAP = 1.5
_GAP_PER_MARKER = 0.4

#: A panel's title and x label are this much narrower than it, and its y label this much shorter.
_LABEL_INSET = Size(0.4, 0.3)
#: Roughly how much of a figure's height is outside its panels.
_HEIGHT_OUTSIDE_PANELS = 0.5
#: The fewest and the most characters in a line of a panel's title or labels.
_MIN_LINE_LENGTH = 12
_MAX_LINE_LENGTH = 60


class Layout(NamedTuple):
    """A grid of panels above a legend."""

    rows: int
    columns: int
    size: Size
    legend_columns: int

    @property
    def characters_across(self) -> int:
        """Roughly how many characters fit in a line of a panel's title or x label."""
        return _characters_in(self.size.width / self.columns - _LABEL_INSET.width)

    @property
    def characters_upward(self) -> int:
        """Roughly how many characters fit in a line of a panel's y label."""
        panel_height = (self.size.height - _HEIGHT_OUTSIDE_PANELS) / self.rows
        return _characters_in(panel_height - _LABEL_INSET.height)


def layout_of(panels: int, legend: list[str], row_names: list[str]) -> Layout:
    """Choose the layout. A style's size is kept, but the height grows if the content needs it."""
    given = figure_size()
    name_widths = [inches(name, mpl.rcParams["ytick.labelsize"]) for name in row_names]
    name_width = max(name_widths, default=0)

    # Four panels make a square.
    columns = 2 if panels == 4 else min(panels, _MAX_COLUMNS)
    if given:
        fitting_columns = int((given.width - name_width) / _MIN_PANEL.width)
        columns = max(1, min(columns, fitting_columns))
    rows = math.ceil(panels / columns)

    usual = _SINGLE_PANEL if panels == 1 else _size_of_grid(rows, columns)
    for_long_names = max(0, name_width - _USUAL_NAME_WIDTH)
    width = given.width if given else usual.width + for_long_names
    legend_columns = _legend_columns(legend, width)
    legend_height = _legend_height(legend, legend_columns)

    if given:
        height = max(given.height, rows * _min_panel_height(row_names) + legend_height)
    elif row_names:
        height = rows * _height_with_rows(row_names, markers=len(legend)) + legend_height
    else:
        height = usual.height + legend_height
    return Layout(rows, columns, Size(width, height), legend_columns)


def _size_of_grid(rows: int, columns: int) -> Size:
    return Size(
        width=_PANEL_IN_GRID.width * columns + _AROUND_GRID.width,
        height=_PANEL_IN_GRID.height * rows + _AROUND_GRID.height,
    )


def _min_panel_height(row_names: list[str]) -> float:
    return max(_MIN_PANEL.height, _MIN_AROUND_ROWS + _height_of_names(row_names))


def _height_with_rows(row_names: list[str], markers: int) -> float:
    """Return the preferred height of a panel whose named rows each have this many markers."""
    if len(row_names) > _MAX_SPACED_ROWS:
        gap_in_lines = _TIGHT_GAP
    else:
        gap_in_lines = max(_MIN_GAP, _GAP_PER_MARKER * markers)
    gaps = _line_of_name() * gap_in_lines * len(row_names)
    return max(_HEIGHT_OF_FEW_ROWS, _AROUND_ROWS + _height_of_names(row_names) + gaps)


def _height_of_names(row_names: list[str]) -> float:
    return _line_of_name() * _most_lines(row_names) * len(row_names)


def _line_of_name() -> float:
    """Return the height of one line of a row's name."""
    return _LINE_SPACING * _font_inches("ytick.labelsize")


def _legend_height(labels: list[str], columns: int) -> float:
    row_in_fonts = _LINE_SPACING * _most_lines(labels) + mpl.rcParams["legend.labelspacing"]
    return row_in_fonts * _font_inches("legend.fontsize") * math.ceil(len(labels) / columns)


def _legend_columns(labels: list[str], width: float) -> int:
    """Return the fewest columns that give the legend the fewest rows that fit the width."""
    style = mpl.rcParams
    em = _font_inches("legend.fontsize")
    spacing = em * style["legend.columnspacing"]
    handle = em * (style["legend.handlelength"] + style["legend.handletextpad"])
    room = width - 2 * em * style["legend.borderpad"] + spacing
    widths = [inches(label, style["legend.fontsize"]) + handle + spacing for label in labels]
    for rows in range(1, len(labels)):
        columns = math.ceil(len(labels) / rows)
        if sum(column.max() for column in np.array_split(widths, columns)) <= room:
            return columns
    return 1


def _characters_in(room: float) -> int:
    sample = "Share of the hindsight, k = 10"  # any typical text, to measure the mean width
    character_width = inches(sample, mpl.rcParams["axes.titlesize"]) / len(sample)
    return max(_MIN_LINE_LENGTH, min(_MAX_LINE_LENGTH, int(room / character_width)))


def _font_inches(key: Literal["ytick.labelsize", "legend.fontsize"]) -> float:
    return FontProperties(size=mpl.rcParams[key]).get_size_in_points() / POINTS_PER_INCH


def _most_lines(labels: list[str]) -> int:
    return max((label.count("\n") + 1 for label in labels), default=0)
