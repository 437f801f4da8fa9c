"""The demand that a calendar's traces still hold."""

import numpy as np

from rabbi_cli.model.arrays import Ints
from rabbi_cli.model.booking_history import BookingHistory
from rabbi_cli.model.bookings import Bookings
from rabbi_cli.model.demand import share_left
from rabbi_cli.model.loads import nearest_period
from rabbi_cli.model.streams import jitter
from rabbi_cli.relaxations.objective import tie_broken
from rabbi_cli.relaxations.window import Pools, Uses, margin_for
from rabbi_cli.support.tolerances import SAME_TIME

#: The traces are read this many times as far ahead as was asked, so that this is seldom done again.
_FURTHER = 2


class TraceDemand:
    """The rows whose shifted time is still to come, less those that are known to be cancelled.

    A row counts 1/K, or more where the log isn't yet long enough for K traces. The traces are read
    as they were at the start of the period.
    """

    def __init__(self, history: BookingHistory, pools: Pools) -> None:
        self._history, self._in_group = history, pools.group[:, None] == pools.group
        self._version: object = None
        self._until = self._reach = self._asked = 0

    @property
    def margin(self) -> int:
        self._refresh()
        return self._margin

    def uses(self, pool: int, window: range, since: float, arrived: int, spare: int = 0) -> Uses:
        """Those of a pool's group from a time on, at which some requests have arrived.

        They are cut to the window, and followed by `spare` rows for the caller to fill in.
        """
        from rabbi_cli.solvers.window_uses import uses_in_window

        self._refresh()
        self._asked = max(self._asked, window.stop - self._history.period)
        if window.stop > self._until:
            self._reach = _FURTHER * max(self._reach // _FURTHER, self._asked, 1)
            self._read(self._history.period + self._reach)
        rows = self._uses.first.searchsorted([window.start - self._longest, window.stop])
        in_group, edges = self._in_group[pool], (window.start, window.stop)
        present = float(since), self._share_left(since, arrived)
        return Uses(
            *uses_in_window((*self._uses,), self._time, in_group, rows, edges, present, spare)
        )

    def _share_left(self, time: float, arrived: int) -> float:
        """Of the uses with a time stamp."""
        if not arrived:
            return 1.0
        first, stop = self._counts[self._stamps.searchsorted([time - SAME_TIME, time + SAME_TIME])]
        return float(share_left(np.array(arrived), stop - first))

    def _refresh(self) -> None:
        history = self._history
        if self._version != (version := history.version(history.period)):
            self._version, self.known = version, history.before(history.period)
            self._margin = margin_for(self.known, history.period - history.lag)
            self._until, self._reach, self._asked = -(2**62), _FURTHER * self._asked, 0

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
        weight = 1 / np.clip(covering, 1, history.most_traces)
        by_time = np.argsort(rows.time, kind="stable")
        self._stamps, self._counts = rows.time[by_time], np.append(0, weight[by_time].cumsum())

        first = np.maximum(nearest_period(rows.start), np.floor(rows.time).astype(np.int64))
        rate = tie_broken(rows.rate, jitter(np.concatenate(keys)))
        uses = Uses(first, nearest_period(rows.end), rows.pool, rate, rows.quantity * weight)
        wanted = np.flatnonzero(rows.kept & (uses.first < uses.last))
        order = wanted[_by_periods_and_rate(uses.take(wanted), until)]
        self._uses, self._time = uses.take(order), rows.time[order]
        self._longest = int((self._uses.last - self._uses.first).max(initial=0))


def _by_periods_and_rate(uses: Uses, until: int) -> Ints:
    """The order that suits the flow's solver. Two plain sorts are faster than `np.lexsort`."""
    by_rate = np.argsort(-uses.rate)
    lengths = np.minimum(uses.last - uses.first, 1023)
    wait = np.minimum(uses.first, until) - uses.first.min(initial=until)
    keys = (wait * 1024 + lengths)[by_rate] * (count := len(by_rate)) + np.arange(count)
    return by_rate[np.sort(keys) % max(count, 1)]
