"""The ceiling: a level that the demand for a period often reaches, but hardly ever exceeds.

A log of accepted bookings has one, at the owner's capacity. Bookings that run ahead of the traces
then mean that fewer are left to come, and a stock that is as large as the ceiling is never short.
"""

import numpy as np
from pydantic import Field

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.loads import Steps, load
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.fields import Schema


class CeilingParams(Schema):
    """How a ceiling is recognised."""

    #: A demand reaches a level if it is below it by less than this share, or by less than one unit.
    band: float = Field(default=0.04, gt=0, lt=1)
    #: If a level was reached r times for each time that it was exceeded, the ceiling is that level
    #: times 1 + (doubt / r)². With infinity, there is no ceiling.
    doubt: float = Field(default=2.0, gt=0)
    #: A period has no ceiling once its books are above it by this share.
    breach: float = Field(default=0.1, ge=0)


class Ceilings:
    """The ceilings of a calendar's pools, as they show at one time."""

    def __init__(self, bookings: Bookings, kept: Floats, params: CeilingParams) -> None:
        """`kept` is the probability that each of the bookings, accepted or not, isn't cancelled."""
        self._bookings = bookings
        # Too many bookings may cancel at once for the probability alone to prove an excess.
        self._units = bookings.quantity * kept**2
        self._params = params
        self._found: dict[bytes, float] = {}

    def of(self, pools: Bools) -> float:
        """Return the ceiling of the total demand for some pools. It may be infinite."""
        key = pools.tobytes()
        if key not in self._found:
            self._found[key] = self._find(pools)
        return self._found[key]

    def room(self, pools: Bools, books: Floats) -> Floats:
        """Return the most units that can still be requested, beyond each of these books."""
        ceiling = self.of(pools)
        is_breached = books > ceiling * (1 + self._params.breach)
        return np.where(is_breached, np.inf, np.maximum(ceiling - books, 0))

    def _find(self, pools: Bools) -> float:
        is_counted = pools[self._bookings.pool] & (self._units > 0)
        if not is_counted.any():
            return np.inf
        start = self._bookings.start[is_counted]
        end = self._bookings.end[is_counted]
        demand = load(start, end, self._units[is_counted])
        levels, evidence = self._evidence(demand, mean_length=float((end - start).mean()))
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

        order = np.argsort(units)
        levels = units[order]
        times_below = np.append(0, times[order].cumsum())
        band = np.maximum(self._params.band * levels, 1)
        up_to_level = times_below[levels.searchsorted(levels, "right")]
        reached = up_to_level - times_below[levels.searchsorted(levels - band, "right")]
        exceeded = times_below[-1] - up_to_level
        # By the rule of succession, even a level that was never exceeded may be the next time.
        return levels, np.where(levels > 0, reached / (exceeded + 1), 0)
