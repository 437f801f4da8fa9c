"""What a policy knows of demand: K past traces for each episode, or a model's expectation.

h_j(t) is the mean number of type-j requests in period t.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rabbi_cli.forecasting.demand import Demand, share_left
from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.rate_table import RateTables
from rabbi_cli.forecasting.sample import DatedSample, Sample, StratifiedSample
from rabbi_cli.forecasting.sample_demand import SampleDemand
from rabbi_cli.forecasting.traces import Traces, count_types
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import BATCH_OF_ONE, Bools, Floats, Ints, offsets, row_blocks, spans
from rabbi_cli.support.streams import Streams

Result = TypeVar("Result")


class History(ABC):
    """The histories of a batch of episodes. A `batch_index` is an episode's position in it."""

    #: Whether it is a model's expectation, which all the episodes share.
    exact: bool
    #: Whether a period of a trace may have any number of requests.
    multiple_per_period = False
    _horizon: int

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @abstractmethod
    def demand(self, batch_index: int) -> Demand:
        """Return an episode's h, for every period and type."""

    @abstractmethod
    def traces(self, batch_index: int) -> list[tuple[Ints, Ints]]:
        """Return the periods and types of each of an episode's traces."""

    def trace_count(self, batch_index: int) -> int:
        """Return how many traces an episode has. A model's expectation has none."""
        return 0

    def types_seen(self, batch_index: Ints) -> Bools:
        """[B, n] which types appeared before each episode."""
        return self.remaining(batch_index, 0) > 0

    def remaining(self, batch_index: ArrayLike, period: ArrayLike) -> Floats:
        """[B, n] the sum of h from the period on. Either argument may be one number for all."""
        index = np.atleast_1d(batch_index)
        period = np.minimum(np.maximum(period, 0), self._horizon).astype(np.int64, copy=False)
        if period.shape != index.shape:
            index, period = np.broadcast_arrays(index, period)
        if (index[1:] > index[:-1]).all():
            return self._remaining(index, period)
        # Unless the indices increase, an episode may be named twice, which `_remaining` forbids.
        rows = zip(index[:, None], period[:, None], strict=True)
        return np.concatenate([self._remaining(*row) for row in rows])

    def remaining_demand(self, requests: Requests, count_current: bool = False) -> Floats:
        """[B, n] the remaining demand, excluding the share of this period that has arrived.

        With `count_current`, the current request also counts as arrived, and 1 is added to the
        demand for its type.
        """
        if not count_current:
            return self._after(requests, requests.number_in_period)
        demand = self.after_current(requests)
        demand[np.arange(len(requests)), requests.type] += 1
        return demand

    def after_current(self, requests: Requests) -> Floats:
        """[B, n] the demand that is still to come after these requests."""
        return self._after(requests, requests.number_in_period + 1)

    def _after(self, requests: Requests, arrived: Ints) -> Floats:
        """[B, n] the demand that remains once so many of this period's requests have come."""
        index = requests.batch_index
        period = requests.period
        if not arrived.any():
            return self._remaining(index, period)
        this_period = self.within(index, period)
        to_come = share_left(arrived, this_period.sum(axis=1))
        return self._remaining(index, period + 1) + to_come[:, None] * this_period

    def forecast(self, batch_index: int) -> Forecast:
        """Return the forecast that expects exactly an episode's h."""
        demand = self.demand(batch_index)
        forecast = Forecast.unsmoothed(demand, self._horizon, self.multiple_per_period)
        return replace(forecast, sample=self.sample_if_needed(batch_index))

    @abstractmethod
    def _remaining(self, batch_index: Ints, period: Ints) -> Floats:
        """`remaining`, for distinct episodes and periods from 0 to T."""

    @abstractmethod
    def within(self, batch_index: Ints, period: Ints) -> Floats:
        """[B, n] the mean demand h in the given period."""

    # The history with its per-request values. These methods need a call of `for_problem` first.

    def for_problem(self, problem: Problem, streams: Streams) -> Self:
        """Set the problem, and each episode's stream for the random values of its traces."""
        self._problem = problem
        self._streams = streams
        self._batch_size = len(streams)
        self._samples: dict[int, Sample] = {}
        return self

    def sample(self, batch_index: int) -> Sample:
        """Return an episode's history, including the per-request values."""
        key = 0 if self.exact else int(batch_index)
        if key not in self._samples:
            self._samples[key] = self._new_sample(key)
        return self._samples[key]

    def sample_if_needed(self, batch_index: int) -> Sample | None:
        """Return an episode's `sample`, or None if requests have the values of their types."""
        return self.sample(batch_index) if self._problem.has_own_values else None

    def for_each(self, function: Callable[[int], Result]) -> list[Result]:
        """Call a function with each batch index, or only once if the episodes share a history."""
        if self.exact:
            return [function(0)] * self._batch_size
        return [function(batch_index) for batch_index in range(self._batch_size)]

    def sample_demand(self, batch_index: int, per_request: int) -> Demand:
        """Return the demand by period for the requests of a sample, as in `Sample.demand`."""
        return self.sample(batch_index).demand(per_request)

    def remaining_in_samples(self, requests: Requests) -> Floats:
        """[B, N] the demand after these requests, for each request of their episodes' samples."""
        return self._sample_demand.remaining(requests)

    @cached_property
    def _sample_demand(self) -> SampleDemand:
        return SampleDemand(self.for_each(self.sample), self.exact)

    def _new_sample(self, batch_index: int) -> Sample:
        """Build an episode's sample. A history that grows while the episode runs has none."""
        raise ValueError("only the history of an episode has a sample")


