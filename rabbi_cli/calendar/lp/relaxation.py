"""RABBI's LP on a calendar, restricted to a window of periods around the current request."""

import math

import numpy as np

from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.lp.trace_demand import TraceDemand
from rabbi_cli.calendar.lp.window import WindowLP
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.calendar.requests import interval_of
from rabbi_cli.forecasting.history import History
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.objective import tie_broken
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.tolerances import REWARD_TIE

#: Only this many periods of a longer booking are planned, for their share of its reward.
_MAX_PERIODS = 1000
#: The current request wins ties, because its noise exceeds that of any other booking.
_WINNING_NOISE = np.array(2.0)


class CalendarLP:
    """The current request has its own column, and that column's values are its scores."""

    def __init__(self, problem: CalendarProblem, history: BookingHistory) -> None:
        self._history = history
        self._lp = WindowLP(problem, break_ties=True)
        self._overbooking_cost = problem.calendar.overbooking_cost
        self._demand = TraceDemand(history, self._lp.pools, break_ties=True)

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        history, demand = self._history, self._demand
        interval, pool = interval_of(requests), int(requests.resource_index[0, 0, 0])
        edges = period_edges(interval.start, interval.end)
        first, periods, margin = math.floor(edges[0]), len(edges) - 1, demand.margin
        window = range(first - margin, first + periods + margin)
        requested = slice(margin, margin + periods)

        stock = np.empty((len(members := self._lp.pools.members[pool]), len(window)))
        for row, member in zip(stock, members.tolist(), strict=True):
            free = interval.free(member, window.start, window.stop)
            row[:] = free.at(np.arange(window.start + 0.5, window.stop))
            row[requested] = free.lowest(edges)

        quantity = requests.amounts[0, 0, 0]
        # The request occupies every period that it touches, at its reward per period. If it has to
        # overbook, it pays for whole periods, so its reward is spread over whole periods too.
        length = interval.end - interval.start
        length = length if interval.fits.any() else max(length, periods)
        rate = tie_broken(requests.rewards[0, 0] / (quantity * length), _WINNING_NOISE)
        uses = demand.uses(pool, window, history.now, history.arrived_now() + 1, spare=1)
        uses.first[-1], uses.last[-1], uses.pool[-1] = requested.start, requested.stop, pool
        uses.rate[-1], uses.amount[-1] = rate, quantity
        taken, _ = self._lp.solve(uses, pool, window, stock)
        shares = taken[-1:, : requests.options.shape[1]] / quantity
        if self._overbooking_cost:
            # The LP may accept only the units that fit, but a request is accepted in full.
            rows = (requests.resource_index[0] == members).argmax(axis=1)
            excess = np.clip(quantity - stock[rows, requested], 0, quantity).sum(axis=1)
            covered = self._overbooking_cost * excess <= requests.rewards * (1 + REWARD_TIE)
            shares = shares * covered
        return PlannedActions.of_options(requests, shares, np.ones(1))


def period_edges(start: float, end: float) -> Floats:
    """Return an interval's start, the period boundaries inside it, and its end."""
    first = math.floor(start)
    edges = np.arange(first, min(math.ceil(end), first + _MAX_PERIODS) + 1, dtype=float)
    edges[0], edges[-1] = start, min(end, edges[-1])
    return edges
