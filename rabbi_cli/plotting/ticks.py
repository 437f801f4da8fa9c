"""Ticks whose labels never overlap. An axis has at least two, however small it is drawn."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import dates as mpl_dates
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullFormatter, ScalarFormatter

#: In font sizes: a digit's width, and the minimum space between two labels.
_DIGIT, _SPACE = 0.64, 0.7
#: The maximum number of steps between ticks along an axis.
_MAX_STEPS = 7


def _number(value: float) -> str:
    return f"{value + 0.0:,.10g}".replace("-", "−")


def percentage(share: float) -> str:
    return _number(100 * share) + "%"


def set_ticks(
    axis: Axis, at: Sequence[float] = (), label: Callable[[float], str] | None = None
) -> None:
    """Put ticks at the given values or, if there are none, at round numbers."""
    axis.set_major_locator(_Ticks(at, axis.get_major_locator()))
    if label is None and not len(at) and axis.get_scale() == "linear":
        axis.set_major_formatter(_EvenNumbers())
    else:
        axis.set_major_formatter(FuncFormatter(lambda value, _: (label or _number)(value)))
    axis.set_minor_formatter(NullFormatter())


class _EvenNumbers(ScalarFormatter):
    """Formats ticks with equal decimals, no exponents, and commas between thousands."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_scientific(False)

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = super().__call__(x, pos)
        return re.sub(r"\d+", lambda whole: f"{int(whole[0]):,}", text, count=1)


class _Ticks(Locator):
    """Chooses the ticks when the figure is drawn, so they follow changes to its size or limits."""

    axis: Any

    def __init__(self, values: Sequence[float], usual: Locator) -> None:
        self._values, self._usual, self._steps = sorted(values), usual, _MAX_STEPS

    def set_params(self, nbins: int = _MAX_STEPS, **others: Any) -> None:
        self._steps = nbins

    def __call__(self) -> Sequence[float]:
        low, high = sorted(self.axis.get_view_interval())
        if len(visible := [value for value in self._values if low <= value <= high]) >= 2:
            return _ticks_that_fit(self.axis, [visible[0], visible[-1], *visible[1:-1]])
        for factors in ((1,), (1, 2, 5)) if self.axis.get_scale() in ("log", "symlog") else ():
            powers = [tick for tick in self._powers(factors, low, high) if low <= tick <= high]
            if np.count_nonzero(powers) > 2:
                return _ticks_that_fit(self.axis, powers)
        for steps in range(self._steps, 0, -1):
            ticks = MaxNLocator(steps, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
            fitting = _ticks_that_fit(
                self.axis, inside := [tick for tick in ticks if low <= tick <= high]
            )
            if len(fitting) == len(inside):
                break
        return fitting if len(fitting) >= 2 else [low, high]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._usual.nonsingular(v0, v1)

    def _powers(self, factors: Sequence[int], low: float, high: float) -> list[float]:
        """Return the candidate ticks by priority: 0, the powers of ten, and their multiples."""
        smallest = getattr(self.axis.get_transform(), "linthresh", low)
        first, last = (math.floor(math.log10(size)) for size in (smallest, max(-low, high)))
        sizes = [factor * 10.0**power for factor in factors for power in range(first, last + 1)]
        return [0, *(sign * size for size in sizes for sign in (1, -1))]


def set_date_ticks(axis: Axis) -> None:
    untyped: Any = mpl_dates
    axis.set_major_locator(locator := _DateTicks(minticks=3, maxticks=7))  # type: ignore[no-untyped-call]
    axis.set_major_formatter(untyped.ConciseDateFormatter(locator))


class _DateTicks(mpl_dates.AutoDateLocator):
    axis: Any

    def __call__(self) -> Sequence[float]:
        low, high = sorted(self.axis.get_view_interval())
        ticks = [tick for tick in super().__call__() if low <= tick <= high]  # type: ignore[no-untyped-call]
        labels = self.axis.get_major_formatter().format_ticks(ticks) if ticks else []
        # The longest labels name a year or a month, without which the others say little.
        by_length = sorted(range(len(ticks)), key=lambda index: -len(labels[index]))
        return _ticks_that_fit(
            self.axis, [ticks[i] for i in by_length], [labels[i] for i in by_length]
        )


def _ticks_that_fit(axis: Any, ticks: list[float], labels: list[str] | None = None) -> list[float]:
    """Return the ticks whose labels fit without overlapping. Earlier ticks take precedence."""
    horizontal = axis.axis_name == "x"
    scaled = axis.get_transform().transform(np.array([*axis.get_view_interval(), *ticks]))
    points = axis.axes.bbox.size[int(not horizontal)] / axis.figure.dpi * 72
    length = points / axis.majorTicks[0].label1.get_fontsize()
    positions = length * (scaled[2:] - scaled[0]) / (scaled[1] - scaled[0])
    labels = axis.get_major_formatter().format_ticks(ticks) if labels is None else labels
    sizes = [_SPACE + (_DIGIT * len(label) if horizontal else 1) for label in labels]
    kept: list[int] = []
    for i in range(len(ticks)):
        if all(abs(positions[i] - positions[k]) >= (sizes[i] + sizes[k]) / 2 for k in kept):
            kept.append(i)
    return sorted(ticks[i] for i in kept) if len(kept) >= 2 else sorted(ticks[:2])
