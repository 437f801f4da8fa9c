"""Whether a measure's axis is linear or logarithmic, and what it spans."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axis import Axis

from rabbi_cli.plotting.ticks import percentage, set_ticks

#: On a linear axis, a curve this many times smaller than the largest is indistinguishable from 0.
_LOG_Y_RANGE = 15
#: A logarithmic axis spans at most this factor, and is linear below.
_WIDEST_RANGE = 1e6
#: The quantile up to which a distribution's curve must be readable, however long its tail is.
_BULK = 0.9


class Scale(NamedTuple):
    """The scale of the axis that shows a chart's values."""

    kind: str = "linear"  #: as Matplotlib names it
    #: A `symlog` axis is linear within this distance of 0.
    linear_within: float = 0.0
    #: The values that a linear axis always includes, whatever the data.
    includes: tuple[float, ...] = ()
    #: Formats a tick, if it isn't shown as a plain number.
    label: Callable[[float], str] | None = None

    def start(self, axis: Axis) -> None:
        """Set the scale before anything is drawn. A linear scale leaves a user's axes unchanged."""
        axes: Any = axis.axes
        set_scale = axes.set_xscale if axis is axes.xaxis else axes.set_yscale
        if self.kind == "symlog":
            set_scale("symlog", linthresh=self.linear_within)
        elif self.kind != "linear":
            set_scale(self.kind)

    def finish(self, axis: Axis) -> None:
        """Set the limits and the ticks, after everything is drawn."""
        axes: Any = axis.axes
        is_horizontal = axis is axes.xaxis
        points = [(value, value) for value in self.includes]
        axes.update_datalim(points, updatex=is_horizontal, updatey=not is_horizontal)
        axes.autoscale_view()
        set_ticks(axis, label=self.label)


#: A linear scale that includes 0.
FROM_ZERO = Scale(includes=(0,))
#: A linear scale from 0% to 100%.
SHARES = Scale(includes=(0, 1), label=percentage)


def scale_for(panels: Sequence[pd.DataFrame], measure: str, log: bool | None) -> Scale:
    """Choose one scale for all the panels of a figure. If `log` is None, the values decide."""
    values = pd.concat([panel[measure] for panel in panels]).dropna()
    fits_plain_log = _fits_plain_log(values)
    # For each panel, the sizes that the axis must keep apart from 0.
    sizes = [panel[measure] if fits_plain_log else _sizes(panel, measure) for panel in panels]
    if log is None:
        # An axis is logarithmic if a linear one would flatten some curve beside a larger one.
        log = measure != "ratio" and any(
            panel[measure].abs().max() > _LOG_Y_RANGE * panel_sizes.min()
            for panel, panel_sizes in zip(panels, sizes, strict=True)
        )
    if not log:
        return FROM_ZERO if measure == "regret" else Scale()
    return _log_scale(values, pd.concat(sizes))


def distribution_scale(panels: Sequence[pd.DataFrame], log: bool | None) -> Scale:
    """Choose one scale for the regrets of single episodes. If `log` is None, they decide."""
    medians = []
    is_flattened = False
    for episodes in panels:
        sizes = episodes["regret"].abs()
        by_policy = sizes[sizes > 0].groupby(episodes["policy"])
        medians.append(by_policy.median())
        if sizes.max() > _LOG_Y_RANGE * by_policy.quantile(_BULK).min():
            is_flattened = True
    wants_log = is_flattened if log is None else log
    if not wants_log:
        return FROM_ZERO
    regrets = pd.concat([episodes["regret"] for episodes in panels])
    return _log_scale(regrets, pd.concat(medians))


def _fits_plain_log(values: pd.Series) -> bool:
    return bool(values.min() > 0 and values.min() > values.max() / _WIDEST_RANGE)


def _log_scale(values: pd.Series, sizes: pd.Series) -> Scale:
    """Return a logarithmic scale. If it must show 0, it is linear below the least of `sizes`."""
    if _fits_plain_log(values):
        return Scale("log")
    smallest = 1.0
    if values.any():
        smallest = max(sizes.min(), values.abs().max() / _WIDEST_RANGE)
    return Scale("symlog", linear_within=10.0 ** math.floor(math.log10(smallest)), includes=(0,))


def _sizes(panel: pd.DataFrame, measure: str) -> pd.Series:
    """Return each curve's median distance from 0.

    The confidence interval is included, because the axis might otherwise magnify noise.
    """
    reach = panel[[measure, f"{measure}_low", f"{measure}_high"]].abs().max(axis=1)
    return reach[reach > 0].groupby(panel["policy"]).median()
