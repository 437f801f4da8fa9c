"""The recursions for reusable stock."""

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.policies.kernel_arguments import (
    CurrentActions,
    OptionArrays,
    Scenarios,
    UnitValues,
)
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.compiled import compiled, inlined
from rabbi_cli.support.tolerances import REWARD_TIE, ROUNDING


@compiled
def fill_unit_values(
    units: UnitValues,
    theta: float,
    demand: Demand,
    options: OptionArrays,
    capacity: Floats,
    probabilities: Floats,
) -> None:
    """Run the recursion of `unit_values`, ignoring options that exceed a capacity.

    Hidden duration k lasts l + 1 periods with probability probabilities[k, l].
    """
    values, taken, hidden = units
    periods, types, rates = demand
    first_option, reward, resource_index, amounts, duration = options
    horizon, entry = len(values) - 1, len(periods) - 1
    for period in range(horizon - 1, -1, -1):
        for resource in range(len(capacity)):
            values[period, resource] = values[period + 1, resource]
            for k in range(len(probabilities)):
                for wait in range(min(probabilities.shape[1], horizon - period)):
                    taken[k, period, resource] += (
                        probabilities[k, wait] * values[period + 1 + wait, resource]
                    )
        while entry >= 0 and periods[entry] == period:
            best, best_gain = -1, 0.0
            for option in range(first_option[types[entry]], first_option[types[entry] + 1]):
                gain, back = reward[option], min(horizon, period + duration[option])
                possible, k = True, hidden[option]
                for term in range(resource_index.shape[1]):
                    resource, amount = resource_index[option, term], amounts[option, term]
                    later = values[back, resource] if k < 0 else taken[k, period, resource]
                    gain -= amount * (values[period + 1, resource] - later)
                    possible &= amount <= capacity[resource]
                if possible and gain > best_gain + REWARD_TIE * reward[option]:
                    best, best_gain = option, gain
            for term in range(resource_index.shape[1] if best >= 0 else 0):
                if amounts[best, term] > 0:
                    resource = resource_index[best, term]
                    values[period, resource] += (
                        theta / capacity[resource] * rates[entry] * best_gain
                    )
            entry -= 1


@compiled
def simulate_futures(
    choices: CurrentActions,
    now: int,
    outlooks: Floats,
    units: UnitValues,
    scenarios: Scenarios,
    options: OptionArrays,
) -> Floats:
    """[choices, futures] what `adp` earns over the window, after each choice for this request.

    `outlooks` is [futures, window, d], or has one row that all futures share. Stock that is still
    in use after the window is charged at its unit values.
    """
    values, taken_values, hidden = units
    firsts, stops, periods, types, drawn = scenarios
    first_option, reward, resource_index, amounts, duration = options
    window, horizon = outlooks.shape[1], len(values) - 1
    totals = np.zeros((len(choices.amounts), len(firsts)))
    free = np.empty((outlooks.shape[2], window))
    for choice in range(len(totals)):
        for future in range(len(firsts)):
            outlook = min(future, len(outlooks) - 1)
            for resource in range(len(free)):
                for offset in range(window):
                    free[resource, offset] = outlooks[outlook, offset, resource]
            total = 0.0
            back = min(horizon, now + choices.durations[choice, outlook])
            for term in range(choices.amounts.shape[1]):
                resource, amount = (
                    choices.resource_index[choice, term],
                    choices.amounts[choice, term],
                )
                total -= _hold(free, values, resource, amount, (now, now, back))
            for request in range(firsts[future], stops[future]):
                period = periods[request]
                if period >= now + window:
                    break
                first = first_option[types[request]]
                taken, best = -1, 0.0
                for candidate in range(first, first_option[types[request] + 1]):
                    gain, back = reward[candidate], min(horizon, period + duration[candidate])
                    fits, k = True, hidden[candidate]
                    for term in range(resource_index.shape[1]):
                        resource, amount = resource_index[candidate, term], amounts[candidate, term]
                        later = (
                            values[back, resource] if k < 0 else taken_values[k, period, resource]
                        )
                        gain -= amount * (values[period + 1, resource] - later)
                        fits &= amount * (1 - ROUNDING) <= max(free[resource, period - now], 0.0)
                    if fits and gain > best + REWARD_TIE * reward[candidate]:
                        taken, best = candidate, gain
                if taken >= 0:
                    total += reward[taken]
                    length = drawn[request, taken - first] if len(drawn) else duration[taken]
                    times = now, period, min(horizon, period + length)
                    for term in range(resource_index.shape[1]):
                        resource, amount = resource_index[taken, term], amounts[taken, term]
                        total -= _hold(free, values, resource, amount, times)
            totals[choice, future] = total
    return totals


@inlined
def _hold(
    free: Floats, values: Floats, resource: int, amount: float, times: tuple[int, int, int]
) -> float:
    """Take stock in the window that starts `now`. Return the charge for use after the window."""
    now, start, back = times
    end = now + free.shape[1]
    for offset in range(start - now, min(end, back) - now):
        free[resource, offset] -= amount
    return amount * (values[end, resource] - values[back, resource]) if back > end else 0.0
