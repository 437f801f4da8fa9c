"""A history's requests with their per-request values. Each distinct request is a fixed type."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rabbi_cli.forecasting.demand import Demand, share_left
from rabbi_cli.forecasting.per_request_values import (
    distinct_requests,
    type_values,
    values_with_logged_rewards,
    with_drawn_values,
    with_type_per_request,
)
from rabbi_cli.forecasting.stratified import stratified_values
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Values
from rabbi_cli.support.arrays import GOLDEN_RATIO, Floats, Ints, offsets, scatter, spans, sums_by
from rabbi_cli.support.streams import Streams
from rabbi_cli.support.tolerances import TINY


@dataclass(frozen=True)
class ResamplingParams:
    """The tuned constants with which a scenario's requests get their values."""

    #: If values may change over time, a request takes the values of one that arrived at a similar
    #: time. This is the standard deviation of the distance between the two, as a share of the
    #: type's requests.
    time_spread: float = 0.1


RESAMPLING = ResamplingParams()


class Sample(ABC):
    """N distinct requests, and the history's demand for each.

    Attributes:
        types: [N] each one's type in the spec's problem.
        values: Their per-request values.
        problem: The problem in which each of them is a type, with fixed values.
    """

    def __init__(self, problem: Problem, types: Ints, values: Values) -> None:
        self._original = problem
        self._distinct = distinct_requests(types, values)
        self.types = types[self._distinct.firsts]
        self.values = values.take(self._distinct.firsts)
        self.problem = with_type_per_request(problem, self.types, self.values)

    def __len__(self) -> int:
        return len(self.types)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def rewards(self) -> Floats:
        """[N, p] as in `Requests`."""
        if self.values.rewards is not None:
            return self.values.rewards
        return self._original.by_type(self._original.reward)[self.types]

    @property
    def uses(self) -> Floats:
        """[N, p, d] as in `Requests`."""
        problem = self._original
        amounts = self.values.amounts
        if amounts is None:
            amounts = problem.by_type(problem.amounts)[self.types]
        resources = problem.resource_index[problem.type_options[self.types]]
        return scatter(resources, amounts, len(problem.resources))

    def find(self, key: bytes) -> int:
        """Return the index of the request with this key from `Values.keys`, or −1."""
        return self._distinct.by_key.get(key, -1)

    @abstractmethod
    def remaining(self, period: int, arrived: int = 0) -> Floats:
        """[N] the demand from a period on, after `arrived` requests of that period have come."""

    @abstractmethod
    def demand(self, per_request: int) -> Demand:
        """Return the demand by period.

        For a model's expectation, it has about `per_request` entries for each expected request.
        """

    @abstractmethod
    def remaining_sums(self, table: Floats) -> Floats:
        """[T + 1, c] `remaining(t) @ table` for each period, from a table [N, c]."""

    @cached_property
    def shares(self) -> Floats:
        """[N] each one's share of the requests of its type."""
        weights = np.maximum(self.remaining(0), TINY)
        type_weights = sums_by(self.types, weights, len(self._original.types))
        return weights / type_weights[self.types]

    def resample(self, futures: Traces, rng: np.random.Generator) -> Traces:
        """Give each request the values of a random sampled request of the same type.

        A request whose type isn't in the sample is dropped.
        """
        is_known = np.isin(futures.types, self.types)
        starts = offsets(is_known)[futures.starts]
        periods = futures.periods[is_known]
        types = futures.types[is_known].astype(np.int64)
        return Traces(starts, periods, self._draw(periods, types, rng))

    def with_values(self, demand: Demand) -> Demand:
        """Like `resample` for the entries of a demand, but the result is always the same."""
        is_known = np.isin(demand.types, self.types)
        periods = demand.periods[is_known]
        requests = self._draw(periods, demand.types[is_known], np.random.default_rng(0))
        return Demand.merged(periods, requests, demand.rates[is_known])

    def _draw(self, periods: Ints, types: Ints, rng: np.random.Generator) -> Ints:
        """Draw one of the N requests for each future request with this period and type."""
        return self._by_type.at(types, rng.random(len(types)))

    @cached_property
    def _by_type(self) -> "_ByType":
        return _ByType(self.types, self.shares, len(self._original.types))


