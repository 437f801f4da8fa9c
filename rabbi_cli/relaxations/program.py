"""The LP that allocates stock to a given demand, with or without durations."""

from dataclasses import dataclass
from typing import NamedTuple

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
    row_resource: Ints  #: [stock rows]
    row_period: Ints  #: [stock rows]
    shared_entries: Ints  #: [demand rows]

    @classmethod
    def of(cls, problem: Problem, periods: Ints, types: Ints) -> "AllocationProgram":
        """Build the LP whose entries have these periods and types."""
        entry, option = problem.options_of(types)
        stock = _stock_rows(problem, option, periods[entry])

        is_shared = np.bincount(entry, minlength=len(types)) > 1
        shared_entries = np.flatnonzero(is_shared)
        sharing_columns = np.flatnonzero(is_shared[entry])
        demand_rows = len(stock.resource) + shared_entries.searchsorted(entry[sharing_columns])

        values = np.append(stock.values, np.ones(len(sharing_columns)))
        rows = np.append(stock.rows, demand_rows)
        columns = np.append(stock.columns, sharing_columns)
        shape = len(stock.resource) + len(shared_entries), len(option)
        matrix = sparse.csc_array((values, (rows, columns)), shape=shape)
        return cls(matrix, entry, option, stock.resource, stock.period, shared_entries)

    @classmethod
    def static(cls, problem: Problem) -> "AllocationProgram":
        """Build the LP with one entry for each type, all in period 0."""
        types = np.arange(len(problem.types))
        return cls.of(problem, np.zeros_like(types), types)

    def bounds(
        self, stock: Floats, demand: Floats, unused: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """Return a solver's `rhs` and `upper`, given each row's stock and each entry's demand.

        The `unused` columns get a bound of 0. The results may share memory with the arguments.
        """
        rhs = stock
        upper = demand.astype(float, copy=False)
        if len(self.shared_entries) or len(self.entry) != demand.shape[-1]:
            rhs = np.concatenate([stock, demand[..., self.shared_entries]], axis=-1)
            upper = upper.take(self.entry, axis=-1)
        if unused is not None and len(unused):
            upper = upper.copy()
            upper[..., unused] = 0
        return rhs, upper

    def columns_of(self, entry: int) -> slice:
        """Return an entry's columns, which are in the order of its type's options."""
        first, stop = self.entry.searchsorted([entry, entry + 1])
        return slice(first, stop)

    def stock_use(self, column: int) -> tuple[Ints, Floats]:
        """Return the stock rows that a column takes from, and its amount in each."""
        nonzeros = slice(self.matrix.indptr[column], self.matrix.indptr[column + 1])
        rows = self.matrix.indices[nonzeros]
        is_stock = rows < len(self.row_resource)
        return rows[is_stock], self.matrix.data[nonzeros][is_stock]


class _StockRows(NamedTuple):
    """The stock rows of an `AllocationProgram`, and their nonzeros."""

    resource: Ints  #: [stock rows]
    period: Ints  #: [stock rows]
    rows: Ints  #: [nonzeros]
    columns: Ints  #: [nonzeros]
    values: Floats  #: [nonzeros]


def _stock_rows(problem: Problem, options: Ints, periods: Ints) -> _StockRows:
    """Build the stock rows for columns that allocate these options in these periods."""
    horizon = problem.horizon
    # A use is one column's amount of one resource, from a start to a stop.
    column, term = np.nonzero(problem.amounts[options])
    option = options[column]
    resource = problem.resource_index[option, term]
    start = periods[column]
    stop = np.minimum(start + problem.longest_duration[option], horizon)

    # The resources' timelines are laid end to end, and a cell is a period on one of them. There is
    # a row for each timeline's first cell, and for each cell in which a use starts.
    first_cell = np.arange(len(problem.capacity)) * horizon
    start_cell = first_cell[resource] + start
    stop_cell = first_cell[resource] + stop
    cells = np.union1d(start_cell, first_cell)
    row_resource, row_period = np.divmod(cells, horizon)

    use, row = spans(cells.searchsorted(start_cell), cells.searchsorted(stop_cell))
    values = problem.amounts[option, term][use]
    if problem.hidden_durations:
        values *= problem.survival(option[use], row_period[row] - start[use])
    return _StockRows(row_resource, row_period, row, column[use], values)


def column_entries(problem: Problem) -> int:
    """The maximum size of one request's columns; 0 if all values and durations are fixed."""
    if not problem.has_own_values and not problem.hidden_durations:
        return 0
    options = problem.max_options
    # Besides its amounts, a column has its reward and an entry in the demand row.
    return options * (problem.amounts.shape[1] + 2)


def timed_nonzeros(problem: Problem, entries: float, hindsight: bool = False) -> float:
    """Estimate the nonzeros of the time-indexed LP with this many demand entries."""
    durations = problem.duration if hindsight else problem.longest_duration
    # On average, half of the horizon is left. A resource has at most one row for each entry.
    rows_per_resource = np.minimum(np.minimum(durations, problem.horizon / 2), entries)
    resources = (problem.amounts > 0).sum(axis=1)
    nonzeros_by_option = rows_per_resource * resources + 1
    return entries * float(nonzeros_by_option.sum()) / len(problem.types)
