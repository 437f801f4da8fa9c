"""One LP for each episode of a batch, with extra columns for the current request."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rabbi_cli.relaxations.program import AllocationProgram
from rabbi_cli.solvers.protocol import LinearProgram, RequestColumns, RequestShape, SolverName
from rabbi_cli.solvers.registry import ScaledEpisodeSolver
from rabbi_cli.support.arrays import Bools, Floats, Ints, in_rows, padded, widened


class EpisodeProgram(NamedTuple):
    """One episode's LP, without the current request."""

    program: AllocationProgram
    objective: Floats
    usable: Bools  #: the columns that can improve a plan


class CurrentOptions(NamedTuple):
    """The p options of each of B requests."""

    objective: Floats  #: [B, p]
    rows: Ints  #: [B, p, k] indices into the spare rows, followed by the stock rows
    amounts: Floats  #: [B, p, k]
    usable: Bools  #: [B, p]

    def padded_to(self, columns: int) -> "CurrentOptions":
        """Return the same options, followed by unusable ones up to this many."""
        missing = columns - self.usable.shape[1]
        if not missing:
            return self
        by_option = ((0, 0), (0, missing))
        by_entry = (*by_option, (0, 0))
        return CurrentOptions(
            objective=np.pad(self.objective, by_option),
            rows=np.pad(self.rows, by_entry),
            amounts=np.pad(self.amounts, by_entry),
            usable=np.pad(self.usable, by_option),
        )


class EpisodePrograms:
    """The LPs of a batch, padded to one shape so that their bounds form one array.

    The rows are, in order: one row that the current request's options share, if it has several;
    `spare_rows` stock rows that only those options use; the programs' stock rows; and their demand
    rows. `current` is the shape of `CurrentOptions`.
    """

    def __init__(
        self,
        episodes: Sequence[EpisodeProgram],
        solver: SolverName,
        current: RequestShape,
        spare_rows: int,
    ) -> None:
        programs = [episode.program for episode in episodes]
        #: [episodes, columns] each column's option, its entry, and whether it is usable.
        self.option = padded([program.option for program in programs])
        self._entry = padded([program.entry for program in programs])
        self._usable = padded([episode.usable for episode in episodes])
        self._columns = self._entry.shape[1]
        self._shared_entries = padded([program.shared_entries for program in programs], min_width=0)
        # If each entry has one column, the demand can be used directly as the columns' bounds.
        self._one_column_per_entry = all(
            np.array_equal(program.entry, np.arange(len(program.entry))) for program in programs
        )

        self._current_columns = current.columns
        self._request_rows = 1 if current.columns > 1 else 0
        first_stock_row = self._request_rows + spare_rows
        most_stock_rows = max(len(program.row_resource) for program in programs)
        stock_rows = range(first_stock_row, first_stock_row + most_stock_rows)
        # Episodes that share a history share their program, which is padded only once.
        distinct = {id(episode): episode for episode in episodes}
        by_id = {key: self._padded_lp(episode, stock_rows) for key, episode in distinct.items()}
        lps = [by_id[id(episode)] for episode in episodes]
        entries = self._request_rows + current.entries if current.columns else 0
        self._solver = ScaledEpisodeSolver(solver, lps, RequestShape(current.columns, entries))

    def solve(
        self, batch_index: Ints, stock: Floats, demand: Floats, current: CurrentOptions | None
    ) -> tuple[Floats, Floats]:
        """Return y for the programs' columns, and y for the current requests' columns.

        `stock` has a value for each stock row, and `demand` has one for each entry. `current`
        may have fewer columns than there is room for.
        """
        rhs = self._rhs(batch_index, stock, demand)
        upper = self._upper(batch_index, demand)
        if current is None:
            y = self._solver.solve(rhs, upper, batch_index, RequestColumns.none(len(batch_index)))
            return y[:, : self._columns], y[:, self._columns :]

        all_options = current.padded_to(self._current_columns)
        upper = np.concatenate([upper, all_options.usable], axis=1)
        y = self._solver.solve(rhs, upper, batch_index, self._request_columns(all_options))
        current_y = y[:, self._columns :]
        return y[:, : self._columns], current_y[:, : current.usable.shape[1]]

    def prices(self, batch_index: Ints, stock: Floats, demand: Floats) -> Floats:
        """Return the duals of the stock rows, for programs without the current requests."""
        rhs = self._rhs(batch_index, stock, demand)
        upper = self._upper(batch_index, demand)
        duals = self._solver.duals(rhs, upper, batch_index, RequestColumns.none(len(batch_index)))
        return duals[:, : stock.shape[1]]

    def _rhs(self, batch_index: Ints, stock: Floats, demand: Floats) -> Floats:
        parts = [np.ones((len(batch_index), self._request_rows)), stock]
        if self._shared_entries.size:
            parts.append(in_rows(demand, self._shared_entries.take(batch_index, axis=0)))
        return np.concatenate(parts, axis=1)

    def _upper(self, batch_index: Ints, demand: Floats) -> Floats:
        """The bounds of the programs' columns: their entry's demand, or 0 if they are unusable."""
        if not self._one_column_per_entry:
            demand = in_rows(demand, self._entry.take(batch_index, axis=0))
        usable = self._usable.take(batch_index, axis=0)
        return np.where(usable, demand[:, : self._columns], 0.0)

    def _request_columns(self, current: CurrentOptions) -> RequestColumns:
        """Give each option an entry of 1 in the row that the options share, if there is one."""
        shared_shape = (*current.usable.shape, self._request_rows)
        stock_rows = self._request_rows + current.rows
        rows = np.concatenate([np.zeros(shared_shape, np.int64), stock_rows], axis=2)
        entries = np.concatenate([np.ones(shared_shape), current.amounts], axis=2)
        return RequestColumns(current.objective, rows, entries)

    def _padded_lp(self, episode: EpisodeProgram, stock_rows: range) -> LinearProgram:
        """Move an episode's rows to their common positions, and add empty columns at the end."""
        matrix = episode.program.matrix
        own_stock_rows = len(episode.program.row_resource)
        rows = np.where(
            matrix.indices < own_stock_rows,
            stock_rows.start + matrix.indices,
            stock_rows.stop + matrix.indices - own_stock_rows,
        )
        empty_columns = self._columns - matrix.shape[1]
        starts = np.append(matrix.indptr, np.full(empty_columns, matrix.nnz))
        shape = stock_rows.stop + self._shared_entries.shape[1], self._columns
        padded_matrix = sparse.csc_array((matrix.data, rows, starts), shape=shape)
        return LinearProgram(widened(episode.objective, self._columns), padded_matrix)
