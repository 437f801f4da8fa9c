"""A record of the stock over time, for a batch of episodes."""

import numpy as np

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.inventory import Inventory
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints, offsets

#: The maximum number of periods that are recorded, which is enough for a smooth curve.
MAX_RECORDED_PERIODS = 26
#: A reading at nearly every step would slow a cheap policy, so short horizons get fewer.
_SHORT_HORIZON, _FEWER_TIMES = 100, 11


def recorded_periods(horizon: int) -> Ints:
    """Return evenly spaced periods from 0 to the horizon, which means the end of the episode."""
    times = min(horizon + 1, _FEWER_TIMES) if horizon < _SHORT_HORIZON else MAX_RECORDED_PERIODS
    return np.linspace(0, horizon, times).round().astype(np.int64)


class StockRecord:
    """The stock at the start of the recorded periods, before their requests.

    Episodes in lockstep reach a period at different steps, so all the readings are sorted by step
    in advance, and a step that has none costs nothing.
    """

    def __init__(self, problem: Problem, episodes: Traces) -> None:
        periods = recorded_periods(problem.horizon)
        steps = episodes.requests_before(periods).ravel()
        longest = int(episodes.lengths.max(initial=0))
        # NumPy sorts short integers much faster.
        order = steps.astype(np.min_scalar_type(longest)).argsort(kind="stable")
        self._order, self._batch_index = order, order // len(periods)
        self._period = np.tile(periods, len(episodes)).take(order)
        self._first = offsets(np.bincount(steps, minlength=longest + 1)).tolist()
        self._levels = np.empty((len(order), len(problem.capacity)))
        self._shape, self._step = (len(episodes), len(periods), -1), 0

    def read(self, inventory: Inventory) -> None:
        """Record the stock. Call this before each step's requests, and once after the last step."""
        first, stop = self._first[self._step : self._step + 2]
        self._step += 1
        if first < stop:
            due = slice(first, stop)
            self._levels[due] = inventory.level_at(self._batch_index[due], self._period[due])

    def levels(self) -> Floats:
        """Return the stock [batch size, periods, d], once the episodes have ended."""
        inverse = np.empty_like(self._order)
        inverse[self._order] = np.arange(len(inverse))
        return self._levels.take(inverse, axis=0).reshape(self._shape)
