"""RABBI's LP on a calendar, restricted to a window of periods around the current request."""

import math

import numpy as np

from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.loads import midpoints
from rabbi_cli.calendar.lp.trace_demand import TraceDemand
from rabbi_cli.calendar.lp.window import WindowLP
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.calendar.requests import Interval, interval_of
from rabbi_cli.forecasting.history import History
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.objective import tie_broken
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.tolerances import REWARD_TIE

#: Only this many periods of a longer booking are planned, for their share of its reward.
_MAX_PERIODS = 1000
#: The current request wins ties, because its noise exceeds that of any other booking.
_WINNING_NOISE = np.array(2.0)


class CalendarLP:
    """The LP that `rabbi` solves for each request on a calendar.

    1. Take a window of periods that extends past each end of the request by a margin.
    2. Make a row for each pool and period, limited by the free stock.
    3. Make a column for each booking of the traces that is still to come, and for the request.
    4. Score each option by the share of the request that the plan serves with it. An option whose
       own overbooking costs more than its reward scores 0.
    """

    def __init__(self, problem: CalendarProblem, history: BookingHistory) -> None:
        self._history = history
        self._overbooking_cost = problem.calendar.overbooking_cost
        self._lp = WindowLP(problem, break_ties=True)
        self._demand = TraceDemand(history, self._lp.pools, break_ties=True)

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        """Return the scores of a request's options. The request itself always counts."""
        interval = interval_of(requests)
        pool = int(requests.resource_index[0, 0, 0])
        quantity = requests.amounts[0, 0, 0]
        members = self._lp.pools.members[pool]

        edges = period_edges(interval.start, interval.end)
        periods = len(edges) - 1
        first = math.floor(interval.start)
        margin = self._demand.margin
        window = range(first - margin, first + periods + margin)
        requested = slice(margin, margin + periods)

        stock = _free_stock(interval, members, window, requested, edges)

        # The request itself has arrived too, and it fills the spare row after the traces' bookings.
        arrived = self._history.arrived_now() + 1
        bookings = self._demand.bookings(pool, window, self._history.now, arrived, spare_rows=1)
        bookings.first[-1] = requested.start
        bookings.last[-1] = requested.stop
        bookings.pool[-1] = pool
        bookings.rate[-1] = _rate_of(requests.rewards[0, 0], quantity, interval, periods)
        bookings.amount[-1] = quantity

        plan = self._lp.solve(bookings, pool, window, stock)
        shares = plan.taken[-1:, : requests.options.shape[1]] / quantity
        if self._overbooking_cost:
            pays = _covers_overbooking(
                requests, members, stock[:, requested], self._overbooking_cost
            )
            shares = np.where(pays, shares, 0)
        return PlannedActions.of_options(requests, shares, np.ones(1))


def period_edges(start: float, end: float) -> Floats:
    """Return an interval's start, the period boundaries inside it, and its end."""
    first = math.floor(start)
    stop = min(math.ceil(end), first + _MAX_PERIODS)
    edges = np.arange(first, stop + 1, dtype=float)
    edges[0] = start
    edges[-1] = min(end, edges[-1])
    return edges


def _free_stock(
    interval: Interval, members: Ints, window: range, requested: slice, edges: Floats
) -> Floats:
    """[pools, periods] the stock at each period's midpoint, or its lowest during the request."""
    times = midpoints(window)
    stock = np.empty((len(members), len(window)))
    for row, member in zip(stock, members.tolist(), strict=True):
        free = interval.free(member, window.start, window.stop)
        row[:] = free.at(times)
        row[requested] = free.lowest(edges)
    return stock


def _rate_of(reward: Floats, quantity: float, interval: Interval, periods: int) -> Floats:
    """Return the rate at which a request is planned in all the `periods` that it touches."""
    length = interval.end - interval.start
    if not interval.fits.any():
        # Overbooking is paid for in whole periods, so the reward is spread over whole periods too.
        length = max(length, periods)
    return tie_broken(reward / (quantity * length), _WINNING_NOISE)


def _covers_overbooking(requests: Requests, members: Ints, stock: Floats, cost: float) -> Bools:
    """[1, p] whether each option's reward covers its own overbooking, given its periods' stock.

    The LP may accept only the units that fit, but a request is accepted in full.
    """
    quantity = requests.amounts[0, 0, 0]
    member_of_option = (requests.resource_index[0] == members).argmax(axis=1)
    overbooked = np.clip(quantity - stock[member_of_option], 0, quantity)
    return cost * overbooked.sum(axis=1) <= requests.rewards * (1 + REWARD_TIE)
