"""One episode, request by request."""

import math
from collections.abc import Iterator

import numpy as np

from rabbi_cli.experiment.load import Spec
from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.problem import REJECT, Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.runner.failures import run_error
from rabbi_cli.runner.grid import Cell
from rabbi_cli.runner.single import tuned_policy
from rabbi_cli.runner.tasks import Task, execute
from rabbi_cli.simulation.setting import TUNING_EPISODES
from rabbi_cli.support.errors import Failure, InputError, unknown
from rabbi_cli.support.formatting import unescape_formula


def replay(spec: Spec, cell: Cell, label: str) -> Iterator[list[object]]:
    """A header, and a row for each request up to any failure. The stock is what the request met."""
    episode, policy = _episode(cell, label), tuned_policy(spec, cell)
    task = Task(cell.setting, range(episode, episode + 1), policy, policy.traces_used(cell.traces))
    problem, rows, scores = cell.setting.problem, [], []

    def watch(requests: Requests, decision: Decision, earned: Floats) -> None:
        choice, type = decision.choice[0], requests.type[0]
        option = "reject" if choice == REJECT else problem.option_names[requests.options[0, choice]]
        request = [int(requests.period[0]), problem.types[type], option, float(earned[0])]
        rows.append([*request, *requests.stock[0].tolist()])
        scores.append(named_scores(problem, requests, decision))

    answer = execute(task, watch)
    actions = [*dict.fromkeys(problem.option_names), "reject"] if any(scores) else []
    stock = [f"stock:{resource}" for resource in problem.resources]
    yield ["period", "type", "option", "reward", *stock, *(f"score:{name}" for name in actions)]
    for row, score in zip(rows, scores, strict=True):
        yield [*row, *(score.get(action, math.nan) for action in actions)]
    if isinstance(answer, Failure):
        raise run_error(spec, cell, task, answer)


def named_scores(problem: Problem, requests: Requests, decision: Decision) -> dict[str, float]:
    """The scores of a step's first request, by action. An option that has none is left out."""
    if decision.scores is None:
        return {}
    places = np.flatnonzero(problem.has_option[requests.type[0]])
    names = [*(problem.option_names[option] for option in requests.options[0, places]), "reject"]
    scores = decision.scores[0, [*places, -1]]
    size = np.abs(scores[np.isfinite(scores)]).max(initial=0)
    return {
        name: score if abs(score) > 1e-12 * size else 0.0
        for name, score in zip(names, scores.tolist(), strict=True)
        if math.isfinite(score)
    }


def _episode(cell: Cell, label: str) -> int:
    if (log := cell.variant.log) is not None:
        for name in (label, unescape_formula(label)):
            if name in log.labels:
                if (episode := log.labels.index(name)) < cell.first_with_traces:
                    raise InputError(
                        f"--episode: {name} is too early in the log to have its traces"
                    )
                return episode
        raise InputError(f"--episode: {unknown('episode', label, log.labels)}")
    episodes = cell.variant.episodes
    tuning = TUNING_EPISODES if cell.entry.tuned else ()
    if not label.removeprefix("-").isdecimal() or (
        int(label) not in episodes and int(label) not in tuning
    ):
        raise InputError(f"--episode: expected a number from 0 to {episodes[-1]}, found {label!r}")
    return int(label)
