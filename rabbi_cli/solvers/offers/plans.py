"""The data and the solutions of the LP over all offers, which `column_generation.py` solves."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints


class Products(NamedTuple):
    """What selling each option of each type earns and takes."""

    rewards: Floats  #: [n, p]
    resource_index: Ints  #: [n, p, q]
    amounts: Floats  #: [n, p, q]

    @classmethod
    def of(cls, problem: Problem) -> "Products":
        """Arrange a problem's options by type."""
        return cls(
            rewards=problem.by_type(problem.reward),
            resource_index=problem.by_type(problem.resource_index),
            amounts=problem.by_type(problem.amounts),
        )


class OfferSolution(NamedTuple):
    """The solutions of B LPs.

    A plan has n + d slots. Slot j holds an offer to type j, and the last d are for any type.
    """

    bounds: Floats  #: [B] the LP's value
    prices: Floats  #: [B, d]
    types: Ints  #: [B, slots]
    counts: Floats  #: [B, slots] how often the offer is made
    probabilities: Floats  #: [B, slots, p] purchase probabilities, positive for the offered options

    @classmethod
    def empty(
        cls, size: int, products: Products, resources: int, with_plans: bool
    ) -> "OfferSolution":
        """Make room for the solutions of so many LPs. Without plans, their arrays have no rows."""
        types, options = products.rewards.shape
        plans = size if with_plans else 0
        slots = types + resources
        return cls(
            bounds=np.zeros(size),
            prices=np.zeros((size, resources)),
            types=np.zeros((plans, slots), np.int64),
            counts=np.zeros((plans, slots)),
            probabilities=np.zeros((plans, slots, options)),
        )
