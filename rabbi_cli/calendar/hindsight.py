"""The hindsight optimum of a calendar: one LP over the bookings that were never cancelled."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.loads import load
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.relaxations.objective import unit_of
from rabbi_cli.simulation.hindsight import HindsightSolver
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import RunError
from rabbi_cli.support.streams import jitter
from rabbi_cli.support.tolerances import ROUNDING

#: The size of the noise added to the rewards, so that all solvers break ties the same way. The
#: largest reward is scaled to about 10⁶, so this is far above the solvers' tolerance, and far below
#: one cent in a reward of 10,000.
_TIE_BREAK = 1e-2
#: The noise is at most this share of the reward, which matters for very small rewards.
_MAX_TIE_SHARE = 1e-4
#: CBC writes 8 digits, so a number of units this close to an integer is rounded to it.
_INTEGER_TOLERANCE = 1e-6
#: Two sums of rewards are equal if they differ by less than this share of their terms.
_SUM_ROUNDING = 1e-15
#: Within this ratio of rewards, the noise is too small to be worth a second integer program.
_NARROW_RANGE = 1e3


class Allocation(NamedTuple):
    """Some bookings, by their index, each with the share of it that is served in a pool."""

    booking: Ints
    pool: Ints
    share: Floats


def best_allocation(
    problem: CalendarProblem, requests: Bookings, solver: HindsightSolver
) -> Allocation:
    """Return the allocation that earns the most. It serves no request that is later cancelled."""
    kept = np.flatnonzero(requests.uncancelled)
    best = _best_of(problem, requests.take(kept), solver)
    return best._replace(booking=kept[best.booking])


def _best_of(problem: CalendarProblem, kept: Bookings, solver: HindsightSolver) -> Allocation:
    if solver.integral and (np.append(kept.quantity, problem.capacity) % 1).any():
        raise RunError("`benchmark: integer` needs whole quantities and capacities on a calendar")
    booking, option = problem.options_of(kept.type)
    columns = kept.take(booking)._replace(held=problem.resource_index[option, 0])
    if not columns.size:
        return Allocation(booking, columns.held, np.zeros(0))

    unit = unit_of(columns.reward)
    max_noise = np.minimum(_TIE_BREAK, _MAX_TIE_SHARE * columns.reward / unit)
    noise = max_noise * (jitter(np.arange(columns.size)) + (columns.held == columns.pool))
    program = _ProgramBuilder(columns.reward / unit)
    for pool in range(len(problem.resources)):
        _limit_pool(program, problem, columns, pool, unit)
    several = np.flatnonzero(np.bincount(booking)[booking] > 1)
    distinct, row = np.unique(booking[several], return_inverse=True)
    program.enter(program.add_rows(np.ones(len(distinct)))[row], several, 1.0)

    share: Floats = np.ones(columns.size)
    if program.rhs:
        share = _tie_broken_optimum(solver, program, noise)[: columns.size]
    units = share * columns.quantity
    units = np.where(
        np.abs(units - np.rint(units)) < _INTEGER_TOLERANCE * columns.quantity,
        np.rint(units),
        units,
    )
    return Allocation(booking, columns.held, np.minimum(units / columns.quantity, 1))


def splits_a_booking(allocation: Allocation) -> bool:
    """Whether an allocation serves only a part of some booking, or divides it among pools."""
    return bool((np.abs(allocation.share - np.rint(allocation.share)) > _INTEGER_TOLERANCE).any())


def _tie_broken_optimum(
    solver: HindsightSolver, program: "_ProgramBuilder", noise: Floats
) -> Floats:
    """Return the optimum that the noise prefers, unless the noise outweighs a real difference.

    It can, next to a reward that is far larger than the others.
    """
    objective, matrix, rhs, upper = program.arrays()
    noise = np.pad(noise, (0, len(objective) - len(noise)))
    preferred = solver.solve(objective + noise, matrix, rhs, upper)
    rewards = objective[objective > 0]
    if solver.integral and rewards.max(initial=0) <= _NARROW_RANGE * rewards.min(initial=np.inf):
        return preferred
    optimum = solver.solve(objective, matrix, rhs, upper)
    differs = np.abs(optimum - preferred) > ROUNDING
    losses = (objective * (optimum - preferred))[differs]
    is_worse = math.fsum(losses) > _SUM_ROUNDING * np.abs(losses).sum()
    return optimum if is_worse else preferred


def _limit_pool(
    program: "_ProgramBuilder", problem: CalendarProblem, columns: Bookings, pool: int, unit: float
) -> None:
    """Add a pool's capacity constraints.

    Each time at which the pool could be full gets a variable for the load, which is at most the
    capacity. Its row says that the load is at least the previous load, plus the units that start,
    minus those that end. A booking therefore has two matrix entries, however long it lasts.
    """
    cost, capacity = problem.calendar.overbooking_cost, problem.capacity[pool]
    bookings = columns.take(index := np.flatnonzero(columns.held == pool))
    max_load = load(bookings.start, bookings.end, bookings.quantity)
    times = np.unique(bookings.start)
    if cost is not None and (over := np.flatnonzero(max_load.values > capacity)).size:
        # An excess that lasts into the next period is charged in that period too.
        first, last = max_load.times[over[0]], max_load.times[over[-1] + 1]
        times = np.union1d(times, np.arange(np.ceil(first), last))
    if not len(times := times[max_load.at(times) > capacity]):
        return
    rows = program.add_rows(np.zeros(len(times)))
    loads = program.add_columns(
        0.0, max_load.at(times) if cost is not None else 0 * times + capacity
    )
    program.enter(rows, loads, -1.0)
    program.enter(rows[1:], loads[:-1], 1.0)
    first_row, last_row = times.searchsorted(bookings.start), times.searchsorted(bookings.end)
    for row, sign in ((first_row, 1), (last_row, -1)):
        counts = (first_row < last_row) & (row < len(times))
        program.enter(rows[row[counts]], index[counts], sign * bookings.quantity[counts])
    if cost is not None:
        periods, period = np.unique(np.floor(times), return_inverse=True)
        # Cap the cost: any cost above the total reward gives the same optimum, and a smaller one is
        # numerically safer.
        price = min(cost, 2 * bookings.reward.sum() / min(bookings.quantity.min(), 1)) / unit
        excess = program.add_columns(-price, np.full(len(periods), max_load.values.max()))
        limits = program.add_rows(np.full(len(times), capacity))
        program.enter(limits, loads, 1.0)
        program.enter(limits, excess[period], -1.0)


class _Entries(NamedTuple):
    rows: Ints
    columns: Ints
    values: Floats


class _ProgramBuilder:
    """Builds an LP in the solvers' form, starting with one variable in [0, 1] per reward."""

    def __init__(self, rewards: Floats) -> None:
        self.objective, self.upper = rewards.tolist(), [1.0] * len(rewards)
        self.rhs: list[float] = []
        self._entries: list[_Entries] = []

    def add_rows(self, rhs: Floats) -> Ints:
        self.rhs += rhs.tolist()
        return np.arange(len(self.rhs) - len(rhs), len(self.rhs))

    def add_columns(self, reward: float, upper: Floats) -> Ints:
        self.objective += [reward] * len(upper)
        self.upper += upper.tolist()
        return np.arange(len(self.upper) - len(upper), len(self.upper))

    def enter(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self._entries.append(_Entries(rows, columns, np.zeros(len(rows)) + values))

    def arrays(self) -> tuple[Floats, sparse.csc_array, Floats, Floats]:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), shape=(len(self.rhs), len(self.upper)))
        return np.array(self.objective), matrix, np.array(self.rhs), np.array(self.upper)
