"""The exact search for the best offer. An option with a margin of 0 or less is never offered.

For one logit segment, the best offer consists of the products whose margin exceeds the offer's
expected margin (Talluri and van Ryzin). For several segments, the sum of their separate optima is
an upper bound, and branch and bound decides the products on which they disagree.
"""

import numpy as np

from rabbi_cli.model.customers import Customers
from rabbi_cli.solvers.offers.assortments import Assortments, Candidates, Scratch, assortments
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled_without_arrays, helper, inlined
from rabbi_cli.support.errors import RunError
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: The state of a candidate that the current branch excludes from the offer.
_OUT = 0
#: The state of a candidate that each segment may still take or leave.
_FREE = 1
#: The state of a candidate that the current branch includes in the offer.
_IN = 2
#: In place of a candidate, if the segments agree on all of them.
_UNDISPUTED = -1
#: The stake of a side that no segment takes. It is below every real stake.
_NO_STAKE = -1.0
#: A search of this many nodes takes up to about a second.
_MAX_NODES = 500_000
_NODE_LIMIT_MESSAGE = (
    f"the best offer wasn't proved within {_MAX_NODES:,} steps of the search, so there is no "
    "exact plan or bound. Merge products that are almost identical, give fewer products a weight "
    "above 0, or make each segment a separate type"
)


def best_offers(customers: Customers, types: Ints, margins: Floats) -> Floats:
    """[B, p] each option's purchase probability in the best offer at these margins [B, p].

    The offer consists of the options with a positive probability.
    """
    types = np.array(types, np.int64)
    margins = np.array(margins, float, order="C")
    probabilities = np.empty_like(margins)
    _search_each(
        assortments(customers), types, margins, probabilities, Scratch.of(margins.shape[1])
    )
    return probabilities


@compiled_without_arrays
def _search_each(
    customers: Assortments, types: Ints, margins: Floats, probabilities: Floats, scratch: Scratch
) -> None:
    """Fill in the purchase probabilities of the best offer for each row of margins."""
    for row in range(len(types)):
        best_offer(customers, types[row], margins[row], probabilities[row], scratch)


@helper
def best_offer(
    customers: Assortments, type: int, margins: Floats, probabilities: Floats, scratch: Scratch
) -> float:
    """Return the best offer's expected margin, and fill in its purchase `probabilities`."""
    for option in range(len(probabilities)):
        probabilities[option] = 0.0
    if len(customers.sale_probabilities) > 0:
        _best_price(customers.sale_probabilities[type], margins, probabilities)
    else:
        for group in range(customers.first_group[type], customers.first_group[type + 1]):
            table = _table_of(customers, group)
            if len(table) > 0:
                products = _products_of(customers, group)
                _best_in_table(table, products, margins, probabilities, scratch.offer_values)
            else:
                count = _list_candidates(customers, group, margins, scratch.candidates)
                _branch_and_bound(customers, group, margins, scratch.candidates, count)
                _add_probabilities(customers, group, scratch.candidates, count, probabilities)
    value = 0.0
    for option in range(len(probabilities)):
        value += probabilities[option] * margins[option]
    return value


@helper
def best_values(
    customers: Assortments, type: int, margins: Floats, values: Floats, scratch: Scratch
) -> None:
    """Fill in the best offer's value in each of N states, which a dynamic program needs.

    The margins [p, at least N] aren't below 0. For posted prices and tabulated offers, an inner
    loop over the states is several times as fast as `best_offer`.
    """
    groups = range(customers.first_group[type], customers.first_group[type + 1])
    all_tabulated = True
    for group in groups:
        all_tabulated &= len(_table_of(customers, group)) > 0
    for state in range(len(values)):
        values[state] = 0.0

    if len(customers.sale_probabilities) > 0:
        _best_price_values(customers.sale_probabilities[type], margins, values)
    elif all_tabulated:
        for group in groups:
            table = _table_of(customers, group)
            _add_table_values(table, _products_of(customers, group), margins, values, scratch)
    else:
        for state in range(len(values)):
            for option in range(len(scratch.margins)):
                scratch.margins[option] = margins[option, state]
            values[state] = best_offer(
                customers, type, scratch.margins, scratch.probabilities, scratch
            )


@inlined
def _table_of(customers: Assortments, group: int) -> Floats:
    """A group's table, which is empty if the group is searched."""
    return customers.tables[customers.first_entry[group] : customers.first_entry[group + 1]]


