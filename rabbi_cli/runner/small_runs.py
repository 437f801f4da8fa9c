"""Which runs may start without workers."""

from collections.abc import Sequence

from rabbi_cli.experiment.load import Spec
from rabbi_cli.runner.grid import Cell, Grid
from rabbi_cli.support.user_code import holds_code

#: The most decisions in all, and in one episode, which can't be cut into shorter tasks.
_MOST_DECISIONS, _MOST_STEPS = 50_000, 1000
#: A policy that holds more than this may take long to start.
_MOST_BYTES = 8 * 2**20


def needs_workers(grids: Sequence[tuple[Spec, Grid]], workers: int | None) -> bool:
    """Whether the run has work for several workers, or a task that may be long.

    A user's code always runs in a worker. There it can't end the command or disturb its output.
    """
    cells = [cell for _, grid in grids for cell in grid.cells]
    return (
        (workers != 1 and sum(map(_decisions, cells)) > _MOST_DECISIONS)
        or not all(map(_has_short_tasks, cells))
        or any(holds_code(v.experiment) for spec, _ in grids for v in spec.variants)
    )


def _decisions(cell: Cell) -> int:
    tuning = len(cell.tuning_episodes) * len(cell.entry.candidates) if cell.entry.tuned else 0
    return (len(cell.variant.episodes) + tuning) * cell.setting.max_requests


def _has_short_tasks(cell: Cell) -> bool:
    setting, policies = cell.setting, cell.entry.candidates.values()
    sizes = (
        policy.memory(setting.cell_size(policy.traces_used(cell.traces))) for policy in policies
    )
    return (
        setting.max_requests <= _MOST_STEPS
        and setting.benchmark == "lp"
        and max(map(sum, sizes)) <= _MOST_BYTES
    )
