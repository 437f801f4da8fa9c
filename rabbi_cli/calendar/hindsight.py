"""The hindsight optimum of a calendar: one LP over the bookings that were never cancelled."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.inventory import Capacity
from rabbi_cli.calendar.loads import Steps, load
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.relaxations.objective import unit_of
from rabbi_cli.simulation.hindsight import HindsightSolver
from rabbi_cli.support.arrays import Floats, Ints, sums_by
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

    def served(self, booking_count: int) -> Floats:
        """Return the share of each of all the bookings that is served, in any pool."""
        return sums_by(self.booking, self.share, booking_count)


def best_allocation(
    problem: CalendarProblem, requests: Bookings, solver: HindsightSolver
) -> Allocation:
    """Return the allocation that earns the most. It serves no request that is later cancelled."""
    kept = np.flatnonzero(requests.uncancelled)
    best = _best_of(problem, requests.take(kept), solver)
    return best._replace(booking=kept[best.booking])


def splits_a_booking(allocation: Allocation) -> bool:
    """Whether an allocation serves only a part of some booking, or divides it among pools."""
    distance_from_whole = np.abs(allocation.share - np.rint(allocation.share))
    return bool((distance_from_whole > _INTEGER_TOLERANCE).any())


def _best_of(problem: CalendarProblem, kept: Bookings, solver: HindsightSolver) -> Allocation:
    has_fractions = (kept.quantity % 1).any() or not Capacity(problem).is_whole
    if solver.integral and has_fractions:
        raise RunError("`benchmark: integer` needs whole quantities and capacities on a calendar")
    # The LP has a column for each booking and each pool that could hold it.
    booking, option = problem.options_of(kept.type)
    columns = kept.take(booking)._replace(held=problem.resource_index[option, 0])
    if not columns.size:
        return Allocation(booking, columns.held, np.zeros(0))

    program = _HindsightProgram(problem, columns)
    for pool in range(len(problem.resources)):
        program.limit_pool(pool)
    program.serve_at_most_once(booking)

    share: Floats = np.ones(columns.size)
    if program.has_constraints:
        share = _tie_broken_optimum(solver, program.arrays(), program.noise())[: columns.size]
    return Allocation(booking, columns.held, _in_whole_units(share, columns.quantity))


def _in_whole_units(share: Floats, quantity: Floats) -> Floats:
    """Remove a solver's rounding errors from the shares that serve a whole number of units."""
    units = share * quantity
    is_whole = np.abs(units - np.rint(units)) < _INTEGER_TOLERANCE * quantity
    units = np.where(is_whole, np.rint(units), units)
    return np.minimum(units / quantity, 1)


class _Arrays(NamedTuple):
    """An LP in the solvers' form: maximise objective·x with matrix·x ≤ rhs and 0 ≤ x ≤ upper."""

    objective: Floats
    matrix: sparse.csc_array
    rhs: Floats
    upper: Floats


def _tie_broken_optimum(solver: HindsightSolver, program: _Arrays, noise: Floats) -> Floats:
    """Return the optimum that the noise prefers, unless the noise outweighs a real difference.

    It can, next to a reward that is far larger than the others.
    """
    objective = program.objective
    preferred = solver.solve(*program._replace(objective=objective + noise))
    rewards = objective[objective > 0]
    is_narrow_range = rewards.max(initial=0) <= _NARROW_RANGE * rewards.min(initial=np.inf)
    if solver.integral and is_narrow_range:
        return preferred
    optimum = solver.solve(*program)
    differs = np.abs(optimum - preferred) > ROUNDING
    losses = (objective * (optimum - preferred))[differs]
    is_worse = math.fsum(losses) > _SUM_ROUNDING * np.abs(losses).sum()
    return optimum if is_worse else preferred


class _Entries(NamedTuple):
    rows: Ints
    columns: Ints
    values: Floats


