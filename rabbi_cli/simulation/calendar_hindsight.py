"""The most that a calendar's bookings could earn: one LP over those that were never cancelled."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.bookings import Bookings
from rabbi_cli.model.loads import load
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.streams import jitter
from rabbi_cli.relaxations.objective import unit_of
from rabbi_cli.simulation.earnings import Allocation
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.solvers.registry import solve_integral, solve_once
from rabbi_cli.support.errors import RunError

#: Added to the rewards, of which the largest is about 10⁶, so that all solvers break ties alike.
#: It is far above their tolerance, and far below a cent of a reward of 10,000.
_TIE_BREAK = 1e-2
#: A reward that is tiny beside the largest gets only this share of itself.
_MOST_TIE_SHARE = 1e-4
#: CBC writes 8 digits, so a number of units this close to a whole one is that.
_WHOLE = 1e-6


def best_allocation(setting: Setting, kept: Bookings) -> Allocation:
    problem, integral = setting.problem, setting.benchmark == "integer"
    if integral and (np.append(kept.quantity, problem.capacity) % 1).any():
        raise RunError("`benchmark: integer` needs whole quantities and capacities on a calendar")
    booking, option = problem.options_of(kept.type)
    columns = kept.take(booking)._replace(held=problem.resource_index[option, 0])
    if not columns.size:
        return Allocation(booking, columns.held, np.zeros(0))

    unit = unit_of(columns.reward)
    most = np.minimum(_TIE_BREAK, _MOST_TIE_SHARE * columns.reward / unit)
    noise = most * (jitter(np.arange(columns.size)) + (columns.held == columns.pool))
    program = _ProgramBuilder(columns.reward / unit + noise)
    for pool in range(len(problem.resources)):
        _limit_pool(program, problem, columns, pool, unit)
    several = np.flatnonzero(np.bincount(booking)[booking] > 1)
    distinct, row = np.unique(booking[several], return_inverse=True)
    program.enter(program.add_rows(np.ones(len(distinct)))[row], several, 1.0)

    share: Floats = np.ones(columns.size)
    if program.rhs:
        solve = partial(solve_integral, seconds=setting.time_limit) if integral else solve_once
        share = solve(setting.solver, *program.arrays())[: columns.size]
    units = share * columns.quantity
    units = np.where(
        np.abs(units - np.rint(units)) < _WHOLE * columns.quantity, np.rint(units), units
    )
    return Allocation(booking, columns.held, np.minimum(units / columns.quantity, 1))


def _limit_pool(
    program: "_ProgramBuilder", problem: Problem, columns: Bookings, pool: int, unit: float
) -> None:
    """A variable for the load at each time that could be full, which is at most the capacity.

    Each row says that it is at least the load before, plus what starts, less what ends. So a use
    has two entries, however long it is.
    """
    assert problem.calendar is not None
    cost, capacity = problem.calendar.overbooking_cost, problem.capacity[pool]
    own = columns.take(index := np.flatnonzero(columns.held == pool))
    most, times = load(own.start, own.end, own.quantity), np.unique(own.start)
    if cost is not None and (over := np.flatnonzero(most.values > capacity)).size:
        # An excess that lasts into the next period costs there too.
        first, last = most.times[over[0]], most.times[over[-1] + 1]
        times = np.union1d(times, np.arange(np.ceil(first), last))
    if not len(times := times[most.at(times) > capacity]):
        return
    rows = program.add_rows(np.zeros(len(times)))
    loads = program.add_columns(0.0, most.at(times) if cost is not None else 0 * times + capacity)
    program.enter(rows, loads, -1.0)
    program.enter(rows[1:], loads[:-1], 1.0)
    first_row, last_row = times.searchsorted(own.start), times.searchsorted(own.end)
    for row, sign in ((first_row, 1), (last_row, -1)):
        counts = (first_row < last_row) & (row < len(times))
        program.enter(rows[row[counts]], index[counts], sign * own.quantity[counts])
    if cost is not None:
        periods, period = np.unique(np.floor(times), return_inverse=True)
        # A cost above all rewards together is as good as any higher one, and safer for a solver.
        price = min(cost, 2 * own.reward.sum() / min(own.quantity.min(), 1)) / unit
        excess = program.add_columns(-price, np.full(len(periods), most.values.max()))
        limits = program.add_rows(np.full(len(times), capacity))
        program.enter(limits, loads, 1.0)
        program.enter(limits, excess[period], -1.0)


class _Entries(NamedTuple):
    rows: Ints
    columns: Ints
    values: Floats


class _ProgramBuilder:
    """An LP in the solvers' form, which starts with a column from 0 to 1 for each reward."""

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
