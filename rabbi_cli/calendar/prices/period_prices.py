"""Expected prices of a calendar's periods, each from the demand for that period alone.

A booking's margin over the current prices is spread evenly over its periods, which gives the price
that it would pay in each. A period's demand at a given price is then roughly normal. The period's
expected price is the integral, over all prices, of the probability that demand exceeds the stock.
Prices and margins are recomputed alternately until they agree.
"""

import math

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled

#: The size of the price grid, which is finer near 0: point g is at top · (g / POINTS)².
POINTS = 32
#: The indices along the first axis of `terms`: the factor on the traces' demand, the demand's
#: variance-to-mean ratio, its squared relative error, and the mean and variance of the units that
#: cancellations return.
SCALE, DISPERSION, ERROR, RETURNS, RETURNS_VARIANCE = range(5)
#: A request for more units than this is priced at the mean of this many evenly spaced units.
_MAX_UNITS = 6


@compiled
def _exceeds(mean: float, variance: float, stock: float) -> float:
    """The probability that a count is at least `stock`, using a logistic fit to the normal."""
    z = (mean - stock + 0.5) / math.sqrt(variance + 0.01)
    return 0.0 if z < -5 else 1.0 if z > 5 else 1 / (1 + math.exp(-z * (1.6 + 0.07 * z * z)))


@compiled
def _price(
    curves: Floats, terms: Floats, pool: int, j: int, stock: float, top: float, cap: float
) -> float:
    """The expected value of the last of `stock` units. No price is above `cap`."""
    scale, dispersion, error = (
        terms[SCALE, pool, j],
        terms[DISPERSION, pool, j],
        terms[ERROR, pool, j],
    )
    returns, noise = terms[RETURNS, pool, j], terms[RETURNS_VARIANCE, pool, j]
    # Even with no demand, there may be too few cancellations to avoid overbooking.
    overbooked = _exceeds(-returns, noise, stock) if cap < np.inf and stock < 1 else 0.0
    price = overbooked * max(cap - top, 0.0) if overbooked else 0.0
    for g in range(POINTS):
        low, high = min(top * (g / POINTS) ** 2, cap), min(top * ((g + 1) / POINTS) ** 2, cap)
        mean = scale * curves[pool, j, g]
        probability = _exceeds(mean - returns, noise + mean * (dispersion + error * mean), stock)
        probability = probability if mean > 0 else overbooked
        if probability == 0 and overbooked == 0:
            break
        price += (high - low) * max(probability, overbooked)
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
    """The mean price of the next `quantity` of the `free` units, in each period from `first` on."""
    prices, units = np.zeros(len(free)), min(max(math.ceil(quantity), 1), _MAX_UNITS)
    for offset in range(len(free)):
        for unit in range(units):
            stock = free[offset] + 0.5 - quantity * (unit + 0.5) / units
            prices[offset] += (
                _price(curves, terms, pool, first + offset, stock, limits[0], limits[1]) / units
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
    """[pools, periods, POINTS] the demand, in units, at each price of the grid.

    `choices` [bookings, p] lists each booking's pools, padded with −1. `limits` holds the top of
    the grid and the highest price. A booking is split among its pools according to how often each
    was the cheapest.
    """
    (pools, periods), top, cap = stock.shape, limits[0], limits[1]
    prices, sums = np.zeros((pools, periods)), np.zeros((pools, periods + 1))
    curves, share = np.zeros((pools, periods, POINTS + 2)), np.zeros(choices.shape)
    for turn in range(rounds + 1):
        curves[:] = 0
        for use in range(len(first)):
            a, b, cheapest, min_cost = first[use], last[use], 0, np.inf
            for option in range(choices.shape[1]):
                pool = choices[use, option]
                if pool >= 0 and sums[pool, b] - sums[pool, a] < min_cost:
                    cheapest, min_cost = option, sums[pool, b] - sums[pool, a]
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
                    level = stock[pool, j] if cap < np.inf else max(stock[pool, j], 0.5)
                    price = _price(curves, terms, pool, j, level, top, cap)
                    step = 1.0 if pools == 1 else 2 / (2 + turn / 3)
                    prices[pool, j] += step * (price - prices[pool, j])
                    sums[pool, j + 1] = sums[pool, j] + prices[pool, j]
    return curves