class WeightedRequests(NamedTuple):
    """Requests that stand for a model's expected demand, if it provides per-request values."""

    requests: Traces
    weights: Floats  #: the expected number of requests that each stands for


class ExpectedHistory(History):
    """A model's expected requests. Period t expects rows[row[t]] of each type."""

    exact = True

    def __init__(self, rows: Floats, row: Ints, given: WeightedRequests | None = None) -> None:
        self._given = given
        self._horizon = len(row)
        first_periods = np.flatnonzero(np.diff(row, prepend=-1))
        self._table = RateTables(np.append(first_periods, len(row)), 1, rows.shape[1])
        self._table.fill(BATCH_OF_ONE, rows[None, row[first_periods]])

    def demand(self, batch_index: int) -> Demand:
        return self._demand

    def forecast(self, batch_index: int) -> Forecast:
        return self._forecast

    def traces(self, batch_index: int) -> list[tuple[Ints, Ints]]:
        return []

    def _remaining(self, batch_index: Ints, period: Ints) -> Floats:
        return self._table.remaining(np.zeros_like(period), period)

    def within(self, batch_index: Ints, period: Ints) -> Floats:
        return self._table.within(np.zeros_like(period), period)

    def _new_sample(self, batch_index: int) -> Sample:
        if self._given is None:
            sums = self._remaining_by_period()
            return StratifiedSample(self._problem, self._rates_by_period(), sums)
        # All the episodes share the sample, so it is drawn from a stream of its own.
        stream = Streams(np.zeros(1, np.uint64))
        requests, weights = self._given
        return DatedSample.of_traces(self._problem, requests, weights, stream, exact=True)

    def _rates_by_period(self) -> Floats:
        """[T, n] the requests that each period expects."""
        periods = np.arange(self._horizon)
        return self._table.within(np.zeros_like(periods), periods)

    def _remaining_by_period(self) -> Floats:
        """[T + 1, n] the requests that are expected from each period on."""
        periods = np.arange(self._horizon + 1)
        return self._table.remaining(np.zeros_like(periods), periods)

    @cached_property
    def _demand(self) -> Demand:
        return Demand.of_table(self._rates_by_period())

    @cached_property
    def _forecast(self) -> Forecast:
        forecast = Forecast.of_table(self._table, 0, self.multiple_per_period)
        return replace(forecast, smooth=False, sample=self.sample_if_needed(0))


class _PastRequests(NamedTuple):
    """A batch's past requests, by episode and then by period, whichever trace they are from."""

    types: Ints
    sources: Ints  #: which of its episode's traces each request is from
    period_starts: Ints  #: [episodes, T + 1] how many of an episode's requests precede each period
    trace_counts: Ints  #: [episodes]


