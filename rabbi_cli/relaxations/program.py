"""The LP that shares a stock among given demand, with or without durations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import Floats, Ints, spans
from rabbi_cli.model.problem import Problem

MAX_NONZEROS = 20_000_000


@dataclass(frozen=True, eq=False)
class Program:
    """max Σ r·y, with the use of each resource at most its stock, and Σ y ≤ demand in each cell.

    A cell is a type in a period, and has a column for each option. A resource has a row for period
    0 and for each period in which a use of it starts: between those its use can only fall. Without
    durations all cells are in period 0, and so the first d rows are the resources. A cell with
    several options has a row after these; for the others a bound is enough.
    """

    matrix: sparse.csc_array
    cell: Ints  #: [columns]
    option: Ints  #: [columns]
    row_resource: Ints  #: [capacity rows]
    row_period: Ints  #: [capacity rows]
    shared_cells: Ints  #: [demand rows]

    @classmethod
    def of(cls, problem: Problem, periods: Ints, types: Ints) -> "Program":
        horizon = problem.horizon
        cell, option = problem.options_of(types)
        column, place = np.nonzero(problem.amounts[option])
        resource, start = problem.resource_index[option[column], place], periods[cell[column]]
        stop = np.minimum(start + problem.duration[option[column]], horizon)
        keys = np.union1d(resource * horizon + start, np.arange(len(problem.capacity)) * horizon)
        use, row = spans(
            np.searchsorted(keys, resource * horizon + start),
            np.searchsorted(keys, resource * horizon + stop),
        )
        shared = np.bincount(cell, minlength=len(types)) > 1
        sharing = np.flatnonzero(shared[cell])
        entries = np.append(problem.amounts[option[column], place][use], np.ones(len(sharing)))
        rows = np.append(row, len(keys) + np.cumsum(shared)[cell[sharing]] - 1)
        shape = (len(keys) + int(shared.sum()), len(option))
        matrix = sparse.csc_array((entries, (rows, np.append(column[use], sharing))), shape=shape)
        return cls(matrix, cell, option, keys // horizon, keys % horizon, np.flatnonzero(shared))

    def bounds(self, stock: Floats, demand: Floats) -> tuple[Floats, Floats]:
        """A solver's rhs and upper, from the stock in each capacity row and demand in each cell."""
        if not len(self.shared_cells) and len(self.cell) == demand.shape[-1]:
            return stock, demand.astype(float)
        rhs = np.concatenate([stock, demand[..., self.shared_cells]], axis=-1)
        return rhs, demand.take(self.cell, axis=-1).astype(float, copy=False)


def static_rows(problem: Problem) -> int:
    return len(problem.capacity) + int((np.diff(problem.first_option) > 1).sum())


def timed_nonzeros(problem: Problem, cells: float) -> float:
    """About how many entries the time-indexed LP has, with this many cells of demand."""
    rows = np.minimum(np.minimum(problem.duration, problem.horizon / 2), cells)
    return cells * float((rows * (problem.amounts > 0).sum(axis=1) + 1).sum()) / len(problem.types)
