"""A calendar's LP on a window: a column for each booking, and a row for each pool and period."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rabbi_cli.calendar.bookings import Bookings, booking_unit
from rabbi_cli.calendar.pools import Pools
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.relaxations.objective import perturbed_stock, tie_broken, unit_of
from rabbi_cli.solvers.registry import ScaledSolver
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints, spans, widened
from rabbi_cli.support.streams import jitter

#: The minimum and maximum number of periods by which a window extends on each side.
_MARGIN_RANGE = (5, 100)
#: In the plan, an upgrade earns this share of the reward, so that it is used only when needed.
_UPGRADE_SHARE = 1 - 3e-5
#: The latest prices are kept for this many periods, to warm-start the next solve.
_KEPT_PRICES = 4096


class PlannedBookings(NamedTuple):
    """Bookings in the form that the LP needs. Each occupies the periods `first` to `last` − 1."""

    first: Ints
    last: Ints
    pool: Ints  #: the requested pool
    rate: Floats  #: the reward per unit and period, so that a clipped booking earns its share
    amount: Floats

    def take(self, rows: Ints) -> "PlannedBookings":
        return PlannedBookings._make([column[rows] for column in self])


def margin_for(known: Bookings, since: float) -> int:
    """Return how far a window extends on each side: the mean length of recent bookings."""
    recent = slice(min(int(known.time.searchsorted(since)), max(known.size - 1, 0)), None)
    lengths = known.end[recent] - known.start[recent]
    return int(np.clip(np.ceil(lengths.mean()) if len(lengths) else 0, *_MARGIN_RANGE))


def with_unique_prices(stock: Floats) -> Floats:
    """Clip the stock at 0 and raise it slightly, so that the duals don't depend on a warm start.

    The stock must be counted in the `booking_unit`.
    """
    return np.maximum(stock, 0) + _perturbation(stock.size).reshape(stock.shape)


@lru_cache(maxsize=64)
def _perturbation(size: int) -> Floats:
    return perturbed_stock(np.zeros(size), 1.0)


class WindowLP:
    """Solves the LP as a network flow or, if there are upgrades, with the much slower HiGHS.

    With `break_ties`, an upgrade earns slightly less, so that the plan is unique.
    """

    def __init__(self, problem: CalendarProblem, break_ties: bool) -> None:
        self._break_ties = break_ties
        self.pools, self._highest_price = Pools(problem), problem.calendar.highest_price
        self._last_prices = np.zeros((len(problem.resources), _KEPT_PRICES))

    def solve(
        self, uses: PlannedBookings, pool: int, window: range, stock: Floats
    ) -> tuple[Floats, Floats]:
        """Solve for a pool's group, given its stock [pools, periods] and the clipped bookings.

        Returns the amount that each booking takes with each option [bookings, p], and the prices.
        """
        reward = uses.rate * (uses.last - uses.first)
        if len(stock) > 1:
            return self._solve_with_upgrades(uses, reward, self.pools.members[pool], stock)
        from rabbi_cli.calendar.lp.flow import solve_flow

        slots = np.arange(window.start, window.stop) % _KEPT_PRICES
        prices, highest = self._last_prices[pool].take(slots), float(self._highest_price)
        taken = solve_flow(uses.first, uses.last, reward, uses.amount, stock[0], highest, prices)
        self._last_prices[pool].put(slots, prices)
        options, taken = self.pools.choices.shape[1], taken[:, None]
        return taken if options == 1 else widened(taken, options), prices[None]

    def _solve_with_upgrades(
        self, uses: PlannedBookings, reward: Floats, members: Ints, stock: Floats
    ) -> tuple[Floats, Floats]:
        choices = self.pools.choices[uses.pool]
        taken = np.zeros(choices.shape)
        if not uses.amount.any():
            return taken, 0 * stock
        use, option = np.nonzero(choices >= 0)
        base = members.searchsorted(choices[use, option]) * stock.shape[1]
        column, row = spans(base + uses.first[use], base + uses.last[use])
        several = np.flatnonzero((choices[use] >= 0).sum(axis=1) > 1)
        shared, shared_row = np.unique(use[several], return_inverse=True)
        overflow = np.arange(stock.size * bool(self._highest_price < 2 * reward.max()))
        rows = np.concatenate([row, stock.size + shared_row, overflow])
        columns = np.concatenate([column, several, len(use) + overflow])
        matrix = sparse.csc_array(
            (np.where(columns < len(use), 1.0, -1.0), (rows, columns)),
            shape=(stock.size + len(shared), len(use) + len(overflow)),
        )
        rewards = reward[use]
        if self._break_ties:
            noise = jitter(use * choices.shape[1] + option)
            rewards = np.where(option > 0, tie_broken(_UPGRADE_SHARE * rewards, noise), rewards)
        objective = np.append(rewards, np.full(len(overflow), -self._highest_price))
        rhs = np.append(np.maximum(stock, 0), uses.amount[shared])
        upper = np.append(uses.amount[use], np.full(len(overflow), uses.amount.sum()))
        # The solver's tolerances are absolute, so it gets numbers of a fixed size.
        money, amount = unit_of(rewards), booking_unit(uses.amount[uses.amount > 0])
        solver = ScaledSolver("highs", objective / money, matrix)
        x, duals = solver.solve(rhs[None] / amount, upper[None] / amount, BATCH_OF_ONE)
        taken[use, option] = amount * x[0, : len(use)]
        return taken, money * duals[0, : stock.size].reshape(stock.shape)
