"""The Bellman recursion over every level of the stock, where actions are offers."""

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.policies.kernel_arguments import OptionArrays, StateGrid
from rabbi_cli.solvers.offers.assortments import STATES_AT_A_TIME, Assortments, Scratch
from rabbi_cli.solvers.offers.search import best_values
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.compiled import compiled, helper


@compiled
def fill_offer_rows(
    rows: Floats,
    first_period: int,
    demand: Demand,
    options: OptionArrays,
    grid: StateGrid,
    search: tuple[Assortments, Scratch],
) -> None:
    """Fill in rows[k] = V_{first_period + k}, backward from the last row."""
    (periods, types, rates), (customers, scratch) = demand, search
    width, entry = scratch.stakes.shape[1], len(periods) - 1
    margins, gains = np.zeros((width, STATES_AT_A_TIME)), np.zeros(STATES_AT_A_TIME)
    while entry >= 0 and periods[entry] >= first_period + len(rows) - 1:
        entry -= 1
    for k in range(len(rows) - 2, -1, -1):
        later, now = rows[k + 1], rows[k]
        for state in range(len(now)):
            now[state] = later[state]
        while entry >= 0 and periods[entry] == first_period + k:
            first, last = options.first_option[types[entry] : types[entry] + 2]
            for start in range(0, len(now), STATES_AT_A_TIME):
                values = now[start : start + STATES_AT_A_TIME]
                for option in range(first, last):
                    _margins(
                        later, start, option, options, grid, margins[option - first, : len(values)]
                    )
                best_values(customers, types[entry], margins, gains[: len(values)], scratch)
                for state in range(len(values)):
                    values[state] += rates[entry] * gains[state]
            entry -= 1


@helper
def _margins(
    later: Floats, start: int, option: int, options: OptionArrays, grid: StateGrid, margins: Floats
) -> None:
    """Fill in an option's margins for the states from `start` on; 0 if negative or infeasible."""
    reward, drop = options.reward[option], grid.drops[option]
    for i in range(len(margins)):
        margins[i] = max(reward + later[max(start + i - drop, 0)] - later[start + i], 0.0)
    for term in range(grid.amounts.shape[1]):
        resource = options.resource_index[option, term]
        # A resource's levels cycle, and each cycle starts with the levels that lack the amount.
        lacking = grid.strides[resource] * grid.amounts[option, term]
        repeat = grid.strides[resource] * grid.shape[resource]
        for first in range(-(start % repeat), len(margins), repeat):
            for i in range(max(first, 0), min(first + lacking, len(margins))):
                margins[i] = 0.0
