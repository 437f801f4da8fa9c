"""A calendar: one timeline, on which requests and cancellations come in order."""

import heapq
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from rabbi_cli.model.arrays import BATCH_OF_ONE, Bools, Floats
from rabbi_cli.model.booking_history import BookingHistory
from rabbi_cli.model.bookings import NOWHERE, Bookings
from rabbi_cli.model.interval_inventory import IntervalInventory
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Interval, Requests
from rabbi_cli.model.streams import Streams
from rabbi_cli.simulation.environment import Environment


class CalendarEnvironment(Environment):
    """A batch of one. It adds each row to the history when its time has come, and no sooner.

    A row is known by its index in the history. Rows of the log that aren't played hold stock only
    if their `held` names a pool.
    """

    def __init__(self, problem: Problem, history: BookingHistory, streams: Streams) -> None:
        self.history, self._streams = history, streams
        self.inventory = IntervalInventory(problem.capacity)
        # A method of this class would give a policy a way to the rest of the log.
        self._outlook = partial(_outlook, self.inventory, history, len(problem.resources))
        self.add_types(problem)
        #: Each row's cancellation that is still to come, as (time, index).
        self._due: list[tuple[float, int]] = []
        #: What the policy was asked, for each row that it gave stock.
        self._decided: dict[int, tuple[int, int]] = {}
        self._undone: list[tuple[Requests, Outcome]] = []
        self._number = self._number_in_period = 0
        self._latest_period = -math.inf
        self._waiting = None
        self.schedule(Bookings.empty(), np.zeros(0, bool))

    def schedule(self, log: Bookings, played: Bools) -> None:
        """Set the rows to come. `step` presents those that are played, and passes the others."""
        self._log, self._played, self._position = log, iter(np.flatnonzero(played).tolist()), 0
        self._plays = bool(played.any())
        #: Where each of the log's rows stands in the history, once it is there.
        self.indices = np.full(log.size, NOWHERE)

    def add_types(self, problem: Problem) -> None:
        assert problem.calendar is not None
        self.problem, self.history.type_count = problem, len(problem.types)
        self._overbooks = problem.calendar.overbooking_cost is not None
        self._pools = problem.resource_index[problem.type_options]

    def advance(self, time: float) -> None:
        """Take in the log's rows and cancellations up to a time, and those of that time too."""
        self._pass_rows(int(self._log.time.searchsorted(time, "right")))
        self._cancel_before(math.nextafter(time, math.inf))
        self.history.now = max(time, self.history.now)

    def present(self, row: Bookings, replacing: int | None = None) -> Requests:
        """Move on to one request, which waits for `step` or `record`.

        With `replacing`, it is a new version of that row, whose stock has been given back.
        """
        self.history.now = float(row.time[0])
        same_period = self.history.period == self._latest_period
        self._row, self._replacing = row, replacing
        self._waiting = self._requests(row, self._number, self._number_in_period * same_period)
        return self._waiting

    def record(self, action: int) -> Outcome:
        """Act on the waiting request as was done before, whether it fits or not."""
        requests = self._waiting
        assert requests is not None, "no request is waiting"
        outcome = self.problem.dynamics.apply(requests, np.array([action]), self._streams)
        self._take(requests, outcome)
        return outcome

    def cancel(self, index: int, time: float) -> None:
        if not (row := self.history.row(index)).kept[0]:
            return
        self.history.cancel(index, time)
        self.hold(row, -1)
        self._tell_undone(index, row)

    def replace(self, index: int, row: Bookings) -> None:
        """Change a row, but not when it was made or cancelled. It needn't fit."""
        earlier = self.history.row(index)
        if earlier.kept[0]:
            self.hold(earlier, -1)
            self.hold(row, 1)
        self.history.replace(index, row._replace(time=earlier.time, cancelled=earlier.cancelled))

    def hold(self, row: Bookings, sign: int) -> None:
        """Take a row's stock, or give it back."""
        if (pool := int(row.held[0])) != NOWHERE:
            start, end, quantity = float(row.start[0]), float(row.end[0]), float(row.quantity[0])
            self.inventory.take(pool, start, end, sign * quantity)

    def new_cancellations(self) -> Sequence[tuple[Requests, Outcome]]:
        undone, self._undone = self._undone, []
        return undone

    def _start(self) -> None:
        assert not self._number, "a calendar is played once"

    def _next(self) -> Requests | None:
        if (position := next(self._played, None)) is None:
            self._waiting = None
            if self._plays:
                self._cancel_before(math.inf)
            return None
        self._pass_rows(position)
        self._cancel_before(self._log.time[position])
        self.indices[position], self._position = self.history.size, position + 1
        return self.present(self._log.take(slice(position, position + 1)))

    def _pass_rows(self, stop: int) -> None:
        """Add the log's rows before this one, none of which is played."""
        if stop <= self._position:
            return
        rows = self._log.take(span := slice(self._position, stop))
        first, self._position = self.history.add(rows), stop
        self.indices[span] = first + np.arange(rows.size)
        for place in np.flatnonzero(~rows.kept).tolist():
            heapq.heappush(self._due, (rows.cancelled[place], first + place))
        held = rows.take(rows.held != NOWHERE)
        uses = (column.tolist() for column in (held.held, held.start, held.end, held.quantity))
        for use in zip(*uses, strict=True):
            self.inventory.take(*use)

    def _cancel_before(self, time: float) -> None:
        while self._due and self._due[0][0] < time:
            when, index = heapq.heappop(self._due)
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
        pool = np.array([NOWHERE]) if action == REJECT else outcome.resource_index[0]
        self.hold(row := self._row._replace(held=pool), 1)
        number, number_in_period = int(requests.number[0]), int(requests.number_in_period[0])
        self._number, self._number_in_period = number + 1, number_in_period + 1
        self._latest_period = self.history.period
        if (index := self._replacing) is None:
            index = self.history.add(row)
            if row.cancelled[0] < math.inf:
                heapq.heappush(self._due, (row.cancelled[0], index))
        else:
            self._tell_undone(index, earlier := self.history.row(index))
            self.history.replace(index, row._replace(time=earlier.time))
        if action != REJECT:
            self._decided[index] = number, number_in_period

    def _stock(self, requests: Requests) -> Floats:
        assert requests.interval is not None
        return self.inventory.level(requests.interval.start, requests.interval.end)[None]

    def _tell_undone(self, index: int, row: Bookings) -> None:
        if (numbers := self._decided.pop(index, None)) is None:
            return
        requests = self._requests(row, *numbers)
        action = (requests.resource_index[:, :, 0] == row.held[0]).argmax(axis=1)
        outcome = self.problem.dynamics.apply(requests, action, self._streams)
        outcome.reward, outcome.amounts, outcome.cancelled = -outcome.reward, -outcome.amounts, True
        self._undone.append((requests, outcome))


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
