"""The Bellman recursion for per-request rewards."""

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.policies.kernel_arguments import OptionArrays, RewardRows, StateGrid
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.compiled import compiled


@compiled
def fill_per_request_rows(
    rows: Floats,
    first_period: int,
    demand: Demand,
    options: OptionArrays,
    grid: StateGrid,
    drawn: RewardRows,
) -> None:
    """Like `fill_rows`, but averages each type's gain over its rewards. `demand` is by window."""
    periods, windows, rates = demand
    first_option, _, resource_index, _, _ = options
    shape, strides, amounts, drops = grid
    types, first_row, shares, rewards, tail_shares, tail_rewards = drawn
    losses = np.empty(rewards.shape[1])
    entry = np.searchsorted(periods, first_period + len(rows) - 1) - 1
    for k in range(len(rows) - 2, -1, -1):
        later, now = rows[k + 1], rows[k]
        for state in range(len(now)):
            now[state] = later[state]
        while entry >= 0 and periods[entry] == first_period + k:
            window, rate = windows[entry], rates[entry]
            type = types[window]
            base, count = first_option[type], first_option[type + 1] - first_option[type]
            low, high, cut = first_row[window], first_row[window + 1], first_row[window]
            for state in range(len(now) if count else 0):
                for option in range(base, base + count):
                    fits = True
                    for term in range(resource_index.shape[1]):
                        resource = resource_index[option, term]
                        level = (
                            state // strides[resource] % shape[resource]
                            if len(shape) > 1
                            else state
                        )
                        fits &= level >= amounts[option, term]
                    losses[option - base] = (
                        later[state] - later[state - drops[option]] if fits else np.inf
                    )
                if count > 1:
                    for row in range(low, high):
                        gain = 0.0
                        for option in range(count):
                            gain = max(gain, rewards[row, option] - losses[option])
                        now[state] += rate * shares[row] * gain
                elif losses[0] < np.inf:
                    # The first reward above the loss is close to the one for the previous state.
                    while cut > low and rewards[cut - 1, 0] > losses[0]:
                        cut -= 1
                    while cut < high and rewards[cut, 0] <= losses[0]:
                        cut += 1
                    if cut < high:
                        now[state] += rate * (tail_rewards[cut] - tail_shares[cut] * losses[0])
            entry -= 1
