"""The LP over all offers, by the primal simplex method with column generation.

    max Σ r(j, S)·y(j, S), with Σ a(j, S)·y(j, S) ≤ stock and Σ_S y(j, S) = Z_j

The types' rows are generalised upper bounds (Dantzig and Van Slyke): each type has one key column
in the basis, so only a d × d matrix is inverted. The basis has n + d slots: the n keys, and then d
columns that are each an offer or a resource's slack. The empty offer counts as an offer.

This LP usually has many optima. Every solve starts from scratch, so that its answer depends only on
its stock and demand. A general solver would need a call for each round of columns.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.solvers.offers.assortments import Assortments, Scratch
from rabbi_cli.solvers.offers.plans import OfferSolution, Products
from rabbi_cli.solvers.offers.search import best_offer
from rabbi_cli.solvers.simplex.dense_pivots import eliminate, set_identity
from rabbi_cli.solvers.simplex.ratio_test import NOT_FOUND
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled_without_arrays, helper, inlined

#: A column enters if its reduced cost is above this share of the terms that make it up.
_MIN_GAIN = 1e-11
#: With amounts of at most 1, a smaller entry may be nothing but rounding error.
_SMALLEST_PIVOT = 1e-9
#: The maximum number of rounds per resource. It stops cycling, after which the plan is still
#: feasible and the bound is still valid.
_MAX_ROUNDS = 200
#: Two more slots follow the basis. This one, the last but one, holds the column that may enter.
_ENTERING = -2
#: The last slot is all 0, and is the key of every slack. A column's type is also the slot of its
#: key, so this number is a slack's type too.
_SLACK = -1


class _Basis(NamedTuple):
    """The columns in the n + d + 2 slots, and what the simplex method computes from them."""

    types: Ints  #: [slots]
    counts: Floats  #: [slots] y
    rewards: Floats  #: [slots]
    uses: Floats  #: [slots, d]
    probabilities: Floats  #: [slots, p] the probability of selling each option
    direction: Floats  #: [slots] how each count falls as the entering column rises
    inverse: Floats  #: [d, d] the inverse of the non-key columns, each minus its type's key
    prices: Floats  #: [d]


def solve_offers(
    customers: Assortments, products: Products, stock: Floats, demand: Floats, with_plans: bool
) -> OfferSolution:
    """Solve an LP for each row of `stock` and `demand`."""
    n, p = products.rewards.shape
    d = stock.shape[1]
    slots = n + d + 2
    basis = _Basis(
        types=np.zeros(slots, np.int64),
        counts=np.zeros(slots),
        rewards=np.zeros(slots),
        uses=np.zeros((slots, d)),
        probabilities=np.zeros((slots, p)),
        direction=np.zeros(slots),
        inverse=np.zeros((d, d)),
        prices=np.zeros(d),
    )
    out = OfferSolution.empty(len(stock), products, d, with_plans)
    _solve_each(customers, products, stock, demand, out, basis, Scratch.of(p))
    return out


@compiled_without_arrays
def _solve_each(
    customers: Assortments,
    products: Products,
    stock: Floats,
    demand: Floats,
    out: OfferSolution,
    basis: _Basis,
    scratch: Scratch,
) -> None:
    for row in range(len(stock)):
        out.bounds[row] = _solve(customers, products, stock[row], demand[row], basis, scratch)
        for i in range(len(basis.prices)):
            out.prices[row, i] = basis.prices[i]
        if len(out.counts) > 0:
            _write_plan(basis, out, row)


@helper
def _write_plan(basis: _Basis, out: OfferSolution, row: int) -> None:
    for slot in range(out.counts.shape[1]):
        out.types[row, slot] = basis.types[slot]
        out.counts[row, slot] = basis.counts[slot]
        for option in range(out.probabilities.shape[2]):
            out.probabilities[row, slot, option] = basis.probabilities[slot, option]


@inlined
def _solve(
    customers: Assortments,
    products: Products,
    stock: Floats,
    demand: Floats,
    basis: _Basis,
    scratch: Scratch,
) -> float:
    """Return the Lagrangian bound at the last prices, which at the optimum is the LP's value."""
    n, d = len(demand), len(stock)
    for type in range(n):
        _set_empty_offer(basis, type, type)
    for i in range(d):
        _set_slack(basis, n + i, i)

    bound = 0.0
    rounds = _MAX_ROUNDS * d
    for round in range(rounds):
        _refresh(basis, stock, demand)
        # The last round only computes the bound, for which the prices must stay as they are.
        may_pivot = round < rounds - 1
        improved = False
        for i in range(d):
            if may_pivot and basis.prices[i] < 0:
                _set_slack(basis, n + d, i)
                improved |= _improves(basis) and _pivot(basis)
        bound = _stock_value(basis.prices, stock)
        for type in range(n):
            if demand[type] > 0:
                _set_margins(products, type, basis.prices, stock, scratch.margins)
                offer = basis.probabilities[_ENTERING]
                bound += demand[type] * best_offer(customers, type, scratch.margins, offer, scratch)
                _set_entering_column(products, type, basis)
                improved |= may_pivot and _improves(basis) and _pivot(basis)
        if not improved:
            break
    return bound


