"""The exact search for the best offer. No option with a margin of 0 or less is ever in it.

For one logit segment, the best offer has the products whose margin is above its own expected
margin (Talluri and van Ryzin). For several, the sum of the segments' own optima is a bound, and
branch and bound settles the products on which they disagree.
"""

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.solvers.offer_arrays import Assortments, Scratch
from rabbi_cli.support.compiled import compiled, helper, inlined
from rabbi_cli.support.errors import RunError
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: A product's state in the search.
_OUT, _FREE, _IN = 0, 1, 2
#: The rows of `Scratch.products`: the candidates, and for each its twins' number, its state,
#: whether the segments want it, and whether the best offer has it. Then the branches so far.
_CANDIDATE, _TWINS, _STATE, _WANTED, _BEST, _BRANCH = range(6)
#: So many take up to about a second.
_MOST_NODES = 500_000
_TOO_HARD = (
    f"the best offer wasn't proved within {_MOST_NODES:,} steps of the search, so there is no "
    "exact plan or bound. Merge products that are almost alike, give fewer products a weight above "
    "0, or make each segment a type of its own"
)


@compiled
def search_each(
    customers: Assortments, types: Ints, margins: Floats, chances: Floats, scratch: Scratch
) -> None:
    for row in range(len(types)):
        best_offer(customers, types[row], margins[row], chances[row], scratch)


@helper
def best_offer(
    customers: Assortments, type: int, margins: Floats, chances: Floats, scratch: Scratch
) -> float:
    """The best offer's expected margin. Each option's chance of a sale goes into `chances`."""
    for option in range(len(chances)):
        chances[option] = 0.0
    if len(customers.sale_chances):
        _best_price(customers.sale_chances, type, margins, chances)
    else:
        for group in range(customers.first_group[type], customers.first_group[type + 1]):
            if customers.starts[group + 1, 2] > customers.starts[group, 2]:
                _best_in_table(customers, group, margins, chances, scratch.values)
            else:
                _branch_and_bound(customers, group, margins, chances, scratch)
    value = 0.0
    for option in range(len(chances)):
        value += chances[option] * margins[option]
    return value


@inlined
def _best_price(sale_chances: Floats, type: int, margins: Floats, chances: Floats) -> None:
    best, highest = 0, 0.0
    for option in range(len(margins)):
        if sale_chances[type, option] * margins[option] > highest:
            best, highest = option, sale_chances[type, option] * margins[option]
    chances[best] = sale_chances[type, best] if highest > 0 else 0.0


@inlined
def _best_in_table(
    customers: Assortments, group: int, margins: Floats, chances: Floats, values: Floats
) -> None:
    """Offer k has the products at the positions of its bits."""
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
        chances[products[first + position]] = tables[starts[group, 2] + (position << size) + best]


@inlined
def _branch_and_bound(
    customers: Assortments, group: int, margins: Floats, chances: Floats, scratch: Scratch
) -> None:
    """Depth first. A branch is its candidate's position, or −1 less that on the second visit."""
    starts, rows, stakes = customers.starts, scratch.products, scratch.stakes
    count = 0
    for entry in range(starts[group, 0], starts[group + 1, 0]):
        rows[_CANDIDATE, count], rows[_STATE, count] = customers.products[entry], _FREE
        rows[_TWINS, count], rows[_BEST, count] = customers.twins[entry], False
        count += margins[customers.products[entry]] > 0
    highest, depth, nodes, c = 0.0, 0, 0, 0
    while True:
        nodes += 1
        if nodes > _MOST_NODES:
            raise RunError(_TOO_HARD)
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
    _add_chances(customers, group, count, rows, chances)


@inlined
def _prefers_worse_twin(c: int, count: int, rows: Ints, margins: Floats) -> bool:
    """Of products with equal weights, some best offer has the first few by margin."""
    own, found = margins[rows[_CANDIDATE, c]], False
    for other in range(count):
        margin, state = margins[rows[_CANDIDATE, other]], rows[_STATE, other]
        better = (margin > own) | ((margin == own) & (other < c))
        opposite = (rows[_TWINS, other] == rows[_TWINS, c]) & (
            state + rows[_STATE, c] == _IN + _OUT
        )
        found |= opposite & (better == (state == _OUT))
    return found


@inlined
def _relax(
    customers: Assortments, group: int, margins: Floats, count: int, scratch: Scratch
) -> tuple[float, int]:
    """Each segment takes the free products that it likes. Returns the bound, and the candidate
    with the most at stake on both sides, or −1 if the segments agree.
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
    disputed, most = -1, -1.0
    for c in range(count):
        rows[_WANTED, c] = rows[_STATE, c] == _IN or stakes[0, c] >= 0
        if min(stakes[0, c], stakes[1, c]) > most:
            disputed, most = c, min(stakes[0, c], stakes[1, c])
    return bound, disputed


@inlined
def _add_chances(
    customers: Assortments, group: int, count: int, rows: Ints, chances: Floats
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
            chances[product] += per_weight * weights[segment, product + 1] * rows[_BEST, c]
