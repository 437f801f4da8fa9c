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
from rabbi_cli.solvers.offers.plans import SLACK, OfferSolution, Products
from rabbi_cli.solvers.offers.search import best_offer
from rabbi_cli.solvers.simplex.dense_pivots import eliminate
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled_without_arrays, helper, inlined

#: A column enters if its reduced cost is above this share of the terms that make it up.
_MIN_GAIN = 1e-11
#: With amounts of at most 1, a smaller entry may be nothing but rounding error.
_SMALLEST_PIVOT = 1e-9
#: The maximum number of rounds per resource. It stops cycling, after which the plan is still
#: feasible and the bound is still valid.
_MAX_ROUNDS = 200
#: The slot of the column that may enter.
_ENTERING = -2


class _Basis(NamedTuple):
    """The n + d slots, plus one for the entering column and one of zeros, the key of any slack."""

    types: Ints
    counts: Floats  #: y
    rewards: Floats
    uses: Floats  #: [slots, d]
    probabilities: Floats  #: [slots, p] the probability of selling each option
    inverse: Floats  #: [d, d] the inverse of the non-key columns, each minus its type's key
    prices: Floats  #: [d]
    direction: Floats  #: [slots] how each count falls as the entering column rises
    margins: Floats  #: [p] the options' margins at the prices


def solve_offers(
    customers: Assortments, products: Products, stock: Floats, demand: Floats, out: OfferSolution
) -> None:
    """Solve an LP for each row of `stock` and `demand`. Plans are stored if `out` has room."""
    (n, p), d = products.rewards.shape, stock.shape[1]
    slots = n + d + 2
    shapes = slots, slots, (slots, d), (slots, p), (d, d), d, slots, p
    basis = _Basis(np.zeros(slots, np.int64), *map(np.zeros, shapes))
    _solve_each(customers, products, stock, demand, out, basis, Scratch.of(p))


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
    (n, p), d = products.rewards.shape, len(basis.prices)
    for row in range(len(stock)):
        out.bounds[row] = _solve(customers, products, stock[row], demand[row], basis, scratch)
        for i in range(d):
            out.prices[row, i] = basis.prices[i]
        for slot in range(n + d if len(out.counts) else 0):
            out.types[row, slot], out.counts[row, slot] = basis.types[slot], basis.counts[slot]
            for option in range(p):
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
    """Returns the Lagrangian bound at the last prices, which at the optimum is the LP's value."""
    n, d, margins = len(demand), len(stock), basis.margins
    for slot in range(n + d):
        _clear(basis, slot, slot if slot < n else SLACK)
    for i in range(d):
        basis.uses[n + i, i] = 1.0
    bound, rounds = 0.0, _MAX_ROUNDS * d
    for round in range(rounds):
        _invert(basis, stock, demand)
        bound, improved, last = 0.0, False, round == rounds - 1
        for i in range(d):
            if basis.prices[i] < 0 and not last:
                _clear(basis, n + d, np.int64(SLACK))
                basis.uses[_ENTERING, i] = 1.0
                improved |= _improves(basis) and _pivot(basis)
        for i in range(d):
            bound += max(basis.prices[i], 0.0) * stock[i]
        for type in range(n):
            if demand[type] > 0:
                _margins(products, type, basis.prices, stock, margins)
                value = best_offer(
                    customers, type, margins, basis.probabilities[_ENTERING], scratch
                )
                bound += demand[type] * value
                _set_entering_column(products, type, basis)
                improved |= not last and _improves(basis) and _pivot(basis)
        if not improved:
            break
    return bound


@helper
def _clear(basis: _Basis, slot: int, type: int) -> None:
    basis.types[slot], basis.rewards[slot] = type, 0.0
    for i in range(basis.uses.shape[1]):
        basis.uses[slot, i] = 0.0
    for option in range(basis.probabilities.shape[1]):
        basis.probabilities[slot, option] = 0.0


@helper
def _margins(products: Products, type: int, prices: Floats, stock: Floats, margins: Floats) -> None:
    """An option that needs a resource with no stock gets a margin of 0."""
    rewards, resource_index, amounts = products
    for option in range(len(margins)):
        margin, available = rewards[type, option], True
        for term in range(amounts.shape[2]):
            resource, amount = (
                np.uint64(resource_index[type, option, term]),
                amounts[type, option, term],
            )
            margin -= amount * max(prices[resource], 0.0)
            available &= (amount == 0) | (stock[resource] > 0)
        margins[option] = margin * available


