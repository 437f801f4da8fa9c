"""What to tell the user when a task fails."""

from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.narrowing import narrowing_settings
from rabbi_cli.runner.grid import Cell
from rabbi_cli.runner.jobs import FluidJob, HindsightJob
from rabbi_cli.runner.tasks import Task
from rabbi_cli.support.errors import Failure, RunError
from rabbi_cli.support.formatting import format_number
from rabbi_cli.support.shell import command_line


def run_error(
    spec: Spec, cell: Cell, task: Task, failure: Failure, losses: bool = False
) -> RunError:
    """Build an error that names the cell and the episode, and the command that reproduces it.

    `losses` says that a replay failed which had `--losses`, since they may be the cause.
    """
    if isinstance(task.job, FluidJob):
        return RunError(f"the fluid bound of {cell.description} failed: {failure.cause}")
    episodes = _failed_episodes(task, failure)
    if isinstance(task.job, HindsightJob):
        where = f"the hindsight optimum of {cell.description}, {episodes}"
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
    words = ["rabbi", "replay", spec.source]
    words += ["--policy", cell.entry.label]
    if not cell.setting.arrivals.is_one_episode:
        words += ["--episode", str(cell.setting.arrivals.label(episode))]
    words += ["--instance", cell.variant.instance]
    words += ["--scale", str(cell.setting.scale)]
    words += ["--traces", format_number(cell.traces)]
    narrowing = narrowing_settings(spec.document.get("sweep", {}), cell.variant.point)
    for setting in [*spec.settings, *narrowing]:
        words += ["--set", setting]
    if losses:
        words.append("--losses")
    return command_line(*words)
