"""Demand by period and type."""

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
        width = int(types.max(initial=0)) + 1
        pairs, entry = np.unique(periods.astype(np.int64) * width + types, return_inverse=True)
        return cls(*np.divmod(pairs, width), np.bincount(entry, rates, len(pairs)).astype(float))

    def since(self, period: int, arrived: int = 0) -> "Demand":
        """The demand from a period on. `arrived` requests of that period are deducted pro rata."""
        first, last = self.periods.searchsorted([period, period + 1])
        rates = self.rates[first:]
        if arrived:
            rates = rates.copy()
            rates[: last - first] *= share_left(np.array(arrived), rates[: last - first].sum())
        return Demand(self.periods[first:], self.types[first:], rates)


class DemandBatch:
    """The demand of each episode of a batch, in tables that are padded with entries of rate 0."""

    def __init__(self, demands: Sequence[Demand]) -> None:
        self.periods = padded([demand.periods.astype(np.int32) for demand in demands], padding=-1)
        self.types = padded([demand.types for demand in demands])
        self._rates = padded([demand.rates for demand in demands])

    def since(self, batch_index: Ints, period: Ints, arrived: Ints) -> tuple[Floats, Bools]:
        """[B, entries] the rates as in `Demand.since`, and which entries are in that period."""
        periods, period = self.periods.take(batch_index, axis=0), period.astype(np.int32)[:, None]
        rates, now = self._rates.take(batch_index, axis=0), periods == period
        rates[periods < period] = 0
        if arrived.any():
            present, flat = np.flatnonzero(now), rates.ravel()
            row = present // rates.shape[1]
            flat[present] *= share_left(arrived, sums_by(row, flat[present], len(rates)))[row]
        return rates, now


def share_left(arrived: Ints, expected: Floats) -> Floats:
    """The share of a period's expected requests that is still to come."""
    return np.maximum(0, 1 - arrived / np.maximum(expected, TINY))
