"""A history's requests with their own values. Each distinct request becomes a fixed type."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from rabbi_cli.model.arrays import GOLDEN_RATIO, Floats, Ints, offsets, scatter, spans, sums_by
from rabbi_cli.model.demand import Demand, share_left
from rabbi_cli.model.own_values import distinct_requests, type_values, with_a_type_each
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.stratified import stratified_values
from rabbi_cli.model.traces import Traces
from rabbi_cli.model.values import Values
from rabbi_cli.support.tolerances import TINY

#: Where values may change with time, a resampled request takes those of a request this near to it:
#: a standard deviation, as a share of its type's requests.
_NEARBY = 0.1


class Sample(ABC):
    """N distinct requests, and how many like each the history expects.

    Attributes:
        types: [N] each one's type in the spec's problem.
        values: Their own values.
        problem: The problem in which each of them is a type, with fixed values.
    """

    def __init__(self, problem: Problem, types: Ints, values: Values) -> None:
        self._numbers, self._number, firsts = distinct_requests(types, values)
        self._original, self.types, self.values = problem, types[firsts], values.take(firsts)
        self.problem = with_a_type_each(problem, self.types, self.values)

    def __len__(self) -> int:
        return len(self.types)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def rewards(self) -> Floats:
        """[N, p] as in `Requests`."""
        own, problem = self.values.rewards, self._original
        return problem.by_type(problem.reward)[self.types] if own is None else own

    @property
    def uses(self) -> Floats:
        """[N, p, d] as in `Requests`."""
        own, problem = self.values.amounts, self._original
        amounts = problem.by_type(problem.amounts)[self.types] if own is None else own
        resources = problem.resource_index[problem.type_options[self.types]]
        return scatter(resources, amounts, len(problem.resources))

    def find(self, key: bytes) -> int:
        """The request with one of `Values.keys`, or −1."""
        return self._numbers.get(key, -1)

    @abstractmethod
    def remaining(self, period: int, arrived: int = 0) -> Floats:
        """[N] the demand from a period on, less the share of that period's that has `arrived`."""

    @abstractmethod
    def demand(self, per_request: int) -> Demand:
        """By period. A model's expectation has about so many entries for each expected request."""

    @abstractmethod
    def sums_to_come(self, table: Floats) -> Floats:
        """[T + 1, c] `remaining(t) @ table` for each period, from a table [N, c]."""

    @cached_property
    def shares(self) -> Floats:
        """[N] each one's share of the requests of its type."""
        weights = np.maximum(self.remaining(0), TINY)
        return weights / sums_by(self.types, weights, len(self._original.types))[self.types]

    def resample(self, futures: Traces, rng: np.random.Generator) -> Traces:
        """Give each request the values of one of its type. One of a missing type is left out."""
        known = np.isin(futures.types, self.types)
        periods, types = futures.periods[known], futures.types[known].astype(np.int64)
        return Traces(offsets(known)[futures.starts], periods, self._draw(periods, types, rng))

    def _draw(self, periods: Ints, types: Ints, rng: np.random.Generator) -> Ints:
        return self._pooled.at(types, rng.random(len(types)))

    @cached_property
    def _pooled(self) -> "_ByType":
        return _ByType(self.types, self.shares, len(self._original.types))


