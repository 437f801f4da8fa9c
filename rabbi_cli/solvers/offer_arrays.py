"""The groups of arrays that `assortment_search` and `column_generation` take."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.problem import Problem

#: The type of a basis's slot that holds a resource's slack.
SLACK = -1
#: A group with up to this many products has all its offers in a table. Others are searched.
MOST_TABULATED = 7
#: So many states' margins fit in the processor's cache.
STATES_AT_A_TIME = 256


class Assortments(NamedTuple):
    """Customers as `assortment_search` reads them.

    A type's segments fall into groups that have no product in common, so that each group's part of
    the offer is found on its own. Row g of `starts` says where group g begins in `products`, in
    `segments` and `shares`, and in `tables`.
    """

    sale_chances: Floats  #: [n, p] at each posted price; for products it has no rows
    first_group: Ints  #: [n + 1]
    starts: Ints  #: [groups + 1, 3]
    products: Ints
    twins: Ints  #: beside `products`, a number that those with equal weights in a group share
    segments: Ints
    shares: Floats
    weights: Floats  #: [s, 1 + p] that of no purchase, and then the products'
    tables: Floats  #: for each product of a group, its chance of a sale in each of the offers


class Scratch(NamedTuple):
    """What a search works in."""

    products: Ints
    #: For each candidate, what the segments gain at the most by having it, and by lacking it.
    stakes: Floats
    values: Floats  #: of each offer in a table
    options: Floats  #: [2, p] for `best_values`, as is the next
    states: Floats

    @classmethod
    def of(cls, width: int) -> "Scratch":
        shapes = (2, width), 2**MOST_TABULATED, (2, width), (2, STATES_AT_A_TIME)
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
    """A plan has n + d slots. Slot j holds an offer to type j, and the last d hold any type's."""

    bounds: Floats  #: [B] the LP's value
    prices: Floats  #: [B, d]
    types: Ints  #: [B, slots]
    counts: Floats  #: [B, slots] how often the offer is made
    chances: Floats  #: [B, slots, p] that it sells each option; above 0 for those that it has