@helper
def _stock_value(prices: Floats, stock: Floats) -> float:
    value = 0.0
    for i in range(len(stock)):
        value += max(prices[i], 0.0) * stock[i]
    return value


@helper
def _set_empty_offer(basis: _Basis, slot: int, type: int) -> None:
    basis.types[slot] = type
    basis.rewards[slot] = 0.0
    for i in range(basis.uses.shape[1]):
        basis.uses[slot, i] = 0.0
    for option in range(basis.probabilities.shape[1]):
        basis.probabilities[slot, option] = 0.0


@inlined
def _set_slack(basis: _Basis, slot: int, resource: int) -> None:
    _set_empty_offer(basis, slot, _SLACK)
    basis.uses[slot, resource] = 1.0


@helper
def _set_margins(
    products: Products, type: int, prices: Floats, stock: Floats, margins: Floats
) -> None:
    """Fill in a type's margins. An option that needs a resource with no stock gets 0."""
    for option in range(len(margins)):
        margin = products.rewards[type, option]
        is_available = True
        for term in range(products.amounts.shape[2]):
            # An unsigned index needs no check for its sign.
            resource = np.uint64(products.resource_index[type, option, term])
            amount = products.amounts[type, option, term]
            margin -= amount * max(prices[resource], 0.0)
            is_available &= (amount == 0) | (stock[resource] > 0)
        margins[option] = margin if is_available else 0.0


@helper
def _set_entering_column(products: Products, type: int, basis: _Basis) -> None:
    """Compute the entering column's reward and amounts from its purchase probabilities."""
    rewards, resource_index, amounts = products
    basis.types[_ENTERING] = type
    basis.rewards[_ENTERING] = 0.0
    for i in range(len(basis.prices)):
        basis.uses[_ENTERING, i] = 0.0
    for option in range(rewards.shape[1]):
        probability = basis.probabilities[_ENTERING, option]
        if probability > 0:
            basis.rewards[_ENTERING] += probability * rewards[type, option]
            for term in range(amounts.shape[2]):
                resource = resource_index[type, option, term]
                basis.uses[_ENTERING, resource] += probability * amounts[type, option, term]


@helper
def _improves(basis: _Basis) -> bool:
    """Whether the entering column's reduced cost is positive by more than rounding error."""
    rewards, uses, prices = basis.rewards, basis.uses, basis.prices
    key = basis.types[_ENTERING]
    gain = rewards[_ENTERING] - rewards[key]
    size_of_terms = rewards[_ENTERING] + rewards[key]
    largest_price = 0.0
    for i in range(len(prices)):
        gain -= prices[i] * (uses[_ENTERING, i] - uses[key, i])
        size_of_terms += abs(prices[i]) * (uses[_ENTERING, i] + uses[key, i])
        largest_price = max(largest_price, abs(prices[i]))
    scale = largest_price if key == _SLACK else size_of_terms
    return bool(gain > _MIN_GAIN * scale)


@helper
def _pivot(basis: _Basis) -> bool:
    """Bring in the entering column, unless rounding leaves no column that could leave."""
    types, counts, direction = basis.types, basis.counts, basis.direction
    n = _type_count(basis)
    entering = n + len(basis.prices)
    _in_basis(basis, entering)
    # Each key makes up for the change in the other columns of its type.
    for slot in range(n):
        direction[slot] = 1.0 if slot == types[entering] else 0.0
    for slot in range(n, entering):
        direction[types[slot]] -= direction[slot]

    leaving, step = _ratio_test(counts, direction, entering)
    if leaving == NOT_FOUND:
        return False
    for slot in range(entering):
        counts[slot] = max(counts[slot] - step * direction[slot], 0.0)
    counts[entering] = step

    if leaving < n:
        leaving = _replace_key(basis, leaving)
    if leaving >= n:
        eliminate(basis.inverse, direction[n:entering], leaving - n)
    _swap(basis, leaving, entering)
    _set_prices(basis)
    return True


