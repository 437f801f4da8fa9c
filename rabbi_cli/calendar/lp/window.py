"""A calendar's LP on a window: a column for each booking, and a row for each pool and period."""

import math
from collections import OrderedDict, defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rabbi_cli.calendar.bookings import NO_POOL, Bookings, booking_unit
from rabbi_cli.calendar.loads import running_sums
from rabbi_cli.calendar.pools import Pools
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.relaxations.objective import perturbed_stock, tie_broken, unit_of
from rabbi_cli.solvers.registry import ScaledSolver
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints, spans, widened
from rabbi_cli.support.streams import jitter

#: The fewest and the most periods by which a window extends on each side.
_MIN_MARGIN = 5
_MAX_MARGIN = 100
#: In the plan, an upgrade earns this share of the reward, so that it is used only when needed.
_UPGRADE_SHARE = 1 - 3e-5
#: The latest prices are kept for this many periods, and for this many whole windows.
_KEPT_PERIODS = 4096
_KEPT_WINDOWS = 2048


class PlannedBookings(NamedTuple):
    """Bookings in the form that the LP needs. Each occupies the periods `first` to `last` − 1."""

    first: Ints
    last: Ints
    pool: Ints  #: the requested pool
    rate: Floats  #: the reward per unit and period, so that a clipped booking earns its share
    amount: Floats

    @property
    def reward(self) -> Floats:
        """What each booking earns for one unit, over all its periods."""
        return self.rate * (self.last - self.first)

    def take(self, rows: Ints) -> "PlannedBookings":
        """Return the bookings in these rows."""
        return PlannedBookings._make([column[rows] for column in self])


class WindowPlan(NamedTuple):
    """The solution of the LP on a window."""

    taken: Floats  #: [bookings, p] the amount that each booking takes with each option
    prices: Floats  #: [pools, periods] the duals


def units_by_period(first: Ints, last: Ints, amount: Floats, periods: int) -> Floats:
    """[periods] the total amount of the bookings that occupy each period of a window."""
    # A running sum's rounding error may be negative.
    return np.maximum(running_sums(first, last, amount, periods + 1)[:-1], 0)


def margin_for(recent: Bookings) -> int:
    """Return how far a window extends on each side: the mean length of the recent bookings."""
    if not recent.size:
        return _MIN_MARGIN
    lengths = recent.end - recent.start
    return min(max(math.ceil(lengths.mean()), _MIN_MARGIN), _MAX_MARGIN)


def with_unique_prices(stock: Floats) -> Floats:
    """Clip the stock at 0 and raise it slightly, so that the duals don't depend on a warm start.

    The stock must be counted in the `booking_unit`.
    """
    return np.maximum(stock, 0) + _perturbation(stock.size).reshape(stock.shape)


@lru_cache(maxsize=64)
def _perturbation(size: int) -> Floats:
    return perturbed_stock(np.zeros(size), 1.0)


