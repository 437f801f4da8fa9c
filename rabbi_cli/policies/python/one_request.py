"""Adapts a user's class that decides one request at a time to the batch interface."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.plan import Plan
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import EpisodeError
from rabbi_cli.user_code.errors import call_user


class OneRequestPolicy(Policy):
    """Builds one `Class(problem, history, rng, **params)` for each episode."""

    def __init__(self, context: PolicyContext, cls: type, params: Mapping[str, Any]) -> None:
        self.problem = context.problem
        self.deciders = []
        for index in range(context.batch_size):
            problem = _ProblemView(context, index)
            history = _HistoryView(context.history, index)
            rng = context.rng(index)
            self.deciders.append(call_user(index, cls, problem, history, rng, **deepcopy(params)))

    def decide(self, requests: Requests) -> Ints:
        actions = np.full(len(requests), REJECT)
        periods = requests.period.tolist()
        types = requests.type.tolist()
        for row, index in enumerate(requests.batch_index.tolist()):
            decide = self.deciders[index].decide
            answer = call_user(index, decide, periods[row], types[row], requests.stock[row])
            if answer is not None:
                actions[row] = self._checked(answer, index, periods[row], types[row])
        return actions

    def _checked(self, answer: Any, batch_index: int, period: int, type: int) -> int:
        options = self.problem.option_counts[type]
        integer = isinstance(answer, int | np.integer) and not isinstance(answer, bool)
        if integer and 0 <= answer < options:
            return int(answer)
        if options == 0:
            allowed = "None, since the type has no option"
        elif options == 1:
            allowed = "0 to accept, or None to reject"
        else:
            allowed = f"an option's index from 0 to {options - 1}, or None to reject"
        raise EpisodeError(
            batch_index,
            f"it answered {answer!r} to a request of type {self.problem.types[type]!r} in period "
            f"{period}; the answer must be {allowed}",
        )


class _PlanView:
    """What `problem.solve` returns: a `Plan` for one episode."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem = problem
        self._plan = plan

    @property
    def value(self) -> float:
        return float(self._plan.value[0])

    @cached_property
    def scores(self) -> list[Floats]:
        """scores[type][option]: how many requests of the type the plan serves with the option."""
        y = self._plan.by_option[0]
        return [y[first:last] for first, last in pairwise(self._problem.first_option.tolist())]

    @property
    def prices(self) -> Floats:
        return self._plan.prices[0]


class _ProblemView:
    """The `problem` that the user's class is given."""

    def __init__(self, context: PolicyContext, batch_index: int) -> None:
        problem = context.problem
        self.horizon = problem.horizon
        self.capacity = problem.capacity
        self.types = problem.types
        self.resources = problem.resources
        self.options = problem.options
        self.purchase_chances = problem.purchase_chances
        self._context = context
        self._batch_index = np.array([batch_index])

    def solve(self, stock: ArrayLike, demand: ArrayLike) -> _PlanView:
        plan = self._context.solve(np.ravel(stock), np.ravel(demand), self._batch_index)
        return _PlanView(self._context.problem, plan)

    def __deepcopy__(self, memo: object) -> Self:
        return self


class _HistoryView:
    """The `history` that the user's class is given: that of its own episode."""

    def __init__(self, history: History, batch_index: int) -> None:
        self._history = history
        self._batch_index = batch_index

    def remaining(self, period: int) -> Floats:
        """[n] the mean number of requests of each type from this period on."""
        return self._history.remaining(self._batch_index, int(period))[0]

    @cached_property
    def traces(self) -> list[tuple[Ints, Ints]]:
        """Each trace's periods and types. The list is empty if `traces` is 0 or `inf`."""
        return self._history.traces(self._batch_index)
