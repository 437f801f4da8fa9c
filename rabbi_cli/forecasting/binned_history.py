"""A history's requests, counted in bins of time. The forecast starts from these counts."""

from typing import NamedTuple, Self

import numpy as np

from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.time_bins import TimeBins
from rabbi_cli.support.arrays import Floats

#: A model's expectation counts as this many traces.
_TRACES_IN_A_MODEL = 10**6


class BinnedHistory(NamedTuple):
    """It has a row for each episode of a batch, or one for all if it is a model's expectation."""

    counts: Floats  #: [rows, bins, n] the requests in all of an episode's traces
    traces: Floats  #: [rows] how many traces those are
    exact: bool  #: as in `History`
    multiple_per_period: bool  #: as in `History`

    @classmethod
    def of(cls, history: History, bins: TimeBins, batch_size: int) -> Self:
        """Count the requests in the histories of a batch."""
        if history.exact:
            index = np.zeros(1, np.int64)
            traces = np.array([_TRACES_IN_A_MODEL], float)
        else:
            index = np.arange(batch_size)
            traces = np.array(list(map(history.trace_count, range(batch_size))), float)
        remaining = np.stack([history.remaining(index, edge) for edge in bins.edges], axis=1)
        means = np.maximum(remaining[:, :-1] - remaining[:, 1:], 0)
        counts = means * traces[:, None, None]
        return cls(counts, traces, history.exact, history.multiple_per_period)
