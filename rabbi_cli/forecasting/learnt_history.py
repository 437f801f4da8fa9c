"""A forecaster's demand in the form of a history, so that RABBI's LPs can be solved on it."""

from copy import copy, deepcopy
from typing import Any, Self

import numpy as np

from rabbi_cli.forecasting.demand import Demand, share_left
from rabbi_cli.forecasting.forecaster import Forecaster
from rabbi_cli.forecasting.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats, Ints, row_sums
from rabbi_cli.support.tolerances import TINY

#: The current request counts in full if its type has almost none of the remaining demand, and not
#: at all from this share on.
_COMMON_SHARE = 0.1


class LearntHistory(History):
    """The demand for each type always follows the forecaster, which learns from `history`."""

    exact = False

    def __init__(
        self, problem: Problem, history: History, forecaster: Forecaster, batch_size: int
    ) -> None:
        self._problem = problem
        self._history = history
        self._forecaster = forecaster
        self._horizon = problem.horizon
        self._batch_size = batch_size

    def __deepcopy__(self, memo: Any) -> Self:
        clone = copy(self)
        clone._forecaster = deepcopy(self._forecaster, memo)
        return clone

    def refresh(self, requests: Requests) -> bool:
        """Catch up with the forecaster at these requests. Returns whether an LP is now outdated.

        An LP that is given the remaining demand at each request never is.
        """
        return False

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
        return self._forecaster.forecast(batch_index).demand(since=0)
