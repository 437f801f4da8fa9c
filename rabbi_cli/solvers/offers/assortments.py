"""Find the offer with the highest expected margin, for pricing and choice problems."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from rabbi_cli.model.customers import Customers, LogitSegments, PostedPrice
from rabbi_cli.support.arrays import Floats, Ints, offsets

#: The maximum number of products in a group of several segments, whose search can take exponential
#: time.
MAX_SEARCHED = 60
#: The maximum number of entries in all the tables together, which is 80 MB.
_MAX_TABLE_ENTRIES = 10**7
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


class Group(NamedTuple):
    segments: Ints
    products: Ints


_CACHE: WeakKeyDictionary[Customers, Assortments] = WeakKeyDictionary()


def assortments(customers: Customers) -> Assortments:
    if customers not in _CACHE:
        _CACHE[customers] = _arrays(customers)
    return _CACHE[customers]


def best_offers(customers: Customers, types: Ints, margins: Floats) -> Floats:
    """[B, p] each option's purchase probability in the best offer at these margins [B, p].

    The offer consists of the options with a positive probability.
    """
    from rabbi_cli.solvers.offers.search import search_each

    types, margins = np.array(types, np.int64), np.array(margins, float, order="C")
    probabilities = np.empty_like(margins)
    search_each(assortments(customers), types, margins, probabilities, Scratch.of(margins.shape[1]))
    return probabilities


def groups_of(customers: LogitSegments, type: int) -> list[Group]:
    from scipy.sparse.csgraph import connected_components

    considers = customers.weights > 0
    segments = np.flatnonzero((customers.shares[type] > 0) & considers.any(axis=1))
    incidence = sparse.csr_array(considers[segments])
    count, group = connected_components(incidence @ incidence.T, directed=False)
    parts = (segments[group == number] for number in range(count))
    return [Group(part, np.flatnonzero(considers[part].any(axis=0))) for part in parts]


def search_arrays(customers: Customers, width: int) -> tuple[Assortments, Scratch]:
    """The arrays that a kernel needs to find the best offers among `width` options."""
    return assortments(customers), Scratch.of(width)


def search_terms(customers: Customers) -> float:
    """Estimate the maximum number of multiplications needed to find one type's best offer."""
    arrays = assortments(customers)
    products, segments, entries = np.diff(arrays.starts, axis=0).T
    # A table is read eight entries at a time. A search visits about a node for each product.
    searched = 4 * products * segments * np.where(segments > 1, products, 1)
    before = np.append(0, np.cumsum(np.where(entries > 0, entries / 8, searched)))
    return float(
        np.diff(before[arrays.first_group]).max(initial=arrays.sale_probabilities.shape[1])
    )


def _arrays(customers: Customers) -> Assortments:
    none, no_rows = np.zeros(0, np.int64), np.zeros((0, 0))
    if isinstance(customers, PostedPrice):
        starts, empty = np.zeros((1, 3), np.int64), np.zeros(0)
        probabilities, first_group = (
            customers.probabilities.copy(),
            np.zeros(len(customers.probabilities) + 1, np.int64),
        )
        return Assortments(
            probabilities, first_group, starts, none, none, none, empty, no_rows, empty
        )
    assert isinstance(customers, LogitSegments)
    by_type = [groups_of(customers, type) for type in range(len(customers.shares))]
    groups = [(type, group) for type, type_groups in enumerate(by_type) for group in type_groups]
    products, segments = [g.products for _, g in groups], [g.segments for _, g in groups]
    tables, room = [], _MAX_TABLE_ENTRIES
    for type, group in groups:
        tables.append(_table(customers, type, group) if room > 0 else np.zeros(0))
        room -= len(tables[-1])
    return Assortments(
        sale_probabilities=no_rows,
        first_group=offsets(list(map(len, by_type))),
        starts=np.column_stack([offsets(list(map(len, x))) for x in (products, segments, tables)]),
        products=np.concatenate([none, *products]),
        twins=np.concatenate([none, *(_twins(customers, group) for _, group in groups)]),
        segments=np.concatenate([none, *segments]),
        shares=np.concatenate([[], *(customers.shares[type, g.segments] for type, g in groups)]),
        weights=np.column_stack([customers.no_purchase, customers.weights]),
        tables=np.concatenate([[], *tables]),
    )


def _twins(customers: LogitSegments, group: Group) -> Ints:
    weights = customers.weights[np.ix_(group.segments, group.products)]
    return np.unique(weights, axis=1, return_inverse=True)[1].ravel()


def _table(customers: LogitSegments, type: int, group: Group) -> Floats:
    size = len(group.products)
    if size > MAX_TABULATED:
        return np.zeros(0)
    offers = np.zeros((2**size, customers.weights.shape[1]), bool)
    offers[:, group.products] = np.arange(2**size)[:, None] >> np.arange(size) & 1
    return customers.purchase_chances(np.array(type), offers)[:, group.products].T.ravel()