class FlowSolver:
    """Solves the LPs of one pool's windows as network flows, each from a warm start.

    A window's ends distort its prices, so its own last prices are the best start. A new window
    starts from a guess, or else from the last price of each of its periods.
    """

    def __init__(self) -> None:
        self._by_window: OrderedDict[range, Floats] = OrderedDict()
        self._by_period = np.zeros(_KEPT_PERIODS)

    def solve(
        self,
        bookings: PlannedBookings,
        window: range,
        stock: Floats,
        highest_price: float,
        guess: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Return how much of each booking to accept, and each period's dual."""
        from rabbi_cli.calendar.lp.flow import solve_flow

        slots = np.arange(window.start, window.stop) % _KEPT_PERIODS
        if window in self._by_window:
            prices = self._by_window.pop(window).copy()
        elif guess is not None:
            prices = guess.copy()
        else:
            prices = self._by_period[slots]
        # This replaces the prices by the duals.
        taken = solve_flow(
            bookings.first,
            bookings.last,
            bookings.reward,
            bookings.amount,
            stock,
            highest_price,
            prices,
        )
        self._by_period[slots] = prices
        self._by_window[window] = prices
        if len(self._by_window) > _KEPT_WINDOWS:
            self._by_window.popitem(last=False)
        return taken, prices


class _Options(NamedTuple):
    """The columns of an LP with upgrades: one for each pool that can serve each booking."""

    booking: Ints
    option: Ints  #: 0 is the requested pool, and the others are upgrades
    member: Ints  #: the pool's place in its group


class WindowLP:
    """Solves the LP as a network flow or, if there are upgrades, with the much slower HiGHS.

    With `break_ties`, an upgrade earns slightly less, so that the plan is unique.
    """

    def __init__(self, problem: CalendarProblem, break_ties: bool) -> None:
        self.pools = Pools(problem)
        self._break_ties = break_ties
        self._highest_price = float(problem.calendar.highest_price)
        self._option_count = self.pools.choices.shape[1]
        self._flow_solvers: dict[int, FlowSolver] = defaultdict(FlowSolver)

    def solve(
        self, bookings: PlannedBookings, pool: int, window: range, stock: Floats
    ) -> WindowPlan:
        """Solve for a pool's group, given its stock [pools, periods] and the clipped bookings."""
        if len(stock) > 1:
            return self._solve_with_upgrades(bookings, stock)
        return self._solve_as_flow(bookings, pool, window, stock[0])

    def _solve_as_flow(
        self, bookings: PlannedBookings, pool: int, window: range, stock: Floats
    ) -> WindowPlan:
        solver = self._flow_solvers[pool]
        taken, prices = solver.solve(bookings, window, stock, self._highest_price)
        by_option = taken[:, None]
        if self._option_count > 1:
            by_option = widened(by_option, self._option_count)
        return WindowPlan(by_option, prices[None])

    def _solve_with_upgrades(self, bookings: PlannedBookings, stock: Floats) -> WindowPlan:
        """Solve the LP of a group of several pools.

        Its columns are the options, and then the overbooking of each pool in each period. Its rows
        limit each pool in each period, and then each booking that has several options.
        """
        choices = self.pools.choice_places[bookings.pool]
        taken = np.zeros(choices.shape)
        if not bookings.amount.any():
            return WindowPlan(taken, np.zeros_like(stock))
        has_option = choices != NO_POOL
        booking, option = np.nonzero(has_option)
        options = _Options(booking, option, choices[booking, option])
        with_choice = np.flatnonzero(has_option.sum(axis=1) > 1)
        # Overbooking needs no columns if it costs far more than any booking earns.
        may_overbook = self._highest_price < 2 * bookings.reward.max()
        overbookings = stock.size if may_overbook else 0

        rewards = self._rewards(bookings, options)
        objective = np.append(rewards, np.full(overbookings, -self._highest_price))
        matrix = _matrix(bookings, options, with_choice, stock, overbookings)
        limits = np.append(np.maximum(stock, 0), bookings.amount[with_choice])
        upper = np.append(bookings.amount[booking], np.full(overbookings, bookings.amount.sum()))

        # The solver's tolerances are absolute, so it gets numbers of a fixed size.
        money = unit_of(rewards)
        unit = booking_unit(bookings.amount[bookings.amount > 0])
        solver = ScaledSolver("highs", objective / money, matrix)
        x, duals = solver.solve(limits[None] / unit, upper[None] / unit, BATCH_OF_ONE)
        taken[booking, option] = unit * x[0, : len(booking)]
        return WindowPlan(taken, money * duals[0, : stock.size].reshape(stock.shape))

    def _rewards(self, bookings: PlannedBookings, options: _Options) -> Floats:
        """Return each option's reward for one unit, as the LP sees it."""
        rewards = bookings.reward[options.booking]
        if not self._break_ties:
            return rewards
        noise = jitter(options.booking * self._option_count + options.option)
        is_upgrade = options.option > 0
        return np.where(is_upgrade, tie_broken(_UPGRADE_SHARE * rewards, noise), rewards)


def _matrix(
    bookings: PlannedBookings,
    options: _Options,
    with_choice: Ints,
    stock: Floats,
    overbookings: int,
) -> sparse.csc_array:
    """Return the constraints of the LP with upgrades."""
    # An option takes a unit of its pool in each of its periods.
    pool_row = options.member * stock.shape[1]
    first_row = pool_row + bookings.first[options.booking]
    last_row = pool_row + bookings.last[options.booking]
    stock_column, stock_row = spans(first_row, last_row)

    # The options of one booking share its amount.
    choice_column = np.flatnonzero(np.isin(options.booking, with_choice))
    choice_row = stock.size + with_choice.searchsorted(options.booking[choice_column])

    # Overbooking adds a unit to one pool in one period.
    overbooking_row = np.arange(overbookings)
    overbooking_column = len(options.booking) + overbooking_row

    rows = np.concatenate([stock_row, choice_row, overbooking_row])
    columns = np.concatenate([stock_column, choice_column, overbooking_column])
    is_option = columns < len(options.booking)
    shape = (stock.size + len(with_choice), len(options.booking) + overbookings)
    return sparse.csc_array((np.where(is_option, 1.0, -1.0), (rows, columns)), shape=shape)