class SampledHistory(History):
    """K past traces for each episode, so that h is their mean."""

    exact = False

    def __init__(
        self,
        requests: _PastRequests,
        type_count: int,
        valued_traces: Sequence[Traces] = (),
        earlier_types: Bools | None = None,
    ) -> None:
        self._types, self._sources, self._period_starts, self._trace_counts = requests
        self._type_count = type_count
        #: Each episode's traces as they were given, if `sample` needs their per-request values.
        self._valued_traces = valued_traces
        #: [episodes, n] which types appear in any earlier episode of a log, even one that isn't a
        #: trace.
        self._earlier_types = earlier_types
        self._horizon = self._period_starts.shape[1] - 1
        self._has_several_traces = bool((self._trace_counts > 1).any())
        #: [episodes + 1] where each episode's requests start.
        self._firsts = offsets(self._period_starts[:, -1])
        # The counts of each type from each episode's cursor on. The cursor moves to the period that
        # is asked for. The counts are integers, so no rounding error accumulates.
        self._cursor = self._firsts[:-1].copy()
        self._counts = count_types(self._types, self._firsts, type_count)

    @classmethod
    def empty(cls, episodes: int, horizon: int, type_count: int) -> "SampledHistory":
        """Build the history of episodes that have no traces."""
        requests = _PastRequests(
            types=np.zeros(0, np.int64),
            sources=np.zeros(0, np.int64),
            period_starts=np.zeros((episodes, horizon + 1), np.int32),
            trace_counts=np.zeros(episodes, np.int64),
        )
        return cls(requests, type_count)

    @classmethod
    def from_grid(cls, grid: Ints, no_request: int, type_count: int) -> "SampledHistory":
        """Build from a grid [episodes, K, T] that holds each period's type, or `no_request`."""
        episodes, traces, horizon = grid.shape
        by_period = grid.transpose(0, 2, 1)
        arrived = by_period < no_request
        period_starts = np.zeros((episodes, horizon + 1), np.int32)
        for rows in row_blocks(episodes, horizon):
            in_period = arrived[rows].sum(axis=2, dtype=np.int32)
            in_period.cumsum(axis=1, out=period_starts[rows, 1:])
        trace_numbers = np.arange(traces, dtype=np.min_scalar_type(traces))
        requests = _PastRequests(
            types=by_period[arrived],
            sources=np.broadcast_to(trace_numbers, by_period.shape)[arrived],
            period_starts=period_starts,
            trace_counts=np.full(episodes, traces),
        )
        return cls(requests, type_count)

    @classmethod
    def from_traces(
        cls, pasts: Sequence[Traces], problem: Problem, earlier_types: Bools | None = None
    ) -> "SampledHistory":
        """Build from the traces that each episode is given."""
        types = []
        sources = []
        period_starts = np.empty((len(pasts), problem.horizon + 1), np.int32)
        for row, past in zip(period_starts, pasts, strict=True):
            order = np.argsort(past.periods, kind="stable")
            source = np.repeat(np.arange(len(past), dtype=np.int32), past.lengths)
            types.append(past.types[order])
            sources.append(source[order])
            row[:] = np.searchsorted(past.periods[order], np.arange(problem.horizon + 1))
        requests = _PastRequests(
            types=np.concatenate(types),
            sources=np.concatenate(sources),
            period_starts=period_starts,
            trace_counts=np.array([len(past) for past in pasts]),
        )
        valued_traces = pasts if problem.has_own_values else ()
        history = cls(requests, len(problem.types), valued_traces, earlier_types)
        history.multiple_per_period = True
        return history

    def demand(self, batch_index: int) -> Demand:
        periods = self._periods_of(batch_index)
        types = self._types[self._span(batch_index)]
        return Demand.of_requests(periods, types, self.trace_count(batch_index))

    def traces(self, batch_index: int) -> list[tuple[Ints, Ints]]:
        span = self._span(batch_index)
        sources = self._sources[span]
        by_trace = sources.argsort(kind="stable")
        periods = self._periods_of(batch_index)[by_trace]
        types = self._types[span].astype(np.int64)[by_trace]
        lengths = np.bincount(sources, minlength=self.trace_count(batch_index))
        edges = pairwise(offsets(lengths).tolist())
        return [(periods[first:stop], types[first:stop]) for first, stop in edges]

    def trace_count(self, batch_index: int) -> int:
        return int(self._trace_counts[batch_index])

    def types_seen(self, batch_index: Ints) -> Bools:
        if self._earlier_types is None:
            return super().types_seen(batch_index)
        return self._earlier_types[batch_index]

    def _remaining(self, batch_index: Ints, period: Ints) -> Floats:
        cursor = self._cursor[batch_index]
        target = self._first_request(batch_index, period)
        row, passed = spans(np.minimum(cursor, target), np.maximum(cursor, target))
        # A request leaves the counts as the cursor moves past it, and returns if it moves back.
        change = np.sign(cursor - target)[row].astype(float)
        flat_index = batch_index[row] * self._type_count + self._types[passed]
        np.add.at(self._counts.ravel(), flat_index, change)
        self._cursor[batch_index] = target
        return self._mean(self._counts.take(batch_index, axis=0), batch_index)

    def within(self, batch_index: Ints, period: Ints) -> Floats:
        first = self._first_request(batch_index, period)
        stop = self._first_request(batch_index, period + 1)
        row, requests = spans(first, stop)
        flat_index = row * self._type_count + self._types[requests]
        counts = np.bincount(flat_index, minlength=len(batch_index) * self._type_count)
        return self._mean(counts.reshape(-1, self._type_count).astype(float), batch_index)

    def _new_sample(self, batch_index: int) -> Sample:
        if self._valued_traces:
            traces = self._valued_traces[batch_index]
        else:
            traces = Traces.of(self.traces(batch_index))
        weights = np.full(len(traces.types), 1 / max(len(traces), 1))
        streams = self._streams[batch_index : batch_index + 1].children(len(traces))
        return DatedSample.of_traces(self._problem, traces, weights, streams, exact=False)

    def _mean(self, counts: Floats, batch_index: Ints) -> Floats:
        """[B, n] the counts of all of each episode's traces, divided by the number of traces."""
        if not self._has_several_traces:
            return counts
        return counts / np.maximum(self._trace_counts[batch_index, None], 1)

    def _first_request(self, batch_index: Ints, period: Ints) -> Ints:
        """[B] the index of each episode's first past request from a period on."""
        flat_index = batch_index * self._period_starts.shape[1] + period
        return self._firsts[batch_index] + self._period_starts.take(flat_index)

    def _span(self, batch_index: int) -> slice:
        return slice(self._firsts[batch_index], self._firsts[batch_index + 1])

    def _periods_of(self, batch_index: int) -> Ints:
        """Return the period of each of an episode's past requests."""
        return np.repeat(np.arange(self._horizon), np.diff(self._period_starts[batch_index]))
