"""What a policy knows on a calendar. The environment adds each request when it arrives."""

import math
from bisect import bisect_left, insort

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL, Bookings
from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.history import History
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.support.arrays import Floats, Ints, read_only
from rabbi_cli.support.tolerances import SAME_TIME


class BookingHistory(History):
    """All the requests so far, accepted or not, and the cancellations so far.

    Trace k is these requests shifted forward by k × `lag` periods, for k from 1 to K.
    """

    exact, multiple_per_period, _horizon = False, True, FOREVER

    def __init__(self, lag: float, traces: float, type_count: int) -> None:
        self.lag, self.max_traces, self.type_count = lag, traces, type_count
        #: The time of the current request.
        self.now = float(-FOREVER)
        self._times_cleared = self._free_changes = 0
        self.clear()

    @property
    def bookings(self) -> Bookings:
        """The requests so far, in order of time."""
        return Bookings(*(read_only(column[: self.size]) for column in self._rows))

    @property
    def period(self) -> int:
        return math.floor(self.now)

    def before(self, time: float) -> Bookings:
        """The requests and cancellations that were known just before a time.

        A plan based on what was known at the start of a period is the same whenever in the period
        it is computed. A policy can therefore cache it and still be stateless.
        """
        known = self.bookings
        known = known.take(slice(known.time.searchsorted(time)))
        return known._replace(cancelled=np.where(known.cancelled < time, known.cancelled, np.inf))

    def active(self, time: float) -> Bookings:
        """The bookings that held stock for a time or later, as known just before that time."""
        known = self.bookings
        rows = Bookings.joined([known.take(known.end > time), self._free])
        holding = (rows.held != NO_POOL) & (rows.cancelled >= time)
        return rows.take(holding & (rows.time < time) & (rows.end > time))

    def version(self, time: float, started: bool = False) -> tuple[float, ...]:
        """A key that changes whenever `before(time)` or `active(time)` does.

        With `started`, it follows only the requests that had started by that time.
        """
        rows = int(self._rows.time[: self.size].searchsorted(time))
        amended = bisect_left(self._amended_starts, time if started else math.inf)
        cancelled = bisect_left(self._cancellation_times, time)
        free_changes = 0 if started else self._free_changes
        return time, rows, cancelled, amended, free_changes, self._times_cleared

    def arrived_now(self) -> int:
        """How many earlier requests have the same time stamp as the current request."""
        return self.size - int(self._rows.time[: self.size].searchsorted(self.now))

    def shifts(self, until: float) -> Floats:
        """The shift of each trace that has a request before the time `until`."""
        begun = (until - self._rows.time[0]) // self.lag if self.size else 0
        return self.lag * np.arange(1, min(self.max_traces, begun) + 1)

    # The environment, or live use, calls these methods to update the history.

    def clear(self) -> None:
        self._rows, self.size = Bookings.empty(), 0
        self._cancellation_times: list[float] = []
        self._amended_starts: list[float] = []
        self._free = Bookings.empty()
        self._times_cleared += 1

    def set_free_bookings(self, rows: Bookings) -> None:
        """Set the bookings without a reward. They hold stock, but are no part of the demand."""
        self._free = rows
        self._free_changes += 1

    def add(self, rows: Bookings) -> int:
        """Append rows, which must not precede the existing ones. Returns the first new index."""
        first, self.size = self.size, self.size + rows.size
        if self.size > self._rows.size:
            self._rows = Bookings.joined([self._rows, Bookings.empty(self.size)])
        for column, values in zip(self._rows, rows, strict=True):
            column[first : self.size] = values
        self._rows.cancelled[first : self.size] = np.inf
        return first

    def cancel(self, index: int, time: float) -> None:
        self._rows.cancelled[index] = time
        insort(self._cancellation_times, time)

    def replace(self, index: int, row: Bookings) -> None:
        insort(self._amended_starts, min(row.start[0], self._rows.start[index]))
        for column, values in zip(self._rows, row, strict=True):
            column[index] = values[0]

    # The `History` interface, which gives the traces by type as for any other problem.

    def trace_count(self, batch_index: int) -> int:
        return len(self.shifts(self.now))

    def traces(self, batch_index: int) -> list[tuple[Ints, Ints]]:
        kept = (known := self.bookings).take(known.uncancelled)
        return [
            (np.floor(kept.time + shift + SAME_TIME).astype(np.int64), kept.type)
            for shift in self.shifts(self.now)
        ]

    def demand(self, batch_index: int) -> Demand:
        nothing, traces = np.zeros(0, np.int64), self.traces(0)
        keys = [periods * self.type_count + types for periods, types in traces]
        pairs, counts = np.unique(np.concatenate([nothing, *keys]), return_counts=True)
        return Demand(*np.divmod(pairs, self.type_count), counts / max(len(traces), 1))

    def _remaining(self, batch_index: Ints, period: Ints) -> Floats:
        _, types, rates = self.demand(0).since(int(period[0]))
        return np.bincount(types, rates, self.type_count).astype(float)[None]

    def _within(self, batch_index: Ints, period: Ints) -> Floats:
        return self._remaining(batch_index, period) - self._remaining(batch_index, period + 1)
