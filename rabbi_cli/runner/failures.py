"""What to tell the user when a task fails."""

from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.narrowing import narrowing_settings
from rabbi_cli.results.replay_command import replay_command
from rabbi_cli.runner.grid import Cell
from rabbi_cli.runner.jobs import FluidJob, HindsightJob
from rabbi_cli.runner.tasks import Task
from rabbi_cli.support.errors import Failure, RunError
from rabbi_cli.support.formatting import format_number


def run_error(
    spec: Spec, cell: Cell, task: Task, failure: Failure, losses: bool = False
) -> RunError:
    """Build an error that names the cell and the episode, and the command that reproduces it.

    `losses` says that a replay failed which had `--losses`, since they may be the cause.
    """
    if isinstance(task.job, FluidJob):
        return RunError(f"the fluid bound of {cell.case} failed: {failure.cause}")
    episodes = _failed_episodes(task, failure)
    if isinstance(task.job, HindsightJob):
        where = f"the hindsight optimum of {cell.case}, {episodes}"
        return RunError(f"{where} failed: {failure.cause}")

    where = f"{cell}, {episodes}"
    if task.episodes[0] not in cell.variant.episodes:
        where += " (while tuning)"
    message = f"{where} failed:\n{failure.cause}"
    if failure.episode is not None and spec.path is not None:
        message += f"\nTo repeat it: {_replay_command(spec, cell, failure.episode, losses)}"
    return RunError(message)


def _failed_episodes(task: Task, failure: Failure) -> str:
    """Name the episode that failed or, if that is unknown, the task's episodes."""
    episodes = task.episodes if failure.episode is None else [failure.episode]
    first = task.job.setting.arrivals.label(episodes[0])
    last = task.job.setting.arrivals.label(episodes[-1])
    return f"episode {first}" if first == last else f"episodes {first} to {last}"


def _replay_command(spec: Spec, cell: Cell, episode: int, losses: bool) -> str:
    arrivals = cell.setting.arrivals
    choices: dict[str, object] = {
        "policy": cell.entry.label,
        "instance": cell.variant.instance,
        "scale": cell.setting.scale,
        "traces": format_number(cell.traces),
    }
    if not arrivals.is_one_episode:
        choices["episode"] = arrivals.label(episode)
    narrowing = narrowing_settings(spec.document.get("sweep", {}), cell.variant.point)
    return replay_command(spec.source, choices, [*spec.settings, *narrowing], losses)
