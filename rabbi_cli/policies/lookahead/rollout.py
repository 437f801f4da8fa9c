"""The kernel that follows `adp` through sampled futures, after each action on a request."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.requests import REJECT
from rabbi_cli.policies.adp.recursion import beats, option_gain
from rabbi_cli.policies.adp.unit_values import Options, UnitValues
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled, helper
from rabbi_cli.support.tolerances import ROUNDING


class Present(NamedTuple):
    """The current request's actions, and the stock that they find.

    If durations are hidden, each future has its own draw of them. Otherwise, there is one "draw".
    """

    period: int
    resource_index: Ints  #: [actions, q]
    amounts: Floats  #: [actions, q]
    durations: Ints  #: [actions, draws]
    outlooks: Floats  #: [draws, window, d] the stock in each period if nothing more is taken


class FutureRequests(NamedTuple):
    """The requests of all the futures. Future f still has the requests firsts[f]:stops[f]."""

    firsts: Ints
    stops: Ints
    periods: Ints
    types: Ints
    durations: Ints  #: [requests, p] if durations are hidden, and otherwise empty


class _Window(NamedTuple):
    """The periods that are simulated, from `start` until just before `end`."""

    start: int
    end: int
    free: Floats  #: [d, periods] the stock


@compiled
def roll_out(
    present: Present, requests: FutureRequests, values: UnitValues, options: Options
) -> Floats:
    """[actions, futures] what `adp` earns within the window, after each action.

    Stock that is still in use after the window is charged at its unit values.
    """
    draws, length, resources = present.outlooks.shape
    window = _Window(present.period, present.period + length, np.empty((resources, length)))
    totals = np.zeros((len(present.amounts), len(requests.firsts)))
    for action in range(len(totals)):
        for future in range(len(requests.firsts)):
            draw = future if draws > 1 else 0
            total = _take_action(window, values, present, action, draw)
            totals[action, future] = _follow_adp(window, values, options, requests, future, total)
    return totals


@helper
def _take_action(
    window: _Window, values: UnitValues, present: Present, action: int, draw: int
) -> float:
    """Set the window's stock to what an action leaves, and return the total so far."""
    for resource in range(window.free.shape[0]):
        for offset in range(window.free.shape[1]):
            window.free[resource, offset] = present.outlooks[draw, offset, resource]
    duration = present.durations[action, draw]
    total = 0.0
    for term in range(present.amounts.shape[1]):
        resource = present.resource_index[action, term]
        amount = present.amounts[action, term]
        total -= _hold(window, values, resource, amount, window.start, duration)
    return total


@helper
def _follow_adp(
    window: _Window,
    values: UnitValues,
    options: Options,
    requests: FutureRequests,
    future: int,
    total: float,
) -> float:
    """Decide a future's requests within the window, and return `total` plus what they earn."""
    for request in range(requests.firsts[future], requests.stops[future]):
        period = requests.periods[request]
        if period >= window.end:
            break
        type = requests.types[request]
        option = _best_option(window, values, options, type, period)
        if option == REJECT:
            continue
        if len(requests.durations):
            duration = requests.durations[request, option - options.first_option[type]]
        else:
            duration = options.duration[option]
        total += options.reward[option]
        for term in range(options.amounts.shape[1]):
            resource = options.resource_index[option, term]
            amount = options.amounts[option, term]
            total -= _hold(window, values, resource, amount, period, duration)
    return total


@helper
def _best_option(
    window: _Window, values: UnitValues, options: Options, type: int, period: int
) -> int:
    """Return the feasible option with the largest gain, or REJECT if none has a gain."""
    best = REJECT
    best_gain = 0.0
    for option in range(options.first_option[type], options.first_option[type + 1]):
        if _fits(window, options, option, period):
            gain = option_gain(values, options, option, period)
            if beats(gain, best_gain, options.reward[option]):
                best = option
                best_gain = gain
    return best


@helper
def _fits(window: _Window, options: Options, option: int, period: int) -> bool:
    for term in range(options.amounts.shape[1]):
        free = window.free[options.resource_index[option, term], period - window.start]
        if options.amounts[option, term] * (1 - ROUNDING) > max(free, 0.0):
            return False
    return True


@helper
def _hold(
    window: _Window, values: UnitValues, resource: int, amount: float, period: int, duration: int
) -> float:
    """Take stock from a period on, and return the charge for its use after the window."""
    horizon = len(values.free) - 1
    back = min(horizon, period + duration)
    while_held = window.free[resource, period - window.start : back - window.start]
    for offset in range(len(while_held)):
        while_held[offset] -= amount
    if back <= window.end:
        return 0.0
    return amount * (values.free[window.end, resource] - values.free[back, resource])
