"""A history's requests with their per-request values. Each distinct request is a fixed type."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from rabbi_cli.forecasting.demand import Demand, share_left
from rabbi_cli.forecasting.per_request_values import (
    distinct_requests,
    type_values,
    with_type_per_request,
)
from rabbi_cli.forecasting.stratified import stratified_values
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Values
from rabbi_cli.support.arrays import GOLDEN_RATIO, Floats, Ints, offsets, scatter, spans, sums_by
from rabbi_cli.support.tolerances import TINY

#: If values may change over time, a resampled request takes the values of a request that arrived at
#: a similar time. This is the standard deviation of the distance between the two, as a share of the
#: type's requests.
_NEARBY = 0.1


class Sample(ABC):
    """N distinct requests, and the history's demand for each.

    Attributes:
        types: [N] each one's type in the spec's problem.
        values: Their per-request values.
        problem: The problem in which each of them is a type, with fixed values.
    """

    def __init__(self, problem: Problem, types: Ints, values: Values) -> None:
        self._numbers, self._number, firsts = distinct_requests(types, values)
        self._original, self.types, self.values = problem, types[firsts], values.take(firsts)
        self.problem = with_type_per_request(problem, self.types, self.values)

    def __len__(self) -> int:
        return len(self.types)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def rewards(self) -> Floats:
        """[N, p] as in `Requests`."""
        sampled, problem = self.values.rewards, self._original
        return problem.by_type(problem.reward)[self.types] if sampled is None else sampled

    @property
    def uses(self) -> Floats:
        """[N, p, d] as in `Requests`."""
        sampled, problem = self.values.amounts, self._original
        amounts = problem.by_type(problem.amounts)[self.types] if sampled is None else sampled
        resources = problem.resource_index[problem.type_options[self.types]]
        return scatter(resources, amounts, len(problem.resources))

    def find(self, key: bytes) -> int:
        """The index of the request with this key from `Values.keys`, or −1."""
        return self._numbers.get(key, -1)

    @abstractmethod
    def remaining(self, period: int, arrived: int = 0) -> Floats:
        """[N] the demand from a period on, after `arrived` requests of that period have come."""

    @abstractmethod
    def demand(self, per_request: int) -> Demand:
        """The demand by period.

        For a model's expectation, it has about `per_request` entries for each expected request.
        """

    @abstractmethod
    def remaining_sums(self, table: Floats) -> Floats:
        """[T + 1, c] `remaining(t) @ table` for each period, from a table [N, c]."""

    @cached_property
    def shares(self) -> Floats:
        """[N] each one's share of the requests of its type."""
        weights = np.maximum(self.remaining(0), TINY)
        return weights / sums_by(self.types, weights, len(self._original.types))[self.types]

    def resample(self, futures: Traces, rng: np.random.Generator) -> Traces:
        """Give each request the values of a random sampled request of the same type.

        A request whose type isn't in the sample is dropped.
        """
        known = np.isin(futures.types, self.types)
        periods, types = futures.periods[known], futures.types[known].astype(np.int64)
        return Traces(offsets(known)[futures.starts], periods, self._draw(periods, types, rng))

    def _draw(self, periods: Ints, types: Ints, rng: np.random.Generator) -> Ints:
        return self._pooled.at(types, rng.random(len(types)))

    @cached_property
    def _pooled(self) -> "_ByType":
        return _ByType(self.types, self.shares, len(self._original.types))


class DatedSample(Sample):
    """Weighted requests, each with the period in which it arrived.

    A type that never arrived gets one request with its mean values and no demand. If `exact`, the
    requests represent a model's expectation.
    """

    def __init__(self, problem: Problem, requests: Demand, values: Values, exact: bool) -> None:
        unseen = np.setdiff1d(np.arange(len(problem.types)), requests.types)
        if not problem.types_declared:
            # Unseen types may come from later episodes, so they are omitted. One is kept if the
            # problem would otherwise have no option.
            needed = not problem.has_option[requests.types].any()
            unseen = unseen[problem.has_option[unseen, 0]][: int(needed)]
        means = type_values(problem, unseen, problem.own_values)
        super().__init__(problem, np.append(requests.types, unseen), Values.joined([values, means]))
        number = self._number[: len(requests.types)]
        #: An entry for each original request. Its type is its index among the N distinct requests.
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

    def remaining_sums(self, table: Floats) -> Floats:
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
        seen = np.flatnonzero(np.isin(types, self.types[entries.types]))
        keys = (self.types[entries.types] * horizon + entries.periods)[dated.order]
        now = keys.searchsorted(types[seen] * horizon + periods[seen] + np.array([[0], [1]]))
        start, stop = dated.edges[now] - types[seen]
        position = rng.uniform(*np.sort([start, stop], axis=0)) + rng.normal(0, _NEARBY, len(seen))
        reflected = 1 - np.abs(1 - np.abs(position) % 2)
        pooled[seen] = entries.types[dated.at(types[seen], reflected)]
        return pooled


class StratifiedSample(Sample):
    """A model's expected demand, with each type's demand split among representative values.

    `rates` is [T, n], and `sums` [T + 1, n] holds the sums of the rates from each period on.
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

    def remaining_sums(self, table: Floats) -> Floats:
        means = np.zeros((self._sums.shape[1], table.shape[1]))
        np.add.at(means, self.types, self.shares[:, None] * table)
        return self._sums @ means

    def demand(self, per_request: int) -> Demand:
        """A type with few values has all of them in each period. Other types rotate theirs."""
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
    """Rows sorted by type. The rows of type j divide [j, j + 1) in proportion to their weights."""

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
    probabilities = np.minimum(weights * density, 1)
    kept = np.flatnonzero(np.diff(np.floor(probabilities.cumsum() + 0.5), prepend=0))
    return kept, weights[kept] / probabilities[kept]