@helper
def _ratio_test(counts: Floats, direction: Floats, slots: int) -> tuple[int, float]:
    """Return the slot whose count reaches 0 first, and the entering column's count by then."""
    leaving = NOT_FOUND
    step = np.inf
    for slot in range(slots):
        if direction[slot] > _SMALLEST_PIVOT and counts[slot] < step * direction[slot]:
            leaving = slot
            step = counts[slot] / direction[slot]
    return leaving, step


@inlined
def _replace_key(basis: _Basis, type: int) -> int:
    """Make another column of a type its key, if there is one. Returns the old key's slot."""
    n, d = _type_count(basis), len(basis.prices)
    for position in range(d):
        if basis.types[n + position] == type:
            # The old key's row of the inverse is minus the sum of the type's rows.
            for i in range(d):
                total = 0.0
                for other in range(d):
                    total += basis.inverse[other, i] if basis.types[n + other] == type else 0.0
                basis.inverse[position, i] = -total
            _swap(basis, n + position, type)
            return n + position
    return type


@inlined
def _refresh(basis: _Basis, stock: Floats, demand: Floats) -> None:
    """Recompute the inverse, the counts and the prices, before rounding errors accumulate."""
    _invert(basis)
    _set_counts(basis, stock, demand)
    _set_prices(basis)


@helper
def _invert(basis: _Basis) -> None:
    """Compute the inverse by elimination with partial pivoting."""
    n, d = _type_count(basis), len(basis.prices)
    inverse = basis.inverse
    column = basis.direction[n : n + d]
    set_identity(inverse)
    for position in range(d):
        _in_basis(basis, n + position)
        best = position
        for i in range(position, d):
            if abs(column[i]) > abs(column[best]):
                best = i
        column[position], column[best] = column[best], column[position]
        _swap_rows(inverse, position, best)
        eliminate(inverse, column, position)


@helper
def _set_counts(basis: _Basis, stock: Floats, demand: Floats) -> None:
    """Give all demand to the keys, and then move to the other columns what uses up the stock."""
    n, d = len(demand), len(stock)
    counts = basis.counts
    # The direction is needed only within a pivot, so its array is free.
    stock_left = basis.direction
    for i in range(d):
        stock_left[i] = stock[i]
        for type in range(n):
            stock_left[i] -= demand[type] * basis.uses[type, i]
    for type in range(n):
        counts[type] = demand[type]
    for i in range(d):
        count = 0.0
        for r in range(d):
            count += basis.inverse[i, r] * stock_left[r]
        counts[n + i] = max(count, 0.0)
        key = basis.types[n + i]
        counts[key] = max(counts[key] - counts[n + i], 0.0)


@helper
def _set_prices(basis: _Basis) -> None:
    n, d = _type_count(basis), len(basis.prices)
    for r in range(d):
        basis.prices[r] = 0.0
    for i in range(d):
        key = basis.types[n + i]
        reward_over_key = basis.rewards[n + i] - basis.rewards[key]
        for r in range(d):
            basis.prices[r] += reward_over_key * basis.inverse[i, r]


@helper
def _in_basis(basis: _Basis, slot: int) -> None:
    """Put a slot's column, in terms of the basis, into the direction's d slots after the keys."""
    n, d = _type_count(basis), len(basis.prices)
    key = basis.types[slot]
    for i in range(d):
        basis.direction[n + i] = 0.0
    for r in range(d):
        use_over_key = basis.uses[slot, r] - basis.uses[key, r]
        if use_over_key != 0:
            for i in range(d):
                basis.direction[n + i] += basis.inverse[i, r] * use_over_key


@helper
def _swap(basis: _Basis, a: int, b: int) -> None:
    """Exchange the columns in two slots."""
    basis.types[a], basis.types[b] = basis.types[b], basis.types[a]
    basis.counts[a], basis.counts[b] = basis.counts[b], basis.counts[a]
    basis.rewards[a], basis.rewards[b] = basis.rewards[b], basis.rewards[a]
    basis.direction[a], basis.direction[b] = basis.direction[b], basis.direction[a]
    _swap_rows(basis.uses, a, b)
    _swap_rows(basis.probabilities, a, b)


@helper
def _swap_rows(table: Floats, a: int, b: int) -> None:
    for i in range(table.shape[1]):
        table[a, i], table[b, i] = table[b, i], table[a, i]


@inlined
def _type_count(basis: _Basis) -> int:
    entering = len(basis.types) + _ENTERING
    return entering - len(basis.prices)
