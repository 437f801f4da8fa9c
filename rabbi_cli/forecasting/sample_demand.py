"""The remaining demand for each request in the samples of a batch."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from rabbi_cli.forecasting.demand import DemandBatch
from rabbi_cli.forecasting.sample import Sample
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats, sums_in_rows


class SampleDemand:
    """`Sample.remaining` for a whole batch. If `exact`, all the episodes share a model's sample."""

    def __init__(self, samples: Sequence[Sample], exact: bool) -> None:
        self._samples = samples
        self._most_requests = max(map(len, samples))
        #: The histories' requests, or None for a model.
        self._demand: DemandBatch | None = None
        #: Whether all requests in each history differ, so that its entries are also its types.
        self._entries_are_types = False
        if not exact:
            demands = [sample.demand(1) for sample in samples]
            self._demand = DemandBatch(demands)
            self._entries_are_types = all(
                np.array_equal(demand.types, np.arange(len(sample)))
                for demand, sample in zip(demands, samples, strict=True)
            )

    def remaining(self, requests: Requests) -> Floats:
        """[B, N] the demand that is still to come after each request."""
        index = requests.batch_index
        arrived = requests.number_in_period + 1
        if self._demand is None:
            remaining = cache(self._samples[0].remaining)
            return np.array(list(map(remaining, requests.period.tolist(), arrived.tolist())))
        rates, _ = self._demand.since(index, requests.period, arrived)
        if self._entries_are_types:
            return rates
        return sums_in_rows(self._demand.types[index], rates, self._most_requests)
