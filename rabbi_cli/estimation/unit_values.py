"""The value of a free unit of reusable stock (Rusmevichientong, Sumida, Topaloglu 2020)."""

import numpy as np

from rabbi_cli.estimation.kernels.arguments import OptionArrays
from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.history import Demand
from rabbi_cli.model.problem import Problem


def unit_values(problem: Problem, demand: Demand, theta: float) -> Floats:
    """[T + 1, d] v_i(t) = v_i(t+1) + (θ/C_i)·Σ h_j(t)·g⁺, over the j whose best option uses i."""
    from rabbi_cli.estimation.kernels.reusable import fill_unit_values

    values = np.zeros((problem.horizon + 1, len(problem.capacity)))
    fill_unit_values(values, theta, demand, OptionArrays.of(problem), problem.capacity)
    return values
