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
#: With more resources than this, only their total is recorded, under this name.
_MAX_RECORDED_RESOURCES = 1_000
_TOTAL = "(all)"


def recorded_periods(horizon: int) -> Ints:
    """Return evenly spaced periods from 0 to the horizon, which means the end of the episode."""
    count = MAX_RECORDED_PERIODS
    if horizon < _SHORT_HORIZON:
        count = min(horizon + 1, _PERIODS_IF_SHORT)
    return np.linspace(0, horizon, count).round().astype(np.int64)


def recorded_resources(problem: Problem) -> tuple[str, ...]:
    """Return the names of the stocks that are recorded: each resource's, or only the total."""
    if len(problem.resources) > _MAX_RECORDED_RESOURCES:
        return (_TOTAL,)
    return problem.resources


class StockRecord:
    """The stock at the start of the recorded periods, before their requests.

    Episodes in lockstep reach a period at different steps, so all the readings are sorted by step
    in advance, and a step that has none costs nothing.
    """

    def __init__(self, problem: Problem, episodes: Traces) -> None:
        periods = recorded_periods(problem.horizon)
        stocks = len(recorded_resources(problem))
        self._is_total = stocks < len(problem.resources)
        self._shape = (len(episodes), len(periods), stocks)
        # There is a reading for each episode and period, due once its earlier requests are decided.
        due_at_step = episodes.requests_before(periods).ravel()
        last_step = int(episodes.lengths.max(initial=0))
        # NumPy sorts short integers much faster.
        self._order = due_at_step.astype(np.min_scalar_type(last_step)).argsort(kind="stable")
        self._batch_index = np.repeat(np.arange(len(episodes)), len(periods)).take(self._order)
        self._period = np.tile(periods, len(episodes)).take(self._order)
        self._first_of_step = offsets(np.bincount(due_at_step, minlength=last_step + 1)).tolist()
        self._levels = np.empty((len(self._order), stocks))
        self._step = 0

    def read(self, inventory: Inventory) -> None:
        """Record the stock. Call this before each step's requests, and once after the last step."""
        first = self._first_of_step[self._step]
        self._step += 1
        stop = self._first_of_step[self._step]
        if first < stop:
            due = slice(first, stop)
            levels = inventory.level_at(self._batch_index[due], self._period[due])
            self._levels[due] = levels.sum(axis=1, keepdims=True) if self._is_total else levels

    def levels(self) -> Floats:
        """Return the stock [batch size, periods, stocks], once the episodes have ended."""
        position = np.empty_like(self._order)
        position[self._order] = np.arange(len(position))
        return self._levels.take(position, axis=0).reshape(self._shape)
