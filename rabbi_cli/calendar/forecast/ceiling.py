"""The ceiling: a level that the demand for a period often reaches, but hardly ever exceeds.

A log of accepted bookings has one, at the owner's capacity. Bookings that run ahead of the traces
then mean that fewer are left to come, and a stock that is as large as the ceiling is never short.

A demand without a ceiling has a softer limit: a forecast above the demand of a busy past period is
believed only in part.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.loads import Steps, load, midpoints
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


class _Levels(NamedTuple):
    """The steps of a demand, each with its units and with how long it lasts."""

    units: Floats
    length: Floats
    past_length: Floats
    coming_length: Floats

    @classmethod
    def of(cls, demand: Steps, now: float) -> "_Levels":
        # The first and the last step are endless, and have no demand.
        edges = demand.times[1:]
        return cls(
            units=demand.values[1:-1],
            length=np.diff(edges),
            past_length=np.diff(np.minimum(edges, now)),
            coming_length=np.diff(np.maximum(edges, now)),
        )


class Ceilings:
    """The ceilings of a calendar's pools, as they show at one time."""

    def __init__(
        self, bookings: Bookings, kept: Floats, now: float, lag: float, params: CeilingParams
    ) -> None:
        """`kept` is the probability that each of the bookings, accepted or not, isn't cancelled."""
        self._bookings = bookings
        # Many bookings may be cancelled at once, so their expected number is no proof that a level
        # will be exceeded. Squaring the probability counts the doubtful ones for less.
        self._units = bookings.quantity * kept**2
        self._now = now
        self._lag = lag
        self._params = params
        self._limits: dict[bytes, _Limits] = {}

    def headroom(self, pools: Bools, window: range, books: Floats) -> Floats:
        """[periods] the most units that can still be requested for some pools, beyond the books."""
        demand, ceiling, _ = self._limits_of(pools)
        in_trace = demand.at(midpoints(window) - self._lag)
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
        levels = _Levels.of(demand, self._now)
        return _Limits(demand, self._ceiling(levels, mean_length), self._busy(levels, mean_length))

    def _busy(self, levels: _Levels, mean_length: float) -> float:
        """Return the demand of a busy past period, or infinity if the books have outgrown it."""
        params = self._params
        if not levels.past_length.any():
            return np.inf
        busy = np.quantile(
            levels.units, params.busy_quantile, weights=levels.past_length, method="inverted_cdf"
        )
        is_breach = levels.units > busy * (1 + params.breach)
        coming_breaches = levels.coming_length[is_breach].sum() / mean_length
        return np.inf if coming_breaches >= params.outgrown else float(busy)

    def _ceiling(self, levels: _Levels, mean_length: float) -> float:
        """Return the level with the most evidence, plus a margin that shrinks as that grows."""
        units, evidence = self._evidence(levels, mean_length)
        best = evidence.argmax()
        if not evidence[best]:
            return np.inf
        margin = (self._params.doubt / evidence[best]) ** 2
        return float(units[best] * (1 + margin))

    def _evidence(self, levels: _Levels, mean_length: float) -> tuple[Floats, Floats]:
        """Return the sorted levels, and how often each was reached per time that it was exceeded.

        The periods of one booking aren't independent, so each `mean_length` counts as one occasion.
        """
        order = np.argsort(levels.units)
        units = levels.units[order]
        occasions_below = np.append(0, (levels.length[order] / mean_length).cumsum())
        coming_below = np.append(0, (levels.coming_length[order] / mean_length).cumsum())

        up_to_level = units.searchsorted(units, "right")
        band = np.maximum(self._params.band * units, 1)
        up_to_band = units.searchsorted(units - band, "right")
        reached = occasions_below[up_to_level] - occasions_below[up_to_band]
        exceeded = occasions_below[-1] - occasions_below[up_to_level]

        # One coming date above a level may be a fault in the log. Several show that the level no
        # longer holds, as when the history begins to have the requests that were turned away.
        coming_above = coming_below[-1] - coming_below[up_to_level]
        exceeded += coming_above**2
        # By the rule of succession, even a level that was never exceeded may be the next time.
        return units, np.where(units > 0, reached / (exceeded + 1), 0)
