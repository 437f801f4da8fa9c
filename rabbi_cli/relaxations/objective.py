"""The perturbations that make every solver give one answer."""

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.streams import jitter
from rabbi_cli.support.tolerances import LEAST_REWARD

#: The largest reward, in the units that a solver sees.
LARGEST_COST = 1e6
#: A reward or a cost beyond an LP's scale counts as at most this many times that.
_LARGEST_RATIO = 1e4
#: The same for a cost in a benchmark, whose solver takes 10²⁰ as infinite.
_LARGEST_COST_RATIO = 1e12
#: No positive reward falls below this, which is well above the solvers' tolerance.
_LEAST_COST = 1e-4
#: Rewards are raised by up to this share: too little to matter, and enough for a solver to see.
_REWARD_PERTURBATION = 1e-5
#: In a solver's units, what adding stock for nothing is worth at least. A plan then always does it.
FREE_STOCK_BONUS = 1e-2
#: Stock is raised by once to twice this many amounts, for the same reason.
_STOCK_PERTURBATION = 1e-4


def tie_broken(rewards: Floats, noise: Floats) -> Floats:
    """r + 10⁻⁵·u·|r|, for which the optimum is unique."""
    return rewards * (1 + _REWARD_PERTURBATION * noise * np.sign(rewards))


def perturbed(
    rewards: Floats, scale: Floats | float, noise: Floats, adds: Bools | bool = False
) -> Floats:
    """The tie-broken rewards in a solver's units, in which `scale` is 10⁶.

    `adds` marks the options that add stock.
    """
    reach = _LARGEST_RATIO * scale
    sizes = np.maximum(LARGEST_COST * (np.minimum(np.abs(rewards), reach) / scale), _LEAST_COST)
    bonus = FREE_STOCK_BONUS * (1 + noise) * (adds & (rewards == 0))
    return tie_broken(np.sign(rewards) * sizes, noise) + bonus


def perturbed_for_requests(
    rewards: Floats, scales: Floats, noise: Floats, adds: Bools | bool = False
) -> Floats:
    """The same for requests' options [B, p], in LPs with these scales, or 0 where nothing earns.

    Rewards far beyond the scale keep their ratios.
    """
    own = np.where(scales > 0, rewards.max(axis=1) / _LARGEST_RATIO, np.abs(rewards).max(axis=1))
    scales = np.maximum(scales, own)
    return perturbed(rewards, np.where(scales > 0, scales, 1)[:, None], noise, adds)


def worthless(rewards: Floats, adds: Bools) -> Bools:
    """The options that no plan gains from. Solvers would differ on those that earn 0."""
    return (rewards <= 0) & ~adds


def power_of_ten(largest: Floats) -> Floats:
    """The least power of ten that is at least each reward."""
    return 10.0 ** np.ceil(np.log10(np.where(largest > LEAST_REWARD, largest, LARGEST_COST)))


def unit_of(rewards: Floats) -> float:
    """The power of ten that brings the largest reward into (10⁵, 10⁶]; integers stay integers."""
    return float(power_of_ten(rewards.max(initial=0)) / LARGEST_COST)


def unperturbed(rewards: Floats) -> Floats:
    """The rewards in the units of `unit_of`. A cost that no reward could pay for is cut short."""
    unit = unit_of(rewards)
    return np.maximum(rewards, -_LARGEST_COST_RATIO * LARGEST_COST * unit) / unit


def perturbed_stock(stock: Floats, max_amount: Floats) -> Floats:
    """S + 10⁻⁴·(1 + u), at which the prices are unique. Amounts below 1 get a smaller change."""
    noise = jitter(np.arange(stock.shape[-1]), family=1)
    size = np.where(max_amount > 0, np.minimum(max_amount, 1), 1)
    size = np.maximum(size, _STOCK_PERTURBATION * max_amount)
    return stock + _STOCK_PERTURBATION * (1 + noise) * size


def attainable_rewards(problem: Problem) -> Floats:
    """[m] the rewards, with 0 for an option that needs a resource of which there is never any."""
    exists = problem.capacity > 0
    exists[problem.resource_index[problem.amounts < 0]] = True
    lacking = (problem.amounts > 0) & ~exists[problem.resource_index]
    return problem.reward * ~lacking.any(axis=1)
