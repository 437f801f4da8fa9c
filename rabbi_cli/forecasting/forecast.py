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

    row: Ints
    types: Ints
    rates: Floats
    #: Whether a period may have any number of requests, as in a log.
    poisson: bool
    #: The factor by which the rewards of future requests are multiplied.
    price_level: float = 1.0
    smooth: bool = True

    @classmethod
    def unsmoothed(cls, demand: Demand, horizon: int, poisson: bool) -> "Forecast":
        types, column = np.unique(demand.types, return_inverse=True)
        periods, position = np.unique(demand.periods, return_inverse=True)
        rates = np.zeros((len(periods) + 1, len(types)))
        rates[position, column] = demand.rates
        row = np.full(horizon, len(periods))
        row[periods] = np.arange(len(periods))
        return cls(row, types, rates, poisson, smooth=False)

    def sorted_by(self, names: Sequence[str]) -> "Forecast":
        """Return the forecast with its types sorted by name."""
        order = np.argsort([names[type] for type in self.types.tolist()])
        return replace(self, types=self.types[order], rates=self.rates.take(order, axis=1))

    def totals(self, since: int) -> Floats:
        """The expected number of requests in each period from `since` on."""
        return self.rates.sum(axis=1)[self.row[since:]]

    def remaining(self, since: int, type_count: int) -> Floats:
        """[n] the expected number of requests of each type from `since` on."""
        periods = np.bincount(self.row[since:], minlength=len(self.rates))
        return sums_by(self.types, periods @ self.rates, type_count)

    def demand(self, since: int) -> Demand:
        rates = self.rates[self.row[since:]]
        periods, column = np.divmod(np.flatnonzero(rates), max(1, len(self.types)))
        return Demand(periods + since, self.types[column], rates[periods, column])

    def draw(self, since: int, count: int, rng: np.random.Generator) -> Traces:
        """Draw `count` scenarios for the periods from `since` on."""
        row, totals = self.row[since:], self.totals(since)
        if self.poisson:
            sizes = rng.poisson(totals, (count, len(row)))
        else:
            sizes = (rng.random((count, len(row))) < totals).astype(np.int64)
        periods = np.repeat(np.tile(np.arange(len(row)), count), sizes.ravel())
        shares = self.rates / np.maximum(self.rates.sum(axis=1, keepdims=True), TINY)
        column = np.minimum(
            pick(shares, row[periods], rng.random(len(periods))), len(self.types) - 1
        )
        return Traces(offsets(sizes.sum(axis=1)), periods + since, self.types[column])
