"""The perturbations that make every solver give one answer."""

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.streams import jitter
from rabbi_cli.support.tolerances import LEAST_REWARD

#: The largest reward, in the units that a solver sees.
LARGEST_COST = 1e6
#: No positive reward falls below this, which is well above the solvers' tolerance.
_LEAST_COST = 1e-4
#: Rewards are raised by up to this share: too little to matter, and enough for a solver to see.
_REWARD_PERTURBATION = 1e-5
#: Stock is raised by once to twice this many amounts, for the same reason.
_STOCK_PERTURBATION = 1e-4


def tie_broken(rewards: Floats, noise: Floats) -> Floats:
    """r·(1 + 10⁻⁵·u), for which the optimum is unique."""
    return rewards * (1 + _REWARD_PERTURBATION * noise)


def perturbed(rewards: Floats, scale: float, noise: Floats) -> Floats:
    """The tie-broken rewards in a solver's units, in which `scale` is 10⁶ and none is above it."""
    costs = np.maximum(LARGEST_COST * (np.minimum(rewards, scale) / scale), _LEAST_COST)
    return tie_broken(np.where(rewards > 0, costs, 0), noise)


def power_of_ten(largest: Floats) -> Floats:
    """The least power of ten that is at least each reward."""
    return 10.0 ** np.ceil(np.log10(np.where(largest > LEAST_REWARD, largest, LARGEST_COST)))


def unit_of(rewards: Floats) -> float:
    """The power of ten that brings the largest reward into (10⁵, 10⁶]; integers stay integers."""
    return float(power_of_ten(rewards.max(initial=0)) / LARGEST_COST)


def perturbed_stock(stock: Floats, max_amount: Floats) -> Floats:
    """S + 10⁻⁴·(1 + u), at which the prices are unique. Amounts below 1 get a smaller change."""
    noise = jitter(np.arange(stock.shape[-1]), family=1)
    size = np.where(max_amount > 0, np.minimum(max_amount, 1), 1)
    size = np.maximum(size, _STOCK_PERTURBATION * max_amount)
    return stock + _STOCK_PERTURBATION * (1 + noise) * size


def attainable(problem: Problem) -> Floats:
    """[m] 0 for an option that needs a resource of which there is none, else 1."""
    lacking = (problem.amounts > 0) & (problem.capacity[problem.resource_index] == 0)
    return 1.0 - lacking.any(axis=1)
