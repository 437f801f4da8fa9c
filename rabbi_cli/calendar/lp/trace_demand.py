"""The remaining demand in a calendar's traces."""

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.loads import nearest_period
from rabbi_cli.calendar.lp.window import PlannedBookings, margin_for
from rabbi_cli.calendar.pools import Pools
from rabbi_cli.forecasting.demand import share_left
from rabbi_cli.relaxations.objective import tie_broken
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.streams import jitter
from rabbi_cli.support.tolerances import SAME_TIME

#: The traces are read this many times as far ahead as requested, so that rereading is rare.
_READ_AHEAD_FACTOR = 2


class TraceDemand:
    """The past requests whose shifted time is in the future, except those known to be cancelled.

    Each has a weight of 1/K, or more if the log isn't yet long enough for K traces. The traces are
    read as they were at the start of the period. With `break_ties`, their rates are perturbed.
    """

    def __init__(self, history: BookingHistory, pools: Pools, break_ties: bool) -> None:
        self._break_ties = break_ties
        self._history, self._in_group = history, pools.group[:, None] == pools.group
        self._version: object = None
        self._until = self._read_ahead = self._max_requested = 0

    @property
    def margin(self) -> int:
        self._refresh()
        return self._margin

    def uses(
        self, pool: int, window: range, since: float, arrived: int, spare: int = 0
    ) -> PlannedBookings:
        """Return the bookings that are expected for a pool's group from the time `since` on.

        `arrived` is the number of requests that have already arrived at exactly that time. The
        bookings are clipped to the window, and followed by `spare` rows for the caller to fill in.
        """
        from rabbi_cli.calendar.lp.window_bookings import bookings_in_window

        self._refresh()
        self._max_requested = max(self._max_requested, window.stop - self._history.period)
        if window.stop > self._until:
            self._read_ahead = _READ_AHEAD_FACTOR * max(
                self._read_ahead // _READ_AHEAD_FACTOR, self._max_requested, 1
            )
            self._read(self._history.period + self._read_ahead)
        rows = self._uses.first.searchsorted([window.start - self._longest, window.stop])
        in_group, edges = self._in_group[pool], (window.start, window.stop)
        present = float(since), self._share_left(since, arrived)
        return PlannedBookings(
            *bookings_in_window((*self._uses,), self._time, in_group, rows, edges, present, spare)
        )

    def _share_left(self, time: float, arrived: int) -> float:
        """Return the share of the demand with this time stamp that is still to come."""
        if not arrived:
            return 1.0
        first, stop = self._counts[self._stamps.searchsorted([time - SAME_TIME, time + SAME_TIME])]
        return float(share_left(np.array(arrived), stop - first))

    def _refresh(self) -> None:
        history = self._history
        if self._version != (version := history.version(history.period)):
            self._version, self.known = version, history.before(history.period)
            self._margin = margin_for(self.known, history.period - history.lag)
            self._read_ahead = _READ_AHEAD_FACTOR * self._max_requested
            self._until, self._max_requested = -(2**62), 0

    def _read(self, until: int) -> None:
        history, known, self._until = self._history, self.known, until
        parts, keys = [], [np.zeros(0, np.int64)]
        for trace, shift in enumerate(history.shifts(until + 1)):
            span = known.time.searchsorted([history.period - shift - SAME_TIME, until + 1 - shift])
            parts.append(known.take(slice(*span)).shifted(shift))
            keys.append(np.arange(*span) + (trace << 32))
        rows = parts[0] if len(parts) == 1 else Bookings.joined(parts)
        first_start = known.start.min() if known.size else 0
        covering = (rows.start - first_start + SAME_TIME) // history.lag
        weight = 1 / np.clip(covering, 1, history.max_traces)
        by_time = np.argsort(rows.time, kind="stable")
        self._stamps, self._counts = rows.time[by_time], np.append(0, weight[by_time].cumsum())

        first = np.maximum(nearest_period(rows.start), np.floor(rows.time).astype(np.int64))
        rate = rows.rate
        if self._break_ties:
            rate = tie_broken(rate, jitter(np.concatenate(keys)))
        uses = PlannedBookings(
            first, nearest_period(rows.end), rows.pool, rate, rows.quantity * weight
        )
        wanted = np.flatnonzero(rows.uncancelled & (uses.first < uses.last))
        order = wanted[_by_periods_and_rate(uses.take(wanted), until)]
        self._uses, self._time = uses.take(order), rows.time[order]
        self._longest = int((self._uses.last - self._uses.first).max(initial=0))


def _by_periods_and_rate(uses: PlannedBookings, until: int) -> Ints:
    """Return the order that suits the flow solver. Two sorts are faster than one `np.lexsort`."""
    by_rate = np.argsort(-uses.rate)
    lengths = np.minimum(uses.last - uses.first, 1023)
    wait = np.minimum(uses.first, until) - uses.first.min(initial=until)
    keys = (wait * 1024 + lengths)[by_rate] * (count := len(by_rate)) + np.arange(count)
    return by_rate[np.sort(keys) % max(count, 1)]
