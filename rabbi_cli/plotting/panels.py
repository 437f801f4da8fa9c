"""What the panels of several kinds of chart are drawn with. Each policy's line has its label."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting.labels import wrapped
from rabbi_cli.plotting.study import Study
from rabbi_cli.plotting.style import policy_style

#: A long curve has this many markers.
_MARKERS_PER_LINE = 6
#: The markers of all policies are spread over this share of a row's height.
_ROW_SHARE = 0.6
#: The most characters in a line of a tick's name.
_NAME_WIDTH = 24
#: The names of ticks are slanted if together they have more characters than this.
_MAX_UPRIGHT_CHARACTERS = 32


def line_style(study: Study, policy: str) -> dict[str, Any]:
    """Return a policy's line style, which stays the same when other policies are left out."""
    return policy_style(study.run["policies"].index(policy)) | {"label": policy}


def draw_long_line(
    axes: Axes, x: Any, y: Any, study: Study, policy: str, drawstyle: str = "default"
) -> None:
    """Draw a long curve with a few markers, staggered so that it doesn't hide an equal curve."""
    step = math.ceil(len(x) / _MARKERS_PER_LINE)
    first_marker = study.policies.index(policy) % step
    style = line_style(study, policy)
    axes.plot(x, y, markevery=(first_marker, step), linewidth=1.1, drawstyle=drawstyle, **style)


def draw_dots(axes: Axes, values: pd.DataFrame, study: Study) -> None:
    """Draw a marker for each policy in each row, from values [rows, policies]."""
    for place, policy in enumerate(study.policies):
        if policy not in values:
            continue
        from_middle = (place + 0.5) / len(study.policies) - 0.5
        y = np.arange(len(values)) + _ROW_SHARE * from_middle
        style: dict[str, Any] = line_style(study, policy) | {"linestyle": "none"}
        axes.plot(values[policy], y, **style)
    # Every other row is shaded, in place of a grid.
    for row in range(1, len(values), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.5", alpha=0.08, linewidth=0)
    axes.grid(False, axis="y")


def name_positions(axes: Axes, names: Sequence[str], max_names: int) -> None:
    """Name the positions 0, 1, 2… of the x axis, or evenly spaced ones if there are too many."""
    ticks = range(0, len(names), math.ceil(len(names) / max_names))
    labels = [wrapped(names[tick], _NAME_WIDTH, lines=2) for tick in ticks]
    if sum(len(label) for label in labels) > _MAX_UPRIGHT_CHARACTERS:
        axes.set_xticks(ticks, labels, rotation=30, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(ticks, labels)
