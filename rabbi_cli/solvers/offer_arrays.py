"""The groups of arrays that `assortment_search` and `column_generation` take."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints

#: The type of a basis slot that holds a resource's slack.
SLACK = -1
#: A group with up to this many products has all its offers in a table. Others are searched.
MAX_TABULATED = 7
#: The number of states whose margins fit in the processor's cache.
STATES_AT_A_TIME = 256


class Assortments(NamedTuple):
    """Customers as `assortment_search` reads them.

    A type's segments fall into groups that have no product in common, so that each group's part of
    the offer is found on its own. Row g of `starts` says where group g begins in `products`, in
    `segments` and `shares`, and in `tables`.
    """

    sale_probabilities: Floats  #: [n, p] the purchase probability at each price; empty for choice
    first_group: Ints  #: [n + 1]
    starts: Ints  #: [groups + 1, 3]
    products: Ints
    twins: Ints  #: for each of `products`, a number shared by a group's products of equal weights
    segments: Ints
    shares: Floats
    weights: Floats  #: [s, 1 + p] the no-purchase weight, and then the products' weights
    tables: Floats  #: for each product of a group, its purchase probability in each offer


class Scratch(NamedTuple):
    """The working arrays of a search."""

    products: Ints
    #: For each candidate, the most that the segments gain by including it, and by excluding it.
    stakes: Floats
    values: Floats  #: the value of each offer in a table
    options: Floats  #: [2, p] used by `best_values`, as is `states`
    states: Floats

    @classmethod
    def of(cls, width: int) -> "Scratch":
        shapes = (2, width), 2**MAX_TABULATED, (2, width), (2, STATES_AT_A_TIME)
        return cls(np.zeros((6, width), np.int64), *map(np.zeros, shapes))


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
