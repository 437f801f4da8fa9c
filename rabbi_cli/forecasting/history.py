"""What a policy knows of demand: K past traces for each episode, or a model's expectation.

h_j(t) is the mean number of type-j requests in period t.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rabbi_cli.forecasting.demand import Demand, share_left
from rabbi_cli.forecasting.per_request_values import with_drawn_values, with_logged_rewards
from rabbi_cli.forecasting.sample import DatedSample, Sample, StratifiedSample
from rabbi_cli.forecasting.traces import Traces, count_types
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Bools, Floats, Ints, offsets, row_blocks, spans
from rabbi_cli.support.streams import Streams

Result = TypeVar("Result")


class History(ABC):
    """The histories of a batch of episodes. A `batch_index` is an episode's position in it."""

    #: Whether it is a model's expectation, which all the episodes share.
    exact: bool
    #: Whether a period of a trace may have any number of requests.
    multiple_per_period = False
    _horizon: int
    #: [B, n] which types appear in any earlier episode of the log, whether or not it is a trace.
    _earlier_types: Bools | None = None

    def for_problem(self, problem: Problem, streams: Streams) -> Self:
        """Set what `sample` needs: the problem, and each episode's stream for random values."""
        self._problem, self._streams, self._samples = problem, streams, dict[int, Sample]()
        return self

    def sample(self, batch_index: int) -> Sample:
        """An episode's history, including the per-request values."""
        if (key := 0 if self.exact else int(batch_index)) not in self._samples:
            self._samples[key] = self._new_sample(key)
        return self._samples[key]

    def for_each(self, function: Callable[[int], Result]) -> list[Result]:
        """Call a function with each batch index, or only once if the episodes share a history."""
        count = len(self._streams)
        return [function(0)] * count if self.exact else list(map(function, range(count)))

    def _new_sample(self, batch_index: int) -> Sample:
        raise ValueError("only the history of an episode has a sample")

    def remaining(self, batch_index: ArrayLike, period: ArrayLike) -> Floats:
        """[B, n] the sum of h from the period on. Either argument may be one number for all."""
        index = np.atleast_1d(batch_index)
        period = np.minimum(np.maximum(period, 0), self._horizon).astype(np.int64, copy=False)
        if period.shape != index.shape:
            index, period = np.broadcast_arrays(index, period)
        if (index[1:] > index[:-1]).all():
            return self._remaining(index, period)
        rows = zip(index[:, None], period[:, None], strict=True)
        return np.concatenate([self._remaining(*row) for row in rows])

    def remaining_demand(self, requests: Requests, count_current: bool = False) -> Floats:
        """[B, n] the remaining demand, excluding the share of this period that has arrived.

        With `count_current`, the current request also counts as arrived, and 1 is added to the
        demand for its type.
        """
        index, period = requests.batch_index, requests.period
        if (arrived := requests.number_in_period + count_current).any():
            now = self._within(index, period)
            share = share_left(arrived, now.sum(axis=1))
            demand: Floats = self._remaining(index, period + 1) + share[:, None] * now
        else:
            demand = self._remaining(index, period)
        if count_current:
            demand[np.arange(len(requests)), requests.type] += 1
        return demand

    @abstractmethod
    def demand(self, batch_index: int) -> Demand: ...

    @abstractmethod
    def traces(self, batch_index: int) -> list[tuple[Ints, Ints]]:
        """Each trace's periods and types."""

    def trace_count(self, batch_index: int) -> int:
        return 0

    def types_seen(self, batch_index: Ints) -> Bools:
        """[B, n] which types appeared before each episode."""
        if self._earlier_types is None:
            return self.remaining(batch_index, 0) > 0
        return self._earlier_types[batch_index]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @abstractmethod
    def _remaining(self, batch_index: Ints, period: Ints) -> Floats:
        """`remaining`, for distinct episodes and periods from 0 to T."""

    @abstractmethod
    def _within(self, batch_index: Ints, period: Ints) -> Floats:
        """[B, n] the mean demand h in the given period."""


