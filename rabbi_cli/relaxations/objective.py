"""The objectives that make every solver give one answer."""

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.streams import jitter

#: The largest reward, in the units that a solver sees.
TOP = 1e6
#: No positive reward falls below this, well above the solvers' tolerance of 10^-7.
_LEAST = 1e-4


def perturbed(rewards: Floats, max_reward: float, noise: Floats) -> Floats:
    """10⁶·(r/w)·(1 + 10⁻⁵·u): the optimum is unique, and every solver resolves it."""
    scaled = np.where(rewards > 0, np.maximum(TOP * (rewards / max_reward), _LEAST), 0)
    return scaled * (1 + 1e-5 * noise)


def unit_of(rewards: Floats) -> float:
    """The power of ten that brings the largest reward into (10⁵, 10⁶]; whole ones stay whole."""
    top = rewards.max(initial=0)
    return float(10.0 ** np.ceil(np.log10(top)) / TOP) if top > 1e-200 else 1.0


def perturbed_stock(problem: Problem, stock: Floats) -> Floats:
    """S + 10⁻⁴·(1 + u), at which the prices are unique. Amounts below 1 get a smaller nudge."""
    noise = jitter(np.arange(len(problem.capacity)), family=1)
    size = np.where(problem.max_amount > 0, np.minimum(problem.max_amount, 1), 1)
    return stock + 1e-4 * (1 + noise) * np.maximum(size, 1e-4 * problem.max_amount)
