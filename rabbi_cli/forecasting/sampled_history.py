"""A history made of K past traces for each episode."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.history import History, dated_sample
from rabbi_cli.forecasting.sample import Sample
from rabbi_cli.forecasting.traces import Traces, count_types
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Bools, Floats, Ints, offsets, row_blocks, spans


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
