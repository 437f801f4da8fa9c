"""The remaining demand in a calendar's traces."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.loads import nearest_period
from rabbi_cli.calendar.lp.window import PlannedBookings, margin_for
from rabbi_cli.calendar.pools import Pools
from rabbi_cli.forecasting.demand import share_left
from rabbi_cli.relaxations.objective import tie_broken
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.streams import jitter
from rabbi_cli.support.tolerances import SAME_TIME

#: The traces are read this many times as far ahead as requested, so that rereading is rare.
_READ_AHEAD_FACTOR = 2
#: Each trace numbers its requests in its own range of this size, and a number sets their noise.
_NUMBERS_PER_TRACE = 2**32
#: Bookings of this many periods or more are sorted as if they were equally long.
_MAX_SORTED_LENGTH = 1023


class _Traces(NamedTuple):
    """The requests of all the traces, from the current period to just after the period `until`."""

    until: int
    #: Those that aren't known to be cancelled, in the order that suits the flow solver.
    bookings: PlannedBookings
    time: Floats  #: when each of the `bookings` is requested
    longest: int  #: the most periods that one of the `bookings` occupies
    stamps: list[float]  #: the times of the current period's requests in order, even if cancelled
    weight_before: Floats  #: the total weight before each of the `stamps`, and after the last

    def share_left(self, time: float, arrived: int) -> float:
        """Return the share of the demand with this time stamp that is still to come."""
        if not arrived:
            return 1.0
        before = self.weight_before[bisect_left(self.stamps, time - SAME_TIME)]
        up_to = self.weight_before[bisect_left(self.stamps, time + SAME_TIME)]
        return float(share_left(np.array(arrived), up_to - before))


class TraceDemand:
    """The past requests whose shifted time is in the future, except those known to be cancelled.

    Each has a weight of 1/K, or more if the log isn't yet long enough for K traces. The traces are
    read as they were at the start of the period. With `break_ties`, their rates are perturbed.
    """

    def __init__(self, history: BookingHistory, pools: Pools, break_ties: bool) -> None:
        self._history = history
        self._break_ties = break_ties
        self._in_same_group = pools.group[:, None] == pools.group
        self._version: object = None
        self._traces: _Traces | None = None
        #: The most periods ahead that a window has reached in this period.
        self._reach = 0
        #: The reach that the traces are read for. It starts from the previous period's.
        self._expected_reach = 0

    @property
    def recent(self) -> Bookings:
        """The recent requests that were known when the current period began."""
        self._refresh()
        return self._recent

    @property
    def margin(self) -> int:
        """How far a window extends on each side in the current period."""
        self._refresh()
        return self._margin

    def bookings(
        self, pool: int, window: range, since: float, arrived: int, spare_rows: int = 0
    ) -> PlannedBookings:
        """Return the bookings that are expected for a pool's group from the time `since` on.

        `arrived` is the number of requests that have already arrived at exactly that time. The
        bookings are clipped to the window, and followed by `spare_rows` for the caller to fill in.
        """
        from rabbi_cli.calendar.lp.window_bookings import bookings_in_window

        traces = self._traces_for(window)
        row_range = traces.bookings.first.searchsorted([window.start - traces.longest, window.stop])
        return bookings_in_window(
            traces.bookings,
            traces.time,
            row_range,
            self._in_same_group[pool],
            window.start,
            window.stop,
            float(since),
            traces.share_left(since, arrived),
            spare_rows,
        )

    def _refresh(self) -> None:
        """Start on the current period, unless that has been done."""
        history = self._history
        version = history.version(history.period)
        if version == self._version:
            return
        self._version = version
        self._recent = history.recent(history.period)
        self._margin = margin_for(self._recent)
        self._traces = None
        self._expected_reach = self._reach
        self._reach = 0

    def _traces_for(self, window: range) -> _Traces:
        """Return the traces, after reading them further if they don't reach a window's end."""
        self._refresh()
        period = self._history.period
        self._reach = max(self._reach, window.stop - period)
        if self._traces is None or window.stop > self._traces.until:
            self._expected_reach = max(self._expected_reach, self._reach, 1)
            self._traces = self._read(period + _READ_AHEAD_FACTOR * self._expected_reach)
        return self._traces

    def _read(self, until: int) -> _Traces:
        """Read the traces' requests from the current period to just after the period `until`."""
        requests, numbers = self._shifted_requests(until)
        weight = self._weights(requests)
        rate = tie_broken(requests.rate, jitter(numbers)) if self._break_ties else requests.rate
        # A booking can't occupy a period before the one in which it is requested.
        request_period = np.floor(requests.time).astype(np.int64)
        planned = PlannedBookings(
            first=np.maximum(nearest_period(requests.start), request_period),
            last=nearest_period(requests.end),
            pool=requests.pool,
            rate=rate,
            amount=requests.quantity * weight,
        )
        can_be_in_window = (planned.first < planned.last) & (planned.first < until)
        wanted = np.flatnonzero(requests.uncancelled & can_be_in_window)
        order = _by_periods_and_rate(planned, wanted)
        bookings = planned.take(order)
        # Only a stamp in the current period can be that of the current request.
        soon = np.flatnonzero(requests.time < self._history.period + 1 + SAME_TIME)
        by_time = soon[np.argsort(requests.time[soon], kind="stable")]
        return _Traces(
            until=until,
            bookings=bookings,
            time=requests.time[order],
            longest=int((bookings.last - bookings.first).max(initial=0)),
            stamps=requests.time[by_time].tolist(),
            weight_before=np.append(0, weight[by_time].cumsum()),
        )

    def _shifted_requests(self, until: int) -> tuple[Bookings, Ints]:
        """Return the traces' requests up to a period, and a number that identifies each."""
        history = self._history
        period = history.period
        parts = []
        numbers = [np.zeros(0, np.int64)]
        for trace, shift in enumerate(history.shifts(until + 1)):
            first = history.requests_before(period - shift - SAME_TIME)
            stop = history.requests_before(min(until + 1 - shift, period))
            parts.append(history.rows_as_known(range(first, stop), period).shifted(shift))
            numbers.append(trace * _NUMBERS_PER_TRACE + np.arange(first, stop))
        requests = parts[0] if len(parts) == 1 else Bookings.joined(parts)
        return requests, np.concatenate(numbers)

    def _weights(self, requests: Bookings) -> Floats:
        """Return 1 over the number of traces that reach each shifted request's start."""
        history = self._history
        if history.max_traces == 1 or not requests.size:
            return np.ones(requests.size)
        known_starts = history.bookings.start[: history.requests_before(history.period)]
        lags_logged = (requests.start - known_starts.min() + SAME_TIME) // history.lag
        return 1 / np.clip(lags_logged, 1, history.max_traces)


def _by_periods_and_rate(bookings: PlannedBookings, rows: Ints) -> Ints:
    """Sort some rows as suits the flow solver: by first period, length and falling rate."""
    if not len(rows):
        return rows
    by_rate = rows[np.argsort(-bookings.rate[rows])]
    first = bookings.first[by_rate]
    wait = first - first.min()
    length = np.minimum(bookings.last[by_rate] - first, _MAX_SORTED_LENGTH)
    # NumPy's stable sort is many times faster for integers of 16 bits.
    small = np.min_scalar_type(max(wait.max(), _MAX_SORTED_LENGTH))
    return by_rate[np.lexsort((length.astype(small), wait.astype(small)))]
