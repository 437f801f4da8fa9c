"""Adds the per-request values that an episode has seen to the sample from its traces."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.per_request_values import seen_values, type_values
from rabbi_cli.forecasting.sample import DatedSample, Sample
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests, Values

#: An episode's requests first join its sample when there are this many. It is a power of two.
_FIRST_COUNT = 4
#: They join only once they would make the traces' sample larger by this share.
_MIN_GROWTH = 0.5


class SeenValues:
    """Each episode's sample. A policy builds an LP on it, so it grows only as the requests double.

    Without per-request values there is no sample, and a model's sample is never changed.
    """

    def __init__(self, problem: Problem, history: History, batch_size: int) -> None:
        self._problem = problem
        self._history = history
        self._grows = problem.has_own_values and not history.exact
        self._grown: dict[int, Sample] = {}
        #: Each array is [batch size, requests, ...], with room up to the next doubling.
        no_requests = np.zeros(0, np.int64)
        no_values = type_values(problem, no_requests, problem.own_values)
        self._columns = [
            None if column is None else _room_for(column, batch_size, _FIRST_COUNT)
            for column in (no_requests, no_requests, *no_values)
        ]

    def observe(self, requests: Requests) -> None:
        """Keep the values of these requests, which all have the same number."""
        if not self._grows:
            return
        number = int(requests.number[0])
        values = seen_values(self._problem, requests)
        row = (requests.period, requests.type, *values)
        for column, new in zip(self._columns, row, strict=True):
            if column is not None:
                column[requests.batch_index, number] = new
        if number + 1 == self._room:
            for batch_index in requests.batch_index.tolist():
                self._grow(batch_index)
            self._columns = [None if part is None else _doubled(part) for part in self._columns]

    def sample(self, batch_index: int) -> Sample | None:
        """Return an episode's sample. It is the same object until it grows."""
        if not self._problem.has_own_values:
            return None
        if batch_index in self._grown:
            return self._grown[batch_index]
        return self._history.sample(batch_index)

    @property
    def _room(self) -> int:
        periods = self._columns[0]
        assert periods is not None
        return int(periods.shape[1])

    def _grow(self, batch_index: int) -> None:
        past = self._history.sample(batch_index)
        assert isinstance(past, DatedSample)
        dated = past.dated
        if self._room < _MIN_GROWTH * len(dated.types):
            return
        own: list[Any] = [None if part is None else part[batch_index] for part in self._columns]
        periods, types, *values = own
        all_periods = np.append(dated.periods, periods)
        all_types = np.append(past.types[dated.types], types)
        all_values = Values.joined([past.values.take(dated.types), Values(*values)])
        requests = Demand(all_periods, all_types, rates=np.ones(len(all_types)))
        self._grown[batch_index] = DatedSample(self._problem, requests, all_values, exact=False)


def _room_for(column: NDArray[Any], batch_size: int, requests: int) -> NDArray[Any]:
    return np.zeros((batch_size, requests, *column.shape[1:]), column.dtype)


def _doubled(column: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([column, np.zeros_like(column)], axis=1)