@inlined
def _products_of(customers: Assortments, group: int) -> Ints:
    return customers.products[customers.first_product[group] : customers.first_product[group + 1]]


@helper
def _best_price(sale_probabilities: Floats, margins: Floats, probabilities: Floats) -> None:
    best = 0
    highest = 0.0
    for option in range(len(margins)):
        value = sale_probabilities[option] * margins[option]
        if value > highest:
            best = option
            highest = value
    if highest > 0:
        probabilities[best] = sale_probabilities[best]


@helper
def _best_price_values(sale_probabilities: Floats, margins: Floats, values: Floats) -> None:
    for option in range(len(margins)):
        probability = sale_probabilities[option]
        by_state = margins[option]
        for state in range(len(values)):
            value = probability * by_state[state]
            values[state] = value if value > values[state] else values[state]


@helper
def _best_in_table(
    table: Floats, products: Ints, margins: Floats, probabilities: Floats, values: Floats
) -> None:
    """Evaluate every offer in a group's table. The set bits of k are the products of offer k."""
    offers = 1 << len(products)
    for offer in range(offers):
        values[offer] = 0.0
    unprofitable_bits = 0
    for position in range(len(products)):
        margin = margins[products[position]]
        if margin <= 0:
            unprofitable_bits |= 1 << position
        by_offer = table[position * offers :]
        for offer in range(offers):
            values[offer] += margin * by_offer[offer]

    best = 0
    highest = 0.0
    for offer in range(offers):
        if values[offer] > highest and offer & unprofitable_bits == 0:
            best = offer
            highest = values[offer]
    for position in range(len(products)):
        probabilities[products[position]] = table[position * offers + best]


@inlined
def _add_table_values(
    table: Floats, products: Ints, margins: Floats, sums: Floats, scratch: Scratch
) -> None:
    """Add the value of a group's best offer in each state to `sums`."""
    value, highest = scratch.offer_by_state, scratch.best_by_state
    offers = 1 << len(products)
    for offer in range(offers):
        for position in range(len(products)):
            probability = table[position * offers + offer]
            by_state = margins[products[position]]
            if probability > 0:
                for state in range(len(sums)):
                    value[state] += probability * by_state[state]
        for state in range(len(sums)):
            highest[state] = value[state] if value[state] > highest[state] else highest[state]
            value[state] = 0.0
    for state in range(len(sums)):
        sums[state] += highest[state]
        highest[state] = 0.0


@inlined
def _list_candidates(
    customers: Assortments, group: int, margins: Floats, candidates: Candidates
) -> int:
    """List a group's products that have a positive margin. Returns their number."""
    count = 0
    for entry in range(customers.first_product[group], customers.first_product[group + 1]):
        product = customers.products[entry]
        candidates.products[count] = product
        candidates.twins[count] = customers.twins[entry]
        candidates.states[count] = _FREE
        candidates.in_best[count] = False
        # To save a branch, each product is written, and only a candidate is kept.
        count += margins[product] > 0
    return count


@inlined
def _branch_and_bound(
    customers: Assortments, group: int, margins: Floats, candidates: Candidates, count: int
) -> None:
    """Search depth first, and mark the products of the best offer in `candidates.in_best`."""
    states, branched = candidates.states, candidates.branched
    highest = 0.0
    depth = 0
    for _ in range(_MAX_NODES):
        bound = 0.0
        if depth == 0 or not _prefers_worse_twin(branched[depth - 1], candidates, count, margins):
            bound = _relax(customers, group, margins, candidates, count)

        if bound > highest:
            disputed = _most_disputed(candidates, count)
            if disputed != _UNDISPUTED:
                is_wanted = candidates.stakes_for[disputed] >= candidates.stakes_against[disputed]
                states[disputed] = _IN if is_wanted else _OUT
                branched[depth] = disputed
                candidates.is_second_branch[depth] = False
                depth += 1
                continue
            # The segments agree, so one offer attains the bound.
            highest = bound
            for c in range(count):
                candidates.in_best[c] = states[c] == _IN or candidates.stakes_for[c] >= 0

        depth = _next_branch(candidates, depth)
        if depth == 0:
            return
    raise RunError(_NODE_LIMIT_MESSAGE)