class ExpectedHistory(History):
    """A model's expected requests, [T, n].

    If the model provides per-request values, `given` is a large weighted sample of requests.
    """

    exact = True

    def __init__(self, rates: Floats, given: tuple[Traces, Floats] | None = None) -> None:
        self._rates, self._horizon, self._given = rates, len(rates), given
        self._sums = np.zeros((len(rates) + 1, rates.shape[1]))
        np.cumsum(rates[::-1], axis=0, out=self._sums[-2::-1])

    def _remaining(self, batch_index: Ints, period: Ints) -> Floats:
        return self._sums.take(period, axis=0)

    def _within(self, batch_index: Ints, period: Ints) -> Floats:
        return self._rates[period]

    def demand(self, batch_index: int) -> Demand:
        return self._demand

    def traces(self, batch_index: int) -> list[tuple[Ints, Ints]]:
        return []

    def _new_sample(self, batch_index: int) -> Sample:
        if self._given is None:
            return StratifiedSample(self._problem, self._rates, self._sums)
        # All the episodes share the sample, so it is drawn from a separate stream.
        return dated_sample(
            self._problem, *self._given, Streams(np.zeros(1, np.uint64)), exact=True
        )

    @cached_property
    def _demand(self) -> Demand:
        pairs = np.flatnonzero(self._rates)
        return Demand(*np.divmod(pairs, self._rates.shape[1]), self._rates.ravel()[pairs])


def dated_sample(
    problem: Problem, traces: Traces, weights: Floats, streams: Streams, exact: bool
) -> Sample:
    """Build a sample from traces. Hidden durations stay unknown, as for current requests."""
    traces = with_drawn_values(problem, traces, streams, hidden=False)
    values = with_logged_rewards(problem, traces) if problem.own_values.rewards else traces.values
    requests = Demand(traces.periods, traces.types.astype(np.int64), weights)
    return DatedSample(problem, requests, values, exact)


