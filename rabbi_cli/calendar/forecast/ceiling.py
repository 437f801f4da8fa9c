"""The ceiling: a level that the demand for a period often reaches, but hardly ever exceeds.

A log of accepted bookings has one, at the owner's capacity. Bookings that run ahead of the traces
then mean that fewer are left to come, and a stock that is as large as the ceiling is never short.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.loads import Steps, load
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.fields import Schema


class CeilingParams(Schema):
    """How a ceiling is recognised, and how far a demand is believed that has none."""

    #: A demand reaches a level if it is below it by less than this share, or by less than one unit.
    band: float = Field(default=0.04, gt=0, lt=1)
    #: If a level was reached r times for each time that it was exceeded, the ceiling is that level
    #: times 1 + (doubt / r)². With infinity, there is no ceiling.
    doubt: float = Field(default=2.0, gt=0)
    #: A period has no ceiling if its books, or its demand one lag ago, are above it by this share.
    breach: float = Field(default=0.1, ge=0)
    #: Even without a ceiling, a demand above this quantile of the past periods' is unusual.
    busy_quantile: float = Field(default=0.9, ge=0, le=1)
    #: This share is believed of what the forecast has beyond a busy period's demand.
    believed_beyond: float = Field(default=0.2, ge=0, le=1)
    #: All is believed once the books breach that demand for this many times a booking's length.
    outgrown: float = Field(default=3, gt=0)


class _Limits(NamedTuple):
    """How high the demand for some pools gets. Either limit may be infinite."""

    demand: Steps
    ceiling: float
    busy: float  #: the demand of a busy period


class Ceilings:
    """The ceilings of a calendar's pools, as they show at one time."""

    def __init__(
        self, bookings: Bookings, kept: Floats, now: float, lag: float, params: CeilingParams
    ) -> None:
        """`kept` is the probability that each of the bookings, accepted or not, isn't cancelled."""
        self._bookings = bookings
        # Too many bookings may cancel at once for the probability alone to prove an excess.
        self._units = bookings.quantity * kept**2
        self._now = now
        self._lag = lag
        self._params = params
        self._limits: dict[bytes, _Limits] = {}

    def room(self, pools: Bools, window: range, books: Floats) -> Floats:
        """[periods] the most units that can still be requested for some pools, beyond the books."""
        demand, ceiling, _ = self._limits_of(pools)
        in_trace = demand.at(np.arange(window.start, window.stop) + 0.5 - self._lag)
        is_breached = np.maximum(books, in_trace) > ceiling * (1 + self._params.breach)
        return np.where(is_breached, np.inf, np.maximum(ceiling - books, 0))

    def believed(
        self, pools: Bools, books: Floats, to_come: Floats, usual: Floats, growth: float
    ) -> Floats:
        """Return how much of the demand `to_come` is believed, on top of the books.

        `usual` is each period's whole demand in the traces, and `growth` the factor by which the
        weeks that are over have exceeded theirs.
        """
        plausible = max(growth, 1) * np.maximum(self._limits_of(pools).busy, usual)
        beyond = np.clip(books + to_come - plausible, 0, to_come)
        return to_come - (1 - self._params.believed_beyond) * beyond

    def _limits_of(self, pools: Bools) -> _Limits:
        key = pools.tobytes()
        if key not in self._limits:
            self._limits[key] = self._find_limits(pools)
        return self._limits[key]

    def _find_limits(self, pools: Bools) -> _Limits:
        is_counted = pools[self._bookings.pool] & (self._units > 0)
        start = self._bookings.start[is_counted]
        end = self._bookings.end[is_counted]
        demand = load(start, end, self._units[is_counted])
        if not is_counted.any():
            return _Limits(demand, np.inf, np.inf)
        mean_length = float((end - start).mean())
        return _Limits(demand, self._ceiling(demand, mean_length), self._busy(demand, mean_length))

    def _busy(self, demand: Steps, mean_length: float) -> float:
        """Return the demand of a busy past period, or infinity if the books have outgrown it."""
        params = self._params
        units = demand.values[1:-1]
        past_lengths = np.diff(np.minimum(demand.times[1:], self._now))
        if not past_lengths.any():
            return np.inf
        busy = np.quantile(units, params.busy_quantile, weights=past_lengths, method="inverted_cdf")
        coming_lengths = np.diff(demand.times[1:]) - past_lengths
        times_above = coming_lengths[units > busy * (1 + params.breach)].sum() / mean_length
        return np.inf if times_above >= params.outgrown else float(busy)

    def _ceiling(self, demand: Steps, mean_length: float) -> float:
        levels, evidence = self._evidence(demand, mean_length)
        best = evidence.argmax()
        if not evidence[best]:
            return np.inf
        return float(levels[best] * (1 + (self._params.doubt / evidence[best]) ** 2))

    def _evidence(self, demand: Steps, mean_length: float) -> tuple[Floats, Floats]:
        """Return a demand's levels, and how often each was reached per time that it was exceeded.

        The periods of one booking aren't independent, so each `mean_length` counts as one time.
        """
        # The first and the last step are endless, and have no demand.
        units = demand.values[1:-1]
        times = np.diff(demand.times[1:]) / mean_length
        coming_times = np.diff(np.maximum(demand.times[1:], self._now)) / mean_length

        order = np.argsort(units)
        levels = units[order]
        up_to_level = levels.searchsorted(levels, "right")
        band = np.maximum(self._params.band * levels, 1)
        up_to_band = levels.searchsorted(levels - band, "right")
        times_below = np.append(0, times[order].cumsum())
        coming_below = np.append(0, coming_times[order].cumsum())
        reached = times_below[up_to_level] - times_below[up_to_band]
        exceeded = times_below[-1] - times_below[up_to_level]

        # One coming date above a level may be a fault in the log. Several show that the level no
        # longer holds, as when the history begins to have the requests that were turned away.
        exceeded += (coming_below[-1] - coming_below[up_to_level]) ** 2
        # By the rule of succession, even a level that was never exceeded may be the next time.
        return levels, np.where(levels > 0, reached / (exceeded + 1), 0)
