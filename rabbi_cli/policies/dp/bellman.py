"""The kernels of the Bellman recursion: for fixed rewards, per-request rewards and offers.

Each fills in rows[k] = V_{first_period + k}, backward from the last row, which is given. In each
period, `now` starts as a copy of `later`, and each type with demand adds its expected gain to it.
A period has at most one request, so a type's rate is its probability.

A state is an index into the flattened grid of stock levels. Taking an option lowers that index by
`grid.drops[option]`. An option's terms are the resources that it uses, each with its amount.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.policies.dp.states import StateGrid
from rabbi_cli.policies.reward_distributions import RewardDistributions
from rabbi_cli.solvers.offers.assortments import STATES_AT_A_TIME, Assortments, Scratch
from rabbi_cli.solvers.offers.search import best_values
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.compiled import compiled, compiled_without_arrays, helper
from rabbi_cli.support.compiled_arrays import copy_row


@compiled
def fill_rows(grid: StateGrid, demand: Demand, rows: Floats, first_period: int) -> None:
    """Run the recursion in which a request gains the margin of its best option, or 0."""
    gains = np.zeros(grid.shape[-1])
    entry = _last_entry_before(demand, first_period + len(rows) - 1)
    for row in range(len(rows) - 2, -1, -1):
        now = rows[row]
        later = rows[row + 1]
        copy_row(later, now)
        while entry >= 0 and demand.periods[entry] == first_period + row:
            _add_best_margins(now, later, demand.types[entry], demand.rates[entry], grid, gains)
            entry -= 1


@helper
def _add_best_margins(
    now: Floats, later: Floats, type: int, rate: float, grid: StateGrid, gains: Floats
) -> None:
    """Add one type's expected gain to each state. `gains` is all 0 before and after.

    The states are taken in runs that differ only in the last resource's level. A run is contiguous,
    so the loops over it vectorise.
    """
    run_length = grid.shape[-1]
    for start in range(0, len(now), run_length):
        stop = start + run_length
        for option in range(grid.first_option[type], grid.first_option[type + 1]):
            level = _lowest_fitting_level(grid, option, start)
            if level < run_length:
                drop = grid.drops[option]
                kept = later[start + level : stop]
                taken = later[start + level - drop : stop - drop]
                _raise_to_margins(gains[level:], grid.reward[option], taken, kept)
        values = now[start:stop]
        for state in range(run_length):
            values[state] += rate * gains[state]
            gains[state] = 0.0


@helper
def _lowest_fitting_level(grid: StateGrid, option: int, start: int) -> int:
    """Return the first level of a run at which an option fits, or the run's length if none."""
    last_resource = len(grid.shape) - 1
    lowest = 0
    for term in range(grid.amounts.shape[1]):
        resource = grid.resource_index[option, term]
        amount = grid.amounts[option, term]
        if resource == last_resource:
            lowest = max(lowest, amount)
        elif _level(grid, start, resource) < amount:
            return grid.shape[-1]
    return lowest


@helper
def _raise_to_margins(gains: Floats, reward: float, taken: Floats, kept: Floats) -> None:
    for state in range(len(gains)):
        margin = reward + taken[state] - kept[state]
        gains[state] = margin if margin > gains[state] else gains[state]


class TailSums(NamedTuple):
    """Sums over the rows of `RewardDistributions`, from each row to the end of its window."""

    shares: Floats
    rewards: Floats  #: of the shares times the first option's rewards


@compiled
def fill_per_request_rows(
    grid: StateGrid,
    demand: Demand,
    rewards: RewardDistributions,
    tails: TailSums,
    rows: Floats,
    first_period: int,
) -> None:
    """Run the recursion in which the gain is averaged over the distribution of the rewards.

    `demand.types` holds no types here, but windows: each is one type over a range of periods.
    """
    losses = np.empty(rewards.rewards.shape[1])
    entry = _last_entry_before(demand, first_period + len(rows) - 1)
    for row in range(len(rows) - 2, -1, -1):
        now = rows[row]
        later = rows[row + 1]
        copy_row(later, now)
        while entry >= 0 and demand.periods[entry] == first_period + row:
            window = demand.types[entry]
            rate = demand.rates[entry]
            type = rewards.windows.types[window]
            option_count = grid.first_option[type + 1] - grid.first_option[type]
            if option_count == 1:
                _add_mean_excess(now, later, window, rate, grid, rewards, tails)
            elif option_count > 1:
                _add_mean_best_margin(now, later, window, rate, grid, rewards, losses)
            entry -= 1