@helper
def _set_entering_column(products: Products, type: int, basis: _Basis) -> None:
    """Compute the entering column's reward and amounts from its purchase probabilities."""
    rewards, resource_index, amounts = products
    basis.types[_ENTERING], basis.rewards[_ENTERING] = type, 0.0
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
    rewards, uses, prices, key = basis.rewards, basis.uses, basis.prices, basis.types[_ENTERING]
    gain, size, top = rewards[_ENTERING] - rewards[key], rewards[_ENTERING] + rewards[key], 0.0
    for i in range(len(prices)):
        gain -= prices[i] * (uses[_ENTERING, i] - uses[key, i])
        size += abs(prices[i]) * (uses[_ENTERING, i] + uses[key, i])
        top = max(top, abs(prices[i]))
    return bool(gain > _MIN_GAIN * (top if key == SLACK else size))


@helper
def _pivot(basis: _Basis) -> bool:
    """Bring in the entering column, unless rounding leaves no column that could leave."""
    types, counts, direction, inverse = basis.types, basis.counts, basis.direction, basis.inverse
    d, entering = len(basis.prices), len(types) + _ENTERING
    n = entering - d
    _in_basis(basis, entering)
    for slot in range(n):
        direction[slot] = slot == types[entering]
    for slot in range(n, entering):
        direction[types[slot]] -= direction[slot]
    leaving, step = -1, np.inf
    for slot in range(entering):
        if direction[slot] > _SMALLEST_PIVOT and counts[slot] < step * direction[slot]:
            leaving, step = slot, counts[slot] / direction[slot]
    if leaving < 0:
        return False
    for slot in range(entering):
        counts[slot] = max(counts[slot] - step * direction[slot], 0.0)
    counts[entering] = step

    # A leaving key is first swapped with another column of its type, if there is one.
    for slot in range(n, entering if leaving < n else n):
        if types[slot] == leaving:
            for i in range(d):
                total = 0.0
                for other in range(d):
                    total += inverse[other, i] * (types[n + other] == leaving)
                inverse[slot - n, i] = -total
            _swap(basis, slot, leaving)
            leaving = slot
            break
    if leaving >= n:
        eliminate(inverse, direction[n:entering], leaving - n)
    _swap(basis, leaving, entering)
    _price(basis)
    return True


@helper
def _invert(basis: _Basis, stock: Floats, demand: Floats) -> None:
    """Recompute the inverse, the counts and the prices, before rounding errors accumulate."""
    inverse, counts, direction, d = basis.inverse, basis.counts, basis.direction, len(stock)
    n = len(demand)
    for i in range(d):
        for r in range(d):
            inverse[i, r] = i == r
    for column in range(d):
        _in_basis(basis, n + column)
        best = column
        for i in range(column, d):
            best = i if abs(direction[n + i]) > abs(direction[n + best]) else best
        direction[n + column], direction[n + best] = direction[n + best], direction[n + column]
        for r in range(d):
            inverse[column, r], inverse[best, r] = inverse[best, r], inverse[column, r]
        eliminate(inverse, direction[n : n + d], column)

    for i in range(d):
        direction[i] = stock[i]
        for type in range(n):
            direction[i] -= demand[type] * basis.uses[type, i]
    for type in range(n):
        counts[type] = demand[type]
    for i in range(d):
        count = 0.0
        for r in range(d):
            count += inverse[i, r] * direction[r]
        counts[n + i] = max(count, 0.0)
        key = basis.types[n + i]
        counts[key] = max(counts[key] - counts[n + i], 0.0)
    _price(basis)


@helper
def _in_basis(basis: _Basis, slot: int) -> None:
    """Put a slot's column, in terms of the basis, into the last d entries of the direction."""
    d = len(basis.prices)
    n = len(basis.types) + _ENTERING - d
    for i in range(d):
        basis.direction[n + i] = 0.0
    for r in range(d):
        use = basis.uses[slot, r] - basis.uses[basis.types[slot], r]
        if use != 0:
            for i in range(d):
                basis.direction[n + i] += basis.inverse[i, r] * use


@helper
def _swap(basis: _Basis, a: int, b: int) -> None:
    types, counts, rewards, uses, probabilities, _, _, direction, _ = basis
    types[a], types[b] = types[b], types[a]
    counts[a], counts[b] = counts[b], counts[a]
    rewards[a], rewards[b] = rewards[b], rewards[a]
    direction[a], direction[b] = direction[b], direction[a]
    for i in range(uses.shape[1]):
        uses[a, i], uses[b, i] = uses[b, i], uses[a, i]
    for option in range(probabilities.shape[1]):
        probabilities[a, option], probabilities[b, option] = (
            probabilities[b, option],
            probabilities[a, option],
        )


@helper
def _price(basis: _Basis) -> None:
    prices, d = basis.prices, len(basis.prices)
    n = len(basis.types) + _ENTERING - d
    for r in range(d):
        prices[r] = 0.0
    for i in range(d):
        reward = basis.rewards[n + i] - basis.rewards[basis.types[n + i]]
        for r in range(d):
            prices[r] += reward * basis.inverse[i, r]
