"""The Bellman recursion over every level of the stock."""

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.policies.kernel_arguments import OptionArrays, StateGrid
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.compiled import compiled


@compiled
def fill_rows(
    rows: Floats, first_period: int, demand: Demand, options: OptionArrays, grid: StateGrid
) -> None:
    """Fill in rows[k] = V_{first_period + k}, backward from the last row.

    States are in C order, so the last resource's levels are contiguous and loops over them
    vectorise.
    """
    periods, types, rates = demand
    first_option, reward, resource_index, _, _ = options
    shape, strides, amounts, drops = grid
    run, last = shape[-1], len(shape) - 1
    gain = np.zeros(run)
    entry = np.searchsorted(periods, first_period + len(rows) - 1) - 1
    for k in range(len(rows) - 2, -1, -1):
        later, now = rows[k + 1], rows[k]
        for state in range(len(now)):
            now[state] = later[state]
        while entry >= 0 and periods[entry] == first_period + k:
            for start in range(0, len(now), run):
                for option in range(first_option[types[entry]], first_option[types[entry] + 1]):
                    min_level = 0
                    for term in range(resource_index.shape[1]):
                        resource, amount = resource_index[option, term], amounts[option, term]
                        if resource == last:
                            min_level = max(min_level, amount)
                        elif start // strides[resource] % shape[resource] < amount:
                            min_level = run
                    if min_level < run:
                        low = start + min_level
                        taken = later[low - drops[option] : start + run - drops[option]]
                        _improve(gain[min_level:], reward[option], taken, later[low : start + run])
                _collect(now[start : start + run], rates[entry], gain)
            entry -= 1


@compiled
def _improve(gain: Floats, reward: float, taken: Floats, kept: Floats) -> None:
    for state in range(len(gain)):
        margin = reward + taken[state] - kept[state]
        gain[state] = margin if margin > gain[state] else gain[state]


@compiled
def _collect(values: Floats, rate: float, gain: Floats) -> None:
    for state in range(len(values)):
        values[state] += rate * gain[state]
        gain[state] = 0.0
