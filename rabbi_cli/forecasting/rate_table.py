"""Rates that are constant within ranges of periods, and their sums from any period on."""

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints, widened

#: Up to this many rows, a matrix product gives their sums several times as fast as `cumsum`.
_FEW_ROWS = 64


class RateTables:
    """Several tables [rows, n] of the requests that each period expects of each type.

    Row r is for the periods from edges[r] until just before edges[r + 1]. The methods take a table
    and a period for each of B questions.
    """

    def __init__(self, edges: Ints, table_count: int, type_count: int) -> None:
        self.edges = edges
        self._widths = np.diff(edges)
        row_count = len(self._widths)
        #: [T + 1] each period's row. The end of the horizon has a last row of zeros.
        self.row = np.append(np.repeat(np.arange(row_count), self._widths), row_count)
        self._rates = np.zeros((table_count, row_count + 1, type_count))
        #: The sums of the rates from the start of each row on.
        self._sums = np.zeros_like(self._rates)

    def __getitem__(self, table: int) -> Floats:
        return self._rates[table, :-1]

    def fill(self, tables: Ints, rates: Floats) -> None:
        """Replace some tables by these rates [tables, rows, n]."""
        self._rates[tables, :-1] = rates
        self._sums[tables, :-1] = self._sums_of(rates)

    def _sums_of(self, rates: Floats) -> Floats:
        row_count = len(self._widths)
        if row_count <= _FEW_ROWS:
            later_periods = np.triu(np.tile(self._widths.astype(float), (row_count, 1)))
            return later_periods @ rates
        by_row = rates * self._widths[:, None]
        return by_row[:, ::-1].cumsum(axis=1)[:, ::-1]

    def within(self, table: Ints, period: Ints) -> Floats:
        """[B, n] the requests that are expected in a period."""
        return _rows_of(self._rates, table, self.row[period])

    def remaining(self, table: Ints, period: Ints) -> Floats:
        """[B, n] the requests that are expected from a period on."""
        row = self.row[period]
        periods_past = period - self.edges[row]
        past = periods_past[:, None] * _rows_of(self._rates, table, row)
        return _rows_of(self._sums, table, row) - past

    def widen(self, type_count: int) -> None:
        """Add types that have no demand."""
        self._rates = widened(self._rates, type_count)
        self._sums = widened(self._sums, type_count)


def _rows_of(tables: Floats, table: Ints, row: Ints) -> Floats:
    """[B, n] a row of each of these tables. Indexing by table and row is much slower."""
    _, row_count, type_count = tables.shape
    return tables.reshape(-1, type_count).take(table * row_count + row, axis=0)
