"""The rows of `rabbi replay` for one episode."""

import math
from collections.abc import Iterator
from typing import Any

from rabbi_cli.model.actions import action_name
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.scores import named_scores
from rabbi_cli.simulation.environment import Transition

_COLUMNS = ("period", "type", "option", "reward")


def episode_rows(problem: Problem, transitions: Iterator[Transition]) -> Iterator[list[Any]]:
    """Yield a header and a row per request. A failure is raised after the rows that precede it."""
    rows: list[list[Any]] = []
    scores = []
    failure = None
    try:
        for requests, decision, outcome in transitions:
            if requests.number[0] < len(rows):
                # A request that is decided again, after a probe, still has one row.
                rows[-1][_COLUMNS.index("reward")] += float(outcome.reward[0])
                continue
            rows.append(_row(problem, requests, outcome))
            scores.append(named_scores(problem, requests, decision))
    except Exception as error:
        failure = error
    # The header has to wait for the rows, which show whether the policy gives scores.
    scored_actions = [*dict.fromkeys(problem.option_names), "reject"] if any(scores) else []
    yield _header(problem, scored_actions)
    for row, score in zip(rows, scores, strict=True):
        yield [*row, *(score.get(action, math.nan) for action in scored_actions)]
    if failure is not None:
        raise failure


def _header(problem: Problem, scored_actions: list[str]) -> list[str]:
    sold = ["sold"] if problem.dynamics.customers else []
    stock = [f"stock:{resource}" for resource in problem.resources]
    scores = [f"score:{action}" for action in scored_actions]
    return [*_COLUMNS, *sold, *stock, *scores]


def _row(problem: Problem, requests: Requests, outcome: Outcome) -> list[Any]:
    type = requests.type[0]
    names = problem.option_names_of(type)
    chosen_options = problem.dynamics.action_form.options(outcome.action)[0]
    option = action_name(names, chosen_options) or "reject"
    row = [int(requests.period[0]), problem.types[type], option, float(outcome.reward[0])]
    if outcome.sold is not None:
        row.append(names[outcome.sold[0]] if outcome.served[0] else "")
    return [*row, *requests.stock[0].tolist()]
