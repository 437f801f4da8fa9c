"""The LP that shares a stock among given demand, with or without durations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import Floats, Ints, spans
from rabbi_cli.model.problem import Problem

#: The largest LP that is built, which takes about 3 GB.
MAX_NONZEROS = 20_000_000


@dataclass(frozen=True, eq=False)
class AllocationProgram:
    """max Σ r·y, with each resource's use at most its stock, and Σ y ≤ demand in each entry.

    An entry is a type in a period, and has a column for each option. A resource has a row for
    period 0 and for each period in which a use of it starts: between those its use can only fall.
    Without durations all entries are in period 0, and so the first d rows are the resources. An
    entry with several options has a row after these; for the others a bound is enough.

    A use with a hidden duration counts in each row with the chance that it lasts that long.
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
        """With an entry for each type, all in period 0."""
        types = np.arange(len(problem.types))
        return cls.of(problem, 0 * types, types)

    def bounds(
        self, stock: Floats, demand: Floats, unused: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """A solver's rhs and upper, from each capacity row's stock and each entry's demand.

        The `unused` columns get a bound of 0. The results may be the arguments themselves.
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
    """The most numbers in one request's columns, if it has its own values or a drawn duration."""
    own = any(problem.own_values) or problem.hidden_durations
    return own * problem.has_option.shape[1] * (problem.amounts.shape[1] + 2)


def timed_nonzeros(problem: Problem, entries: float, hindsight: bool = False) -> float:
    """About how many nonzeros the time-indexed LP has, with this many entries of demand."""
    durations = problem.duration if hindsight else problem.longest_duration
    rows = np.minimum(np.minimum(durations, problem.horizon / 2), entries)
    return (
        entries * float((rows * (problem.amounts > 0).sum(axis=1) + 1).sum()) / len(problem.types)
    )
