"""The environment of a calendar: one timeline, on which requests and cancellations arrive."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.inventory import IntervalInventory
from rabbi_cli.calendar.requests import (
    CalendarRequests,
    RequestCounter,
    RequestNumbers,
    interval_of,
)
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import REJECT, Requests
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
    """

    def __init__(self, backtest: Backtest, history: BookingHistory, streams: Streams) -> None:
        problem = backtest.log.problem
        self.problem = problem
        self.history = history
        self.inventory = IntervalInventory(problem)
        self._streams = streams
        self._log = backtest.log.bookings
        self._played = backtest.requests
        #: The requests to come, each as its row of `_played` and its row of `_log`.
        self._to_come = enumerate(np.flatnonzero(backtest.is_played).tolist())
        self._requests = CalendarRequests(problem, self.inventory, history)
        self._counter = RequestCounter()
        #: A heap of the cancellations that are still to come.
        self._pending_cancellations: list[_Cancellation] = []
        #: The rows that the policy accepted, and that haven't been cancelled.
        self._accepted: dict[int, tuple[Bookings, RequestNumbers]] = {}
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
            not_played = self._log.take(slice(self.history.size, log_row))
            self._add_to_history(not_played)
        self._booking = self._played.take(slice(played_row, played_row + 1))
        time = float(self._booking.time[0])
        self._cancel_before(time)
        self.history.now = time
        self._waiting = self._requests.of(self._booking, self._counter.numbers(time))
        return self._waiting

    def _take(self, requests: Requests, outcome: Outcome) -> None:
        booking = self._booking
        numbers = self._counter.count(self.history.now)
        row = self.history.size
        if outcome.action[0] != REJECT:
            booking = booking._replace(held=outcome.resource_index[0].copy())
            self._change_stock(booking, float(booking.quantity[0]))
            self._accepted[row] = booking, numbers
        # The history has the whole stay, even if the backtest plays only a part of it.
        whole = self._log.take(slice(row, row + 1))
        self._add_to_history(whole._replace(held=booking.held))

    def _stock(self, requests: Requests) -> Floats:
        interval = interval_of(requests)
        return self.inventory.level(interval.start, interval.end)[None]

    def _add_to_history(self, bookings: Bookings) -> None:
        first_row = self.history.add(bookings)
        for row, time in enumerate(bookings.cancelled.tolist(), first_row):
            if time < math.inf:
                heapq.heappush(self._pending_cancellations, _Cancellation(time, row))

    def _cancel_before(self, time: float) -> None:
        pending = self._pending_cancellations
        while pending and pending[0].time < time:
            cancellation = heapq.heappop(pending)
            self.history.cancel(cancellation.row, cancellation.time)
            if cancellation.row in self._accepted:
                booking, numbers = self._accepted.pop(cancellation.row)
                self._change_stock(booking, -float(booking.quantity[0]))
                self._new_cancellations.append(self._requests.cancellation(booking, numbers))

    def _change_stock(self, booking: Bookings, taken: float) -> None:
        pool = int(booking.held[0])
        self.inventory.take(pool, float(booking.start[0]), float(booking.end[0]), taken)