class DatedSample(Sample):
    """Requests that came in given periods, each with a weight.

    A type that never came has one request with its mean values and no demand. If `exact`, they
    stand for a model's expectation.
    """

    def __init__(self, problem: Problem, requests: Demand, values: Values, exact: bool) -> None:
        unseen = np.setdiff1d(np.arange(len(problem.types)), requests.types)
        if not problem.types_declared:
            # The others may come from later episodes, but a problem needs an option.
            needed = not problem.has_option[requests.types].any()
            unseen = unseen[problem.has_option[unseen, 0]][: int(needed)]
        means = type_values(problem, unseen, problem.own_values)
        super().__init__(problem, np.append(requests.types, unseen), Values.joined([values, means]))
        number = self._number[: len(requests.types)]
        #: An entry for each request as it came, with its number among the N as its type.
        self.dated = requests._replace(types=number)
        self._entries, self._exact = Demand.merged(*self.dated), exact

    def remaining(self, period: int, arrived: int = 0) -> Floats:
        later = self._entries.since(period, arrived)
        return sums_by(later.types, later.rates, len(self))

    def demand(self, per_request: int) -> Demand:
        if not self._exact:
            return self._entries
        kept, rates = thinned(self._entries.rates, per_request)
        return Demand(self._entries.periods[kept], self._entries.types[kept], rates)

    def sums_to_come(self, table: Floats) -> Floats:
        periods, types, rates = self._entries
        sums = np.zeros((self.problem.horizon + 1, table.shape[1]))
        np.add.at(sums, periods, rates[:, None] * table[types])
        return sums[::-1].cumsum(axis=0)[::-1]

    def _draw(self, periods: Ints, types: Ints, rng: np.random.Generator) -> Ints:
        pooled = super()._draw(periods, types, rng)
        if not any(self._original.given):
            return pooled
        entries, horizon = self._entries, self._original.horizon
        dated = _ByType(self.types[entries.types], entries.rates, len(self._original.types))
        came = np.flatnonzero(np.isin(types, self.types[entries.types]))
        keys = (self.types[entries.types] * horizon + entries.periods)[dated.order]
        now = keys.searchsorted(types[came] * horizon + periods[came] + np.array([[0], [1]]))
        start, stop = dated.edges[now] - types[came]
        place = rng.uniform(*np.sort([start, stop], axis=0)) + rng.normal(0, _NEARBY, len(came))
        reflected = 1 - np.abs(1 - np.abs(place) % 2)
        pooled[came] = entries.types[dated.at(types[came], reflected)]
        return pooled


class StratifiedSample(Sample):
    """A model's expected requests, each type's shared among values that stand for its draws.

    `rates` is [T, n], and `sums` [T + 1, n] has their sums from each period on.
    """

    def __init__(self, problem: Problem, rates: Floats, sums: Floats) -> None:
        types, shares, values = stratified_values(problem)
        super().__init__(problem, types, values)
        self.shares, self._rates, self._sums = sums_by(self._number, shares, len(self)), rates, sums

    def remaining(self, period: int, arrived: int = 0) -> Floats:
        demand = self._sums[period := min(period, len(self._rates))]
        if arrived:
            now = self._rates[period]
            demand = self._sums[period + 1] + share_left(np.array(arrived), now.sum()) * now
        return demand[self.types] * self.shares

    def sums_to_come(self, table: Floats) -> Floats:
        means = np.zeros((self._sums.shape[1], table.shape[1]))
        np.add.at(means, self.types, self.shares[:, None] * table)
        return self._sums @ means

    def demand(self, per_request: int) -> Demand:
        """A type with few values has all of them in each period. Others take turns."""
        types, periods = np.nonzero(self._rates.T)
        rates, firsts = self._rates[periods, types], self._pooled.firsts
        sizes = np.diff(firsts)[types]
        counts = np.where(sizes <= per_request, sizes, np.ceil(rates * per_request)).astype(
            np.int64
        )
        entry, rank = spans(0 * counts, counts)
        few, turn = sizes[entry] <= per_request, np.arange(len(entry)) * GOLDEN_RATIO % 1
        rows = np.where(few, firsts[types[entry]] + rank, self._pooled.at(types[entry], turn))
        shares = np.where(few, self.shares[rows], 1 / counts[entry])
        return Demand.merged(periods[entry], rows, rates[entry] * shares)


class _ByType:
    """Rows in the order of their types. Those of type j divide [j, j + 1) by their weights."""

    def __init__(self, types: Ints, weights: Floats, type_count: int) -> None:
        self.order = types.argsort(kind="stable")
        self.firsts = offsets(np.bincount(types, minlength=type_count))
        shares = (weights / sums_by(types, weights, type_count)[types])[self.order]
        before, types = shares.cumsum() - shares, types[self.order]
        self.edges = np.append(types + before - before[self.firsts[types]], type_count)

    def at(self, types: Ints, share: Floats) -> Ints:
        found = self.edges.searchsorted(types + share, side="right") - 1
        return self.order[np.clip(found, self.firsts[types], self.firsts[types + 1] - 1)]


def thinned(weights: Floats, density: Floats | float) -> tuple[Ints, Floats]:
    """Evenly spaced rows, at most `density` for each unit of weight, and their new weights."""
    chances = np.minimum(weights * density, 1)
    kept = np.flatnonzero(np.diff(np.floor(chances.cumsum() + 0.5), prepend=0))
    return kept, weights[kept] / chances[kept]
