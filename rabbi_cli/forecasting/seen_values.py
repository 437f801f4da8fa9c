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
        self._periods = np.zeros((batch_size, _FIRST_COUNT), np.int64)
        self._types = np.zeros_like(self._periods)
        self._values = type_values(problem, self._types, problem.own_values)

    def observe(self, requests: Requests) -> None:
        """Keep the values of these requests, which all have the same number."""
        if not self._grows:
            return
        number = int(requests.number[0])
        at = requests.batch_index, number
        self._periods[at] = requests.period
        self._types[at] = requests.type
        new_parts: list[Any] = list(seen_values(self._problem, requests))
        for kept, new in zip(self._values, new_parts, strict=True):
            if kept is not None:
                kept[at] = new
        count = number + 1
        if count == self._periods.shape[1]:
            for batch_index in requests.batch_index.tolist():
                self._grow(batch_index, count)
            self._double_room()

    def sample(self, batch_index: int) -> Sample | None:
        """Return an episode's sample. It is the same object until it grows."""
        if batch_index in self._grown:
            return self._grown[batch_index]
        return self._history.sample_if_needed(batch_index)

    def _grow(self, batch_index: int, count: int) -> None:
        past = self._history.sample(batch_index)
        assert isinstance(past, DatedSample)
        dated = past.dated
        if count < _MIN_GROWTH * len(dated.types):
            return
        periods = np.append(dated.periods, self._periods[batch_index])
        types = np.append(past.types[dated.types], self._types[batch_index])
        values = Values.joined([past.values.take(dated.types), self._values.take(batch_index)])
        requests = Demand(periods, types, rates=np.ones(len(types)))
        self._grown[batch_index] = DatedSample(self._problem, requests, values, exact=False)

    def _double_room(self) -> None:
        self._periods = _doubled(self._periods)
        self._types = _doubled(self._types)
        parts: list[Any] = [None if part is None else _doubled(part) for part in self._values]
        self._values = Values(*parts)


def _doubled(array: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([array, np.zeros_like(array)], axis=1)
