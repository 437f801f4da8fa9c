"""A record of the stock over time, for a batch of episodes."""

import numpy as np

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.inventory import Inventory
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints, offsets

#: The maximum number of periods that are recorded, which is enough for a smooth curve.
MAX_RECORDED_PERIODS = 26
#: A reading at nearly every step would slow a cheap policy, so short horizons get fewer.
_SHORT_HORIZON = 100
_PERIODS_IF_SHORT = 11


def recorded_periods(horizon: int) -> Ints:
    """Return evenly spaced periods from 0 to the horizon, which means the end of the episode."""
    count = MAX_RECORDED_PERIODS
    if horizon < _SHORT_HORIZON:
        count = min(horizon + 1, _PERIODS_IF_SHORT)
    return np.linspace(0, horizon, count).round().astype(np.int64)


class StockRecord:
    """The stock at the start of the recorded periods, before their requests.

    Episodes in lockstep reach a period at different steps, so all the readings are sorted by step
    in advance, and a step that has none costs nothing.
    """

    def __init__(self, problem: Problem, episodes: Traces) -> None:
        periods = recorded_periods(problem.horizon)
        self._shape = (len(episodes), len(periods), len(problem.capacity))
        # There is a reading for each episode and period, due once its earlier requests are decided.
        due_at_step = episodes.requests_before(periods).ravel()
        last_step = int(episodes.lengths.max(initial=0))
        # NumPy sorts short integers much faster.
        self._order = due_at_step.astype(np.min_scalar_type(last_step)).argsort(kind="stable")
        self._batch_index = np.repeat(np.arange(len(episodes)), len(periods)).take(self._order)
        self._period = np.tile(periods, len(episodes)).take(self._order)
        self._first_of_step = offsets(np.bincount(due_at_step, minlength=last_step + 1)).tolist()
        self._levels = np.empty((len(self._order), len(problem.capacity)))
        self._step = 0

    def read(self, inventory: Inventory) -> None:
        """Record the stock. Call this before each step's requests, and once after the last step."""
        first = self._first_of_step[self._step]
        self._step += 1
        stop = self._first_of_step[self._step]
        if first < stop:
            due = slice(first, stop)
            self._levels[due] = inventory.level_at(self._batch_index[due], self._period[due])

    def levels(self) -> Floats:
        """Return the stock [batch size, periods, d], once the episodes have ended."""
        position = np.empty_like(self._order)
        position[self._order] = np.arange(len(position))
        return self._levels.take(position, axis=0).reshape(self._shape)
