"""The rows of `rabbi replay` for one episode."""

import math
from collections.abc import Iterator
from typing import Any

from rabbi_cli.model.actions import action_name
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.runner.jobs import PolicyJob
from rabbi_cli.simulation.episodes import simulate
from rabbi_cli.simulation.scores import named_scores


def episode_rows(job: PolicyJob, episode: int) -> Iterator[list[Any]]:
    setting, problem, episodes = job.setting, job.setting.problem, [episode]
    rows: list[list[Any]] = []
    scores, failure = [], None
    try:
        with job.policy.running():
            started = job.policy.start(setting.context(episodes, job.traces, explain=True))
            for requests, decision, outcome in simulate(setting.environment(episodes), started):
                if requests.number[0] < len(rows):
                    # A request that is decided again, after a probe, still has one row.
                    rows[-1][3] += float(outcome.reward[0])
                    continue
                rows.append(_row(problem, requests, outcome))
                scores.append(named_scores(problem, requests, decision))
    except Exception as error:
        failure = error

    actions = [*dict.fromkeys(problem.option_names), "reject"] if any(scores) else []
    stock = [f"stock:{resource}" for resource in problem.resources]
    sold = ["sold"] if problem.dynamics.customers else []
    yield [
        "period",
        "type",
        "option",
        "reward",
        *sold,
        *stock,
        *(f"score:{name}" for name in actions),
    ]
    for row, score in zip(rows, scores, strict=True):
        yield [*row, *(score.get(action, math.nan) for action in actions)]
    if failure is not None:
        raise failure


def _row(problem: Problem, requests: Requests, outcome: Outcome) -> list[Any]:
    type, form = requests.type[0], problem.dynamics.action_form
    names = problem.option_names_of(type)
    option = action_name(names, form.options(outcome.action)[0]) or "reject"
    row = [int(requests.period[0]), problem.types[type], option, float(outcome.reward[0])]
    if outcome.sold is not None:
        row.append(names[outcome.sold[0]] if outcome.served[0] else "")
    return [*row, *requests.stock[0].tolist()]
