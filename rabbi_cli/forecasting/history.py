"""What a policy knows of demand: K past traces for each episode, or a model's expectation.

h_j(t) is the mean number of type-j requests in period t.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rabbi_cli.forecasting.demand import Demand, share_left
from rabbi_cli.forecasting.per_request_values import with_drawn_values, with_logged_rewards
from rabbi_cli.forecasting.sample import DatedSample, Sample, StratifiedSample
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Bools, Floats, Ints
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
