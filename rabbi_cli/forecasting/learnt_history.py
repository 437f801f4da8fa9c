"""A forecaster's demand in the form of a history, so that RABBI's LPs can be solved on it."""

from copy import copy, deepcopy
from functools import cached_property
from typing import Any, Self

import numpy as np

from rabbi_cli.forecasting.demand import Demand, share_left
from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.sample import Sample
from rabbi_cli.forecasting.sample_demand import SampleDemand
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats, Ints, in_rows, padded, row_sums, sums_in_rows
from rabbi_cli.support.tolerances import TINY

#: The current request counts in full if its type has almost none of the remaining demand, and not
#: at all from this share on.
_COMMON_SHARE = 0.1
#: The time-indexed LP has an entry for each expected request and each trace, but at most this many.
_MAX_ENTRIES_PER_REQUEST = 8
#: The forecast for that LP is first taken again after this many requests. It is a power of two.
_FIRST_RETAKE = 8
#: If values may change over time, a type's sampled requests from earlier periods together weigh as
#: much as this many that are still to come.
_EARLIER_WEIGHT = 0.5


class LearntHistory(History):
    """The remaining demand for each type always follows the forecaster.

    The LPs with durations or per-request values are built for one `demand` or `sample` of each
    episode. So those come from a forecast that is kept until `retake` replaces it.
    """

    exact = False

    def __init__(
        self, problem: Problem, history: History, forecaster: Forecaster, batch_size: int
    ) -> None:
        self._problem = problem
        self._history = history
        self._forecaster = forecaster
        self._horizon = problem.horizon
        self._batch_size = batch_size
        self._keeps_forecasts = problem.reusable or problem.has_own_values
        kept = range(batch_size) if self._keeps_forecasts else ()
        self._forecasts = [forecaster.forecast(batch_index) for batch_index in kept]
        #: The period in which each was taken.
        self._since = np.zeros(batch_size, np.int64)

    def __deepcopy__(self, memo: Any) -> Self:
        clone = copy(self)
        clone._forecaster = deepcopy(self._forecaster, memo)
        clone._forecasts = list(self._forecasts)
        clone._since = self._since.copy()
        return clone

    def retake(self, requests: Requests) -> bool:
        """Replace the kept forecasts as the requests double. Returns whether an LP is outdated."""
        if not self._keeps_forecasts:
            return False
        count = int(requests.number[0]) + 1
        if count < _FIRST_RETAKE or count.bit_count() > 1:
            return False
        is_outdated = False
        periods = requests.period.tolist()
        for index, period in zip(requests.batch_index.tolist(), periods, strict=True):
            old = self._forecasts[index]
            new = self._forecaster.forecast(index)
            is_outdated |= new.sample is not old.sample
            is_outdated |= self._problem.reusable and new is not old
            self._forecasts[index] = new
            self._since[index] = period
        if is_outdated:
            self.__dict__.pop("_sampled", None)
        return is_outdated

    def add_types(self, problem: Problem, history: History) -> None:
        """Go on with a problem that has more types, and its history."""
        self._problem = problem
        self._history = history

    def traces(self, batch_index: int) -> list[tuple[Ints, Ints]]:
        return []

    def remaining_demand(self, requests: Requests, count_current: bool = False) -> Floats:
        """As for a history, but `count_current` counts a request only as far as its type is rare.

        The demand for a common type already stands for the request, and adding to it would tilt the
        scores towards rejecting. A rare type may have too little demand to get a score.
        """
        if not count_current:
            return super().remaining_demand(requests)
        own = np.arange(len(requests)), requests.type
        this_period = self.within(requests.batch_index, requests.period)
        later = self._remaining(requests.batch_index, requests.period + 1)
        expected_now = row_sums(this_period)[:, 0]
        share = (later[own] + this_period[own]) / (row_sums(later)[:, 0] + expected_now + TINY)
        counted = np.maximum(1 - share / _COMMON_SHARE, 0)
        to_come = share_left(requests.number_in_period + counted, expected_now)
        demand = later + to_come[:, None] * this_period
        demand[own] += counted
        return demand

    def _remaining(self, batch_index: Ints, period: Ints) -> Floats:
        return self._forecaster.remaining(batch_index, period)

    def within(self, batch_index: Ints, period: Ints) -> Floats:
        return self._forecaster.within(batch_index, period)

    def demand(self, batch_index: int) -> Demand:
        forecast = self._forecasts[batch_index]
        if not forecast.smooth:
            return self._history.demand(batch_index)
        traces = np.inf if self._history.exact else self._history.trace_count(batch_index)
        return forecast.thinned(int(self._since[batch_index]), entries_per_request(traces))

    def sample(self, batch_index: int) -> Sample:
        sample = self._forecasts[batch_index].sample
        assert sample is not None
        return sample

    def sample_demand(self, batch_index: int, per_request: int) -> Demand:
        sample = self.sample(batch_index)
        if not self._forecasts[batch_index].smooth:
            return sample.demand(per_request)
        return sample.with_values(self.demand(batch_index))

    def remaining_in_samples(self, requests: Requests) -> Floats:
        """[B, N] each type's remaining demand, shared among its requests in the sample."""
        index = requests.batch_index
        types = self._sampled.types[index]
        shares = self._sampled.shares[index]
        if any(self._problem.given):
            weights = self._sampled.dated.remaining(requests) + _EARLIER_WEIGHT * shares
            type_weights = sums_in_rows(types, weights, len(self._problem.types))
            shares = weights / np.maximum(in_rows(type_weights, types), TINY)
        return shares * in_rows(self.after_current(requests), types)

    @cached_property
    def _sampled(self) -> "_Sampled":
        return _Sampled(self.for_each(self.sample), self._history.exact)


class _Sampled:
    """The samples of a batch, in tables [batch size, N] that are padded with shares of 0."""

    def __init__(self, samples: list[Sample], exact: bool) -> None:
        self._samples = samples
        self._exact = exact
        self.types = padded([sample.types for sample in samples])
        self.shares = padded([sample.shares for sample in samples])

    @cached_property
    def dated(self) -> SampleDemand:
        return SampleDemand(self._samples, self._exact)


def entries_per_request(traces: float) -> float:
    """Return the entries that the time-indexed LP has for each request of a learnt forecast."""
    return min(max(traces, 1), _MAX_ENTRIES_PER_REQUEST)
