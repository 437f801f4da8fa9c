"""An episode's sampled futures, and the interface of the methods that value stock in them."""

from abc import ABC, abstractmethod

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.lookahead.sampling import DrawnFutures
from rabbi_cli.support.arrays import Floats, Ints


class Valuation(ABC):
    """Keeps the futures of a batch's episodes, and says what taking stock now costs in them."""

    @abstractmethod
    def replace(self, batch_index: int, drawn: DrawnFutures, rng: np.random.Generator) -> None:
        """Give an episode new futures."""

    @abstractmethod
    def losses(self, problem: Problem, requests: Requests) -> Floats:
        """[B, p] the futures' mean loss of value for each feasible option.

        Each request has such an option. `problem` is that of the requests. In live use, it may have
        types that the futures lack.
        """


class Futures:
    """One episode's sampled futures."""

    def __init__(self, drawn: DrawnFutures) -> None:
        self.traces = drawn.traces
        # The futures follow one another on one timeline, so that one search covers them all.
        self._start_times = np.arange(len(drawn.traces)) * drawn.problem.horizon
        self._times = np.repeat(self._start_times, drawn.traces.lengths) + drawn.traces.periods

    def first_to_come(self, requests: Requests, row: int) -> Ints:
        """[futures] the first request that is still to come after one of the real `requests`.

        A future's first requests in this period represent those that have arrived in it.
        """
        now = self._start_times + requests.period[row]
        arrived = requests.number_in_period[row] + 1
        first_in_period = self._times.searchsorted(now)
        first_in_next_period = self._times.searchsorted(now, side="right")
        return np.minimum(first_in_period + arrived, first_in_next_period)
