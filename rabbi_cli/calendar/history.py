"""What a policy knows on a calendar. The environment adds each request when it arrives."""

import math
from bisect import bisect_left, insort
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL, Bookings
from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.history import History
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.support.arrays import Floats, Ints, read_only, sums_by
from rabbi_cli.support.tolerances import SAME_TIME


class BookingRow(NamedTuple):
    """One row of `Bookings`, in plain numbers. They are many times faster than arrays of one."""

    time: float
    start: float
    end: float
    quantity: float
    reward: float
    pool: int
    type: int
    cancelled: float
    held: int

    @classmethod
    def of(cls, bookings: Bookings, index: int = 0) -> "BookingRow":
        """Return the booking with this index."""
        return cls._make([column.item(index) for column in bookings])


class Version(NamedTuple):
    """Counts the events of each kind that bear on what was known at a time."""

    time: float
    requests: int
    cancellations: int
    amendments: int
    changes_to_free_bookings: int
    times_cleared: int


class BookingHistory(History):
    """All the requests so far, accepted or not, and the cancellations so far.

    Trace k is these requests shifted forward by k × `lag` periods, for k from 1 to K.
    """

    exact = False
    multiple_per_period = True
    _horizon = FOREVER

    def __init__(self, lag: float, traces: float, type_count: int) -> None:
        self.lag = lag
        self.max_traces = traces
        self.type_count = type_count
        #: The time of the current request.
        self.now = float(-FOREVER)
        self._times_cleared = 0
        self._changes_to_free_bookings = 0
        self.clear()

    @property
    def bookings(self) -> Bookings:
        """The requests so far, in order of time."""
        return self._view(range(self.size))

    @property
    def period(self) -> int:
        """The period of the current request."""
        return math.floor(self.now)

    def recent(self, time: float) -> Bookings:
        """The requests of the lag before a time, or else the latest one, as known at that time."""
        stop = self.requests_before(time)
        latest = max(stop - 1, 0)
        first = min(self.requests_before(time - self.lag), latest)
        return self.rows_as_known(range(first, stop), time)

    def rows_as_known(self, rows: range, time: float) -> Bookings:
        """Some rows of `bookings`, with only the cancellations that were known before a time.

        A plan based on what was known at the start of a period is the same whenever in the period
        it is computed. A policy can therefore cache it and still be stateless.
        """
        known = self._view(rows)
        return known._replace(cancelled=np.where(known.cancelled < time, known.cancelled, np.inf))

    def requests_before(self, time: float) -> int:
        """How many of the requests were made before a time."""
        return int(self._rows.time[: self.size].searchsorted(time))

    def ended_before(self, time: float) -> int:
        """A number of rows at the beginning of `bookings` that all end before a time."""
        # One period allows for rounding.
        return self.requests_before(time - self._longest_reach - 1)

    def active(self, time: float) -> Bookings:
        """The bookings that held stock for a time or later, as known just before that time."""
        first = self.ended_before(time)
        active = _holding_stock(self._view(range(first, self.size)), time)
        if not self._free_bookings.size:
            return active
        return Bookings.joined([active, _holding_stock(self._free_bookings, time)])

    def version(self, time: float, started: bool = False) -> Version:
        """A key that changes whenever what was known just before a time does.

        With `started`, it follows only the requests that had started by that time.
        """
        if started:
            amendments = bisect_left(self._amended_starts, time)
            changes_to_free_bookings = 0
        else:
            amendments = len(self._amended_starts)
            changes_to_free_bookings = self._changes_to_free_bookings
        return Version(
            time=time,
            requests=self.requests_before(time),
            cancellations=bisect_left(self._cancellation_times, time),
            amendments=amendments,
            changes_to_free_bookings=changes_to_free_bookings,
            times_cleared=self._times_cleared,
        )

    def arrived_now(self) -> int:
        """How many earlier requests have the same time stamp as the current request."""
        return self.size - self.requests_before(self.now)

    def shifts(self, until: float) -> Floats:
        """The shift of each trace that has a request before the time `until`."""
        if not self.size:
            return np.zeros(0)
        traces_begun = (until - self._rows.time[0]) // self.lag
        return self.lag * np.arange(1, min(self.max_traces, traces_begun) + 1)

    def _view(self, rows: range) -> Bookings:
        selected = slice(rows.start, rows.stop)
        return Bookings._make([read_only(column[selected]) for column in self._rows])

    # The environment, or live use, calls these methods to update the history.

    def clear(self) -> None:
        """Forget all the bookings."""
        #: The number of requests so far. `_rows` has spare room after them.
        self.size = 0
        self._rows = Bookings.empty()
        #: The longest time from the making of a booking to its end.
        self._longest_reach = 0.0
        self._cancellation_times: list[float] = []
        self._amended_starts: list[float] = []
        self._free_bookings = Bookings.empty()
        self._times_cleared += 1

    def set_free_bookings(self, rows: Bookings) -> None:
        """Set the bookings without a reward. They hold stock, but are no part of the demand."""
        self._free_bookings = rows
        self._changes_to_free_bookings += 1

    def add(self, rows: Bookings) -> int:
        """Append rows, which must not precede the existing ones. Returns the first new index."""
        first = self._grow_by(rows.size)
        new = slice(first, self.size)
        for column, values in zip(self._rows, rows, strict=True):
            column[new] = values
        # A cancellation isn't known until `cancel` reports it.
        self._rows.cancelled[new] = np.inf
        self._longest_reach = float((rows.end - rows.time).max(initial=self._longest_reach))
        return first

    def add_row(self, row: BookingRow) -> int:
        """Like `add`, for a single request."""
        index = self._grow_by(1)
        self._write(index, row)
        self._rows.cancelled[index] = np.inf
        return index

    def cancel(self, index: int, time: float) -> None:
        """Record that a request was cancelled at a time."""
        self._rows.cancelled[index] = time
        insort(self._cancellation_times, time)

    def replace(self, index: int, row: Bookings) -> None:
        """Record that a request was amended."""
        earlier_start = min(row.start[0], self._rows.start[index])
        insort(self._amended_starts, earlier_start)
        self._write(index, BookingRow.of(row))

    def _grow_by(self, count: int) -> int:
        """Make room for more requests, and return the index of the first."""
        first = self.size
        self.size += count
        if self.size > self._rows.size:
            self._rows = Bookings.joined([self._rows, Bookings.empty(self.size)])
        return first

    def _write(self, index: int, row: BookingRow) -> None:
        for column, value in zip(self._rows, row, strict=True):
            column[index] = value
        self._longest_reach = max(self._longest_reach, row.end - row.time)

    # The `History` interface, which gives the traces by type as for any other problem.

    def trace_count(self, batch_index: int) -> int:
        return len(self.shifts(self.now))

    def traces(self, batch_index: int) -> list[tuple[Ints, Ints]]:
        known = self.bookings
        kept = known.take(known.uncancelled)
        return [
            (np.floor(kept.time + shift + SAME_TIME).astype(np.int64), kept.type)
            for shift in self.shifts(self.now)
        ]

    def demand(self, batch_index: int) -> Demand:
        traces = self.traces(0)
        if not traces:
            return Demand(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        periods, types = np.concatenate(traces, axis=1)
        counts = Demand.merged(periods, types, np.ones(len(types)))
        return counts._replace(rates=counts.rates / len(traces))

    def _remaining(self, batch_index: Ints, period: Ints) -> Floats:
        demand = self.demand(0).since(int(period[0]))
        return sums_by(demand.types, demand.rates, self.type_count)[None]

    def within(self, batch_index: Ints, period: Ints) -> Floats:
        return self._remaining(batch_index, period) - self._remaining(batch_index, period + 1)


def _holding_stock(bookings: Bookings, time: float) -> Bookings:
    """Return the bookings that held stock for a time or later, as known just before that time."""
    was_accepted = (bookings.time < time) & (bookings.held != NO_POOL)
    still_holds = (bookings.cancelled >= time) & (bookings.end > time)
    return bookings.take(was_accepted & still_holds)
