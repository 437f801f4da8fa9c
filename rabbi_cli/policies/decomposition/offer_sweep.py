"""The sweeps of `resource_values` where actions are offers (after Liu and van Ryzin)."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.policies.decomposition.resource_sweep import FIRST, FORWARD, advance_probabilities
from rabbi_cli.policies.kernel_arguments import Claims, StepDemand
from rabbi_cli.solvers.offers.assortments import Assortments, Scratch
from rabbi_cli.solvers.offers.search import best_offer
from rabbi_cli.support.arrays import GOLDEN_RATIO, Floats, Ints
from rabbi_cli.support.compiled import compiled, helper, inlined

#: With several resources, a type's offers are reused for an eighth of the remaining steps. A level
#: reuses the offer of a lower level until a margin has changed by 1% of the type's largest reward.
_REUSE_SHARE, _MARGIN_TOLERANCE = 1 / 8, 0.01


class _Offers(NamedTuple):
    """The offer to one type at each level of each resource."""

    worths: Floats  #: [levels] its reward minus the value of the other resources that it takes
    takes: Floats  #: [claims, levels] each claim's probability, from the lowest level that fits it


@compiled
def sweep_offers(
    mode: int,
    values: Floats,
    probabilities: Floats,
    starts: Ints,
    demand: StepDemand,
    claims: Claims,
    prices: Floats,
    search: tuple[Assortments, Scratch],
) -> None:
    """Fill in `values` backward from the last step or, in FORWARD mode, `probabilities`.

    At each level of a resource, a type gets the best offer given that resource's marginal values,
    with each other resource fixed at one level. Those levels are redrawn whenever the offers are
    recomputed. They are all drawn at the same quantile, because customers who switch make the
    resources run low together.
    """
    rows, lengths, rates, types, _ = demand
    resources, sizes = claims.resources, claims.sizes
    levels, costs, max_levels = np.zeros(len(sizes), np.int64), np.zeros(len(sizes)), 0
    for claim in range(len(sizes)):
        resource = resources[claim]
        levels[claim] = max(starts[resource + 1] - starts[resource] - sizes[claim], 0)
        costs[claim] = prices[resource] * sizes[claim] if levels[claim] else np.inf
        max_levels = max(max_levels, levels[claim])
    loss, taken = np.zeros((len(sizes), max_levels)), np.zeros((len(sizes), max_levels))
    worths = np.zeros((len(types), starts[-1]))
    takes = np.zeros((len(types), len(sizes), max_levels))
    several = len(prices) > 1
    due, draws = np.zeros(len(types), np.int64), np.zeros(len(types), np.int64)
    for count in range(len(rows)):
        step = count if mode == FORWARD else len(rows) - 1 - count
        later, now = values[step + 1], values[step]
        for claim in range(len(sizes)):
            low = starts[resources[claim]]
            for x in range(levels[claim]):
                loss[claim, x] = later[low + sizes[claim] + x] - later[low + x]
                taken[claim, x] = 0.0
        for x in range(0 if mode == FORWARD else len(now)):
            now[x] = later[x]

        for column in range(len(types)):
            rate = rates[rows[step], column] * lengths[step]
            if rate == 0:
                continue
            if count >= due[column]:
                due[column] = count + int(several * _REUSE_SHARE * (len(rows) - step))
                draws[column] += 1
                if mode != FIRST:
                    quantile = (draws[column] + column) * GOLDEN_RATIO % 1
                    _costs_at(quantile, probabilities[step], starts, claims, loss, costs)
                offers = _Offers(worths[column], takes[column])
                _find_offers(types[column], starts, claims, (loss, costs), search, offers)
            for claim in range(len(sizes)):
                for x in range(levels[claim]):
                    taken[claim, x] += rate * takes[column, claim, x]
            for x in range(0 if mode == FORWARD else len(now)):
                now[x] += rate * worths[column, x]

        if mode == FORWARD:
            advance_probabilities(
                probabilities[step], probabilities[step + 1], starts, claims, levels, taken
            )
        for claim in range(0 if mode == FORWARD else len(sizes)):
            high = starts[resources[claim]] + sizes[claim]
            for x in range(levels[claim]):
                now[high + x] -= taken[claim, x] * loss[claim, x]


@helper
def _costs_at(
    quantile: float,
    probabilities: Floats,
    starts: Ints,
    claims: Claims,
    loss: Floats,
    costs: Floats,
) -> None:
    """Fill in each claim's cost at a quantile of its resource's level."""
    for claim in range(len(costs)):
        resource, size = claims.resources[claim], claims.sizes[claim]
        left, level = quantile, 0
        while level < starts[resource + 1] - starts[resource] - 1:
            left -= probabilities[starts[resource] + level]
            if left < 0:
                break
            level += 1
        costs[claim] = loss[claim, level - size] if level >= size else np.inf


@inlined
def _find_offers(
    type: int,
    starts: Ints,
    claims: Claims,
    losses: tuple[Floats, Floats],
    search: tuple[Assortments, Scratch],
    offers: _Offers,
) -> None:
    """Fill in a type's best offer at each level of each resource.

    `losses` holds each claim's loss at each level, and the cost at which the other resources'
    programs price that claim.
    """
    first_option, reward, of_option, resources, sizes, _ = claims
    (loss, costs), (customers, scratch), (worths, takes) = losses, search, offers
    width, base = scratch.stakes.shape[1], first_option[type]
    count, last = first_option[type + 1] - base, 0
    worth, margins, probabilities = np.zeros(width), np.zeros(width), np.zeros(width)
    option_claim, used, take = np.zeros(width, np.int64), np.zeros(len(sizes)), np.zeros(len(sizes))
    tolerance = 0.0
    for option in range(count if len(starts) > 2 else 0):
        tolerance = max(tolerance, _MARGIN_TOLERANCE * reward[base + option])
    for resource in range(len(starts) - 1):
        for option in range(count):
            worth[option], option_claim[option] = reward[base + option], -1
            for term in range(of_option.shape[1]):
                claim = of_option[base + option, term]
                if claim >= 0 and resources[claim] == resource:
                    option_claim[option] = claim
                elif claim >= 0:
                    worth[option] -= costs[claim]
        # The claims are in the order of their resources.
        first, earned = last, 0.0
        while last < len(sizes) and resources[last] == resource:
            last += 1
        for level in range(starts[resource + 1] - starts[resource]):
            moved = level == 0
            for claim in range(first, last):
                x = level - sizes[claim]
                moved |= x == 0 or (x > 0 and abs(loss[claim, x] - used[claim]) > tolerance)
            if moved:
                for claim in range(first, last):
                    x = level - sizes[claim]
                    used[claim], take[claim] = loss[claim, x] if x >= 0 else np.inf, 0.0
                for option in range(count):
                    cost = used[option_claim[option]] if option_claim[option] >= 0 else 0.0
                    margins[option] = max(worth[option] - cost, 0.0)
                best_offer(customers, type, margins, probabilities, scratch)
                earned = 0.0
                for option in range(count):
                    if probabilities[option] > 0:
                        earned += probabilities[option] * worth[option]
                        if option_claim[option] >= 0:
                            take[option_claim[option]] += probabilities[option]
            worths[starts[resource] + level] = earned
            for claim in range(first, last):
                if level >= sizes[claim]:
                    takes[claim, level - sizes[claim]] = take[claim]
