"""What to tell the user when a task fails."""

from rabbi_cli.experiment.load import Spec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.runner.jobs import FluidJob, HindsightJob
from rabbi_cli.runner.tasks import Task
from rabbi_cli.support.errors import Failure, RunError
from rabbi_cli.support.formatting import format_number, format_value
from rabbi_cli.support.shell import command_line


def run_error(spec: Spec, cell: Cell, task: Task, failure: Failure) -> RunError:
    """Build an error that names the cell and the episode, and the command that reproduces it."""
    if isinstance(task.job, FluidJob):
        return RunError(f"the fluid bound of {cell.description} failed: {failure.cause}")
    if isinstance(task.job, HindsightJob):
        where = f"the hindsight optimum of {cell.description}{_episodes(task, failure)}"
        return RunError(f"{where} failed: {failure.cause}")
    tuning = " (while tuning)" if task.episodes[0] not in cell.variant.episodes else ""
    message = f"{cell}{_episodes(task, failure)}{tuning} failed:\n{failure.cause}"
    if failure.episode is not None and spec.path is not None:
        message += f"\nTo repeat it: {_replay_command(spec, cell, failure.episode)}"
    return RunError(message)


def _episodes(task: Task, failure: Failure) -> str:
    episodes = task.episodes if failure.episode is None else [failure.episode]
    first, last = map(task.job.setting.arrivals.label, (episodes[0], episodes[-1]))
    return f", episode {first}" if first == last else f", episodes {first} to {last}"


def _replay_command(spec: Spec, cell: Cell, episode: int) -> str:
    point = [f"{axis}={format_value(value)}" for axis, value in cell.variant.point.items()]
    flags = [
        ("--policy", cell.entry.label),
        ("--episode", str(cell.setting.arrivals.label(episode))),
        ("--instance", cell.variant.instance),
        ("--scale", str(cell.setting.scale)),
        ("--traces", format_number(cell.traces)),
        *(("--set", setting) for setting in (*spec.settings, *point)),
    ]
    return command_line("rabbi", "replay", spec.source, *(word for flag in flags for word in flag))
