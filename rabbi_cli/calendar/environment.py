"""The environment of a calendar: one timeline, on which requests and cancellations arrive."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.history import BookingHistory, BookingRow
from rabbi_cli.calendar.inventory import IntervalInventory
from rabbi_cli.calendar.requests import (
    CalendarRequests,
    RequestCounter,
    RequestNumbers,
    interval_of,
)
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import Requests
from rabbi_cli.simulation.environment import Environment
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.streams import Streams


class _Cancellation(NamedTuple):
    time: float
    row: int


class CalendarEnvironment(Environment):
    """A backtest as a batch of one episode. No row of the log enters the history before its time.

    The policy is asked only about the rows that are played: those that start within the backtest's
    dates or run into them. The others hold no stock, and enter the history just before the next
    played row. A row has the same index in the log and in the history.

    Without `reports_cancellations`, a cancellation frees its stock but no outcome is built for it.
    """

    def __init__(
        self,
        backtest: Backtest,
        history: BookingHistory,
        streams: Streams,
        reports_cancellations: bool = True,
    ) -> None:
        problem = backtest.log.problem
        self.problem = problem
        self.history = history
        self.inventory = IntervalInventory(problem)
        self._streams = streams
        self._reports_cancellations = reports_cancellations
        self._log = backtest.log.requests.bookings
        self._played = backtest.requests
        #: The requests to come, each as its row of `_played` and its row of `_log`.
        self._to_come = enumerate(np.flatnonzero(backtest.is_played).tolist())
        self._requests = CalendarRequests(problem, self.inventory, history)
        self._counter = RequestCounter()
        #: A heap of the cancellations that are still to come.
        self._pending_cancellations: list[_Cancellation] = []
        #: The rows that the policy accepted, and that haven't been cancelled.
        self._accepted: dict[int, tuple[BookingRow, RequestNumbers]] = {}
        self._new_cancellations: list[tuple[Requests, Outcome]] = []
        self._waiting = None

    def new_cancellations(self) -> Sequence[tuple[Requests, Outcome]]:
        cancellations = self._new_cancellations
        self._new_cancellations = []
        return cancellations

    def _start(self) -> None:
        assert not self.history.size, "a calendar can be run only once"

    def _next(self) -> Requests | None:
        following = next(self._to_come, None)
        if following is None:
            self._waiting = None
            self._cancel_before(math.inf)
            return None
        played_row, log_row = following
        if log_row > self.history.size:
            self._skip_to(log_row)
        self._booking = BookingRow.of(self._played, played_row)
        time = self._booking.time
        self._cancel_before(time)
        self.history.now = time
        self._waiting = self._requests.of(self._booking, self._counter.numbers(time))
        return self._waiting

    def _take(self, requests: Requests, outcome: Outcome) -> None:
        booking = self._booking
        numbers = self._counter.count(self.history.now)
        row = self.history.size
        # The history has the whole stay, even if the backtest plays only a part of it.
        whole = BookingRow.of(self._log, row)
        if outcome.served[0]:
            pool = outcome.resource_index.item()
            self.inventory.take(pool, booking.start, booking.end, booking.quantity)
            self._accepted[row] = booking._replace(held=pool), numbers
            whole = whole._replace(held=pool)
        self.history.add_row(whole)
        self._schedule_cancellation(row, whole.cancelled)

    def _stock(self, requests: Requests) -> Floats:
        interval = interval_of(requests)
        return self.inventory.level(interval.start, interval.end)[None]

    def _skip_to(self, log_row: int) -> None:
        """Add the rows before this one to the history, without playing them."""
        not_played = self._log.take(slice(self.history.size, log_row))
        first_row = self.history.add(not_played)
        for row, time in enumerate(not_played.cancelled.tolist(), first_row):
            self._schedule_cancellation(row, time)

    def _schedule_cancellation(self, row: int, time: float) -> None:
        if time < math.inf:
            heapq.heappush(self._pending_cancellations, _Cancellation(time, row))

    def _cancel_before(self, time: float) -> None:
        pending = self._pending_cancellations
        while pending and pending[0].time < time:
            cancellation = heapq.heappop(pending)
            self.history.cancel(cancellation.row, cancellation.time)
            if cancellation.row in self._accepted:
                self._release(cancellation.row)

    def _release(self, row: int) -> None:
        booking, numbers = self._accepted.pop(row)
        self.inventory.take(booking.held, booking.start, booking.end, -booking.quantity)
        if self._reports_cancellations:
            self._new_cancellations.append(self._requests.cancellation(booking, numbers))
