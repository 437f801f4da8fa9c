"""The exact search for the best offer. An option with a margin of 0 or less is never offered.

For one logit segment, the best offer consists of the products whose margin exceeds the offer's
expected margin (Talluri and van Ryzin). For several segments, the sum of their separate optima is
an upper bound, and branch and bound decides the products on which they disagree.
"""

import numpy as np

from rabbi_cli.solvers.offers.assortments import Assortments, Scratch
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled_without_arrays, helper, inlined
from rabbi_cli.support.errors import RunError
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: A product's state in the search.
_OUT, _FREE, _IN = 0, 1, 2
#: The rows of `Scratch.products`. For each candidate they hold its product, its number in
#: `Assortments.twins`, its state, whether the segments want it, and whether the best offer includes
#: it. The last row is the stack of branches.
_CANDIDATE, _TWINS, _STATE, _WANTED, _BEST, _BRANCH = range(6)
#: A search of this many nodes takes up to about a second.
_MAX_NODES = 500_000
_NODE_LIMIT_MESSAGE = (
    f"the best offer wasn't proved within {_MAX_NODES:,} steps of the search, so there is no "
    "exact plan or bound. Merge products that are almost identical, give fewer products a weight "
    "above 0, or make each segment a separate type"
)


@compiled_without_arrays
def search_each(
    customers: Assortments, types: Ints, margins: Floats, probabilities: Floats, scratch: Scratch
) -> None:
    for row in range(len(types)):
        best_offer(customers, types[row], margins[row], probabilities[row], scratch)


@helper
def best_offer(
    customers: Assortments, type: int, margins: Floats, probabilities: Floats, scratch: Scratch
) -> float:
    """Return the best offer's expected margin, and fill in its purchase `probabilities`."""
    for option in range(len(probabilities)):
        probabilities[option] = 0.0
    if len(customers.sale_probabilities):
        _best_price(customers.sale_probabilities, type, margins, probabilities)
    else:
        for group in range(customers.first_group[type], customers.first_group[type + 1]):
            if customers.starts[group + 1, 2] > customers.starts[group, 2]:
                _best_in_table(customers, group, margins, probabilities, scratch.values)
            else:
                _branch_and_bound(customers, group, margins, probabilities, scratch)
    value = 0.0
    for option in range(len(probabilities)):
        value += probabilities[option] * margins[option]
    return value


@inlined
def _best_price(
    sale_probabilities: Floats, type: int, margins: Floats, probabilities: Floats
) -> None:
    best, highest = 0, 0.0
    for option in range(len(margins)):
        if sale_probabilities[type, option] * margins[option] > highest:
            best, highest = option, sale_probabilities[type, option] * margins[option]
    probabilities[best] = sale_probabilities[type, best] if highest > 0 else 0.0


@inlined
def _best_in_table(
    customers: Assortments, group: int, margins: Floats, probabilities: Floats, values: Floats
) -> None:
    """Evaluate every offer in a group's table. The set bits of k are the products of offer k."""
    starts, products, tables = customers.starts, customers.products, customers.tables
    first, size = starts[group, 0], starts[group + 1, 0] - starts[group, 0]
    values, barred = values[: 1 << size], 0
    for offer in range(len(values)):
        values[offer] = 0.0
    for position in range(size):
        margin, row = (
            margins[products[first + position]],
            tables[starts[group, 2] + (position << size) :],
        )
        barred |= (margin <= 0) << position
        for offer in range(len(values)):
            values[offer] += margin * row[offer]
    best, highest = 0, 0.0
    for offer in range(len(values)):
        if values[offer] > highest and not offer & barred:
            best, highest = offer, values[offer]
    for position in range(size):
        probabilities[products[first + position]] = tables[
            starts[group, 2] + (position << size) + best
        ]


