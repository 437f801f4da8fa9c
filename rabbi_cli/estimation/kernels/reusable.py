"""The recursions for stock that comes back."""

import numpy as np

from rabbi_cli.estimation.kernels.arguments import OptionArrays, Scenarios
from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.history import Demand
from rabbi_cli.support.compiled import compiled
from rabbi_cli.support.tolerances import ROUNDING


@compiled
def fill_unit_values(
    values: Floats, theta: float, demand: Demand, options: OptionArrays, capacity: Floats
) -> None:
    """The recursion of `unit_values`. An option that exceeds a capacity is no type's best."""
    periods, types, rates = demand
    first_option, reward, resource_index, amounts, duration = options
    horizon, entry = len(values) - 1, len(periods) - 1
    for period in range(horizon - 1, -1, -1):
        for resource in range(len(capacity)):
            values[period, resource] = values[period + 1, resource]
        while entry >= 0 and periods[entry] == period:
            best, best_gain = -1, 0.0
            for option in range(first_option[types[entry]], first_option[types[entry] + 1]):
                gain, back = reward[option], min(horizon, period + duration[option])
                possible = True
                for term in range(resource_index.shape[1]):
                    resource, amount = resource_index[option, term], amounts[option, term]
                    gain -= amount * (values[period + 1, resource] - values[back, resource])
                    possible &= amount <= capacity[resource]
                if possible and gain > best_gain:
                    best, best_gain = option, gain
            for term in range(resource_index.shape[1] if best >= 0 else 0):
                if amounts[best, term] > 0:
                    resource = resource_index[best, term]
                    values[period, resource] += (
                        theta / capacity[resource] * rates[entry] * best_gain
                    )
            entry -= 1


@compiled
def play_futures(
    actions: Ints,
    now: int,
    outlook: Floats,
    units: Floats,
    scenarios: Scenarios,
    options: OptionArrays,
) -> Floats:
    """[actions, futures] what `adp` earns over the window of `outlook`, after each action now.

    An action is an option, or −1 for none. Stock held past the window is charged at `units`.
    """
    firsts, stops, periods, types = scenarios
    first_option, reward, resource_index, amounts, duration = options
    window, horizon = len(outlook), len(units) - 1
    totals, free = np.zeros((len(actions), len(firsts))), np.empty((outlook.shape[1], window))
    for action, option in enumerate(actions):
        for future in range(len(firsts)):
            for resource in range(len(free)):
                for offset in range(window):
                    free[resource, offset] = outlook[offset, resource]
            total, taken, period = 0.0, option, now
            for request in range(firsts[future], stops[future] + 1):
                for term in range(resource_index.shape[1] if taken >= 0 else 0):
                    resource, amount = resource_index[taken, term], amounts[taken, term]
                    back = min(horizon, period + duration[taken])
                    for offset in range(period - now, min(window, back - now)):
                        free[resource, offset] -= amount
                    if back > now + window:
                        total -= amount * (units[now + window, resource] - units[back, resource])
                if request == stops[future] or periods[request] >= now + window:
                    break
                period, taken, best = periods[request], -1, 0.0
                for candidate in range(
                    first_option[types[request]], first_option[types[request] + 1]
                ):
                    gain, back = reward[candidate], min(horizon, period + duration[candidate])
                    fits = True
                    for term in range(resource_index.shape[1]):
                        resource, amount = (
                            resource_index[candidate, term],
                            amounts[candidate, term],
                        )
                        gain -= amount * (units[period + 1, resource] - units[back, resource])
                        fits &= amount * (1 - ROUNDING) <= max(free[resource, period - now], 0.0)
                    if fits and gain > best:
                        taken, best = candidate, gain
                total += reward[taken] if taken >= 0 else 0.0
            totals[action, future] = total
    return totals
