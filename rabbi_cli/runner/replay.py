"""One episode, request by request."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from rabbi_cli.experiment.load import Spec, SpecLike, load_for_one_policy
from rabbi_cli.model.requests import REJECT
from rabbi_cli.runner.failures import run_error
from rabbi_cli.runner.grid import Cell, refuse_import_settings
from rabbi_cli.runner.jobs import PolicyJob
from rabbi_cli.runner.single import Selection, pick_cell, tuned_policy
from rabbi_cli.runner.tasks import Task, failure_of
from rabbi_cli.simulation.episodes import play
from rabbi_cli.simulation.scores import named_scores
from rabbi_cli.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def replay(
    spec: SpecLike,
    policy: str | None,
    episode: int | str,
    *,
    instance: str | None = None,
    scale: int | None = None,
    traces: float | str | None = None,
) -> "pd.DataFrame":
    """Play one episode as `run` does, and return the table of `rabbi replay`.

    Args:
        spec: A path, a dict or a `Spec`.
        policy: The policy's label, or None if the spec has only one.
        episode: The episode's number, or its label in a log.
        instance: The instance, where the spec has several.
        scale: The scale k. Default: the spec's smallest.
        traces: The number of traces K, or "inf". Default: the spec's largest.

    Returns:
        A row for each request: its period, type, option and reward, the stock before the decision,
        and the policy's scores if it has any.

    Example:
        >>> spec = {
        ...     "problem": {"kind": "secretary", "horizon": 3, "capacity": 2, "rewards": [5]},
        ...     "arrivals": {"kind": "iid", "probabilities": [1]},
        ...     "policies": ["greedy"],
        ... }
        >>> replay(spec, "greedy", 0)
           period type  option  reward  stock:0
        0       0    0  accept       5        2
        1       1    0  accept       5        1
        2       2    0  reject       0        0
    """
    from rabbi_cli.results.frames import frame_of

    selection = Selection(instance, scale, traces)
    header, *rows = replay_rows(load_for_one_policy(spec), policy, str(episode), selection)
    return frame_of({name: [row[i] for row in rows] for i, name in enumerate(header)})


def replay_rows(
    spec: Spec, policy: str | None, label: str, selection: Selection
) -> Iterator[list[Any]]:
    """A header, and a row for each request. A failure is raised after the rows before it."""
    refuse_import_settings(spec)
    cell = pick_cell(spec, policy, selection)
    episodes, setting = range(episode := _episode(cell, label), episode + 1), cell.setting
    problem, chosen = setting.problem, tuned_policy(spec, cell)
    job = PolicyJob(setting, chosen, chosen.traces_used(cell.traces))
    rows: list[list[Any]] = []
    scores, failure = [], None
    try:
        with chosen.running():
            started = chosen.start(setting.context(episodes, job.traces, explain=True))
            for requests, decision, outcome in play(setting.environment(episodes), started):
                type, action, reward = requests.type[0], outcome.action[0], float(outcome.reward[0])
                if requests.number[0] < len(rows):
                    # A request that is decided again keeps its one row.
                    rows[-1][3] += reward
                    continue
                option = "reject" if action == REJECT else problem.option_names_of(type)[action]
                period, stock = int(requests.period[0]), requests.stock[0].tolist()
                rows.append([period, problem.types[type], option, reward, *stock])
                scores.append(named_scores(problem, requests, decision))
    except Exception as error:
        failure = failure_of(error, episodes)

    actions = [*dict.fromkeys(problem.option_names), "reject"] if any(scores) else []
    stock = [f"stock:{resource}" for resource in problem.resources]
    yield ["period", "type", "option", "reward", *stock, *(f"score:{name}" for name in actions)]
    for row, score in zip(rows, scores, strict=True):
        yield [*row, *(score.get(action, math.nan) for action in actions)]
    if failure is not None:
        raise run_error(spec, cell, Task(job, episodes), failure)


def _episode(cell: Cell, label: str) -> int:
    try:
        return cell.setting.find_episode(label, cell.variant.episodes, cell.traces_used)
    except InputError as error:
        raise InputError(f"--episode: {error}") from None