@inlined
def _branch_and_bound(
    customers: Assortments, group: int, margins: Floats, probabilities: Floats, scratch: Scratch
) -> None:
    """Search depth first.

    A branch is stored as its candidate's position c, and as −1 − c on the second visit.
    """
    starts, rows, stakes = customers.starts, scratch.products, scratch.stakes
    count = 0
    for entry in range(starts[group, 0], starts[group + 1, 0]):
        rows[_CANDIDATE, count], rows[_STATE, count] = customers.products[entry], _FREE
        rows[_TWINS, count], rows[_BEST, count] = customers.twins[entry], False
        count += margins[customers.products[entry]] > 0
    highest, depth, nodes, c = 0.0, 0, 0, 0
    while True:
        nodes += 1
        if nodes > _MAX_NODES:
            raise RunError(_NODE_LIMIT_MESSAGE)
        bound, disputed = 0.0, -1
        if not (depth and _prefers_worse_twin(c, count, rows, margins)):
            bound, disputed = _relax(customers, group, margins, count, scratch)
        if bound > highest and disputed >= 0:
            rows[_BRANCH, depth] = c = disputed
            rows[_STATE, c] = _IN if stakes[0, c] >= stakes[1, c] else _OUT
            depth += 1
            continue
        if bound > highest:
            highest = bound
            for other in range(count):
                rows[_BEST, other] = rows[_WANTED, other]
        while depth and rows[_BRANCH, depth - 1] < 0:
            depth -= 1
            rows[_STATE, -1 - rows[_BRANCH, depth]] = _FREE
        if not depth:
            break
        c = rows[_BRANCH, depth - 1]
        rows[_STATE, c], rows[_BRANCH, depth - 1] = _IN + _OUT - rows[_STATE, c], -1 - c
    _add_probabilities(customers, group, count, rows, probabilities)


@inlined
def _prefers_worse_twin(c: int, count: int, rows: Ints, margins: Floats) -> bool:
    """Whether the branch on candidate c includes a product but excludes a better twin.

    Twins are products with equal weights. Some best offer takes them in order of margin, so such a
    branch can be pruned.
    """
    branch_margin, found = margins[rows[_CANDIDATE, c]], False
    for other in range(count):
        margin, state = margins[rows[_CANDIDATE, other]], rows[_STATE, other]
        better = (margin > branch_margin) | ((margin == branch_margin) & (other < c))
        opposite = (rows[_TWINS, other] == rows[_TWINS, c]) & (
            state + rows[_STATE, c] == _IN + _OUT
        )
        found |= opposite & (better == (state == _OUT))
    return found


@inlined
def _relax(
    customers: Assortments, group: int, margins: Floats, count: int, scratch: Scratch
) -> tuple[float, int]:
    """Solve the relaxation in which each segment chooses among the free products separately.

    Returns the bound and the candidate to branch on, which has the most at stake on both sides. The
    candidate is −1 if the segments agree.
    """
    weights, rows, stakes = customers.weights, scratch.products, scratch.stakes
    for c in range(count):
        stakes[0, c] = stakes[1, c] = -1.0
    bound = 0.0
    for entry in range(customers.starts[group, 1], customers.starts[group + 1, 1]):
        segment, share = customers.segments[entry], customers.shares[entry]
        # Dinkelbach's iteration: raise the threshold to the value of the products above it.
        value, total = 0.0, 1.0
        while True:
            earned, weight = 0.0, weights[segment, 0]
            for c in range(count):
                product, state = np.uint64(rows[_CANDIDATE, c]), rows[_STATE, c]
                taken = (state == _IN) | ((state == _FREE) & (margins[product] > value))
                weight += weights[segment, product + np.uint64(1)] * taken
                earned += weights[segment, product + np.uint64(1)] * taken * margins[product]
            if earned <= value * weight * (1 + NEGLIGIBLE):
                break
            value, total = earned / weight, weight
        bound += share * value
        for c in range(count):
            product = rows[_CANDIDATE, c]
            if rows[_STATE, c] == _FREE and weights[segment, product + 1] > 0:
                gain = margins[product] - value * (1 - NEGLIGIBLE)
                stake, side = (
                    share * weights[segment, product + 1] / total * abs(gain),
                    int(gain < 0),
                )
                stakes[side, c] = max(stakes[side, c], 0.0) + stake
    disputed, highest_stake = -1, -1.0
    for c in range(count):
        rows[_WANTED, c] = rows[_STATE, c] == _IN or stakes[0, c] >= 0
        if min(stakes[0, c], stakes[1, c]) > highest_stake:
            disputed, highest_stake = c, min(stakes[0, c], stakes[1, c])
    return bound, disputed


@inlined
def _add_probabilities(
    customers: Assortments, group: int, count: int, rows: Ints, probabilities: Floats
) -> None:
    weights = customers.weights
    for entry in range(customers.starts[group, 1], customers.starts[group + 1, 1]):
        segment = customers.segments[entry]
        total = weights[segment, 0]
        for c in range(count):
            total += weights[segment, rows[_CANDIDATE, c] + 1] * rows[_BEST, c]
        per_weight = customers.shares[entry] / total if total > 0 else 0.0
        for c in range(count):
            product = rows[_CANDIDATE, c]
            probabilities[product] += per_weight * weights[segment, product + 1] * rows[_BEST, c]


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
