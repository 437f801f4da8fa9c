"""The groups of arrays that `assortment_search` and `column_generation` take."""

from typing import NamedTuple

from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints

#: The type of a basis slot that holds a resource's slack.
SLACK = -1


class Products(NamedTuple):
    """What selling each option of each type earns and takes."""

    rewards: Floats  #: [n, p]
    resource_index: Ints  #: [n, p, q]
    amounts: Floats  #: [n, p, q]

    @classmethod
    def of(cls, problem: Problem) -> "Products":
        return cls(*map(problem.by_type, (problem.reward, problem.resource_index, problem.amounts)))


class OfferSolution(NamedTuple):
    """A plan has n + d slots. Slot j holds an offer to type j, and the last d are for any type."""

    bounds: Floats  #: [B] the LP's value
    prices: Floats  #: [B, d]
    types: Ints  #: [B, slots]
    counts: Floats  #: [B, slots] how often the offer is made
    probabilities: Floats  #: [B, slots, p] purchase probabilities, positive for the offered options
