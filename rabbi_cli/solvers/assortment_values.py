"""The value of the best offer at many sets of margins, which a dynamic program needs."""

from rabbi_cli.solvers.assortment_search import best_offer
from rabbi_cli.solvers.offer_arrays import Assortments, Scratch
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.compiled import helper, inlined


@helper
def best_values(
    customers: Assortments, type: int, margins: Floats, values: Floats, scratch: Scratch
) -> None:
    """Fill in `values` [N], for margins [p, at least N] that aren't below 0.

    If the offers are tabulated, a loop over N is several times as fast as `best_offer`.
    """
    groups = range(customers.first_group[type], customers.first_group[type + 1])
    tabulated = True
    for group in groups:
        tabulated &= customers.starts[group + 1, 2] > customers.starts[group, 2]
    for i in range(len(values)):
        values[i] = 0.0
    if len(customers.sale_probabilities):
        for option in range(len(margins)):
            probability, row = customers.sale_probabilities[type, option], margins[option]
            for i in range(len(values)):
                values[i] = probability * row[i] if probability * row[i] > values[i] else values[i]
    elif tabulated:
        for group in groups:
            _add_best_in_table(customers, group, margins, values, scratch.states)
    else:
        state_margins, probabilities = scratch.options[0], scratch.options[1]
        for i in range(len(values)):
            for option in range(len(state_margins)):
                state_margins[option] = margins[option, i]
            values[i] = best_offer(customers, type, state_margins, probabilities, scratch)


@inlined
def _add_best_in_table(
    customers: Assortments, group: int, margins: Floats, sums: Floats, work: Floats
) -> None:
    """Add the value of a group's best offer to `sums`. `work` is all 0 before and after."""
    starts, products, tables = customers.starts, customers.products, customers.tables
    first, size = starts[group, 0], starts[group + 1, 0] - starts[group, 0]
    value, highest = work[0], work[1]
    for offer in range(1 << size):
        for position in range(size):
            probability = tables[starts[group, 2] + (position << size) + offer]
            row = margins[products[first + position]]
            if probability > 0:
                for i in range(len(sums)):
                    value[i] += probability * row[i]
        for i in range(len(sums)):
            highest[i], value[i] = value[i] if value[i] > highest[i] else highest[i], 0.0
    for i in range(len(sums)):
        sums[i], highest[i] = sums[i] + highest[i], 0.0
