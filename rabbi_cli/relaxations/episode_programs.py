"""One LP for each episode of a batch, with extra columns for the current request."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rabbi_cli.relaxations.program import AllocationProgram
from rabbi_cli.solvers.protocol import LinearProgram, RequestColumns, SolverName
from rabbi_cli.solvers.registry import ScaledEpisodeSolver
from rabbi_cli.support.arrays import Bools, Floats, Ints, in_rows, padded


class EpisodeProgram(NamedTuple):
    program: AllocationProgram
    objective: Floats
    usable: Bools  #: the columns that can improve a plan


class CurrentOptions(NamedTuple):
    """The p options of each of B requests."""

    objective: Floats  #: [B, p]
    rows: Ints  #: [B, p, k] indices into the spare rows, followed by the stock rows
    amounts: Floats  #: [B, p, k]
    usable: Bools  #: [B, p]


class EpisodePrograms:
    """The LPs of a batch, padded to one shape so that their bounds form one array.

    The rows are, in order: one row that the current request's options share, if it has several;
    `spare_rows` stock rows that only those options use; the programs' stock rows; and their demand
    rows. `current` is the shape (p, k) of `CurrentOptions`.
    """

    def __init__(
        self,
        episodes: Sequence[EpisodeProgram],
        solver: SolverName,
        current: tuple[int, int],
        spare_rows: int,
    ) -> None:
        options, amounts = current
        programs = [episode.program for episode in episodes]
        #: [episodes, columns]
        self.option = padded([program.option for program in programs])
        self.entry = padded([program.entry for program in programs])
        self._usable = padded([episode.usable for episode in episodes])
        self._shared_entries = padded([program.shared_entries for program in programs], min_width=0)
        # If each entry has one column, the demand can be used directly as the columns' bounds.
        self._one_column_per_entry = all(
            (p.entry == np.arange(len(p.entry))).all() for p in programs
        )
        self._request_rows = int(options > 1)
        first = self._request_rows + spare_rows
        stop = first + max(len(program.row_resource) for program in programs)
        distinct = {id(episode): episode for episode in episodes}
        lps = {key: self._padded_lp(item, range(first, stop)) for key, item in distinct.items()}
        shape = options, (self._request_rows + amounts) * bool(options)
        self._solver = ScaledEpisodeSolver(solver, [lps[id(item)] for item in episodes], shape)

    def solve(
        self, batch_index: Ints, stock: Floats, demand: Floats, current: CurrentOptions | None
    ) -> tuple[Floats, Floats]:
        """Return y for the programs' columns, and y for the current requests' columns.

        `stock` has a value for each stock row, and `demand` has one for each entry.
        """
        rhs, upper, request_columns = self._bounds(batch_index, stock, demand, current)
        y = self._solver.solve(rhs, upper, batch_index, request_columns)
        columns = self.entry.shape[1]
        return y[:, :columns], y[:, columns:]

    def prices(self, batch_index: Ints, stock: Floats, demand: Floats) -> Floats:
        """Return the duals of the stock rows, for programs without the current requests."""
        rhs, upper, no_columns = self._bounds(batch_index, stock, demand, None)
        return self._solver.duals(rhs, upper, batch_index, no_columns)[:, : stock.shape[1]]

    def _bounds(
        self, batch_index: Ints, stock: Floats, demand: Floats, current: CurrentOptions | None
    ) -> tuple[Floats, Floats, RequestColumns]:
        count, columns = len(batch_index), self.entry.shape[1]
        rhs = [np.ones((count, self._request_rows)), stock]
        if self._shared_entries.size:
            rhs.append(in_rows(demand, self._shared_entries.take(batch_index, axis=0)))
        upper = np.empty((count, columns + (0 if current is None else current.usable.shape[1])))
        if not self._one_column_per_entry:
            demand = in_rows(demand, self.entry.take(batch_index, axis=0))
        usable = self._usable.take(batch_index, axis=0)
        np.multiply(demand[:, :columns], usable, out=upper[:, :columns])
        request_columns = RequestColumns.none(count)
        if current is not None:
            upper[:, columns:] = current.usable
            shared = np.ones((*current.usable.shape, self._request_rows))
            rows = np.concatenate(
                [np.zeros(shared.shape, np.int64), self._request_rows + current.rows], axis=2
            )
            request_columns = RequestColumns(
                current.objective, rows, np.concatenate([shared, current.amounts], axis=2)
            )
        return np.concatenate(rhs, axis=1), upper, request_columns

    def _padded_lp(self, episode: EpisodeProgram, stock_rows: range) -> LinearProgram:
        matrix, episode_stock_rows = episode.program.matrix, len(episode.program.row_resource)
        missing = len(stock_rows) - episode_stock_rows
        rows = matrix.indices + stock_rows.start + missing * (matrix.indices >= episode_stock_rows)
        shape = stock_rows.stop + self._shared_entries.shape[1], self.entry.shape[1]
        starts = np.append(matrix.indptr, np.full(shape[1] - matrix.shape[1], matrix.nnz))
        objective = np.append(episode.objective, np.zeros(shape[1] - matrix.shape[1]))
        return LinearProgram(objective, sparse.csc_array((matrix.data, rows, starts), shape=shape))
