"""Ticks whose labels never overlap. An axis has at least two, however small it is drawn."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullFormatter, ScalarFormatter

from rabbi_cli.plotting.labels import POINTS_PER_INCH

#: In font sizes: a digit's width, a label's height, and the minimum space between two labels.
_DIGIT_WIDTH = 0.64
_LABEL_HEIGHT = 1
_SPACE = 0.7
#: The maximum number of steps between ticks along an axis.
_MAX_STEPS = 7
#: A step between round numbers is one of these, times a power of ten.
_ROUND_STEPS = [1, 2, 2.5, 5, 10]
#: A logarithmic axis has ticks at the powers of ten or, if those are too few, at these multiples.
_LOG_FACTORS = ((1,), (1, 2, 5))


def _number(value: float) -> str:
    # Adding 0 turns −0 into 0.
    return f"{value + 0.0:,.10g}".replace("-", "−")


def percentage(share: float) -> str:
    """Format a share for a tick's label."""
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
        self._values = sorted(values)
        self._usual = usual
        self._max_steps = _MAX_STEPS

    def set_params(self, nbins: int = _MAX_STEPS, **others: Any) -> None:
        """Let a user's `locator_params(nbins=…)` limit the ticks, as on any other axis."""
        self._max_steps = nbins

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._usual.nonsingular(v0, v1)

    def __call__(self) -> Sequence[float]:
        given = _in_view(self.axis, self._values)
        if len(given) >= 2:
            first, *between, last = given
            return _ticks_that_fit(self.axis, [first, last, *between])
        if self.axis.get_scale() in ("log", "symlog"):
            for factors in _LOG_FACTORS:
                powers = _in_view(self.axis, self._powers(factors))
                if np.count_nonzero(powers) > 2:
                    return _ticks_that_fit(self.axis, powers)
        return self._round_numbers()

    def _powers(self, factors: Sequence[int]) -> list[float]:
        """Return the candidate ticks by priority: 0, the powers of ten, and their multiples."""
        low, high = sorted(self.axis.get_view_interval())
        smallest = getattr(self.axis.get_transform(), "linthresh", low)
        largest = max(-low, high)
        powers = range(math.floor(math.log10(smallest)), math.floor(math.log10(largest)) + 1)
        ticks = [0.0]
        for factor in factors:
            for power in powers:
                size = factor * 10.0**power
                ticks += [size, -size]
        return ticks

    def _round_numbers(self) -> list[float]:
        """Return as many evenly spaced round numbers as fit, or else the axis's ends."""
        low, high = sorted(self.axis.get_view_interval())
        for steps in range(self._max_steps, 0, -1):
            locator = MaxNLocator(steps, steps=_ROUND_STEPS)
            ticks = _in_view(self.axis, locator.tick_values(low, high))
            fitting = _ticks_that_fit(self.axis, ticks)
            if len(fitting) == len(ticks):
                break
        return fitting if len(fitting) >= 2 else [low, high]


def set_date_ticks(axis: Axis) -> None:
    """Put ticks at round dates, with labels that don't repeat the year or the month."""
    locator = _DateTicks(minticks=3, maxticks=_MAX_STEPS)  # type: ignore[no-untyped-call]
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


class _DateTicks(AutoDateLocator):
    """Matplotlib's ticks for dates, without those whose labels don't fit."""

    axis: Any

    def __call__(self) -> Sequence[float]:
        ticks = _in_view(self.axis, super().__call__())  # type: ignore[no-untyped-call]
        labels = self.axis.get_major_formatter().format_ticks(ticks) if ticks else []
        # The longest labels name a year or a month, without which the others say little.
        order = sorted(range(len(ticks)), key=lambda index: -len(labels[index]))
        ticks = [ticks[index] for index in order]
        labels = [labels[index] for index in order]
        return _ticks_that_fit(self.axis, ticks, labels)


def _in_view(axis: Axis, ticks: Sequence[float]) -> list[float]:
    low, high = sorted(axis.get_view_interval())
    return [tick for tick in ticks if low <= tick <= high]


def _ticks_that_fit(axis: Any, ticks: list[float], labels: list[str] | None = None) -> list[float]:
    """Return the ticks whose labels fit without overlapping. Earlier ticks take precedence."""
    positions = _positions_in_font_sizes(axis, ticks)
    if labels is None:
        labels = axis.get_major_formatter().format_ticks(ticks)
    if axis.axis_name == "x":
        sizes = [_SPACE + _DIGIT_WIDTH * len(label) for label in labels]
    else:
        sizes = [_SPACE + _LABEL_HEIGHT] * len(labels)

    def are_apart(one: int, other: int) -> bool:
        return abs(positions[one] - positions[other]) >= (sizes[one] + sizes[other]) / 2

    kept: list[int] = []
    for index in range(len(ticks)):
        if all(are_apart(index, other) for other in kept):
            kept.append(index)
    if len(kept) < 2:
        return sorted(ticks[:2])
    return sorted(ticks[index] for index in kept)


def _positions_in_font_sizes(axis: Any, ticks: list[float]) -> list[float]:
    """Return how far along an axis each tick is drawn."""
    box = axis.axes.bbox
    pixels = box.width if axis.axis_name == "x" else box.height
    points = pixels / axis.figure.dpi * POINTS_PER_INCH
    length = points / axis.majorTicks[0].label1.get_fontsize()
    values = np.array([*axis.get_view_interval(), *ticks])
    start, end, *scaled_ticks = axis.get_transform().transform(values)
    return [length * (tick - start) / (end - start) for tick in scaled_ticks]
