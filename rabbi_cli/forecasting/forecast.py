"""An estimate of demand, and the futures that can be drawn from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.support.arrays import Floats, Ints, offsets, sums_by
from rabbi_cli.support.streams import pick
from rabbi_cli.support.tolerances import TINY

#: The maximum periods × types, or scenarios × requests, that a policy may store for an episode.
MAX_TABLE = 3 * 10**7


@dataclass(frozen=True, eq=False)
class Forecast:
    """Period t expects rates[row[t], a] requests of the type types[a]."""

    row: Ints  #: [T] the row of `rates` that each period uses
    types: Ints  #: [columns] the type of each column; other types have no demand
    rates: Floats  #: [rows, columns]
    #: Whether a period may have any number of requests, as in a log.
    poisson: bool
    #: The factor by which the rewards of future requests are multiplied.
    price_level: float = 1.0
    #: Whether the rates were smoothed over time.
    smooth: bool = True

    @classmethod
    def unsmoothed(cls, demand: Demand, horizon: int, poisson: bool) -> "Forecast":
        """Return the forecast that expects exactly this demand."""
        types, entry_column = np.unique(demand.types, return_inverse=True)
        periods, entry_row = np.unique(demand.periods, return_inverse=True)
        # The periods without demand share a last row of zeros.
        rates = np.zeros((len(periods) + 1, len(types)))
        rates[entry_row, entry_column] = demand.rates
        row = np.full(horizon, len(periods))
        row[periods] = np.arange(len(periods))
        return cls(row, types, rates, poisson, smooth=False)

    def sorted_by(self, names: Sequence[str]) -> "Forecast":
        """Return the forecast with its types sorted by name."""
        order = np.argsort([names[type] for type in self.types.tolist()])
        return replace(self, types=self.types[order], rates=self.rates.take(order, axis=1))

    def totals(self, since: int) -> Floats:
        """Return the expected number of requests in each period from `since` on."""
        return self.rates.sum(axis=1)[self.row[since:]]

    def remaining(self, since: int, type_count: int) -> Floats:
        """[n] the expected number of requests of each type from `since` on."""
        periods_by_row = np.bincount(self.row[since:], minlength=len(self.rates))
        return sums_by(self.types, periods_by_row @ self.rates, type_count)

    def demand(self, since: int) -> Demand:
        """Return the expected requests of each type in each period from `since` on."""
        elapsed, column, rates = Demand.of_table(self.rates[self.row[since:]])
        return Demand(since + elapsed, self.types[column], rates)

    def draw(self, since: int, count: int, rng: np.random.Generator) -> Traces:
        """Draw `count` scenarios for the periods from `since` on."""
        row = self.row[since:]
        shape = (count, len(row))
        if self.poisson:
            sizes = rng.poisson(self.totals(since), shape)
        else:
            sizes = (rng.random(shape) < self.totals(since)).astype(np.int64)
        elapsed = np.repeat(np.tile(np.arange(len(row)), count), sizes.ravel())

        shares = self.rates / np.maximum(self.rates.sum(axis=1, keepdims=True), TINY)
        column = pick(shares, row[elapsed], rng.random(len(elapsed)))
        # Rounding may leave a row's sum just short of 1.
        column = np.minimum(column, len(self.types) - 1)
        return Traces(offsets(sizes.sum(axis=1)), since + elapsed, self.types[column])
