"""An estimate of demand, and the futures that can be drawn from it."""

from dataclasses import dataclass, replace

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.rate_table import RateTables
from rabbi_cli.forecasting.sample import Sample
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import GOLDEN_RATIO, Floats, Ints, offsets, sums_by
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
    #: Whether the rates were smoothed over time. If not, they are exactly those of a history.
    smooth: bool = True
    #: Where future requests get their values from, if they have values of their own.
    sample: Sample | None = None

    @classmethod
    def of_table(cls, tables: RateTables, table: int, poisson: bool) -> "Forecast":
        """Return the forecast that expects the rates that one of the tables has now."""
        types = np.flatnonzero(tables[table].any(axis=0))
        return cls(tables.row[:-1], types, tables[table].take(types, axis=1), poisson)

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

    def in_stable_order(self, problem: Problem) -> "Forecast":
        """Sort undeclared types by name, since their numbers may depend on later episodes."""
        if problem.types_declared:
            return self
        order = np.argsort([problem.types[type] for type in self.types.tolist()])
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

    def thinned(self, since: int, per_request: float) -> Demand:
        """Like `demand`, with only so many entries for each expected request.

        Each type's entries are evenly spaced in its demand. The periods of a row must be adjacent.
        """
        rows, first_elapsed, periods = np.unique(
            self.row[since:], return_index=True, return_counts=True
        )
        # The demand is laid out on a line, by type and then by row, and cut at equal distances.
        lengths = (self.rates[rows].T * periods).ravel()
        ends = lengths.cumsum()
        cuts = np.arange(GOLDEN_RATIO, lengths.sum() * per_request) / per_request
        cell = np.minimum(ends.searchsorted(cuts), len(ends) - 1)
        column, row = np.divmod(cell, len(rows))

        # A cut lies as far from its row's last period as it does from the end of its cell.
        share_after = (ends[cell] - cuts) / np.maximum(lengths[cell], TINY)
        periods_after = np.clip(share_after * periods[row], 0, periods[row] - 1).astype(np.int64)
        last_elapsed = first_elapsed + periods - 1
        elapsed = last_elapsed[row] - periods_after
        rates = np.full(len(cuts), 1 / per_request)
        return Demand.merged(since + elapsed, self.types[column], rates)

    def distance(self, other: "Forecast", since: int, type_count: int) -> float:
        """Return how far two forecasts of the remaining demand differ, as a share of their sum.

        Forecasts with different samples are as far apart as any can be.
        """
        if other is self:
            return 0.0
        if other.sample is not self.sample:
            return 1.0
        own = self.remaining(since, type_count)
        others = other.remaining(since, type_count)
        return float(np.abs(own - others).sum() / max((own + others).sum(), TINY))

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

    def draw_stratified(self, since: int, count: int, rng: np.random.Generator) -> Traces:
        """Like `draw`, but the scenarios together have almost exactly the expected demand.

        In each period, they get evenly spaced random numbers in a random order. That needs at most
        one request in a period, so a Poisson forecast is drawn as usual.
        """
        if self.poisson:
            return self.draw(since, count, rng)
        row = self.row[since:]
        strata = rng.permuted(np.tile(np.arange(count), (len(row), 1)), axis=1).T
        # Multiples of the golden ratio also spread the periods evenly within the strata.
        within_stratum = (rng.random() + GOLDEN_RATIO * np.arange(len(row))) % 1
        columns = pick(self.rates, row, (strata + within_stratum) / count)
        drawn = Traces.from_grid(columns, len(self.types))
        return Traces(drawn.starts, since + drawn.periods.astype(np.int64), self.types[drawn.types])