class DatedSample(Sample):
    """Weighted requests, each with the period in which it arrived.

    A type that never arrived gets one request with its mean values and no demand. If `exact`, the
    requests represent a model's expectation.
    """

    def __init__(self, problem: Problem, requests: Demand, values: Values, exact: bool) -> None:
        unseen = _unseen_types(problem, requests.types)
        means = type_values(problem, unseen, values.parts)
        super().__init__(problem, np.append(requests.types, unseen), Values.joined([values, means]))
        #: An entry for each original request. Its type is its index among the N distinct requests.
        self.dated = requests._replace(types=self._distinct.numbers[: len(requests.types)])
        self._entries = Demand.merged(*self.dated)
        self._exact = exact

    @classmethod
    def of_traces(
        cls, problem: Problem, traces: Traces, weights: Floats, streams: Streams, exact: bool
    ) -> Self:
        """Build from traces, with a stream for each. Hidden durations stay unknown."""
        traces = with_drawn_values(problem, traces, streams, hidden_durations=False)
        values = traces.values
        if problem.own_values.rewards:
            values = values_with_logged_rewards(problem, traces)
        requests = Demand(traces.periods, traces.types.astype(np.int64), weights)
        return cls(problem, requests, values, exact)

    def remaining(self, period: int, arrived: int = 0) -> Floats:
        later = self._entries.since(period, arrived)
        return sums_by(later.types, later.rates, len(self))

    def demand(self, per_request: int) -> Demand:
        if not self._exact:
            return self._entries
        kept, rates = thinned(self._entries.rates, per_request)
        return Demand(self._entries.periods[kept], self._entries.types[kept], rates)

    def remaining_sums(self, table: Floats) -> Floats:
        periods, requests, rates = self._entries
        by_period = np.zeros((self.problem.horizon + 1, table.shape[1]))
        np.add.at(by_period, periods, rates[:, None] * table[requests])
        return by_period[::-1].cumsum(axis=0)[::-1]

    def _draw(self, periods: Ints, types: Ints, rng: np.random.Generator) -> Ints:
        drawn = super()._draw(periods, types, rng)
        # A distribution is the same in every period, but a function's values may change.
        if any(self._original.given):
            has_arrived = np.isin(types, self.types[self._entries.types])
            drawn[has_arrived] = self._draw_nearby(periods[has_arrived], types[has_arrived], rng)
        return drawn

    def _draw_nearby(self, periods: Ints, types: Ints, rng: np.random.Generator) -> Ints:
        """Like `_draw`, but prefer the requests that arrived at a similar time."""
        entries = self._entries
        entry_types = self.types[entries.types]
        # The entries of each type, in order of time, divide the range from 0 to 1.
        by_type = _ByType(entry_types, entries.rates, len(self._original.types))

        # Find the part of that range that each period has. In a table [n, T], the entries' cells
        # are in increasing order.
        shape = (len(self._original.types), self._original.horizon)
        entry_cells = np.ravel_multi_index((entry_types, entries.periods), shape)[by_type.order]
        cells = np.ravel_multi_index((types, periods), shape)
        start = by_type.edges[entry_cells.searchsorted(cells, side="left")] - types
        stop = by_type.edges[entry_cells.searchsorted(cells, side="right")] - types

        within_period = rng.uniform(np.minimum(start, stop), np.maximum(start, stop))
        position = within_period + rng.normal(0, RESAMPLING.time_spread, len(types))
        reflected_at_ends = 1 - np.abs(1 - np.abs(position) % 2)
        return entries.types[by_type.at(types, reflected_at_ends)]


