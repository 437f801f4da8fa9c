"""`rabbi check`."""

from typing import TYPE_CHECKING

from rabbi_cli.cli.console import exit_status
from rabbi_cli.cli.loading import load_grids
from rabbi_cli.cli.options import (
    Settings,
    SpecFiles,
)
from rabbi_cli.support.formatting import (
    assignments,
    counted,
    format_number,
)

if TYPE_CHECKING:
    from rabbi_cli.experiment.load import Spec
    from rabbi_cli.experiment.variants import Variant
    from rabbi_cli.runner.grid import Grid


def check(specs: SpecFiles, settings: Settings = None) -> None:
    """Validate a spec without running the experiment.

    This prints what would run, and which of the paper's guarantees applies. Any Python that the
    spec names does run, so check only a spec that you trust.
    """
    with exit_status():
        print("\n\n".join(_description(*checked) for checked in load_grids(specs, settings or [])))


def _description(spec: "Spec", grid: "Grid") -> str:
    from rabbi_cli.runner.notices import grid_lines, scaling_lines

    first = spec.variants[0]
    episodes = sum(len(cell.variant.episodes) for cell in grid.cells)
    labels = dict.fromkeys(label for variant in spec.variants for label in variant.entries)
    solvers = grid.solvers
    sizes = [counted(len(grid.cells), "cell")]
    if not first.source.is_one_episode:
        sizes.append(f"{counted(episodes, 'episode')} in total")
    lines = [
        f"{spec.source} is valid: {', '.join(sizes)}, solver {', '.join(solvers)}",
        f"  scaling: {', '.join(map(str, first.settings))}",
        f"  traces: {', '.join(map(format_number, first.traces))}",
        f"  policies: {'; '.join(labels)}",
        f"  baseline: {'; '.join(dict.fromkeys(v.baseline for v in spec.variants))}",
        *(line for variant in spec.variants for line in _instance_lines(variant)),
        *(f"  {line}" for line in (*grid_lines(spec, grid), *scaling_lines(spec))),
    ]
    return "\n".join(lines)


def _instance_lines(variant: "Variant") -> list[str]:
    # A model that varies in time comes closest to its smallest probability at the largest scale.
    setting = variant.settings[max(variant.settings)]
    problem, point = setting.problem, assignments(variant.point)
    sizes = [
        f"horizon {setting.summary.horizon // setting.scale:,}",
        counted(len(problem.types), "type"),
        counted(len(problem.resources), "resource"),
        variant.source.describe(variant.episodes),
    ]
    name = variant.instance + (f" ({point})" if point else "")
    return [f"  instance {name}: {', '.join(sizes)}", f"    {setting.guarantee()}."]
