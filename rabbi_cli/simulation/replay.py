"""The rows of `rabbi replay` for one episode."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from rabbi_cli.model.actions import action_name
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.scores import named_scores
from rabbi_cli.simulation.environment import Transition
from rabbi_cli.simulation.losses import HindsightPlan

#: With more resources than this, a row describes only the option that was taken.
_MAX_RESOURCE_COLUMNS = 1_000


def episode_rows(
    problem: Problem, transitions: Iterator[Transition], plan: HindsightPlan | None
) -> Iterator[list[Any]]:
    """Yield a header and a row per request. A failure is raised after the rows that precede it.

    With the episode's hindsight plan, each row ends with the loss of its decision.
    """
    table = _Table(problem, plan)
    failure = None
    try:
        for transition in transitions:
            table.add(transition)
    except Exception as error:
        failure = error
    yield from table.finished()
    if failure is not None:
        raise failure


@dataclass
class _Row:
    """What the table shows of one request. The dicts are keyed by the names of columns."""

    values: dict[str, Any]
    stock: list[float]
    scores: dict[str, float]
    loss: float = math.nan


class _Table:
    """The rows so far. The header has to wait for them, as they show whether there are scores."""

    def __init__(self, problem: Problem, plan: HindsightPlan | None) -> None:
        self._problem = problem
        self._plan = plan
        is_brief = len(problem.resources) > _MAX_RESOURCE_COLUMNS
        self._layout: _Layout = _BriefLayout() if is_brief else _FullLayout(problem)
        self._rows: list[_Row] = []

    def add(self, transition: Transition) -> None:
        """Add a request's row."""
        requests, decision, outcome = transition
        if requests.number[0] < len(self._rows):
            # A request that is decided again, after a probe, still has one row.
            self._rows[-1].values["reward"] += float(outcome.reward[0])
            return
        values = self._decision_values(requests, outcome)
        scores = named_scores(self._problem, requests, decision)
        row = _Row(
            values,
            stock=self._layout.stock(requests, outcome),
            scores=self._layout.scores(scores, taken=values["option"]),
        )
        if self._plan is not None:
            row.loss = self._plan.follow(int(outcome.action[0]))
        self._rows.append(row)

    def finished(self) -> Iterator[list[Any]]:
        """Yield the header and the rows."""
        columns = ["period", "type", "option", "reward"]
        if self._problem.dynamics.customers:
            columns.append("sold")
        has_scores = any(row.scores for row in self._rows)
        score_columns = self._layout.score_columns if has_scores else []
        has_losses = self._plan is not None

        header = [*columns, *self._layout.stock_columns, *score_columns]
        yield [*header, "loss"] if has_losses else header
        for row in self._rows:
            values = [row.values[column] for column in columns]
            values += row.stock
            values += [row.scores.get(column, math.nan) for column in score_columns]
            yield [*values, row.loss] if has_losses else values

    def _decision_values(self, requests: Requests, outcome: Outcome) -> dict[str, Any]:
        problem = self._problem
        type = requests.type[0]
        names = problem.option_names_of(type)
        chosen_options = problem.dynamics.action_form.options(outcome.action)[0]
        values = {
            "period": int(requests.period[0]),
            "type": problem.types[type],
            "option": action_name(names, chosen_options) or "reject",
            "reward": float(outcome.reward[0]),
        }
        if outcome.sold is not None:
            values["sold"] = names[outcome.sold[0]] if outcome.served[0] else ""
        return values


class _Layout(Protocol):
    """How a table shows the stock before a decision, and the policy's scores."""

    stock_columns: list[str]
    score_columns: list[str]

    def stock(self, requests: Requests, outcome: Outcome) -> list[float]:
        """Return a request's values of `stock_columns`."""

    def scores(self, by_action: dict[str, float], taken: str) -> dict[str, float]:
        """Return a request's scores by their column."""


class _FullLayout:
    """Shows each resource's stock and each action's score."""

    def __init__(self, problem: Problem) -> None:
        actions = [*dict.fromkeys(problem.option_names), "reject"]
        self.stock_columns = [f"stock:{resource}" for resource in problem.resources]
        self.score_columns = [f"score:{action}" for action in actions]

    def stock(self, requests: Requests, outcome: Outcome) -> list[float]:
        return requests.stock[0].tolist()

    def scores(self, by_action: dict[str, float], taken: str) -> dict[str, float]:
        return {f"score:{action}": score for action, score in by_action.items()}


class _BriefLayout:
    """Shows the number of feasible options, and the stock and score of the one taken.

    If that option uses several resources, the one with the least stock counts.
    """

    def __init__(self) -> None:
        self.stock_columns = ["feasible", "stock"]
        self.score_columns = ["score"]

    def stock(self, requests: Requests, outcome: Outcome) -> list[float]:
        used = outcome.resource_index[0, outcome.amounts[0] != 0]
        least_stock = min(requests.stock[0, used].tolist(), default=math.nan)
        return [int(requests.feasible[0].sum()), least_stock]

    def scores(self, by_action: dict[str, float], taken: str) -> dict[str, float]:
        return {"score": by_action[taken]} if taken in by_action else {}
