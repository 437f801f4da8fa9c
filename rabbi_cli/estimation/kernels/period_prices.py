"""Expected prices of a calendar's periods, each from the demand for that period alone.

A use's margin over the present prices is spread evenly over its periods, which gives what it would
pay in each. A period's demand at a price is then about normal, and its expected price is the
integral, over all prices, of the chance that the demand is more than the stock. Prices and margins
are worked out in turn until they agree.
"""

import math

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled

#: The grid of prices, which is finer near 0: point g is at top · (g / POINTS)².
POINTS = 32
#: Along the first axis of `terms`: what multiplies the traces' demand, its variance over its mean,
#: the square of its relative error, and the mean and the variance of the units that come back.
SCALE, DISPERSION, ERROR, RETURNS, RETURNS_VARIANCE = range(5)
#: A request for more units gets the mean price of this many of them.
_MOST_UNITS = 6


@compiled
def _exceeds(mean: float, variance: float, stock: float) -> float:
    """The chance that a count is at least `stock`, by a logistic curve close to the normal one."""
    z = (mean - stock + 0.5) / math.sqrt(variance + 0.01)
    return 0.0 if z < -5 else 1.0 if z > 5 else 1 / (1 + math.exp(-z * (1.6 + 0.07 * z * z)))


@compiled
def _price(
    curves: Floats, terms: Floats, pool: int, j: int, stock: float, top: float, cap: float
) -> float:
    """What the last of `stock` units is expected to be worth. No price is above `cap`."""
    scale, dispersion, error = (
        terms[SCALE, pool, j],
        terms[DISPERSION, pool, j],
        terms[ERROR, pool, j],
    )
    returns, noise = terms[RETURNS, pool, j], terms[RETURNS_VARIANCE, pool, j]
    # With no demand at all, there may still be too few cancellations.
    overbooked = _exceeds(-returns, noise, stock) if cap < np.inf and stock < 1 else 0.0
    price = overbooked * max(cap - top, 0.0) if overbooked else 0.0
    for g in range(POINTS):
        low, high = min(top * (g / POINTS) ** 2, cap), min(top * ((g + 1) / POINTS) ** 2, cap)
        mean = scale * curves[pool, j, g]
        chance = _exceeds(mean - returns, noise + mean * (dispersion + error * mean), stock)
        chance = chance if mean > 0 else overbooked
        if chance == 0 and overbooked == 0:
            break
        price += (high - low) * max(chance, overbooked)
    return price


@compiled
def unit_prices(
    curves: Floats,
    terms: Floats,
    pool: int,
    first: int,
    free: Floats,
    quantity: float,
    limits: Floats,
) -> Floats:
    """For periods from `first` on, the mean price of the next `quantity` units of those `free`."""
    prices, units = np.zeros(len(free)), min(max(math.ceil(quantity), 1), _MOST_UNITS)
    for place in range(len(free)):
        for unit in range(units):
            stock = free[place] + 0.5 - quantity * (unit + 0.5) / units
            prices[place] += (
                _price(curves, terms, pool, first + place, stock, limits[0], limits[1]) / units
            )
    return prices


@compiled
def demand_curves(
    first: Ints,
    last: Ints,
    choices: Ints,
    rate: Floats,
    amount: Floats,
    stock: Floats,
    terms: Floats,
    limits: Floats,
    rounds: int,
) -> Floats:
    """[pools, periods, POINTS] the units that would pay each price of the grid.

    `choices` [uses, p] has each use's pools, padded with −1. `limits` has the grid's top and the
    highest price. A use is shared among its pools by how often each was its cheapest.
    """
    (pools, periods), top, cap = stock.shape, limits[0], limits[1]
    prices, sums = np.zeros((pools, periods)), np.zeros((pools, periods + 1))
    curves, share = np.zeros((pools, periods, POINTS + 2)), np.zeros(choices.shape)
    for turn in range(rounds + 1):
        curves[:] = 0
        for use in range(len(first)):
            a, b, cheapest, least = first[use], last[use], 0, np.inf
            for option in range(choices.shape[1]):
                pool = choices[use, option]
                if pool >= 0 and sums[pool, b] - sums[pool, a] < least:
                    cheapest, least = option, sums[pool, b] - sums[pool, a]
            for option in range(choices.shape[1]):
                share[use, option] += ((option == cheapest) - share[use, option]) * 2 / (turn + 2)
                units = share[use, option] * amount[use]
                if units > 0:
                    pool = choices[use, option]
                    margin = rate[use] - (sums[pool, b] - sums[pool, a]) / (b - a)
                    for j in range(a, b):
                        pays = prices[pool, j] + margin
                        if pays > 0:
                            point = min(POINTS * math.sqrt(pays / top), POINTS)
                            curves[pool, j, int(point)] += units * (point - int(point))
                            if point >= 1:
                                curves[pool, j, int(point) - 1] += units * (1 + int(point) - point)
        for pool in range(pools):
            for j in range(periods):
                for g in range(POINTS - 1, -1, -1):
                    curves[pool, j, g] += curves[pool, j, g + 1]
                if turn < rounds:
                    own = stock[pool, j] if cap < np.inf else max(stock[pool, j], 0.5)
                    price = _price(curves, terms, pool, j, own, top, cap)
                    step = 1.0 if pools == 1 else 2 / (2 + turn / 3)
                    prices[pool, j] += step * (price - prices[pool, j])
                    sums[pool, j + 1] = sums[pool, j] + prices[pool, j]
    return curves