class _HindsightProgram:
    """Builds the LP. Its first variables are the shares that are served of the `columns`."""

    def __init__(self, problem: CalendarProblem, columns: Bookings) -> None:
        self._columns = columns
        self._capacity = Capacity(problem)
        self._overbooking_cost = problem.calendar.overbooking_cost
        #: The objective is counted in this unit of reward.
        self._unit = unit_of(columns.reward)
        self._objective: list[float] = (columns.reward / self._unit).tolist()
        self._upper = [1.0] * columns.size
        self._rhs: list[float] = []
        self._entries: list[_Entries] = []

    def limit_pool(self, pool: int) -> None:
        """Add a pool's capacity constraints.

        Each time at which the pool could be full gets a variable for the load, which is at most the
        capacity, unless the excess is paid for.
        """
        in_pool = np.flatnonzero(self._columns.held == pool)
        bookings = self._columns.take(in_pool)
        max_load = load(bookings.start, bookings.end, bookings.quantity)
        times = self._times_that_may_be_full(pool, bookings, max_load)
        if not len(times):
            return
        capacity = self._capacity.at(pool, times)
        if self._overbooking_cost is None:
            self._add_loads(times, in_pool, upper=capacity)
            return
        loads = self._add_loads(times, in_pool, upper=max_load.at(times))

        # Each period has a variable for its peak excess: load − excess ≤ capacity.
        periods, period = np.unique(np.floor(times), return_inverse=True)
        price = _capped_cost(self._overbooking_cost, bookings) / self._unit
        excess = self._add_variables(-price, np.full(len(periods), max_load.values.max()))
        rows = self._add_rows(capacity)
        self._enter(rows, loads, 1.0)
        self._enter(rows, excess[period], -1.0)

    def serve_at_most_once(self, booking: Ints) -> None:
        """Limit each booking's shares to 1 in all. `booking` says whose each column is."""
        pool_counts = np.bincount(booking)
        with_upgrades = np.flatnonzero(pool_counts[booking] > 1)
        distinct, number = np.unique(booking[with_upgrades], return_inverse=True)
        rows = self._add_rows(np.ones(len(distinct)))
        self._enter(rows[number], with_upgrades, 1.0)

    @property
    def has_constraints(self) -> bool:
        """Whether the LP has any rows. Without them, every booking can be served."""
        return bool(self._rhs)

    def arrays(self) -> _Arrays:
        rows = np.concatenate([entries.rows for entries in self._entries])
        columns = np.concatenate([entries.columns for entries in self._entries])
        values = np.concatenate([entries.values for entries in self._entries])
        shape = (len(self._rhs), len(self._upper))
        matrix = sparse.csc_array((values, (rows, columns)), shape=shape)
        return _Arrays(
            np.array(self._objective), matrix, np.array(self._rhs), np.array(self._upper)
        )

    def noise(self) -> Floats:
        """Return a tie-breaker for each variable, which prefers a requested pool to an upgrade."""
        columns = self._columns
        size = np.minimum(_TIE_BREAK, _MAX_TIE_SHARE * columns.reward / self._unit)
        preference = np.where(columns.held == columns.pool, 1.0, 0.0)
        noise = size * (jitter(np.arange(columns.size)) + preference)
        return np.pad(noise, (0, len(self._objective) - columns.size))

    def _times_that_may_be_full(self, pool: int, bookings: Bookings, max_load: Steps) -> Floats:
        """Return the times at which serving all of a pool's bookings would oversell it.

        Stock falls only when a booking starts or the capacity changes, so only those are checked.
        """
        change_times = self._capacity.over_time(pool).times[1:]
        times = np.union1d(bookings.start, change_times)
        overbooked = self._capacity.exceeded(pool, max_load)
        if self._overbooking_cost is not None and overbooked is not None:
            # An excess that lasts into the next period is charged in that period too.
            period_starts = np.arange(np.ceil(overbooked.start), overbooked.end)
            times = np.union1d(times, period_starts)
        return times[self._capacity.free(pool, max_load).at(times) < 0]

    def _add_loads(self, times: Floats, in_pool: Ints, upper: Floats) -> Ints:
        """Add a variable for the load that some columns make at each time, and return those.

        A time's row says that its load is at least the previous load, plus the units that start,
        minus those that end. A booking therefore has two matrix entries, however long it lasts.
        """
        rows = self._add_rows(np.zeros(len(times)))
        loads = self._add_variables(0.0, upper)
        self._enter(rows, loads, -1.0)
        self._enter(rows[1:], loads[:-1], 1.0)

        bookings = self._columns.take(in_pool)
        starts_by = times.searchsorted(bookings.start)
        ends_by = times.searchsorted(bookings.end)
        # A booking that lies between two of the times counts at neither.
        starts = starts_by < ends_by
        ends = starts & (ends_by < len(times))
        self._enter(rows[starts_by[starts]], in_pool[starts], bookings.quantity[starts])
        self._enter(rows[ends_by[ends]], in_pool[ends], -bookings.quantity[ends])
        return loads

    def _add_rows(self, rhs: Floats) -> Ints:
        first = len(self._rhs)
        self._rhs += rhs.tolist()
        return np.arange(first, len(self._rhs))

    def _add_variables(self, reward: float, upper: Floats) -> Ints:
        first = len(self._upper)
        self._objective += [reward] * len(upper)
        self._upper += upper.tolist()
        return np.arange(first, len(self._upper))

    def _enter(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self._entries.append(_Entries(rows, columns, np.broadcast_to(values, len(rows))))


def _capped_cost(cost: float, bookings: Bookings) -> float:
    """Cap the cost of overbooking at a level where even the smallest excess can't pay.

    Any higher cost gives the same optimum, and a smaller number is safer for the solver.
    """
    smallest_excess = min(bookings.quantity.min(), 1)
    prohibitive_cost = 2 * bookings.reward.sum() / smallest_excess
    return min(cost, prohibitive_cost)