class SampledHistory(History):
    """Past requests. Each episode's traces are merged by period, and the episodes concatenated.

    Episode e's requests in period t start at the offset period_starts[e, t] from its first request.
    `sources` gives the trace that each request came from.
    """

    exact = False
    #: Each episode's traces. They are kept only if there are per-request values.
    _pasts: Sequence[Traces] = ()

    def __init__(
        self, types: Ints, sources: Ints, period_starts: Ints, trace_counts: Ints, type_count: int
    ) -> None:
        self._types, self._sources, self._period_starts, self._trace_counts = (
            types,
            sources,
            period_starts,
            trace_counts,
        )
        self._firsts = offsets(period_starts[:, -1])
        self._type_count, self._horizon = type_count, period_starts.shape[1] - 1
        # The counts of each type from each episode's cursor on. The cursor moves to the period that
        # is asked for. The counts are integers, so no rounding error accumulates.
        self._cursor = self._firsts[:-1].copy()
        self._counts = count_types(types, self._firsts, type_count)
        self._has_several_traces = bool((trace_counts > 1).any())

    @classmethod
    def empty(cls, episodes: int, horizon: int, type_count: int) -> "SampledHistory":
        nothing, period_starts = np.zeros(0, np.int64), np.zeros((episodes, horizon + 1), np.int32)
        return cls(nothing, nothing, period_starts, np.zeros(episodes, np.int64), type_count)

    @classmethod
    def from_grid(cls, grid: Ints, no_request: int, type_count: int) -> "SampledHistory":
        """Build from a grid [episodes, K, T] that holds each period's type, or `no_request`."""
        episodes, traces, horizon = grid.shape
        grid = grid.transpose(0, 2, 1)
        arrived = grid < no_request
        period_starts = np.zeros((episodes, horizon + 1), np.int32)
        for rows in row_blocks(episodes, horizon):
            arrived[rows].sum(axis=2, dtype=np.int32).cumsum(axis=1, out=period_starts[rows, 1:])
        sources = np.broadcast_to(np.arange(traces, dtype=np.min_scalar_type(traces)), grid.shape)
        return cls(
            grid[arrived], sources[arrived], period_starts, np.full(episodes, traces), type_count
        )

    @classmethod
    def from_traces(
        cls, pasts: Sequence[Traces], problem: Problem, earlier_types: Bools | None = None
    ) -> "SampledHistory":
        """Build from the traces that each episode is given."""
        types, sources, horizon, type_count = [], [], problem.horizon, len(problem.types)
        period_starts = np.empty((len(pasts), horizon + 1), np.int32)
        for row, past in zip(period_starts, pasts, strict=True):
            order = np.argsort(past.periods, kind="stable")
            types.append(past.types[order])
            sources.append(np.repeat(np.arange(len(past), dtype=np.int32), past.lengths)[order])
            row[:] = np.searchsorted(past.periods[order], np.arange(horizon + 1))
        traces = np.array([len(past) for past in pasts])
        history = cls(
            np.concatenate(types), np.concatenate(sources), period_starts, traces, type_count
        )
        history.multiple_per_period, history._earlier_types = True, earlier_types
        history._pasts = pasts if any(problem.own_values) else ()
        return history

    def _remaining(self, batch_index: Ints, period: Ints) -> Floats:
        cursor, target = self._cursor[batch_index], self._index(batch_index, period)
        row, passed = spans(np.minimum(cursor, target), np.maximum(cursor, target))
        index = batch_index[row] * self._type_count + self._types[passed]
        np.add.at(self._counts.ravel(), index, np.sign(cursor - target)[row].astype(float))
        self._cursor[batch_index] = target
        return self._mean(self._counts.take(batch_index, axis=0), batch_index)

    def _within(self, batch_index: Ints, period: Ints) -> Floats:
        n = self._type_count
        row, requests = spans(
            self._index(batch_index, period), self._index(batch_index, period + 1)
        )
        counts = np.bincount(row * n + self._types[requests], minlength=len(batch_index) * n)
        return self._mean(counts.reshape(-1, n).astype(float), batch_index)

    def demand(self, batch_index: int) -> Demand:
        periods, types, _ = self._requests(batch_index)
        pairs, counts = np.unique(periods * self._type_count + types, return_counts=True)
        return Demand(
            *np.divmod(pairs, self._type_count), counts / max(self._trace_counts[batch_index], 1)
        )

    def traces(self, batch_index: int) -> list[tuple[Ints, Ints]]:
        periods, types, sources = self._requests(batch_index)
        order = sources.argsort(kind="stable")
        starts = offsets(np.bincount(sources, minlength=self._trace_counts[batch_index]))
        return [(periods[order[a:b]], types[order[a:b]]) for a, b in pairwise(starts.tolist())]

    def trace_count(self, batch_index: int) -> int:
        return int(self._trace_counts[batch_index])

    def _new_sample(self, batch_index: int) -> Sample:
        traces = self._pasts[batch_index] if self._pasts else Traces.of(self.traces(batch_index))
        weights = np.full(len(traces.types), 1 / max(len(traces), 1))
        streams = self._streams[batch_index : batch_index + 1].children(len(traces))
        return dated_sample(self._problem, traces, weights, streams, exact=False)

    def _mean(self, counts: Floats, batch_index: Ints) -> Floats:
        return (
            counts / np.maximum(self._trace_counts[batch_index, None], 1)
            if self._has_several_traces
            else counts
        )

    def _index(self, batch_index: Ints, period: Ints) -> Ints:
        return self._firsts[batch_index] + self._period_starts.take(
            batch_index * self._period_starts.shape[1] + period
        )

    def _requests(self, batch_index: int) -> tuple[Ints, Ints, Ints]:
        span = slice(self._firsts[batch_index], self._firsts[batch_index + 1])
        sizes = np.diff(self._period_starts[batch_index])
        periods = np.repeat(np.arange(len(sizes)), sizes)
        return periods, self._types[span].astype(np.int64), self._sources[span]
