"""Which runs may start in the command's own process, and so save the start of a worker."""

from collections.abc import Sequence

from rabbi_cli.experiment.load import Spec
from rabbi_cli.runner.grid import Cell, Grid
from rabbi_cli.support.user_code import holds_code

#: Several workers would be kept waiting by more decisions than this in all, or in one episode,
#: which can't be cut into shorter tasks.
_MOST_DECISIONS, _MOST_STEPS = 50_000, 1000
#: A longer episode, or a policy that holds more, may run out of memory or be slow to heed Ctrl-C.
_MOST_STEPS_ALONE, _MOST_BYTES = 100_000, 8 * 2**20


def needs_workers(grids: Sequence[tuple[Spec, Grid]], workers: int | None) -> bool:
    """Whether the run has work for several workers, or a task that is safer in one.

    A user's code always runs in a worker. There it can't end the command or disturb its output.
    """
    cells = [cell for _, grid in grids for cell in grid.cells]
    steps = max(cell.setting.max_requests for cell in cells)
    return (
        (workers != 1 and (sum(map(_decisions, cells)) > _MOST_DECISIONS or steps > _MOST_STEPS))
        or steps > _MOST_STEPS_ALONE
        or any(map(_is_heavy, cells))
        or any(holds_code(v.experiment) for spec, _ in grids for v in spec.variants)
    )


def _decisions(cell: Cell) -> int:
    tuning = len(cell.tuning_episodes) * len(cell.entry.candidates) if cell.entry.tuned else 0
    return (len(cell.variant.episodes) + tuning) * cell.setting.max_requests


def _is_heavy(cell: Cell) -> bool:
    setting, policies = cell.setting, cell.entry.candidates.values()
    sizes = (
        policy.memory(setting.cell_size(policy.traces_used(cell.traces))) for policy in policies
    )
    return setting.benchmark == "integer" or max(map(sum, sizes)) > _MOST_BYTES
