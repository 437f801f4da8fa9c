"""The environment of a calendar: one timeline, on which requests and cancellations arrive."""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.inventory import IntervalInventory
from rabbi_cli.calendar.requests import CalendarRequests, RequestCounter, RequestNumbers
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Requests
from rabbi_cli.simulation.environment import Environment
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.streams import Streams


class CalendarEnvironment(Environment):
    """A batch of one episode. Each row of the log enters the history at its time, and no sooner.

    A row is identified by its index in the history. Rows that aren't backtested hold no stock.
    """

    def __init__(self, problem: Problem, history: BookingHistory, streams: Streams) -> None:
        self.problem, self.history, self._streams = problem, history, streams
        self.inventory = IntervalInventory(problem.capacity)
        self._requests = CalendarRequests(problem, self.inventory, history)
        self._counter = RequestCounter()
        #: A heap of the cancellations that are still to come, as (time, index).
        self._pending_cancellations: list[tuple[float, int]] = []
        #: The rows that the policy accepted, and that haven't been cancelled.
        self._accepted: dict[int, tuple[Bookings, RequestNumbers]] = {}
        self._new_cancellations: list[tuple[Requests, Outcome]] = []
        self._waiting = None
        self.schedule(Bookings.empty(), np.zeros(0, bool), Bookings.empty())

    def schedule(self, log: Bookings, backtested: Bools, played: Bookings) -> None:
        """Set the future rows, which all enter the history as they are.

        `step` presents the `backtested` ones, each in the form that it has in `played`.
        """
        self._log, self._played = log, played
        self._backtested = enumerate(np.flatnonzero(backtested).tolist())

    def new_cancellations(self) -> Sequence[tuple[Requests, Outcome]]:
        cancellations, self._new_cancellations = self._new_cancellations, []
        return cancellations

    def _start(self) -> None:
        assert not self.history.size, "a calendar can be run only once"

    def _next(self) -> Requests | None:
        number, position = next(self._backtested, (0, None))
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
        assert requests.interval is not None
        return self.inventory.level(requests.interval.start, requests.interval.end)[None]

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
