"""RABBI's LP on a calendar, cut to a window round the request."""

import math

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.booking_history import BookingHistory
from rabbi_cli.model.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.objective import tie_broken
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.relaxations.trace_demand import TraceDemand
from rabbi_cli.relaxations.window import WindowLP

#: Of a longer use, only this many periods are planned, for their share of its reward.
_MOST_PERIODS = 1000
#: The request at hand wins a tie: its noise is above that of any other use.
_WINNING_NOISE = np.array(2.0)


class CalendarLP:
    """The request at hand is a column of its own, and its scores are that column's values."""

    def __init__(self, problem: Problem) -> None:
        assert problem.calendar is not None
        self._lp, self._overbooking_cost = WindowLP(problem), problem.calendar.overbooking_cost
        self._demand: TraceDemand | None = None

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        assert isinstance(history, BookingHistory) and requests.interval is not None
        self._demand = demand = self._demand or TraceDemand(history, self._lp.pools)
        interval, pool = requests.interval, int(requests.resource_index[0, 0, 0])
        edges = period_edges(interval.start, interval.end)
        first, periods, margin = math.floor(edges[0]), len(edges) - 1, demand.margin
        window = range(first - margin, first + periods + margin)
        own = slice(margin, margin + periods)

        stock = np.empty((len(members := self._lp.pools.members[pool]), len(window)))
        for row, member in zip(stock, members.tolist(), strict=True):
            free = interval.free(member, window.start, window.stop)
            row[:] = free.at(np.arange(window.start + 0.5, window.stop))
            row[own] = free.lowest(edges)

        quantity = requests.amounts[0, 0, 0]
        # It holds each period that it touches at its own rate, unless that is to be paid in full.
        length = interval.end - interval.start
        length = length if interval.fits.any() else max(length, periods)
        rate = tie_broken(requests.rewards[0, 0] / (quantity * length), _WINNING_NOISE)
        uses = demand.uses(pool, window, history.now, history.arrived_now() + 1, spare=1)
        uses.first[-1], uses.last[-1], uses.pool[-1] = own.start, own.stop, pool
        uses.rate[-1], uses.amount[-1] = rate, quantity
        taken, _ = self._lp.solve(uses, pool, window, stock)
        shares = taken[-1:, : requests.options.shape[1]] / quantity
        if self._overbooking_cost:
            # The LP may take just the units that fit, but a request is taken whole.
            rows = (requests.resource_index[0] == members).argmax(axis=1)
            excess = np.clip(quantity - stock[rows, own], 0, quantity).sum(axis=1)
            shares = shares * (self._overbooking_cost * excess <= requests.rewards)
        return PlannedActions.of_options(requests, shares, np.ones(1))


def period_edges(start: float, end: float) -> Floats:
    """An interval's start, the edges between the periods that it touches, and its end."""
    first = math.floor(start)
    edges = np.arange(first, min(math.ceil(end), first + _MOST_PERIODS) + 1, dtype=float)
    edges[0], edges[-1] = start, min(end, edges[-1])
    return edges
