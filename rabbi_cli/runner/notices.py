"""What a user should know about a grid that its tables don't show."""

from collections.abc import Iterable

from rabbi_cli.experiment.load import Spec
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.runner.grid import Cell, Grid


def grid_lines(spec: Spec, grid: Grid) -> list[str]:
    """What both `check` and `run` say."""
    return [*_skip_lines(grid), *_unused_lines(spec), *_source_lines(spec)]


def _skip_lines(grid: Grid) -> list[str]:
    """One line for each policy and reason."""
    groups: dict[tuple[str, str], list[Cell]] = {}
    for cell, reason in grid.skips.items():
        groups.setdefault((cell.entry.label, reason), []).append(cell)
    return [f"Skipped {_named(cells)}: {reason}." for (_, reason), cells in groups.items()]


def _unused_lines(spec: Spec) -> list[str]:
    """One line for each parameter that is given, and plays no part."""
    lines = []
    for variant in spec.variants:
        problem = next(iter(variant.settings.values())).problem
        for label, policy in zip(variant.entries, variant.experiment.policies, strict=True):
            given = [key for key in policy.unused(problem) if key in policy.given() | policy.tune]
            lines += [
                f"warning: `{key}` of {label} plays no part on this problem." for key in given
            ]
    return list(dict.fromkeys(lines))


def _source_lines(spec: Spec) -> list[str]:
    """Warn of requests without a trace, and of sweep points that cover different weeks."""
    lines, weeks = [], dict[str, set[tuple[str, ...]]]()
    for variant in spec.variants:
        if warning := variant.source.history_warning():
            lines.append(f"warning: {warning}.")
        if variant.source.single_episode:
            weeks.setdefault(variant.instance, set()).add(variant.source.labels)
    if any(len(own) > 1 for own in weeks.values()):
        lines.append(
            "warning: the points of the sweep cover different weeks, so their means can't be "
            "compared. Give them one `from`; where overbooking adds last weeks, compare totals."
        )
    return list(dict.fromkeys(lines))


def refusal_lines(cells: Iterable[Cell]) -> list[str]:
    """One line for each policy that served nothing in some cells."""
    groups: dict[str, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(cell.entry.label, []).append(cell)
    return [f"warning: no request was served by {_named(own)}." for own in groups.values()]


def scaling_lines(spec: Spec, only_mixed: bool = False) -> list[str]:
    """A line if durations keep the capacities from being scaled.

    With `only_mixed`, only if some options have no duration, where it is least expected.
    """
    frozen = []
    for variant in spec.variants:
        problem = variant.settings[scale := max(variant.settings)].problem
        mixed = (problem.duration == FOREVER).any()
        by_default = problem.reusable and problem.scale_capacity is None
        if scale > 1 and by_default and (mixed or not only_mixed):
            frozen.append(variant.instance)
    if not frozen:
        return []
    return [
        f"In {', '.join(dict.fromkeys(frozen))}, some options have a duration, so scaling "
        "multiplies only the horizon and no capacity. Set `problem.scale_capacity` to true, false "
        "or the resources to scale."
    ]


def _named(cells: list[Cell]) -> str:
    return str(cells[0]) + f" and in {len(cells) - 1} more" * (len(cells) > 1)
