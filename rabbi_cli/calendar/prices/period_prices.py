"""Expected prices of a calendar's periods, each from the demand for that period alone.

A booking's margin over the current prices is spread evenly over its periods, which gives the price
that it would pay in each. A period's demand at a given price is then roughly normal. The period's
expected price is the integral, over all prices, of the probability that demand exceeds the stock.
Prices and margins are recomputed alternately until they agree.
"""

import math
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.lp.window import PlannedBookings
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled, helper

#: The number of steps in the grid of prices. They are smaller near 0.
_STEPS = 32
#: A request for more units than this is priced at the mean of this many evenly spaced units.
_MAX_UNITS = 6
#: The normal distribution function is about 1 / (1 + exp(−z·(a + b·z²))), for these a and b.
_LOGISTIC_LINEAR = 1.6
_LOGISTIC_CUBIC = 0.07
#: Beyond this many standard deviations, a probability is taken to be 0 or 1.
_MAX_DEVIATIONS = 5
#: Every count gets this much more variance, so that none has a variance of 0.
_MIN_VARIANCE = 0.01
#: If pools share their bookings, the prices move less each round, so that they don't oscillate. The
#: step is half as large after this many rounds.
_ROUNDS_TO_HALVE_STEP = 6


class PeriodModel(NamedTuple):
    """What the price of a pool in a period depends on, besides its demand curve and its stock."""

    scale: Floats  #: [periods] the factor by which the demand curve is multiplied
    #: A demand with the mean m has the variance dispersion · m + squared_error · m².
    dispersion: float
    squared_error: float
    #: [pools, periods] the mean and the variance of the units that cancellations return.
    returns: Floats
    returns_variance: Floats
    #: [pools, periods] the most units that may yet have to be turned away, given the ceiling.
    excess: Floats
    #: The largest quantity of a known request. The ceiling says nothing of the units beyond it.
    largest_request: float
    top_of_grid: float  #: the highest price on the grid
    highest_price: float  #: the overbooking cost, or infinity


class _Prices(NamedTuple):
    """The prices of the latest round."""

    of_period: Floats  #: [pools, periods]
    before: Floats  #: [pools, periods + 1] the sum of the prices before each period


@compiled
def demand_curves(
    bookings: PlannedBookings, choices: Ints, stock: Floats, model: PeriodModel, rounds: int
) -> Floats:
    """[pools, periods, steps + 1] the demand, in units, at each step of the grid of prices.

    `choices` [bookings, p] lists each booking's pools, padded with NO_POOL. A booking is split
    among its pools according to how often each was the cheapest.
    """
    pools, periods = stock.shape
    prices = _Prices(of_period=np.zeros((pools, periods)), before=np.zeros((pools, periods + 1)))
    shares = np.zeros(choices.shape)
    curves = np.zeros((pools, periods, _STEPS + 1))
    for round in range(rounds + 1):
        curves[:] = 0
        _add_bookings(curves, bookings, choices, shares, prices, model.top_of_grid, round)
        _sum_from_the_top(curves)
        if round < rounds:
            _update_prices(prices, curves, stock, model, round)
    return curves


@compiled
def mean_prices(
    curves: Floats, model: PeriodModel, pool: int, first: int, free: Floats, quantity: float
) -> Floats:
    """The mean price of the next `quantity` of the `free` units, in each period from `first` on."""
    prices = np.zeros(len(free))
    units = min(max(math.ceil(quantity), 1), _MAX_UNITS)
    for offset in range(len(free)):
        for unit in range(units):
            # A unit is priced at its middle. For a whole unit, that is the stock before it is sold.
            taken_before = quantity * (unit + 0.5) / units - 0.5
            stock = free[offset] - taken_before
            extra = max(taken_before + 1 - model.largest_request, 0.0)
            prices[offset] += _price(curves, model, pool, first + offset, stock, extra) / units
    return prices


@helper
def _add_bookings(
    curves: Floats,
    bookings: PlannedBookings,
    choices: Ints,
    shares: Floats,
    prices: _Prices,
    top_of_grid: float,
    round: int,
) -> None:
    """Update how each booking is split among its pools, and record what it would pay in them."""
    for booking in range(len(choices)):
        first = bookings.first[booking]
        last = bookings.last[booking]
        cheapest = _cheapest_option(choices, booking, first, last, prices)
        for option in range(choices.shape[1]):
            # The share is a running mean, in which round r has the weight r + 1.
            target = 1.0 if option == cheapest else 0.0
            if shares[booking, option] != target:
                shares[booking, option] += (target - shares[booking, option]) * 2 / (round + 2)
            units = shares[booking, option] * bookings.amount[booking]
            if units > 0:
                pool = choices[booking, option]
                cost = prices.before[pool, last] - prices.before[pool, first]
                margin = bookings.rate[booking] - cost / (last - first)
                for period in range(first, last):
                    pays = prices.of_period[pool, period] + margin
                    _add_demand(curves, pool, period, units, pays, top_of_grid)


