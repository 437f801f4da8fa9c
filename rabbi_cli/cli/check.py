"""`rabbi check`."""

from typing import TYPE_CHECKING

from rabbi_cli.cli.console import exit_status
from rabbi_cli.cli.loading import load_grids
from rabbi_cli.cli.options import Settings, SpecFiles
from rabbi_cli.support.formatting import assignments, counted, format_number

if TYPE_CHECKING:
    from rabbi_cli.experiment.load import Spec
    from rabbi_cli.experiment.variants import Variant
    from rabbi_cli.runner.grid import Cell, Grid
    from rabbi_cli.simulation.setting import Setting


def check(specs: SpecFiles, settings: Settings = None) -> None:
    """Validate a spec without running the experiment.

    This prints what would run, and which of the paper's guarantees applies. Any Python that the
    spec names does run, so check only a spec that you trust.
    """
    with exit_status():
        grids = load_grids(specs, settings or [])
        print("\n\n".join(_description(spec, grid) for spec, grid in grids))


def _description(spec: "Spec", grid: "Grid") -> str:
    from rabbi_cli.runner.notices import grid_lines, scaling_lines

    details = _axis_lines(spec)
    for variant in spec.variants:
        details += _instance_lines(variant)
    details += grid_lines(spec, grid)
    details += scaling_lines(spec)
    return "\n  ".join([_headline(spec, grid), *details])


def _headline(spec: "Spec", grid: "Grid") -> str:
    sizes = [counted(len(grid.cells), "cell")]
    if not spec.variants[0].source.is_one_episode:
        fewest = sum(_fewest_episodes(cell) for cell in grid.cells)
        most = sum(len(cell.variant.episodes) for cell in grid.cells)
        total = counted(most, "episode")
        if fewest < most:
            total = f"{fewest:,} to {total}"
        sizes.append(f"{total} in total")
    return f"{spec.source} is valid: {', '.join(sizes)}, solver {', '.join(grid.solvers)}"


def _fewest_episodes(cell: "Cell") -> int:
    rule = cell.case.stopping_rule
    return len(cell.variant.episodes) if rule is None else rule.first_look


def _axis_lines(spec: "Spec") -> list[str]:
    first = spec.variants[0]
    labels = [label for variant in spec.variants for label in variant.entries]
    baselines = [variant.baseline for variant in spec.variants]
    return [
        f"scaling: {', '.join(map(str, first.settings))}",
        f"traces: {', '.join(map(format_number, first.traces))}",
        f"policies: {'; '.join(dict.fromkeys(labels))}",
        f"baseline: {'; '.join(dict.fromkeys(baselines))}",
    ]


def _instance_lines(variant: "Variant") -> list[str]:
    # A model that varies in time comes closest to its smallest probability at the largest scale.
    setting = variant.settings[max(variant.settings)]
    sizes = [
        f"horizon {setting.summary.horizon // setting.scale:,}",
        counted(len(setting.problem.types), "type"),
        counted(len(setting.problem.resources), "resource"),
        _episodes_text(variant),
    ]
    name = variant.instance
    if variant.point:
        name += f" ({assignments(variant.point)})"
    return [f"instance {name}: {', '.join(sizes)}", f"  {_guarantee(variant, setting)}."]


def _episodes_text(variant: "Variant") -> str:
    from rabbi_cli.results.precision_notes import share_text

    episodes = variant.source.describe(variant.episodes)
    precision = variant.experiment.precision
    if precision is None:
        return episodes
    return f"up to {episodes} for a precision of {share_text(precision)}"


def _guarantee(variant: "Variant", setting: "Setting") -> str:
    """Say which guarantee applies. Each of the paper's needs at least one trace."""
    from rabbi_cli.arrivals.source import no_guarantee

    if variant.traces == [0]:
        return no_guarantee("the paper's results need at least one trace")
    if 0 in variant.traces:
        return f"{setting.guarantee()}. With K = 0, none of the paper's results applies"
    return setting.guarantee()
