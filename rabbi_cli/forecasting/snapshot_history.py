"""A forecaster's demand, for the LPs that are built on each episode's own demand or sample."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.learnt_history import LearntHistory
from rabbi_cli.forecasting.sample import Sample
from rabbi_cli.forecasting.sample_demand import SampleDemand
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats, in_rows, padded, sums_in_rows
from rabbi_cli.support.tolerances import TINY

#: The time-indexed LP has an entry for each expected request and each trace, but at most this many.
_MAX_ENTRIES_PER_REQUEST = 8
#: The snapshots are first replaced after this many requests. It is a power of two.
_FIRST_REFRESH = 8
#: If values may change over time, a type's sampled requests from earlier periods together weigh as
#: much as this many that are still to come.
_EARLIER_WEIGHT = 0.5


class SnapshotHistory(LearntHistory):
    """Its `demand` and `sample` come from a snapshot of each episode's forecast.

    With durations or per-request values, an LP is built on those, which is slow. So the snapshots
    are replaced only each time that the requests double.
    """

    def __init__(
        self, problem: Problem, history: History, forecaster: Forecaster, batch_size: int
    ) -> None:
        super().__init__(problem, history, forecaster, batch_size)
        self._snapshots = [forecaster.forecast(batch_index) for batch_index in range(batch_size)]
        #: The period in which each was taken.
        self._since = np.zeros(batch_size, np.int64)
        #: The snapshots' samples, once they have been needed.
        self._samples_in_tables: _SampleTables | None = None

    def __deepcopy__(self, memo: Any) -> Self:
        clone = super().__deepcopy__(memo)
        clone._snapshots = list(self._snapshots)
        clone._since = self._since.copy()
        return clone

    def refresh(self, requests: Requests) -> bool:
        count = int(requests.number[0]) + 1
        is_power_of_two = count.bit_count() == 1
        if count < _FIRST_REFRESH or not is_power_of_two:
            return False
        is_outdated = False
        for index in requests.batch_index.tolist():
            old = self._snapshots[index]
            new = self._forecaster.forecast(index)
            # Every LP has a column for each sampled request. With durations it also has the rates.
            is_outdated |= new.sample is not old.sample
            is_outdated |= self._problem.reusable and new is not old
            self._snapshots[index] = new
        self._since[requests.batch_index] = requests.period
        if is_outdated:
            self._samples_in_tables = None
        return is_outdated

    def demand(self, batch_index: int) -> Demand:
        forecast = self._snapshots[batch_index]
        if not forecast.smooth:
            return self._history.demand(batch_index)
        traces = np.inf if self._history.exact else self._history.trace_count(batch_index)
        return forecast.thinned(int(self._since[batch_index]), entries_per_request(traces))

    def sample(self, batch_index: int) -> Sample:
        sample = self._snapshots[batch_index].sample
        assert sample is not None
        return sample

    def sample_demand(self, batch_index: int, per_request: int) -> Demand:
        sample = self.sample(batch_index)
        if not self._snapshots[batch_index].smooth:
            return sample.demand(per_request)
        return sample.with_values(self.demand(batch_index))

    def remaining_in_samples(self, requests: Requests) -> Floats:
        """[B, N] each type's remaining demand, shared among its requests in the sample."""
        if self._samples_in_tables is None:
            self._samples_in_tables = _SampleTables(self.for_each(self.sample), self._history.exact)
        tables = self._samples_in_tables
        types = tables.types[requests.batch_index]
        shares = tables.shares[requests.batch_index]
        # A distribution is the same in every period, but a function's values may change.
        if any(self._problem.given):
            weights = tables.demand.remaining(requests) + _EARLIER_WEIGHT * shares
            type_weights = sums_in_rows(types, weights, len(self._problem.types))
            shares = weights / np.maximum(in_rows(type_weights, types), TINY)
        return shares * in_rows(self.after_current(requests), types)


class _SampleTables:
    """The samples of a batch, in tables [batch size, N] that are padded with shares of 0."""

    def __init__(self, samples: list[Sample], exact: bool) -> None:
        self._samples = samples
        self._exact = exact
        self.types = padded([sample.types for sample in samples])
        self.shares = padded([sample.shares for sample in samples])

    @cached_property
    def demand(self) -> SampleDemand:
        return SampleDemand(self._samples, self._exact)


def entries_per_request(traces: float) -> float:
    """Return the entries that the time-indexed LP has for each request of a learnt forecast."""
    return min(max(traces, 1), _MAX_ENTRIES_PER_REQUEST)