@helper
def _cheapest_option(choices: Ints, booking: int, first: int, last: int, prices: _Prices) -> int:
    cheapest = 0
    lowest_cost = np.inf
    for option in range(choices.shape[1]):
        pool = choices[booking, option]
        if pool != NO_POOL:
            cost = prices.before[pool, last] - prices.before[pool, first]
            if cost < lowest_cost:
                cheapest = option
                lowest_cost = cost
    return cheapest


@helper
def _add_demand(
    curves: Floats, pool: int, period: int, units: float, pays: float, top_of_grid: float
) -> None:
    """Record the step at which some units stop buying, shared between the two nearest steps."""
    if pays > 0:
        place = min(_STEPS * math.sqrt(pays / top_of_grid), _STEPS)
        step = int(place)
        curves[pool, period, step] += units * (place - step)
        if place >= 1:
            curves[pool, period, step - 1] += units * (1 + step - place)


@helper
def _sum_from_the_top(curves: Floats) -> None:
    """Turn the units that stop buying at each step into all the units that buy at it."""
    pools, periods, _ = curves.shape
    for pool in range(pools):
        for period in range(periods):
            for step in range(_STEPS - 1, -1, -1):
                curves[pool, period, step] += curves[pool, period, step + 1]


@helper
def _update_prices(
    prices: _Prices, curves: Floats, stock: Floats, model: PeriodModel, round: int
) -> None:
    """Move each price towards the expected value of its period's last unit."""
    pools, periods = stock.shape
    step = 1.0 if pools == 1 else 1 / (1 + round / _ROUNDS_TO_HALVE_STEP)
    for pool in range(pools):
        for period in range(periods):
            units = stock[pool, period]
            if model.highest_price == np.inf:
                # A period that is sold out is priced as if the smallest amount were left.
                units = max(units, 0.5)
            value = _price(curves, model, pool, period, units, 0.0)
            price = prices.of_period[pool, period]
            price += step * (value - price)
            prices.of_period[pool, period] = price
            prices.before[pool, period + 1] = prices.before[pool, period] + price


@helper
def _price(
    curves: Floats, model: PeriodModel, pool: int, period: int, stock: float, extra: float
) -> float:
    """Return the expected value of the last of `stock` units. The ceiling is raised by `extra`."""
    excess = model.excess[pool, period] + extra
    returns = model.returns[pool, period]
    returns_variance = model.returns_variance[pool, period]

    # Even with no demand, there may be too few cancellations to avoid overbooking.
    overbooked = 0.0
    if model.highest_price < np.inf and stock < 1:
        overbooked = _reaches(-returns, returns_variance, stock)
    price = 0.0
    if overbooked > 0:
        price = overbooked * max(model.highest_price - model.top_of_grid, 0.0)

    for step in range(_STEPS):
        demand = model.scale[period] * curves[pool, period, step]
        sold_out = 0.0
        if demand > 0:
            demand_variance = demand * (model.dispersion + model.squared_error * demand)
            sold_out = _reaches(demand - returns, returns_variance + demand_variance, stock)
            cheaper = model.scale[period] * curves[pool, period, 0] - demand
            sold_out = min(sold_out, _within_excess(cheaper, model, excess))
        if sold_out == 0 and overbooked == 0:
            break
        width = _grid_price(model, step + 1) - _grid_price(model, step)
        price += width * max(sold_out, overbooked)
    return price


@helper
def _within_excess(cheaper: float, model: PeriodModel, excess: float) -> float:
    """Return the probability that all of the `cheaper` demand may have to be turned away.

    Otherwise some of it is served, and the last unit earns no more than that pays.
    """
    if excess == np.inf:
        return 1.0
    # An excess may be fractional, so this takes back the half unit that `_reaches` allows a count.
    within = 1 - _reaches(cheaper, model.dispersion * cheaper, excess + 0.5)
    # An excess of less than one unit is the chance of one.
    return min(within, excess)


@helper
def _grid_price(model: PeriodModel, step: int) -> float:
    """Return the price at which a step of the grid begins."""
    return min(model.top_of_grid * (step / _STEPS) ** 2, model.highest_price)


@helper
def _reaches(mean: float, variance: float, stock: float) -> float:
    """Return the probability that a roughly normal count is at least `stock`."""
    z = (mean - stock + 0.5) / math.sqrt(variance + _MIN_VARIANCE)
    if z < -_MAX_DEVIATIONS:
        return 0.0
    if z > _MAX_DEVIATIONS:
        return 1.0
    return 1 / (1 + math.exp(-z * (_LOGISTIC_LINEAR + _LOGISTIC_CUBIC * z * z)))
