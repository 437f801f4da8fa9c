"""The largest reward and amounts that are known in each episode."""

import numpy as np

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats, Ints


class KnownBounds:
    """Maxima over all types if they are declared, or else over the history and requests so far.

    With per-request values, the maxima are always over the history and the requests so far.
    """

    def __init__(self, problem: Problem, history: History, batch_size: int) -> None:
        #: Whether the maxima are over all types, so that no request can raise them.
        self._is_final = False
        if problem.has_own_values:
            samples = [history.sample(index).problem for index in range(batch_size)]
            self._reward = np.array([sample.type_reward.max() for sample in samples])
            self._amount = np.array([sample.max_amount for sample in samples])
        elif problem.types_declared:
            self._is_final = True
            self._reward = np.full(batch_size, problem.max_reward)
            self._amount = np.tile(problem.max_amount, (batch_size, 1))
        else:
            seen = history.types_seen(np.arange(batch_size))
            self._reward = np.where(seen, problem.type_reward, 0).max(axis=1)
            self._amount = problem.max_amounts(seen)

    def observe(self, problem: Problem, requests: Requests) -> None:
        """Raise the maxima to those of these requests."""
        if self._is_final:
            return
        index = requests.batch_index
        if problem.own_values.rewards:
            reward = requests.rewards.max(axis=1)
        else:
            reward = problem.type_reward[requests.type]
        self._reward[index] = np.maximum(self._reward[index], reward)
        entries = index[:, None, None], requests.resource_index
        np.maximum.at(self._amount, entries, np.abs(requests.amounts))

    def reward(self, batch_index: Ints) -> Floats:
        """[B] w: the largest reward, or 1 if there is none."""
        return np.where(self._reward[batch_index] > 0, self._reward[batch_index], 1)

    def amount(self, batch_index: Ints) -> Floats:
        """[B, d] the largest amount of each resource that one option takes."""
        return self._amount[batch_index]

    def resource_count(self, batch_index: Ints) -> Ints:
        """[B] the number of known resources, at least 1. A log's later episodes may add more."""
        is_known = (self._amount[batch_index] > 0) | self._is_final
        return np.maximum(is_known.sum(axis=1), 1)
