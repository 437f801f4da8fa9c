"""Perturbations that make an LP's solution unique, so that all solvers agree on it.

Perturbed rewards make the plan unique. A perturbed stock makes the prices unique, so prices come
from the true rewards.
"""

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.streams import jitter
from rabbi_cli.support.tolerances import MIN_REWARD

#: The largest reward, in the units that a solver sees.
LARGEST_COST = 1e6
#: Rewards and costs are clipped to this multiple of the LP's scale.
_MAX_RATIO = 1e4
#: The corresponding limit for costs in a benchmark, whose solver treats 10²⁰ as infinite.
_MAX_COST_RATIO = 1e12
#: The minimum for a positive reward, which is well above the solvers' tolerance.
_MIN_COST = 1e-4
#: Rewards are raised by up to this fraction: too little to matter, but enough for a solver to see.
_REWARD_PERTURBATION = 1e-5
#: The minimum value, in solver units, of adding stock at no cost. It makes a plan always do so.
_FREE_STOCK_BONUS = 1e-2
#: Stock is raised by one to two times this fraction of an amount, so that the prices are unique.
_STOCK_PERTURBATION = 1e-4
#: That amount is at least this share of the resource's largest, so that a solver sees the change.
_MIN_AMOUNT_SHARE = 1e-2
#: The family of `jitter` for the stock. The types' options have family 0.
_STOCK_NOISE = 1
#: The family of `jitter` for a request whose values are its own.
OWN_VALUES_NOISE = 3


def tie_broken(rewards: Floats, noise: Floats) -> Floats:
    """Return r + 10⁻⁵·u·|r| for the noise u, which makes the optimum unique."""
    return rewards * (1 + _REWARD_PERTURBATION * noise * np.sign(rewards))


def perturbed(
    rewards: Floats, scale: Floats | float, noise: Floats, adds: Bools | bool = False
) -> Floats:
    """Return the tie-broken rewards in solver units, in which `scale` equals 10⁶.

    `adds` marks the options that add stock.
    """
    adds_for_free = adds & (rewards == 0)
    bonus = np.where(adds_for_free, _FREE_STOCK_BONUS * (1 + noise), 0.0)
    return tie_broken(in_solver_units(rewards, scale), noise) + bonus


def in_solver_units(rewards: Floats, scale: Floats | float) -> Floats:
    """Return the rewards in the units in which `scale` equals 10⁶."""
    ratios = np.minimum(np.abs(rewards), _MAX_RATIO * scale) / scale
    sizes = np.maximum(LARGEST_COST * ratios, _MIN_COST)
    return np.sign(rewards) * sizes


def perturbed_for_requests(
    rewards: Floats, scales: Floats, noise: Floats, adds: Bools | bool = False
) -> Floats:
    """Like `perturbed`, for the options [B, p] of requests whose LPs have these `scales`.

    A scale of 0 means that nothing in the LP earns a reward. Rewards far above the scale keep their
    ratios.
    """
    unclipped_scales = np.maximum(scales, rewards.max(axis=1) / _MAX_RATIO)
    own_scales = np.abs(rewards).max(axis=1)
    scales = np.where(scales > 0, unclipped_scales, own_scales)
    scales = np.where(scales > 0, scales, 1)
    return perturbed(rewards, scales[:, None], noise, adds)


def worthless(rewards: Floats, adds: Bools) -> Bools:
    """Mark the options that can't improve a plan. Solvers would disagree on those that earn 0."""
    return (rewards <= 0) & ~adds


def power_of_ten(largest: Floats) -> Floats:
    """Round each reward up to a power of ten. One that is too small to scale gives 10⁶."""
    scalable = np.where(largest > MIN_REWARD, largest, LARGEST_COST)
    return 10.0 ** np.ceil(np.log10(scalable))


def unit_of(rewards: Floats) -> float:
    """The power of ten that brings the largest reward into (10⁵, 10⁶]; integers stay integers."""
    return float(power_of_ten(rewards.max(initial=0)) / LARGEST_COST)


def unperturbed(rewards: Floats) -> Floats:
    """Return the rewards in the units of `unit_of`, clipping costs that no reward could cover."""
    unit = unit_of(rewards)
    return np.maximum(rewards, -_MAX_COST_RATIO * LARGEST_COST * unit) / unit


def perturbed_stock(stock: Floats, amount: Floats | float) -> Floats:
    """Return S + 10⁻⁴·(1 + u)·amount for the noise u, which makes the prices unique."""
    noise = jitter(np.arange(stock.shape[-1]), family=_STOCK_NOISE)
    return stock + _STOCK_PERTURBATION * (1 + noise) * amount


def small_amounts(problem: Problem, present: Bools | None = None) -> Floats:
    """[B, d] the amount by which to perturb each resource: the least that an option takes or adds.

    Only the types that are `present` [B, n] count. By default there is one row, with all types.
    """
    if present is None:
        present = np.ones((1, len(problem.types)), bool)
    row, option = np.nonzero(present[:, problem.option_type])
    amounts = np.abs(problem.amounts[option])
    smallest = np.full((len(present), len(problem.resources)), np.inf)
    entries = row[:, None], problem.resource_index[option]
    np.minimum.at(smallest, entries, np.where(amounts > 0, amounts, np.inf))
    largest = problem.max_amounts(present)
    return np.where(largest > 0, np.maximum(smallest, _MIN_AMOUNT_SHARE * largest), 1)


def attainable_rewards(problem: Problem) -> Floats:
    """[m] the rewards, with 0 for an option that needs a resource that is never in stock."""
    exists = problem.capacity > 0
    exists[problem.resource_index[problem.amounts < 0]] = True
    lacking = (problem.amounts > 0) & ~exists[problem.resource_index]
    return np.where(lacking.any(axis=1), 0.0, problem.reward)
