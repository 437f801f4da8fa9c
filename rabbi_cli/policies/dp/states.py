"""The states of `dp`: every combination of the resources' stock levels.

A level is one `Problem.amount_unit` of a resource.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.tolerances import ROUNDING


def state_shape(problem: Problem) -> tuple[int, ...]:
    """Return each resource's number of levels, ignoring stock that T requests couldn't use up."""
    problem = problem.in_units(problem.amount_unit)
    whole_units = np.floor(problem.capacity + ROUNDING)
    top_levels = np.minimum(whole_units, problem.max_amount * problem.horizon)
    return tuple(int(level) + 1 for level in top_levels)


class StateGrid(NamedTuple):
    """The states, numbered in C order, and how each option moves between them."""

    shape: Ints  #: [d] the number of levels
    strides: Ints  #: [d] how far one level moves the state's number
    unit: Floats  #: [d] the stock that one level stands for
    surplus: Floats  #: [d] the levels that are left out, since T requests couldn't use them up

    first_option: Ints  #: [n + 1] as in `Problem`
    reward: Floats  #: [m]
    resource_index: Ints  #: [m, q]
    amounts: Ints  #: [m, q] in levels
    drops: Ints  #: [m] how far taking the option lowers the state's number

    @classmethod
    def of(cls, problem: Problem) -> "StateGrid":
        """Build the grid of a problem whose amounts are multiples of a unit."""
        shape = np.array(state_shape(problem))
        # A resource's stride is the number of combinations of the later resources' levels.
        strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
        in_levels = problem.in_units(problem.amount_unit)
        top_levels = shape - 1
        # An amount that never fits is capped, so that it can't overflow an integer.
        amounts = np.minimum(in_levels.amounts, shape[problem.resource_index]).astype(np.int64)
        return cls(
            shape=shape,
            strides=strides,
            unit=problem.amount_unit,
            surplus=np.floor(in_levels.capacity + ROUNDING) - top_levels,
            first_option=problem.first_option,
            reward=problem.reward,
            resource_index=problem.resource_index,
            amounts=amounts,
            drops=(amounts * strides[problem.resource_index]).sum(axis=1),
        )

    def states_of(self, stock: Floats) -> Ints:
        """[B] the number of the state for each stock [B, d]."""
        whole_units = np.floor(stock / self.unit + ROUNDING)
        levels = np.clip(whole_units - self.surplus, 0, self.shape - 1)
        return levels.astype(np.int64) @ self.strides