@helper
def _add_mean_excess(
    now: Floats,
    later: Floats,
    window: int,
    rate: float,
    grid: StateGrid,
    rewards: RewardDistributions,
    tails: TailSums,
) -> None:
    """Add rate·E[r − loss]⁺ to each state, for a type with one option."""
    option = grid.first_option[rewards.windows.types[window]]
    first = rewards.first_row[window]
    stop = rewards.first_row[window + 1]
    # The rewards are in ascending order. The first above the loss moves little between states.
    above = first
    for state in range(len(now)):
        loss = _loss(later, state, option, grid)
        if loss == np.inf:
            continue
        while above > first and rewards.rewards[above - 1, 0] > loss:
            above -= 1
        while above < stop and rewards.rewards[above, 0] <= loss:
            above += 1
        if above < stop:
            now[state] += rate * (tails.rewards[above] - tails.shares[above] * loss)


@helper
def _add_mean_best_margin(
    now: Floats,
    later: Floats,
    window: int,
    rate: float,
    grid: StateGrid,
    rewards: RewardDistributions,
    losses: Floats,
) -> None:
    """Add rate·E max_o [r_o − loss_o]⁺ to each state, for a type with several options."""
    type = rewards.windows.types[window]
    first_option = grid.first_option[type]
    option_count = grid.first_option[type + 1] - first_option
    sampled = range(rewards.first_row[window], rewards.first_row[window + 1])
    for state in range(len(now)):
        for option in range(option_count):
            losses[option] = _loss(later, state, first_option + option, grid)
        for row in sampled:
            gain = 0.0
            for option in range(option_count):
                gain = max(gain, rewards.rewards[row, option] - losses[option])
            now[state] += rate * rewards.shares[row] * gain


@helper
def _loss(later: Floats, state: int, option: int, grid: StateGrid) -> float:
    """Return V_{t+1}(S) − V_{t+1}(S − a_o), or infinity if the option doesn't fit."""
    for term in range(grid.amounts.shape[1]):
        if _level(grid, state, grid.resource_index[option, term]) < grid.amounts[option, term]:
            return np.inf
    return later[state] - later[state - grid.drops[option]]


@compiled_without_arrays
def fill_offer_rows(
    grid: StateGrid,
    demand: Demand,
    customers: Assortments,
    scratch: Scratch,
    margins: Floats,
    gains: Floats,
    rows: Floats,
    first_period: int,
) -> None:
    """Run the recursion in which a request gains the expected margin of its best offer.

    `margins` [options, STATES_AT_A_TIME] and `gains` [STATES_AT_A_TIME] are working arrays.
    """
    entry = _last_entry_before(demand, first_period + len(rows) - 1)
    for row in range(len(rows) - 2, -1, -1):
        now = rows[row]
        later = rows[row + 1]
        copy_row(later, now)
        while entry >= 0 and demand.periods[entry] == first_period + row:
            type = demand.types[entry]
            first_option = grid.first_option[type]
            for start in range(0, len(now), STATES_AT_A_TIME):
                values = now[start : start + STATES_AT_A_TIME]
                for option in range(first_option, grid.first_option[type + 1]):
                    own_margins = margins[option - first_option, : len(values)]
                    _fill_margins(own_margins, later, start, option, grid)
                best_values(customers, type, margins, gains[: len(values)], scratch)
                for state in range(len(values)):
                    values[state] += demand.rates[entry] * gains[state]
            entry -= 1


@helper
def _fill_margins(margins: Floats, later: Floats, start: int, option: int, grid: StateGrid) -> None:
    """Fill in an option's margins for the states from `start` on; 0 if negative or infeasible."""
    reward = grid.reward[option]
    drop = grid.drops[option]
    for i in range(len(margins)):
        # An index below 0 means that the option doesn't fit. The next loop zeroes such states.
        taken = later[max(start + i - drop, 0)]
        margins[i] = max(reward + taken - later[start + i], 0.0)

    for term in range(grid.amounts.shape[1]):
        resource = grid.resource_index[option, term]
        # A resource's levels cycle, and each cycle starts with the states that lack the amount.
        cycle_length = grid.strides[resource] * grid.shape[resource]
        lacking = grid.strides[resource] * grid.amounts[option, term]
        for cycle_start in range(-(start % cycle_length), len(margins), cycle_length):
            for i in range(max(cycle_start, 0), min(cycle_start + lacking, len(margins))):
                margins[i] = 0.0


@helper
def _level(grid: StateGrid, state: int, resource: int) -> int:
    if len(grid.shape) == 1:
        # This saves two divisions, which would take most of the time.
        return state
    return state // grid.strides[resource] % grid.shape[resource]


@compiled
def _last_entry_before(demand: Demand, period: int) -> int:
    return int(np.searchsorted(demand.periods, period)) - 1
