"""Replay one episode, with a row for each request."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from rabbi_cli.experiment.load import Spec, SpecLike, load_for_one_policy
from rabbi_cli.results.csv_tables import table_of_rows
from rabbi_cli.runner.failures import run_error
from rabbi_cli.runner.grid import Cell, check_episodes, refuse_import_settings
from rabbi_cli.runner.jobs import PolicyJob
from rabbi_cli.runner.selection import Selection, pick_cell, tuned_policy
from rabbi_cli.runner.tasks import Task, failure_of
from rabbi_cli.simulation.setting import ReplayOptions
from rabbi_cli.support.errors import InputError


def replay(
    spec: SpecLike,
    policy: str | None = None,
    episode: int | str | None = None,
    *,
    instance: str | None = None,
    scale: int | None = None,
    traces: float | str | None = None,
    losses: bool = False,
) -> pd.DataFrame:
    """Simulate one episode as `run` does, and return the table of `rabbi replay`.

    Args:
        spec: A path, a dict or a `Spec`.
        policy: The policy's label, or None if the spec has only one.
        episode: The episode's number, or its label in a log. On a calendar, the Monday of the only
            week to show, or None for all.
        instance: The instance, if the spec has several.
        scale: The scale k. Default: the spec's smallest.
        traces: The number of traces K, or "inf". Default: the spec's largest.
        losses: Whether to add the column `loss`: how much of the regret each decision cost. On a
            calendar it adds `hindsight`: the share of the request that the optimum accepts.

    Returns:
        A row for each request: its period, type, option and reward, what an offer sold, the stock
        before the decision, and the policy's scores if it has any. For a calendar: its id, time,
        start, end, quantity, option and reward. With `losses`, its column comes last.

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
    selection = Selection(instance, scale, traces)
    options = ReplayOptions(None if episode is None else str(episode), losses)
    header, *rows = replay_rows(load_for_one_policy(spec), policy, selection, options)
    return table_of_rows(header, rows)


def replay_rows(
    spec: Spec, policy: str | None, selection: Selection, options: ReplayOptions
) -> Iterator[list[Any]]:
    """Yield a header and a row per request. A failure is raised after the rows that precede it."""
    refuse_import_settings(spec)
    cell = pick_cell(spec, policy, selection)
    episode = _episode(spec, cell, options.label)
    if options.losses and not cell.setting.problem.dynamics.certain:
        raise InputError(
            f"--losses: {spec.source} has probes or offers. Its benchmark bounds only the expected "
            "reward, so a single decision has no loss against it"
        )
    chosen = tuned_policy(spec, cell)
    job = PolicyJob(cell.setting, chosen, chosen.traces_used(cell.traces))
    try:
        yield from cell.setting.replay(chosen, job.traces, episode, options)
    except Exception as error:
        episodes = range(episode, episode + 1)
        failure = failure_of(error, episodes)
        raise run_error(spec, cell, Task(job, episodes), failure, options.losses) from None


def _episode(spec: Spec, cell: Cell, label: str | None) -> int:
    """Return the number of the episode with this label, or of the only one that there is."""
    if label is None:
        if not cell.variant.source.is_one_episode:
            raise InputError("--episode: give the episode's number, or its label in a log")
        check_episodes(spec, cell)
        return cell.variant.episodes[0]
    try:
        return cell.setting.find_episode(label, cell.variant.episodes, cell.traces_used)
    except InputError as error:
        raise InputError(f"--episode: {error}") from None
