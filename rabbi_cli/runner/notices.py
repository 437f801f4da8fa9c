"""Notices and warnings about a grid that its result tables don't show."""

from collections.abc import Iterable

from rabbi_cli.arrivals.episodes import Episodes
from rabbi_cli.experiment.load import Spec
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.runner.grid import Cell, Grid
from rabbi_cli.support.formatting import counted


def grid_lines(spec: Spec, grid: Grid) -> list[str]:
    """Return the lines that both `rabbi check` and `rabbi run` print."""
    return [
        *_skip_lines(grid),
        *(f"warning: {text}." for text in grid.warnings),
        *_source_lines(spec),
        *_unused_history_lines(spec),
    ]


def _skip_lines(grid: Grid) -> list[str]:
    """Return a line for each policy and reason."""
    groups: dict[tuple[str, str], list[Cell]] = {}
    for cell, reason in grid.skips.items():
        groups.setdefault((cell.entry.label, reason), []).append(cell)
    return [f"Skipped {_describe_cells(cells)}: {reason}." for (_, reason), cells in groups.items()]


def _source_lines(spec: Spec) -> list[str]:
    """Warn about requests that have no trace, and sweep points that cover different weeks."""
    sources: dict[str, list[Episodes]] = {}
    for variant in spec.variants:
        sources.setdefault(variant.instance, []).append(variant.source)
    lines = []
    for points in sources.values():
        for source in points:
            lines += [f"warning: {text}." for text in source.warnings(compared_with=points[:1])]
    return list(dict.fromkeys(lines))


def _unused_history_lines(spec: Spec) -> list[str]:
    """Warn about a `history` from which no trace is drawn."""
    with_history = [variant for variant in spec.variants if variant.experiment.history is not None]
    if with_history and all(variant.traces == [0] for variant in with_history):
        return ["warning: `history` has no effect, since `traces: 0` draws no trace from it."]
    return []


def nothing_served_lines(cells: Iterable[Cell]) -> list[str]:
    """Return a line for each policy that served nothing in some cells."""
    groups: dict[str, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(cell.entry.label, []).append(cell)
    return [
        f"warning: no request was served by {_describe_cells(group)}." for group in groups.values()
    ]


def scaling_lines(spec: Spec, only_mixed: bool = False) -> list[str]:
    """Return a line if capacities aren't scaled because some options have a duration.

    With `only_mixed`, this is limited to problems that also have options without a duration, where
    it is most surprising.
    """
    unscaled = []
    for variant in spec.variants:
        scale = max(variant.settings)
        problem = variant.settings[scale].problem
        is_mixed = (problem.duration == FOREVER).any()
        if only_mixed and not is_mixed:
            continue
        if scale > 1 and problem.reusable and problem.scale_capacity is None:
            unscaled.append(variant.instance)
    if not unscaled:
        return []
    return [
        f"In {', '.join(dict.fromkeys(unscaled))}, some options have a duration, so scaling "
        "multiplies only the horizon and not the capacities. Set `problem.scale_capacity` to "
        "true, false or a list of the resources to scale."
    ]


def _describe_cells(cells: list[Cell]) -> str:
    if len(cells) == 1:
        return str(cells[0])
    return f"{cells[0]} and in {counted(len(cells) - 1, 'more case')}"
