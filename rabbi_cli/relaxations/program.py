"""The LP that allocates stock to a given demand, with or without durations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints, spans

#: The maximum size of an LP. One of this size takes about 3 GB.
MAX_NONZEROS = 20_000_000


@dataclass(frozen=True, eq=False)
class AllocationProgram:
    """max Σ r·y, with each resource's use at most its stock, and Σ y ≤ demand in each entry.

    An entry is a (period, type) pair, and has a column for each option. A resource has a row for
    period 0 and for each period in which an allocation of it starts, since its use can only fall
    between those periods. Without durations all entries are in period 0, so the first d rows are
    the resources. The demand rows come next, one for each entry with several options. An entry with
    one option needs only an upper bound.

    An allocation with a hidden duration is weighted in each row by the probability that it lasts
    until that row's period.
    """

    matrix: sparse.csc_array
    entry: Ints  #: [columns]
    option: Ints  #: [columns]
    row_resource: Ints  #: [capacity rows]
    row_period: Ints  #: [capacity rows]
    shared_entries: Ints  #: [demand rows]

    @classmethod
    def of(cls, problem: Problem, periods: Ints, types: Ints) -> "AllocationProgram":
        horizon = problem.horizon
        entry, option = problem.options_of(types)
        column, term = np.nonzero(problem.amounts[option])
        resource, start = problem.resource_index[option[column], term], periods[entry[column]]
        stop = np.minimum(start + problem.longest_duration[option[column]], horizon)
        keys = np.union1d(resource * horizon + start, np.arange(len(problem.capacity)) * horizon)
        use, row = spans(
            np.searchsorted(keys, resource * horizon + start),
            np.searchsorted(keys, resource * horizon + stop),
        )
        shared = np.bincount(entry, minlength=len(types)) > 1
        sharing = np.flatnonzero(shared[entry])
        amounts = problem.amounts[option[column], term][use]
        if problem.hidden_durations:
            amounts *= problem.survival(option[column[use]], keys[row] % horizon - start[use])
        values = np.append(amounts, np.ones(len(sharing)))
        rows = np.append(row, len(keys) + np.cumsum(shared)[entry[sharing]] - 1)
        shape = (len(keys) + int(shared.sum()), len(option))
        matrix = sparse.csc_array((values, (rows, np.append(column[use], sharing))), shape=shape)
        return cls(matrix, entry, option, keys // horizon, keys % horizon, np.flatnonzero(shared))

    @classmethod
    def static(cls, problem: Problem) -> "AllocationProgram":
        """Build the LP with one entry for each type, all in period 0."""
        types = np.arange(len(problem.types))
        return cls.of(problem, 0 * types, types)

    def bounds(
        self, stock: Floats, demand: Floats, unused: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """Return a solver's `rhs` and `upper`, given each row's stock and each entry's demand.

        The `unused` columns get a bound of 0. The results may share memory with the arguments.
        """
        rhs, upper = stock, demand.astype(float, copy=False)
        if len(self.shared_entries) or len(self.entry) != demand.shape[-1]:
            rhs = np.concatenate([stock, demand[..., self.shared_entries]], axis=-1)
            upper = upper.take(self.entry, axis=-1)
        if unused is not None and len(unused):
            upper = upper.copy()
            upper[..., unused] = 0
        return rhs, upper


def column_entries(problem: Problem) -> int:
    """The maximum size of one request's columns; 0 if all values and durations are fixed."""
    has_columns = any(problem.own_values) or problem.hidden_durations
    return has_columns * problem.has_option.shape[1] * (problem.amounts.shape[1] + 2)


def timed_nonzeros(problem: Problem, entries: float, hindsight: bool = False) -> float:
    """Estimate the nonzeros of the time-indexed LP with this many demand entries."""
    durations = problem.duration if hindsight else problem.longest_duration
    rows = np.minimum(np.minimum(durations, problem.horizon / 2), entries)
    return (
        entries * float((rows * (problem.amounts > 0).sum(axis=1) + 1).sum()) / len(problem.types)
    )
