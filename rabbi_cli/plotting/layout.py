"""A figure's size, and how its panels and legend are arranged."""

import math
from typing import NamedTuple

from rabbi_cli.plotting.style import figure_size

#: In inches: the least that a panel needs for its title, ticks and curves.
_LEAST_WIDTH, _LEAST_HEIGHT = 1.6, 1.2


class Layout(NamedTuple):
    rows: int
    columns: int
    size: tuple[float, float]  #: in inches
    legend_columns: int


def layout_of(panels: int, labels: list[str], has_legend: bool) -> Layout:
    """Without a legend, the labels name the rows of each panel.

    A style's size holds, except that the figure grows taller where its panels wouldn't fit.
    """
    longest = max(len(line) for label in labels for line in label.splitlines())
    lines = max(label.count("\n") + 1 for label in labels)
    margin = 0 if has_legend else 0.06 * longest
    columns, given = panels if panels <= 3 else 2 if panels == 4 else 3, figure_size()
    if given:
        columns = max(1, min(columns, int((given[0] - margin) / _LEAST_WIDTH)))
    rows = math.ceil(panels / columns)

    width, height = (5.6, 3.5) if panels == 1 else (3.3 * columns + 0.4, 2.6 * rows + 0.2)
    width, least_height = given[0] if given else width + margin, rows * _LEAST_HEIGHT
    if not has_legend:
        least_height = rows * max(_LEAST_HEIGHT, 0.6 + 0.15 * lines * len(labels))
        height = rows * (0.8 + 0.17 * (lines + 0.6) * max(3, len(labels)))
    legend_columns = max(1, min(len(labels), int(width / (0.75 + 0.07 * longest))))
    legend_height = 0.19 * lines * math.ceil(len(labels) / legend_columns) * has_legend
    height = max(given[1], least_height + legend_height) if given else height + legend_height
    return Layout(rows, columns, (width, height), legend_columns)
