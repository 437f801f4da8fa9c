"""The mean demand h_j(t) for each type j in each period t, stored without its zeros."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rabbi_cli.support.arrays import Bools, Floats, Ints, padded, sums_by
from rabbi_cli.support.tolerances import TINY


class Demand(NamedTuple):
    """The positive entries of the mean demand h_j(t), sorted by period and then by type."""

    periods: Ints
    types: Ints
    rates: Floats

    @classmethod
    def merged(cls, periods: Ints, types: Ints, rates: Floats) -> "Demand":
        """Build from entries in any order, summing those with the same period and type."""
        all_cells, width = _cells(periods, types)
        cells, entry = np.unique(all_cells, return_inverse=True)
        return cls(*np.divmod(cells, width), sums_by(entry, rates, len(cells)))

    @classmethod
    def of_requests(cls, periods: Ints, types: Ints, traces: int) -> "Demand":
        """Build the mean of some traces from all their requests, which may be in any order."""
        all_cells, width = _cells(periods, types)
        cells, counts = np.unique(all_cells, return_counts=True)
        return cls(*np.divmod(cells, width), counts / max(traces, 1))

    @classmethod
    def of_table(cls, rates: Floats) -> "Demand":
        """Build from a table [T, n] of the demand in each period for each type."""
        periods, types = np.divmod(np.flatnonzero(rates), max(1, rates.shape[1]))
        return cls(periods, types, rates[periods, types])

    def entries_of(self, periods: Ints, types: Ints) -> Ints:
        """Return the entry that has each of these periods and types, which must be among them."""
        own_cells, width = _cells(self.periods, self.types)
        return own_cells.searchsorted(_cells_in(width, periods, types))

    def since(self, period: int, arrived: int = 0) -> "Demand":
        """The demand from a period on. `arrived` requests of that period are deducted pro rata."""
        first, stop = self.periods.searchsorted([period, period + 1])
        rates = self.rates[first:]
        if arrived:
            rates = rates.copy()
            current = slice(stop - first)
            rates[current] *= share_left(np.array(arrived), rates[current].sum())
        return Demand(self.periods[first:], self.types[first:], rates)


class DemandBatch:
    """The demand of each episode of a batch, in tables that are padded with entries of rate 0."""

    def __init__(self, demands: Sequence[Demand]) -> None:
        self.periods = padded([demand.periods.astype(np.int32) for demand in demands], padding=-1)
        self.types = padded([demand.types for demand in demands])
        self._rates = padded([demand.rates for demand in demands])

    def since(self, batch_index: Ints, period: Ints, arrived: Ints) -> tuple[Floats, Bools]:
        """[B, entries] the rates as in `Demand.since`, and which entries are in that period."""
        now = period.astype(np.int32)[:, None]
        periods = self.periods.take(batch_index, axis=0)
        rates = self._rates.take(batch_index, axis=0)
        rates[periods < now] = 0
        is_current = periods == now
        if arrived.any():
            flat_rates = rates.ravel()
            current = np.flatnonzero(is_current)
            row = current // rates.shape[1]
            expected = sums_by(row, flat_rates[current], len(rates))
            flat_rates[current] *= share_left(arrived, expected)[row]
        return rates, is_current


def share_left(arrived: Ints | Floats, expected: Floats) -> Floats:
    """The share of a period's expected requests that is still to come."""
    return np.maximum(0, 1 - arrived / np.maximum(expected, TINY))


def _cells(periods: Ints, types: Ints) -> tuple[Ints, int]:
    """Return each pair's position in a flattened table [periods, types], and that table's width.

    Positions sort many times faster than pairs do. Dividing by the width gives the pairs back.
    """
    width = int(types.max(initial=0)) + 1
    return _cells_in(width, periods, types), width


def _cells_in(width: int, periods: Ints, types: Ints) -> Ints:
    return periods.astype(np.int64) * width + types
