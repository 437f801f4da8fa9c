"""`rabbi check`."""

from pathlib import Path

from rabbi_cli.cli.run import load_grids
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.runner.grid import Grid
from rabbi_cli.runner.notices import scaling_lines, skip_lines
from rabbi_cli.simulation.guarantees import guarantee
from rabbi_cli.support.formatting import assignments, counted, format_number


def check_specs(paths: list[Path], settings: list[str]) -> None:
    print("\n\n".join(_description(spec, grid) for spec, grid in load_grids(paths, settings)))


def _description(spec: Spec, grid: Grid) -> str:
    first = spec.variants[0]
    episodes = sum(len(cell.variant.episodes) for cell in grid.cells)
    labels = dict.fromkeys(label for variant in spec.variants for label in variant.entries)
    solvers = dict.fromkeys(variant.experiment.solver for variant in spec.variants)
    lines = [
        f"{spec.source} is valid: {counted(len(grid.cells), 'cell')}, "
        f"{counted(episodes, 'episode')} in all, solver {', '.join(solvers)}",
        f"  scaling: {', '.join(map(str, first.settings))}",
        f"  traces: {', '.join(map(format_number, first.traces))}",
        f"  policies: {'; '.join(labels)}",
        f"  baseline: {'; '.join(dict.fromkeys(v.baseline for v in spec.variants))}",
        *(line for variant in spec.variants for line in _instance_lines(variant)),
        *(f"  {line}" for line in (*skip_lines(grid), *scaling_lines(spec))),
    ]
    return "\n".join(lines)


def _instance_lines(variant: Variant) -> list[str]:
    # A model that varies in time comes closest to its least chance at the largest scale.
    setting = variant.settings[max(variant.settings)]
    problem, point = setting.problem, assignments(variant.point)
    sizes = [
        f"horizon {problem.horizon // setting.scale:,}",
        counted(len(problem.types), "type"),
        counted(len(problem.resources), "resource"),
        counted(len(variant.episodes), "episode")
        + (f" after a warm-up of {variant.warmup}" if variant.log else ""),
    ]
    name = variant.instance + (f" ({point})" if point else "")
    return [f"  instance {name}: {', '.join(sizes)}", f"    {guarantee(setting)}."]