@helper
def _next_branch(candidates: Candidates, depth: int) -> int:
    """Back up to the deepest branch that is left, and take it. Returns its depth, or 0 if none."""
    while depth > 0 and candidates.is_second_branch[depth - 1]:
        depth -= 1
        candidates.states[candidates.branched[depth]] = _FREE
    if depth > 0:
        c = candidates.branched[depth - 1]
        candidates.states[c] = _OUT if candidates.states[c] == _IN else _IN
        candidates.is_second_branch[depth - 1] = True
    return depth


@helper
def _prefers_worse_twin(c: int, candidates: Candidates, count: int, margins: Floats) -> bool:
    """Whether the branch on candidate c includes a product but excludes a better twin.

    Twins are products with equal weights. Some best offer takes them in order of margin, so such a
    branch can be pruned.
    """
    margin = margins[candidates.products[c]]
    is_included = candidates.states[c] == _IN
    opposite_state = _OUT if is_included else _IN
    for other in range(count):
        is_twin = candidates.twins[other] == candidates.twins[c]
        if is_twin and candidates.states[other] == opposite_state:
            other_margin = margins[candidates.products[other]]
            other_is_better = other_margin > margin or (other_margin == margin and other < c)
            if other_is_better == is_included:
                return True
    return False


@inlined
def _relax(
    customers: Assortments, group: int, margins: Floats, candidates: Candidates, count: int
) -> float:
    """Let each segment choose among the free candidates separately, and return their total value.

    This also fills in the stakes for and against each candidate.
    """
    stakes_for, stakes_against = candidates.stakes_for, candidates.stakes_against
    for c in range(count):
        stakes_for[c] = _NO_STAKE
        stakes_against[c] = _NO_STAKE
    bound = 0.0
    for entry in range(customers.first_segment[group], customers.first_segment[group + 1]):
        segment, share = customers.segments[entry], customers.shares[entry]
        weights = customers.weights[segment]
        value, total_weight = _best_for_segment(
            customers.no_purchase[segment], weights, margins, candidates, count
        )
        bound += share * value
        for c in range(count):
            product = candidates.products[c]
            if candidates.states[c] == _FREE and weights[product] > 0:
                gain = margins[product] - value * (1 - NEGLIGIBLE)
                stake = share * weights[product] / total_weight * abs(gain)
                if gain < 0:
                    stakes_against[c] = max(stakes_against[c], 0.0) + stake
                else:
                    stakes_for[c] = max(stakes_for[c], 0.0) + stake
    return bound


@helper
def _best_for_segment(
    no_purchase: float, weights: Floats, margins: Floats, candidates: Candidates, count: int
) -> tuple[float, float]:
    """Return the value and the total weight of one segment's best offer within the branch.

    This is Dinkelbach's iteration: raise the threshold to the value of the products above it.
    """
    value = 0.0
    total_weight = 1.0
    while True:
        earned = 0.0
        weight = no_purchase
        for c in range(count):
            product, state = candidates.products[c], candidates.states[c]
            # A branch here would be mispredicted, so a product that isn't offered weighs 0.
            is_offered = (state == _IN) | ((state == _FREE) & (margins[product] > value))
            offered_weight = weights[product] * is_offered
            weight += offered_weight
            earned += offered_weight * margins[product]
        if earned <= value * weight * (1 + NEGLIGIBLE):
            return value, total_weight
        value = earned / weight
        total_weight = weight


@helper
def _most_disputed(candidates: Candidates, count: int) -> int:
    """The candidate to branch on, which has the most at stake on both sides."""
    disputed = _UNDISPUTED
    highest = _NO_STAKE
    for c in range(count):
        stake = min(candidates.stakes_for[c], candidates.stakes_against[c])
        if stake > highest:
            disputed = c
            highest = stake
    return disputed


@inlined
def _add_probabilities(
    customers: Assortments, group: int, candidates: Candidates, count: int, probabilities: Floats
) -> None:
    """Add each segment's purchase probabilities for the offer that the search found."""
    products, in_best = candidates.products, candidates.in_best
    for entry in range(customers.first_segment[group], customers.first_segment[group + 1]):
        segment = customers.segments[entry]
        weights = customers.weights[segment]
        total_weight = customers.no_purchase[segment]
        # As above, a product that isn't offered weighs 0.
        for c in range(count):
            total_weight += weights[products[c]] * in_best[c]
        per_weight = customers.shares[entry] / total_weight if total_weight > 0 else 0.0
        for c in range(count):
            probabilities[products[c]] += per_weight * weights[products[c]] * in_best[c]
