"""One episode, request by request."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from rabbi_cli.experiment.load import Spec, SpecLike, load_for_one_policy
from rabbi_cli.model.actions import action_name
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.runner.calendar_replay import calendar_rows
from rabbi_cli.runner.failures import run_error
from rabbi_cli.runner.grid import Cell, check_episodes, refuse_import_settings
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
    policy: str | None = None,
    episode: int | str | None = None,
    *,
    instance: str | None = None,
    scale: int | None = None,
    traces: float | str | None = None,
) -> "pd.DataFrame":
    """Play one episode as `run` does, and return the table of `rabbi replay`.

    Args:
        spec: A path, a dict or a `Spec`.
        policy: The policy's label, or None if the spec has only one.
        episode: The episode's number, or its label in a log. A calendar needs none.
        instance: The instance, where the spec has several.
        scale: The scale k. Default: the spec's smallest.
        traces: The number of traces K, or "inf". Default: the spec's largest.

    Returns:
        A row for each request: its period, type, option and reward, what an offer sold, the stock
        before the decision, and the policy's scores if it has any. For a calendar: its id, time,
        start, end, quantity, option and reward.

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
    from rabbi_cli.results.plain_tables import table_of_rows

    selection = Selection(instance, scale, traces)
    label = None if episode is None else str(episode)
    header, *rows = replay_rows(load_for_one_policy(spec), policy, label, selection)
    return frame_of(table_of_rows(header, rows))


def replay_rows(
    spec: Spec, policy: str | None, label: str | None, selection: Selection
) -> Iterator[list[Any]]:
    """A header, and a row for each request. A failure is raised after the rows before it."""
    refuse_import_settings(spec)
    cell = pick_cell(spec, policy, selection)
    episode, chosen = _episode(spec, cell, label), tuned_policy(spec, cell)
    job = PolicyJob(cell.setting, chosen, chosen.traces_used(cell.traces))
    rows_of = _episode_rows if cell.setting.problem.calendar is None else calendar_rows
    try:
        yield from rows_of(job, episode)
    except Exception as error:
        episodes = range(episode, episode + 1)
        raise run_error(spec, cell, Task(job, episodes), failure_of(error, episodes)) from None


def _episode_rows(job: PolicyJob, episode: int) -> Iterator[list[Any]]:
    setting, problem, episodes = job.setting, job.setting.problem, [episode]
    rows: list[list[Any]] = []
    scores, failure = [], None
    try:
        with job.policy.running():
            started = job.policy.start(setting.context(episodes, job.traces, explain=True))
            for requests, decision, outcome in play(setting.environment(episodes), started):
                if requests.number[0] < len(rows):
                    # A request that is decided again keeps its one row.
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


def _episode(spec: Spec, cell: Cell, label: str | None) -> int:
    if label is None:
        if cell.setting.problem.calendar is None:
            raise InputError("--episode: give the episode's number, or its label in a log")
        check_episodes(spec, cell)
        return cell.variant.episodes[0]
    try:
        return cell.setting.find_episode(label, cell.variant.episodes, cell.traces_used)
    except InputError as error:
        raise InputError(f"--episode: {error}") from None
