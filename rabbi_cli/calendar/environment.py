"""The environment of a calendar: one timeline, on which requests and cancellations arrive."""

import heapq
import math
from collections.abc import Sequence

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


class CalendarEnvironment(Environment):
    """A batch of one episode. Each row of the log enters the history at its time, and no sooner.

    A row is identified by its index in the history. Rows that aren't backtested hold no stock.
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
        #: A heap of the cancellations that are still to come, as (time, index).
        self._pending_cancellations: list[tuple[float, int]] = []
        #: The rows that the policy accepted, and that haven't been cancelled.
        self._accepted: dict[int, tuple[Bookings, RequestNumbers]] = {}
        self._new_cancellations: list[tuple[Requests, Outcome]] = []
        self._waiting = None

    def new_cancellations(self) -> Sequence[tuple[Requests, Outcome]]:
        cancellations, self._new_cancellations = self._new_cancellations, []
        return cancellations

    def _start(self) -> None:
        assert not self.history.size, "a calendar can be run only once"

    def _next(self) -> Requests | None:
        number, position = next(self._to_come, (0, None))
        if position is None:
            self._waiting = None
            self._cancel_before(math.inf)
            return None
        if position > self.history.size:
            self._add_to_history(self._log.take(slice(self.history.size, position)))
        self._row = self._played.take(slice(number, number + 1))
        time = float(self._row.time[0])
        self._cancel_before(time)
        self.history.now = time
        self._waiting = self._requests.of(self._row, self._counter.numbers(time))
        return self._waiting

    def _take(self, requests: Requests, outcome: Outcome) -> None:
        row, numbers = self._row, self._counter.count(self.history.now)
        index = self.history.size
        if outcome.action[0] != REJECT:
            row = row._replace(held=outcome.resource_index[0].copy())
            self._change_stock(row, float(row.quantity[0]))
            self._accepted[index] = row, numbers
        self._add_to_history(self._log.take(slice(index, index + 1))._replace(held=row.held))

    def _stock(self, requests: Requests) -> Floats:
        interval = interval_of(requests)
        return self.inventory.level(interval.start, interval.end)[None]

    def _add_to_history(self, rows: Bookings) -> None:
        first = self.history.add(rows)
        for index, time in enumerate(rows.cancelled.tolist(), first):
            if time < math.inf:
                heapq.heappush(self._pending_cancellations, (time, index))

    def _cancel_before(self, time: float) -> None:
        while self._pending_cancellations and self._pending_cancellations[0][0] < time:
            when, index = heapq.heappop(self._pending_cancellations)
            self.history.cancel(index, when)
            if index in self._accepted:
                row, numbers = self._accepted.pop(index)
                self._change_stock(row, -float(row.quantity[0]))
                cancellation = self._requests.cancellation(row, numbers)
                self._new_cancellations.append(cancellation)

    def _change_stock(self, row: Bookings, taken: float) -> None:
        self.inventory.take(int(row.held[0]), float(row.start[0]), float(row.end[0]), taken)
