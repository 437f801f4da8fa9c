"""The kernels that read and write one row of the tables, whether actions are options or offers."""

import numpy as np

from rabbi_cli.policies.decomposition.programs import FORWARD, Levels, ResourceTables
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled, helper
from rabbi_cli.support.compiled_arrays import copy_row
from rabbi_cli.support.tolerances import ROUNDING, TINY

#: Smaller probabilities become 0, since arithmetic on subnormal numbers is slow.
_MIN_PROBABILITY = 1e-30


@helper
def nth_step(sweep: int, number: int, step_count: int) -> int:
    """Return the step that a sweep reaches after this many others."""
    return number if sweep == FORWARD else step_count - 1 - number


@helper
def start_step(later: Floats, levels: Levels, losses: Floats, sums: Floats) -> None:
    """Fill in what each claim loses of the `later` values at each level, and set `sums` to 0.

    Both are [claims, levels]. A step adds its gains or its probabilities to `sums`.
    """
    for claim in range(len(losses)):
        before = later[levels.before[claim] :]
        after = later[levels.after[claim] :]
        for x in range(levels.fit_count[claim]):
            losses[claim, x] = before[x] - after[x]
            sums[claim, x] = 0.0


@helper
def advance_probabilities(now: Floats, later: Floats, levels: Levels, taken: Floats) -> None:
    """Fill in the levels' probabilities after a step.

    `taken` [claims, levels] is the probability that the step takes each claim. It is overwritten.
    """
    copy_row(now, later)
    for claim in range(len(taken)):
        at_level = now[levels.before[claim] :]
        before = later[levels.before[claim] :]
        after = later[levels.after[claim] :]
        for x in range(levels.fit_count[claim]):
            taken[claim, x] *= at_level[x]
            before[x] -= taken[claim, x]
        for x in range(levels.fit_count[claim]):
            after[x] += taken[claim, x]
    for x in range(len(later)):
        later[x] = later[x] if later[x] > _MIN_PROBABILITY else 0.0


@compiled
def look_up(
    tables: ResourceTables,
    period: int,
    number_in_period: int,
    stock: Floats,
    resource_index: Ints,
    amounts: Floats,
) -> Floats:
    """[p] the value of the stock that each option of a request takes. Stock is counted in levels.

    A cancellation can raise the stock above the table's top level. It is then valued at that level.
    """
    row = tables.values[_step_after(tables, period, number_in_period)]
    loss = np.zeros(len(amounts))
    for option in range(len(amounts)):
        for term in range(amounts.shape[1]):
            resource = resource_index[option, term]
            level_0 = tables.starts[resource]
            top_level = tables.starts[resource + 1] - 1 - level_0
            before = level_0 + int(min(stock[resource] + ROUNDING, top_level))
            after = int(max(level_0, before - amounts[option, term]))
            loss[option] += row[before] - row[after]
    return loss


@helper
def _step_after(tables: ResourceTables, period: int, number_in_period: int) -> int:
    """Return the step that follows a request, by the share of its period's demand that has come."""
    offset = period - tables.since
    first_step = tables.first_step[offset]
    step_count = tables.first_step[offset + 1] - first_step
    share_arrived = min(1.0, (number_in_period + 1) / max(tables.expected[offset], TINY))
    return first_step + int(np.ceil(step_count * share_arrived))
