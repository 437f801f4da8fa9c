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

    def numbers_in_period(self) -> Ints:
        """Return how many requests come before each one in its future's period."""
        return np.arange(len(self._times)) - self._times.searchsorted(self._times)


class CountedFutures:
    """One episode's futures, as the demand in each from its `Futures.first_to_come` on.

    Searching each future at every solve would slow the policy by a tenth. So the requests of all
    the futures are sorted once, into the order in which they pass.
    """

    def __init__(self, drawn: DrawnFutures) -> None:
        traces = drawn.traces
        column_of_type = np.zeros(len(drawn.problem.types), np.int64)
        column_of_type[drawn.types] = np.arange(len(drawn.types))
        row_starts = np.repeat(np.arange(len(traces)) * len(drawn.types), traces.lengths)
        entries = row_starts + column_of_type[traces.types]
        counts = np.bincount(entries, minlength=len(traces) * len(drawn.types))
        #: [futures, the types that they can have]
        self.demand = counts.astype(float).reshape(len(traces), -1)

        # A period is divided into a slot for each request that a future has in it.
        numbers = Futures(drawn).numbers_in_period() if drawn.forecast.poisson else 0
        self._slots_per_period = int(np.max(numbers, initial=0)) + 1
        slots = traces.periods * self._slots_per_period + numbers
        # NumPy sorts short integers much faster.
        order = slots.astype(np.min_scalar_type(slots.max(initial=0))).argsort(kind="stable")
        self._slots = slots[order]
        #: Each request's entry in the flattened `demand`, in that order, and how many have passed.
        self._entries = entries[order]
        self._passed = 0

    def advance(self, period: int, arrived: int) -> float:
        """Move on to a period in which so many requests have arrived.

        Returns the mean number of requests that a future has left.
        """
        slot = period * self._slots_per_period + min(arrived, self._slots_per_period)
        passed = int(self._slots.searchsorted(slot))
        np.subtract.at(self.demand.ravel(), self._entries[self._passed : passed], 1.0)
        self._passed = passed
        return (len(self._slots) - passed) / len(self.demand)
