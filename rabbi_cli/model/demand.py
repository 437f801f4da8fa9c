"""Demand by period and type."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.support.tolerances import TINY


class Demand(NamedTuple):
    """The positive entries of h, by period and then by type."""

    periods: Ints
    types: Ints
    rates: Floats

    @classmethod
    def merged(cls, periods: Ints, types: Ints, rates: Floats) -> "Demand":
        """From entries in any order. Those of one period and type are added up."""
        width = int(types.max(initial=0)) + 1
        pairs, entry = np.unique(periods.astype(np.int64) * width + types, return_inverse=True)
        return cls(*np.divmod(pairs, width), np.bincount(entry, rates, len(pairs)).astype(float))

    def since(self, period: int, arrived: int = 0) -> "Demand":
        """From a period on, less the share of that period's demand that has `arrived`."""
        first, last = self.periods.searchsorted([period, period + 1])
        rates = self.rates[first:]
        if arrived:
            rates = rates.copy()
            rates[: last - first] *= share_left(np.array(arrived), rates[: last - first].sum())
        return Demand(self.periods[first:], self.types[first:], rates)


def share_left(arrived: Ints, expected: Floats) -> Floats:
    """The share of a period's expected requests that is still to come."""
    return np.maximum(0, 1 - arrived / np.maximum(expected, TINY))
