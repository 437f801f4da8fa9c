"""The environment of a calendar: one timeline, on which requests and cancellations arrive."""

import heapq
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from rabbi_cli.model.arrays import BATCH_OF_ONE, Bools, Floats
from rabbi_cli.model.booking_history import BookingHistory
from rabbi_cli.model.bookings import NO_POOL, Bookings
from rabbi_cli.model.interval_inventory import IntervalInventory
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Interval, Requests
from rabbi_cli.model.streams import Streams
from rabbi_cli.simulation.environment import Environment


class CalendarEnvironment(Environment):
    """A batch of one episode. Each row of the log enters the history at its time, and no sooner.

    A row is identified by its index in the history. Rows that aren't backtested hold stock only if
    their `held` names a pool.
    """

    def __init__(self, problem: Problem, history: BookingHistory, streams: Streams) -> None:
        self.history, self._streams = history, streams
        self.inventory = IntervalInventory(problem.capacity)
        # This isn't a bound method, because that would give a policy access to the rest of the log.
        self._outlook = partial(_outlook, self.inventory, history, len(problem.resources))
        self.add_types(problem)
        #: A heap of the cancellations that are still to come, as (time, index).
        self._pending_cancellations: list[tuple[float, int]] = []
        #: The request's (number, number in its period), for each row that the policy accepted.
        self._decided: dict[int, tuple[int, int]] = {}
        self._new_cancellations: list[tuple[Requests, Outcome]] = []
        self._number = self._number_in_period = 0
        self._latest_period = -math.inf
        self._waiting = None
        self.schedule(Bookings.empty(), np.zeros(0, bool))

    def schedule(self, log: Bookings, backtested: Bools) -> None:
        """Set the future rows. `step` presents the `backtested` ones, and records the others."""
        self._log, self._backtested, self._position = (
            log,
            iter(np.flatnonzero(backtested).tolist()),
            0,
        )
        self._has_backtest = bool(backtested.any())
        #: The index in the history of each row of the log, once it has been added.
        self.indices = np.full(log.size, NO_POOL)

    def add_types(self, problem: Problem) -> None:
        assert problem.calendar is not None
        self.problem, self.history.type_count = problem, len(problem.types)
        self._overbooks = problem.calendar.overbooking_cost is not None
        self._pools = problem.resource_index[problem.type_options]

    def advance(self, time: float) -> None:
        """Record the log's rows and cancellations up to and including a time."""
        self._add_rows_before(int(self._log.time.searchsorted(time, "right")))
        self._cancel_before(math.nextafter(time, math.inf))
        self.history.now = max(time, self.history.now)

    def present(self, row: Bookings, replacing: int | None = None) -> Requests:
        """Make one request the current one. It then waits for `step` or `record`.

        With `replacing`, the request is a new version of that row, whose stock has already been
        released.
        """
        self.history.now = float(row.time[0])
        same_period = self.history.period == self._latest_period
        self._row, self._replacing = row, replacing
        self._waiting = self._requests(row, self._number, self._number_in_period * same_period)
        return self._waiting

    def record(self, action: int) -> Outcome:
        """Apply an earlier decision to the waiting request, whether or not it fits."""
        requests = self._waiting
        assert requests is not None, "no request is waiting"
        outcome = self.problem.dynamics.apply(requests, np.array([action]), self._streams)
        self._take(requests, outcome)
        return outcome

    def cancel(self, index: int, time: float) -> None:
        if not (row := self.history.row(index)).uncancelled[0]:
            return
        self.history.cancel(index, time)
        self.hold(row, -1)
        self._queue_cancellation(index, row)

    def replace(self, index: int, row: Bookings) -> None:
        """Change a row, except its booking and cancellation times. The new row needn't fit."""
        earlier = self.history.row(index)
        if earlier.uncancelled[0]:
            self.hold(earlier, -1)
            self.hold(row, 1)
        self.history.replace(index, row._replace(time=earlier.time, cancelled=earlier.cancelled))

    def hold(self, row: Bookings, sign: int) -> None:
        """Take a row's stock (`sign` = 1), or release it (`sign` = −1)."""
        if (pool := int(row.held[0])) != NO_POOL:
            start, end, quantity = float(row.start[0]), float(row.end[0]), float(row.quantity[0])
            self.inventory.take(pool, start, end, sign * quantity)

    def new_cancellations(self) -> Sequence[tuple[Requests, Outcome]]:
        cancellations, self._new_cancellations = self._new_cancellations, []
        return cancellations

    def _start(self) -> None:
        assert not self._number, "a calendar can be run only once"

    def _next(self) -> Requests | None:
        if (position := next(self._backtested, None)) is None:
            self._waiting = None
            if self._has_backtest:
                self._cancel_before(math.inf)
            return None
        self._add_rows_before(position)
        self._cancel_before(self._log.time[position])
        self.indices[position], self._position = self.history.size, position + 1
        return self.present(self._log.take(slice(position, position + 1)))

    def _add_rows_before(self, stop: int) -> None:
        """Add the log's rows before position `stop` to the history. None of them is backtested."""
        if stop <= self._position:
            return
        rows = self._log.take(span := slice(self._position, stop))
        first, self._position = self.history.add(rows), stop
        self.indices[span] = first + np.arange(rows.size)
        for offset in np.flatnonzero(~rows.uncancelled).tolist():
            heapq.heappush(self._pending_cancellations, (rows.cancelled[offset], first + offset))
        held = rows.take(rows.held != NO_POOL)
        uses = (column.tolist() for column in (held.held, held.start, held.end, held.quantity))
        for use in zip(*uses, strict=True):
            self.inventory.take(*use)

    def _cancel_before(self, time: float) -> None:
        while self._pending_cancellations and self._pending_cancellations[0][0] < time:
            when, index = heapq.heappop(self._pending_cancellations)
            self.cancel(index, when)

    def _requests(self, row: Bookings, number: int, number_in_period: int) -> Requests:
        type, start, end = int(row.type[0]), float(row.start[0]), float(row.end[0])
        has_option, pools = self.problem.has_option[type : type + 1], self._pools[type : type + 1]
        quantity, fits = float(row.quantity[0]), self.inventory.fits
        fitting = has_option & [fits(pool, start, end, quantity) for pool in pools.ravel().tolist()]
        return Requests(
            batch_index=BATCH_OF_ONE,
            period=np.array([math.floor(row.time[0])]),
            type=np.array([type]),
            number=np.array([number]),
            number_in_period=np.array([number_in_period]),
            options=self.problem.type_options[type : type + 1],
            rewards=has_option * row.reward[0],
            resource_index=pools,
            amounts=(has_option * quantity)[:, :, None],
            durations=None,
            feasible=has_option if self._overbooks else fitting,
            stock=self.inventory.level(start, end)[None],
            outlook=self._outlook,
            interval=Interval(start, end, fitting, self.inventory.free),
        )

    def _take(self, requests: Requests, outcome: Outcome) -> None:
        action = int(outcome.action[0])
        pool = np.array([NO_POOL]) if action == REJECT else outcome.resource_index[0]
        self.hold(row := self._row._replace(held=pool), 1)
        number, number_in_period = int(requests.number[0]), int(requests.number_in_period[0])
        self._number, self._number_in_period = number + 1, number_in_period + 1
        self._latest_period = self.history.period
        if (index := self._replacing) is None:
            index = self.history.add(row)
            if row.cancelled[0] < math.inf:
                heapq.heappush(self._pending_cancellations, (row.cancelled[0], index))
        else:
            self._queue_cancellation(index, earlier := self.history.row(index))
            self.history.replace(index, row._replace(time=earlier.time))
        if action != REJECT:
            self._decided[index] = number, number_in_period

    def _stock(self, requests: Requests) -> Floats:
        assert requests.interval is not None
        return self.inventory.level(requests.interval.start, requests.interval.end)[None]

    def _queue_cancellation(self, index: int, row: Bookings) -> None:
        if (numbers := self._decided.pop(index, None)) is None:
            return
        requests = self._requests(row, *numbers)
        action = (requests.resource_index[:, :, 0] == row.held[0]).argmax(axis=1)
        outcome = self.problem.dynamics.apply(requests, action, self._streams)
        outcome.reward, outcome.amounts, outcome.cancelled = -outcome.reward, -outcome.amounts, True
        self._new_cancellations.append((requests, outcome))


def _outlook(
    inventory: IntervalInventory,
    history: BookingHistory,
    pools: int,
    batch_index: int,
    periods: int,
) -> Floats:
    edges = np.maximum(history.period + np.arange(periods + 1), history.now)
    return np.column_stack(
        [inventory.free(pool, edges[0], edges[-1]).lowest(edges) for pool in range(pools)]
    )
