"""The objects that a user's class is given. Nothing in them can be changed."""

from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.problem import FOREVER, Option, Problem
from rabbi_cli.policies.base import PolicyContext
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.solvers.protocol import SolverName


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array = array.copy()
    array.flags.writeable = False
    return array


class OptionView(NamedTuple):
    name: str
    reward: float
    uses: Floats  #: [d]
    duration: int | None  #: None if what it takes never comes back


class Plan:
    """The LP's answer for one stock and demand. Each part is worked out when it is first read."""

    def __init__(self, problem: Problem, lp: StaticLP, arguments: tuple[Floats, Floats, Ints]):
        self._problem, self._lp, self._arguments = problem, lp, arguments

    @cached_property
    def _y(self) -> Floats:
        return self._lp.plan(*self._arguments)[0]

    @cached_property
    def value(self) -> float:
        return float(self._y @ self._problem.reward)

    @cached_property
    def scores(self) -> list[Floats]:
        """scores[type][option]: how many requests of the type the plan serves with the option."""
        return [self._y[a:b] for a, b in pairwise(self._problem.first_option.tolist())]

    @cached_property
    def prices(self) -> Floats:
        return self._lp.prices(*self._arguments)[0]


class ProblemView:
    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self.horizon, self.capacity = problem.horizon, read_only(problem.capacity)
        self.types, self.resources = problem.types, problem.resources
        self.options = tuple(
            tuple(map(self._view, problem.options(type))) for type in range(len(problem.types))
        )
        self._problem, self._lp, self._lane = problem, StaticLP(problem, solver), np.array([0])

    def solve(self, stock: ArrayLike, demand: ArrayLike) -> Plan:
        """LP(stock, demand), as the built-in policies solve it. It ignores durations."""
        stock = _checked(stock, "stock", len(self.resources))
        demand = _checked(demand, "demand", len(self.types))
        return Plan(self._problem, self._lp, (stock, demand, self._lane))

    def in_lane(self, lane: int) -> Self:
        """The same problem for another episode, which gets its own warm start."""
        view = copy(self)
        view._lane = np.array([lane])
        return view

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def _view(self, option: Option) -> OptionView:
        uses = np.zeros(len(self.resources))
        uses[list(option.uses)] = list(option.uses.values())
        duration = None if option.duration == FOREVER else option.duration
        return OptionView(option.name, option.reward, read_only(uses), duration)


def _checked(values: ArrayLike, name: str, size: int) -> Floats:
    array = np.array(values, float, ndmin=1)
    if array.shape != (size,) or not (np.isfinite(array) & (array > -1e-9)).all():
        raise ValueError(f"{name} must be {size} finite number(s), none below 0, not {values!r}")
    return np.maximum(array, 0)[None]


class HistoryView:
    def __init__(self, context: PolicyContext, episode: int) -> None:
        self._history, self._episode = context.history, episode
        self._horizon = context.problem.horizon

    def remaining(self, period: int) -> Floats:
        """[n] the mean requests from this period on."""
        period = min(max(int(period), 0), self._horizon)
        return self._history.remaining(np.array([self._episode]), np.array([period]))[0]

    @cached_property
    def traces(self) -> list[tuple[Ints, Ints]]:
        """Each trace's periods and types. A model's `inf` has none."""
        return self._history.traces(self._episode)
