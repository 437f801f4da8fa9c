"""The Bellman recursion over every level of the stock, where actions are offers."""

import numpy as np

from rabbi_cli.estimation.kernels.arguments import OptionArrays, StateGrid
from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.customers import Customers
from rabbi_cli.model.demand import Demand
from rabbi_cli.solvers.assortment import assortments, tabulated_types
from rabbi_cli.solvers.assortment_search import add_best_values, best_offer
from rabbi_cli.solvers.offer_arrays import Assortments, Scratch
from rabbi_cli.support.compiled import compiled, helper

#: So many states' margins fit in the processor's cache.
_STATES_AT_A_TIME = 256


def fill_offer_rows(
    rows: Floats,
    first_period: int,
    demand: Demand,
    options: OptionArrays,
    grid: StateGrid,
    customers: Customers,
) -> None:
    """Fill rows[k] = V_{first_period + k} from the last row back."""
    arrays, tabulated = assortments(customers), tabulated_types(customers)
    width = int(np.diff(options.first_option).max())
    gains, scratch = np.empty(rows.shape[1]), Scratch.of(width)
    starts = np.searchsorted(demand.periods, first_period + np.arange(len(rows))).tolist()
    for k in range(len(rows) - 2, -1, -1):
        rows[k] = rows[k + 1]
        for entry in range(starts[k], starts[k + 1]):
            type = int(demand.types[entry])
            search = arrays, type, bool(tabulated[type]), scratch
            _best_gains(rows[k + 1], options, grid, search, gains)
            rows[k] += demand.rates[entry] * gains


@compiled
def _best_gains(
    later: Floats,
    options: OptionArrays,
    grid: StateGrid,
    search: tuple[Assortments, int, bool, Scratch],
    gains: Floats,
) -> None:
    """In each state, the expected margin of the best offer to one type."""
    customers, type, tabulated, scratch = search
    width = scratch.stakes.shape[1]
    margins, work = np.zeros((width, _STATES_AT_A_TIME)), np.zeros((2, _STATES_AT_A_TIME))
    one = np.zeros((2, width))
    for start in range(0, len(later), _STATES_AT_A_TIME):
        sums = gains[start : start + _STATES_AT_A_TIME]
        for option in range(options.first_option[type], options.first_option[type + 1]):
            row = margins[option - options.first_option[type], : len(sums)]
            _margins(later, start, option, options, grid, row)
        for state in range(len(sums)):
            sums[state] = 0.0
            if not tabulated:
                for position in range(width):
                    one[0, position] = margins[position, state]
                sums[state] = best_offer(customers, type, one[0], one[1], scratch)
        if tabulated:
            add_best_values(customers, type, margins, sums, work)


@helper
def _margins(
    later: Floats, start: int, option: int, options: OptionArrays, grid: StateGrid, margins: Floats
) -> None:
    """An option's margins in the states from `start` on, with 0 for a loss or if it doesn't fit."""
    reward, drop = options.reward[option], grid.drops[option]
    for i in range(len(margins)):
        margins[i] = max(reward + later[max(start + i - drop, 0)] - later[start + i], 0.0)
    for term in range(grid.amounts.shape[1]):
        resource = options.resource_index[option, term]
        # A resource's levels repeat, each time from those that lack the amount.
        lacking = grid.strides[resource] * grid.amounts[option, term]
        repeat = grid.strides[resource] * grid.shape[resource]
        for first in range(-(start % repeat), len(margins), repeat):
            for i in range(max(first, 0), min(first + lacking, len(margins))):
                margins[i] = 0.0
