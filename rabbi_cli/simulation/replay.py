"""The rows of `rabbi replay` for one episode."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from rabbi_cli.model.actions import action_name
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.scores import named_scores
from rabbi_cli.simulation.environment import Transition
from rabbi_cli.simulation.losses import HindsightPlan

_COLUMNS = ("period", "type", "option", "reward")
#: With more resources than this, a row describes only the option that was taken.
_MAX_RESOURCE_COLUMNS = 1_000


def episode_rows(
    problem: Problem, transitions: Iterator[Transition], plan: HindsightPlan | None
) -> Iterator[list[Any]]:
    """Yield a header and a row per request. A failure is raised after the rows that precede it.

    With the episode's hindsight plan, each row ends with the loss of its decision.
    """
    is_brief = len(problem.resources) > _MAX_RESOURCE_COLUMNS
    table = _BriefTable(problem, plan) if is_brief else _FullTable(problem, plan)
    failure = None
    try:
        for transition in transitions:
            table.add(transition)
    except Exception as error:
        failure = error
    yield from table.finished()
    if failure is not None:
        raise failure


class _Table(ABC):
    """The rows so far. The header has to wait for them, as they show whether there are scores."""

    def __init__(self, problem: Problem, plan: HindsightPlan | None) -> None:
        self._problem = problem
        self._plan = plan
        self._rows: list[list[Any]] = []
        self._scores: list[dict[str, float]] = []
        self._losses: list[float] = []

    def add(self, transition: Transition) -> None:
        """Add a request's row."""
        requests, decision, outcome = transition
        if requests.number[0] < len(self._rows):
            # A request that is decided again, after a probe, still has one row.
            self._rows[-1][_COLUMNS.index("reward")] += float(outcome.reward[0])
            return
        problem = self._problem
        type = requests.type[0]
        names = problem.option_names_of(type)
        chosen_options = problem.dynamics.action_form.options(outcome.action)[0]
        option = action_name(names, chosen_options) or "reject"
        row = [int(requests.period[0]), problem.types[type], option, float(outcome.reward[0])]
        if outcome.sold is not None:
            row.append(names[outcome.sold[0]] if outcome.served[0] else "")
        if self._plan is not None:
            self._losses.append(self._plan.follow(int(outcome.action[0])))
        self._rows.append([*row, *self._stock_values(requests, outcome)])
        self._scores.append(self._score_values(named_scores(problem, requests, decision), option))

    def finished(self) -> Iterator[list[Any]]:
        """Yield the header and the rows."""
        sold = ["sold"] if self._problem.dynamics.customers else []
        score_columns = self._score_columns() if any(self._scores) else []
        loss_column = [] if self._plan is None else ["loss"]
        yield [*_COLUMNS, *sold, *self._stock_columns(), *score_columns, *loss_column]
        for number, (row, scores) in enumerate(zip(self._rows, self._scores, strict=True)):
            values = [*row, *(scores.get(column, math.nan) for column in score_columns)]
            if self._plan is not None:
                values.append(self._losses[number])
            yield values

    @abstractmethod
    def _stock_columns(self) -> list[str]:
        """Name the columns that describe the stock before a decision."""

    @abstractmethod
    def _stock_values(self, requests: Requests, outcome: Outcome) -> list[Any]:
        """Return a request's values in those columns."""

    @abstractmethod
    def _score_columns(self) -> list[str]:
        """Name the columns of the scores."""

    @abstractmethod
    def _score_values(self, scores: dict[str, float], taken: str) -> dict[str, float]:
        """Return a request's scores by their column, given its scores by action."""


class _FullTable(_Table):
    """A table with each resource's stock and each action's score."""

    def _stock_columns(self) -> list[str]:
        return [f"stock:{resource}" for resource in self._problem.resources]

    def _stock_values(self, requests: Requests, outcome: Outcome) -> list[Any]:
        return requests.stock[0].tolist()

    def _score_columns(self) -> list[str]:
        actions = [*dict.fromkeys(self._problem.option_names), "reject"]
        return [f"score:{action}" for action in actions]

    def _score_values(self, scores: dict[str, float], taken: str) -> dict[str, float]:
        return {f"score:{action}": score for action, score in scores.items()}


class _BriefTable(_Table):
    """A table with the number of feasible options, and the stock and score of the one taken.

    If that option uses several resources, the one with the least stock counts.
    """

    def _stock_columns(self) -> list[str]:
        return ["feasible", "stock"]

    def _stock_values(self, requests: Requests, outcome: Outcome) -> list[Any]:
        used = outcome.resource_index[0, outcome.amounts[0] != 0]
        stock = min(requests.stock[0, used].tolist(), default=math.nan)
        return [int(requests.feasible[0].sum()), stock]

    def _score_columns(self) -> list[str]:
        return ["score"]

    def _score_values(self, scores: dict[str, float], taken: str) -> dict[str, float]:
        return {"score": scores[taken]} if taken in scores else {}
