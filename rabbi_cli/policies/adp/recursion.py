"""The recursion for the value of a free unit (Rusmevichientong, Sumida, Topaloglu 2020)."""

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.model.distributions import FIXED
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT
from rabbi_cli.policies.adp.unit_values import Options, UnitValues, duration_probabilities
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.compiled import compiled_without_arrays, helper
from rabbi_cli.support.tolerances import REWARD_TIE


def unit_values(problem: Problem, demand: Demand, theta: float) -> UnitValues:
    """v_i(t) = v_i(t+1) + (θ/C_i)·Σ h_j(t)·g⁺, over the j whose best option uses i.

    A unit that is taken for a hidden duration D is worth E v_i(t + D). This agrees with the
    authors' recursion, in which a unit that has been in use for l periods is returned at the hazard
    rate for l.
    """
    probabilities = duration_probabilities(problem)
    shape = (problem.horizon + 1, len(problem.capacity))
    values = UnitValues(free=np.zeros(shape), taken=np.zeros((len(probabilities), *shape)))
    _fill(values, float(theta), demand, Options.of(problem), problem.capacity, probabilities)
    return values


@compiled_without_arrays
def _fill(
    values: UnitValues,
    theta: float,
    demand: Demand,
    options: Options,
    capacity: Floats,
    probabilities: Floats,
) -> None:
    horizon = len(values.free) - 1
    entry = len(demand.periods) - 1
    for period in range(horizon - 1, -1, -1):
        _fill_taken(values, period, probabilities)
        for resource in range(len(capacity)):
            values.free[period, resource] = values.free[period + 1, resource]
        while entry >= 0 and demand.periods[entry] == period:
            option, gain = _best_option(values, options, demand.types[entry], period, capacity)
            if option != REJECT:
                for term in range(options.amounts.shape[1]):
                    if options.amounts[option, term] > 0:
                        resource = options.resource_index[option, term]
                        unit_share = theta / capacity[resource]
                        values.free[period, resource] += unit_share * demand.rates[entry] * gain
            entry -= 1


@helper
def _fill_taken(values: UnitValues, period: int, probabilities: Floats) -> None:
    """Fill in E v_i(t + D). A unit that comes back after the horizon is worth nothing."""
    horizon = len(values.free) - 1
    longest = min(probabilities.shape[1], horizon - period)
    for resource in range(values.free.shape[1]):
        for distribution in range(len(probabilities)):
            for wait in range(longest):
                on_return = values.free[period + 1 + wait, resource]
                probability = probabilities[distribution, wait]
                values.taken[distribution, period, resource] += probability * on_return


@helper
def _best_option(
    values: UnitValues, options: Options, type: int, period: int, capacity: Floats
) -> tuple[int, float]:
    """Return the option with the largest gain, and that gain. It must fit the capacity."""
    best = REJECT
    best_gain = 0.0
    for option in range(options.first_option[type], options.first_option[type + 1]):
        gain = option_gain(values, options, option, period)
        if beats(gain, best_gain, options.reward[option]) and _fits(options, option, capacity):
            best = option
            best_gain = gain
    return best, best_gain


@helper
def _fits(options: Options, option: int, capacity: Floats) -> bool:
    for term in range(options.amounts.shape[1]):
        if options.amounts[option, term] > capacity[options.resource_index[option, term]]:
            return False
    return True


@helper
def option_gain(values: UnitValues, options: Options, option: int, period: int) -> float:
    """Return g_o: the option's reward, less the value that its units forgo while in use."""
    horizon = len(values.free) - 1
    back = min(horizon, period + options.duration[option])
    distribution = options.distribution[option]
    gain = options.reward[option]
    for term in range(options.amounts.shape[1]):
        resource = options.resource_index[option, term]
        if distribution == FIXED:
            on_return = values.free[back, resource]
        else:
            on_return = values.taken[distribution, period, resource]
        gain -= options.amounts[option, term] * (values.free[period + 1, resource] - on_return)
    return gain


@helper
def beats(gain: float, best_gain: float, reward: float) -> bool:
    """Whether the gain of an option with this reward is above the best by more than a tie."""
    return gain > best_gain + REWARD_TIE * reward
