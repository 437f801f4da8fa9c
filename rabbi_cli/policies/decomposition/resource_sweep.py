"""The sweeps of `resource_values`, over all resources at once."""

import numpy as np

from rabbi_cli.policies.kernel_arguments import Claims, ResourceTables, StepDemand
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled, helper
from rabbi_cli.support.tolerances import NEGLIGIBLE, REWARD_TIE, ROUNDING, TINY

FIRST, FORWARD, BACK = 0, 1, 2
#: Smaller probabilities become 0, since arithmetic on subnormal numbers is slow.
_MIN_PROBABILITY = 1e-30
#: In the forward sweep, a worth is at least this uncertain, as a share of the reward. A tie is then
#: accepted half of the time, whatever its rounding error.
_MIN_FORWARD_SPREAD = 1e-6


@compiled
def sweep(
    mode: int,
    values: Floats,
    probabilities: Floats,
    starts: Ints,
    demand: StepDemand,
    all_claims: Claims,
    prices: Floats,
) -> None:
    """Fill in `values` backward from the last step or, in FORWARD mode, `probabilities`.

    For resource i, an option's worth is its reward, minus the cost of its other claims, minus the
    margin of the type's best option that doesn't use i. This worth is modelled as uniform, with its
    mean and variance taken over the stock levels. Each type is visited once per stride (a power of
    two), with the demand of all the steps in that stride.
    """
    rows, lengths, rates, types, strides = demand
    first_option, reward, claims, resources, sizes, reward_variance = all_claims
    # Loops compile much faster than NumPy's functions do.
    levels, max_levels, max_options = np.zeros(len(sizes), np.int64), 1, 0
    # The mean and variance of each claim's loss, and the probability that the claim fits.
    mean, variance, p_fits = np.zeros(len(sizes)), np.zeros(len(sizes)), np.zeros(len(sizes))
    for claim in range(len(sizes)):
        resource = resources[claim]
        levels[claim] = max(starts[resource + 1] - starts[resource] - sizes[claim], 0)
        mean[claim], p_fits[claim] = prices[resource] * sizes[claim], levels[claim] > 0
        max_levels = max(max_levels, levels[claim])
    for type in range(len(first_option) - 1):
        max_options = max(max_options, first_option[type + 1] - first_option[type])
    loss, sums = np.zeros((len(sizes), max_levels)), np.zeros((len(sizes), max_levels))
    margins, spreads = np.zeros(max_options), np.zeros(max_options)
    order, served_by = np.zeros(max_options, np.int64), np.zeros(len(prices), np.int64)
    visit, min_spread = 0, _MIN_FORWARD_SPREAD if mode == FORWARD else NEGLIGIBLE
    for count in range(len(rows)):
        step = count if mode == FORWARD else len(rows) - 1 - count
        for claim in range(len(sizes)):
            low = np.uint64(starts[resources[claim]])
            high = low + np.uint64(sizes[claim])
            mass = first = second = 0.0
            for x in range(np.uint64(levels[claim])):
                loss[claim, x] = values[step + 1, high + x] - values[step + 1, low + x]
                sums[claim, x] = 0.0
            if mode != FIRST:
                for x in range(np.uint64(levels[claim])):
                    mass += probabilities[step, high + x]
                    first += probabilities[step, high + x] * loss[claim, x]
                    second += probabilities[step, high + x] * loss[claim, x] ** 2
                p_fits[claim], mean[claim] = mass, first / max(mass, TINY)
                variance[claim] = second / max(mass, TINY) - mean[claim] ** 2
                if variance[claim] < NEGLIGIBLE * mean[claim] ** 2:
                    variance[claim] = 0.0

        for column in range(len(types)):
            if (step + column) & (strides[column] - 1):
                continue
            rate = rates[rows[step], column] * lengths[step] * strides[column]
            base = first_option[types[column]]
            options = first_option[types[column] + 1] - base if rate > 0 else 0
            if options > 1:
                _rank(
                    base, options, all_claims, (mean, variance, p_fits), (margins, spreads, order)
                )
            visit += 1
            for rank in range(options):
                option = base + (order[rank] if options > 1 else 0)
                for position in range(claims.shape[1]):
                    claim = claims[option, position]
                    # If several options use this resource, only the best on average counts.
                    if claim < 0 or served_by[resources[claim]] == visit:
                        continue
                    served_by[resources[claim]] = visit
                    worth, spread, weight = reward[option], reward_variance[option], rate
                    for other in range(claims.shape[1]):
                        if other != position and claims[option, other] >= 0:
                            worth -= mean[claims[option, other]]
                            spread += variance[claims[option, other]]
                            weight *= p_fits[claims[option, other]]
                    for rival in range(options if options > 1 else 0):
                        if not _uses(claims, resources, base + order[rival], resources[claim]):
                            worth -= max(0.0, margins[order[rival]])
                            spread += spreads[order[rival]] * (margins[order[rival]] > 0)
                            break
                    half = np.sqrt(3 * spread) + min_spread * abs(reward[option]) + TINY
                    slope, top = 0.5 / half, worth + half
                    if mode == FORWARD:
                        for x in range(levels[claim]):
                            sums[claim, x] += weight * min(
                                max((top - loss[claim, x]) * slope, 0), 1
                            )
                    else:
                        for x in range(levels[claim]):
                            over = max(top - loss[claim, x], 0.0)
                            ramp = min(over, 2 * half)
                            sums[claim, x] += weight * (over - ramp + 0.5 * slope * ramp * ramp)

        if mode == FORWARD:
            advance_probabilities(
                probabilities[step], probabilities[step + 1], starts, all_claims, levels, sums
            )
        else:
            _add_gains(values[step + 1], values[step], starts, all_claims, levels, sums)