def _unseen_types(problem: Problem, seen: Ints) -> Ints:
    """Return the types that never arrived, but that a sample must have."""
    unseen = np.setdiff1d(np.arange(len(problem.types)), seen)
    if problem.types_declared:
        return unseen
    # Undeclared types may come from later episodes, so they are omitted. One is kept if the
    # problem would otherwise have no option.
    if problem.has_option[seen].any():
        return unseen[:0]
    return unseen[problem.has_option[unseen, 0]][:1]


class StratifiedSample(Sample):
    """A model's expected demand, with each type's demand split among representative values.

    `rates` is [T, n], and `sums` [T + 1, n] holds the sums of the rates from each period on.
    """

    def __init__(self, problem: Problem, rates: Floats, sums: Floats) -> None:
        strata = stratified_values(problem)
        super().__init__(problem, strata.types, strata.values)
        self.shares = sums_by(self._distinct.numbers, strata.shares, len(self))
        self._rates = rates
        self._sums = sums

    def remaining(self, period: int, arrived: int = 0) -> Floats:
        period = min(period, len(self._rates))
        by_type = self._sums[period]
        if arrived:
            this_period = self._rates[period]
            to_come = share_left(np.array(arrived), this_period.sum())
            by_type = self._sums[period + 1] + to_come * this_period
        return by_type[self.types] * self.shares

    def remaining_sums(self, table: Floats) -> Floats:
        type_means = np.zeros((self._sums.shape[1], table.shape[1]))
        np.add.at(type_means, self.types, self.shares[:, None] * table)
        return self._sums @ type_means

    def demand(self, per_request: int) -> Demand:
        """A type with few values has all of them in each period. Other types rotate theirs."""
        # One item for each type and period that has demand.
        types, periods = np.nonzero(self._rates.T)
        rates = self._rates[periods, types]
        value_counts = np.diff(self._by_type.firsts)[types]
        has_few = value_counts <= per_request
        entry_counts = np.where(has_few, value_counts, np.ceil(rates * per_request))
        entry_counts = entry_counts.astype(np.int64)

        # One item for each entry of the result.
        pair, rank = spans(np.zeros_like(entry_counts), entry_counts)
        in_order = self._by_type.firsts[types[pair]] + rank
        in_rotation = self._by_type.at(types[pair], np.arange(len(pair)) * GOLDEN_RATIO % 1)
        requests = np.where(has_few[pair], in_order, in_rotation)
        shares = np.where(has_few[pair], self.shares[requests], 1 / entry_counts[pair])
        return Demand.merged(periods[pair], requests, rates[pair] * shares)


class _ByType:
    """Rows sorted by type. The rows of type j divide [j, j + 1) in proportion to their weights."""

    def __init__(self, types: Ints, weights: Floats, type_count: int) -> None:
        self.order = types.argsort(kind="stable")
        #: [n + 1] where each type's rows start in that order.
        self.firsts = offsets(np.bincount(types, minlength=type_count))

        sorted_types = types[self.order]
        shares = weights[self.order] / sums_by(types, weights, type_count)[sorted_types]
        before_row = shares.cumsum() - shares
        before_type = before_row[self.firsts[sorted_types]]
        #: Where each row's interval starts, and then where the last one ends.
        self.edges = np.append(sorted_types + before_row - before_type, type_count)

    def at(self, types: Ints, share: Floats) -> Ints:
        """Return the row that lies at this share, from 0 to 1, of each type's total weight."""
        found = self.edges.searchsorted(types + share, side="right") - 1
        return self.order[np.clip(found, self.firsts[types], self.firsts[types + 1] - 1)]


def thinned(weights: Floats, density: Floats | float) -> tuple[Ints, Floats]:
    """Return evenly spaced rows, at most `density` per unit of weight, and their new weights."""
    probabilities = np.minimum(weights * density, 1)
    kept_so_far = np.floor(probabilities.cumsum() + 0.5)
    kept = np.flatnonzero(np.diff(kept_so_far, prepend=0))
    return kept, weights[kept] / probabilities[kept]
