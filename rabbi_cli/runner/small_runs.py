"""Decide whether a run can start in the command's own process, which saves starting a worker."""

from collections.abc import Sequence

from rabbi_cli.experiment.load import Spec
from rabbi_cli.runner.grid import Cell, Grid
from rabbi_cli.user_code.loading import holds_code

#: A run benefits from several workers if it has more decisions than this in total, or in one
#: episode, since an episode can't be split into shorter tasks.
_MAX_DECISIONS, _MAX_STEPS = 50_000, 1000
#: With a longer episode, or a policy that takes more memory, the command's own process may run out
#: of memory or respond slowly to Ctrl-C.
_MAX_SAFE_STEPS, _MAX_SAFE_BYTES = 100_000, 8 * 2**20


def needs_workers(grids: Sequence[tuple[Spec, Grid]], workers: int | None) -> bool:
    """Whether the run has work for several workers, or a task that is safer in one.

    A user's code always runs in a worker, where it can't exit the command or disturb its output.
    """
    cells = [cell for _, grid in grids for cell in grid.cells]
    steps = max(cell.setting.summary.max_requests for cell in cells)
    return (
        (workers != 1 and (sum(map(_decisions, cells)) > _MAX_DECISIONS or steps > _MAX_STEPS))
        or steps > _MAX_SAFE_STEPS
        or any(map(_is_heavy, cells))
        or any(holds_code(v.experiment) for spec, _ in grids for v in spec.variants)
    )


def _decisions(cell: Cell) -> int:
    tuning = len(cell.tuning_episodes) * len(cell.entry.candidates) if cell.entry.tuned else 0
    return (len(cell.variant.episodes) + tuning) * cell.setting.summary.max_requests


def _is_heavy(cell: Cell) -> bool:
    setting, policies = cell.setting, cell.entry.candidates.values()
    sizes = (
        policy.memory(setting.cell_size(policy.traces_used(cell.traces))) for policy in policies
    )
    return setting.benchmark == "integer" or max(map(sum, sizes)) > _MAX_SAFE_BYTES