@helper
def _rank(
    base: int,
    options: int,
    all_claims: Claims,
    losses: tuple[Floats, Floats, Floats],
    ranking: tuple[Floats, Floats, Ints],
) -> None:
    """Fill in each option's expected margin and variance, and the options' order, best first."""
    reward, claims = all_claims.reward, all_claims.of_option
    (mean, variance, p_fits), (margins, spreads, order) = losses, ranking
    for option in range(options):
        margin, spread, available = reward[base + option], 0.0, 1.0
        for claim in claims[base + option]:
            if claim >= 0:
                margin, spread = margin - mean[claim], spread + variance[claim]
                available *= p_fits[claim]
        tie = REWARD_TIE * abs(reward[base + option])
        if abs(margin) <= tie:
            margin = 0.0
        margins[option] = margin * available if margin > 0 else margin
        spreads[option] = spread
        if available == 0:
            margins[option] = -np.inf
        position = option
        while position > 0 and margins[order[position - 1]] < margins[option] - tie:
            order[position] = order[position - 1]
            position -= 1
        order[position] = option


@helper
def _uses(claims: Ints, resources: Ints, option: int, resource: int) -> bool:
    for position in range(claims.shape[1]):
        if claims[option, position] >= 0 and resources[claims[option, position]] == resource:
            return True
    return False


@helper
def _add_gains(
    later: Floats,
    now: Floats,
    starts: Ints,
    claims: Claims,
    levels: Ints,
    gains: Floats,
) -> None:
    resources, sizes = claims.resources, claims.sizes
    for x in range(len(now)):
        now[x] = later[x]
    for claim in range(len(sizes)):
        high = np.uint64(starts[resources[claim]] + sizes[claim])
        for x in range(np.uint64(levels[claim])):
            now[high + x] += gains[claim, x]


@helper
def advance_probabilities(
    now: Floats,
    later: Floats,
    starts: Ints,
    claims: Claims,
    levels: Ints,
    taken: Floats,
) -> None:
    resources, sizes = claims.resources, claims.sizes
    for x in range(len(now)):
        later[x] = now[x]
    for claim in range(len(sizes)):
        low = np.uint64(starts[resources[claim]])
        high = low + np.uint64(sizes[claim])
        for x in range(np.uint64(levels[claim])):
            taken[claim, x] *= now[high + x]
            later[high + x] -= taken[claim, x]
        for x in range(np.uint64(levels[claim])):
            later[low + x] += taken[claim, x]
    for x in range(len(now)):
        later[x] = later[x] if later[x] > _MIN_PROBABILITY else 0.0


@compiled
def look_up(
    tables: ResourceTables,
    period: int,
    arrived: int,
    stock: Floats,
    resource_index: Ints,
    amounts: Floats,
) -> Floats:
    """[p] the value of the stock that each option takes.

    A cancellation can raise the stock above the table's top level. It is then valued at that level.
    """
    values, starts, since, first_step, expected = tables
    loss = np.zeros(len(amounts))
    first, last = first_step[period - since], first_step[period - since + 1]
    elapsed = min(1.0, (arrived + 1) / max(expected[period - since], TINY))
    row = values[first + int(np.ceil((last - first) * elapsed))]
    for option in range(len(amounts)):
        for term, resource in enumerate(resource_index[option]):
            low, top = starts[resource], starts[resource + 1] - 1
            level = low + int(min(stock[resource] + ROUNDING, top - low))
            loss[option] += row[level] - row[int(max(low, level - amounts[option, term]))]
    return loss
