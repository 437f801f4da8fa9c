"""The customers of pricing and choice, as the arrays that the search for the best offer reads."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from rabbi_cli.model.customers import Customers, LogitSegments, PostedPrice
from rabbi_cli.support.arrays import Bools, Floats, Ints, offsets

#: The maximum number of products in a group of several segments, whose search can take exponential
#: time.
MAX_SEARCHED = 60
#: The number of states whose margins fit in the processor's cache.
STATES_AT_A_TIME = 256
#: A group with up to this many products has all its offers in a table. Others are searched.
_MAX_TABULATED = 7
#: The maximum number of entries in all the tables together, which is 80 MB.
_MAX_TABLE_ENTRIES = 10**7
#: For estimates of time: the processor reads this many entries of a table at once.
_ENTRIES_AT_ONCE = 8
#: A node of a search takes about this many multiplications for each product and segment.
_TERMS_PER_WEIGHT = 4


class Group(NamedTuple):
    """Segments of one type that share no product with the type's other segments.

    Each group's part of the best offer can therefore be found on its own.
    """

    segments: Ints
    products: Ints


class Assortments(NamedTuple):
    """Customers as the search reads them. Posted prices have only `sale_probabilities`."""

    sale_probabilities: Floats  #: [n, p] the purchase probability at each price; empty for choice
    first_group: Ints  #: [n + 1] where each type's groups begin
    first_product: Ints  #: [groups + 1] where each group begins in `products` and `twins`
    first_segment: Ints  #: [groups + 1] where each group begins in `segments` and `shares`
    first_entry: Ints  #: [groups + 1] where each group begins in `tables`
    products: Ints
    twins: Ints  #: for each of `products`, a number shared by a group's products of equal weights
    segments: Ints
    shares: Floats  #: for each of `segments`, its share of the type's customers
    no_purchase: Floats  #: [s] the weight of not buying
    weights: Floats  #: [s, p]
    tables: Floats  #: for each product of a group, its purchase probability in each offer


class Candidates(NamedTuple):
    """The state of a branch and bound. A candidate is a group's product with a positive margin."""

    products: Ints
    twins: Ints  #: as in `Assortments`
    states: Ints  #: whether the branch excludes it, includes it, or leaves it free
    in_best: Bools  #: whether the best offer so far includes it
    #: What the segments that want it would lose without it, and what the others would lose with it.
    stakes_for: Floats
    stakes_against: Floats
    branched: Ints  #: for each depth of the search, the candidate that was fixed there
    is_second_branch: Bools  #: for each depth, whether the other branch is done


class Scratch(NamedTuple):
    """The working arrays of a search, since its kernels allocate nothing."""

    candidates: Candidates
    offer_values: Floats  #: the value of each offer in a table
    # The rest are for `best_values`.
    margins: Floats  #: [p] in one state
    probabilities: Floats  #: [p] in one state
    offer_by_state: Floats  #: [STATES_AT_A_TIME] one offer's values; all 0 between calls
    best_by_state: Floats  #: [STATES_AT_A_TIME] the best offer's values; all 0 between calls

    @classmethod
    def of(cls, width: int) -> "Scratch":
        """Make the arrays for a search among this many options."""
        candidates = Candidates(
            products=np.zeros(width, np.uint64),
            twins=np.zeros(width, np.int64),
            states=np.zeros(width, np.int64),
            in_best=np.zeros(width, bool),
            stakes_for=np.zeros(width),
            stakes_against=np.zeros(width),
            branched=np.zeros(width, np.int64),
            is_second_branch=np.zeros(width, bool),
        )
        return cls(
            candidates=candidates,
            offer_values=np.zeros(2**_MAX_TABULATED),
            margins=np.zeros(width),
            probabilities=np.zeros(width),
            offer_by_state=np.zeros(STATES_AT_A_TIME),
            best_by_state=np.zeros(STATES_AT_A_TIME),
        )


_CACHE: WeakKeyDictionary[Customers, Assortments] = WeakKeyDictionary()


def assortments(customers: Customers) -> Assortments:
    """Return the customers' arrays, which are built only once."""
    if customers not in _CACHE:
        if isinstance(customers, PostedPrice):
            _CACHE[customers] = _pricing_arrays(customers)
        else:
            assert isinstance(customers, LogitSegments)
            _CACHE[customers] = _choice_arrays(customers)
    return _CACHE[customers]


def search_arrays(customers: Customers, width: int) -> tuple[Assortments, Scratch]:
    """The arrays that a kernel needs to find the best offers among `width` options."""
    return assortments(customers), Scratch.of(width)


def search_terms(customers: Customers) -> float:
    """Estimate the maximum number of multiplications needed to find one type's best offer."""
    arrays = assortments(customers)
    products = np.diff(arrays.first_product)
    segments = np.diff(arrays.first_segment)
    entries = np.diff(arrays.first_entry)
    # A search among several segments visits about a node for each product.
    nodes = np.where(segments > 1, products, 1)
    if_searched = _TERMS_PER_WEIGHT * products * segments * nodes
    by_group = np.where(entries > 0, entries / _ENTRIES_AT_ONCE, if_searched)
    before_group = np.append(0, np.cumsum(by_group))
    by_type = np.diff(before_group[arrays.first_group])
    prices = arrays.sale_probabilities.shape[1]
    return float(by_type.max(initial=prices))


def groups_of(customers: LogitSegments, type: int) -> list[Group]:
    """Split the segments of a type into groups that have no product in common."""
    # This takes long to import, and only choice problems need it.
    from scipy.sparse.csgraph import connected_components

    considers = customers.weights > 0
    segments = np.flatnonzero((customers.shares[type] > 0) & considers.any(axis=1))
    incidence = sparse.csr_array(considers[segments])
    count, group_numbers = connected_components(incidence @ incidence.T, directed=False)
    groups = []
    for number in range(count):
        members = segments[group_numbers == number]
        products = np.flatnonzero(considers[members].any(axis=0))
        groups.append(Group(members, products))
    return groups


def _pricing_arrays(customers: PostedPrice) -> Assortments:
    return Assortments(
        sale_probabilities=customers.probabilities.copy(),
        first_group=np.zeros(len(customers.probabilities) + 1, np.int64),
        first_product=np.zeros(1, np.int64),
        first_segment=np.zeros(1, np.int64),
        first_entry=np.zeros(1, np.int64),
        products=np.zeros(0, np.int64),
        twins=np.zeros(0, np.int64),
        segments=np.zeros(0, np.int64),
        shares=np.zeros(0),
        no_purchase=np.zeros(0),
        weights=np.zeros((0, 0)),
        tables=np.zeros(0),
    )


def _choice_arrays(customers: LogitSegments) -> Assortments:
    group_counts = []
    groups: list[Group] = []
    shares = []
    tables = []
    room = _MAX_TABLE_ENTRIES
    for type in range(len(customers.shares)):
        type_groups = groups_of(customers, type)
        group_counts.append(len(type_groups))
        groups += type_groups
        for group in type_groups:
            shares.append(customers.shares[type, group.segments])
            is_tabulated = room > 0 and len(group.products) <= _MAX_TABULATED
            table = _table(customers, type, group) if is_tabulated else np.zeros(0)
            tables.append(table)
            room -= len(table)

    # There may be no groups at all, so each list begins with an empty array.
    no_ints = np.zeros(0, np.int64)
    no_floats = np.zeros(0)
    return Assortments(
        sale_probabilities=np.zeros((0, 0)),
        first_group=offsets(group_counts),
        first_product=offsets([len(group.products) for group in groups]),
        first_segment=offsets([len(group.segments) for group in groups]),
        first_entry=offsets([len(table) for table in tables]),
        products=np.concatenate([no_ints, *(group.products for group in groups)]),
        twins=np.concatenate([no_ints, *(_twins(customers, group) for group in groups)]),
        segments=np.concatenate([no_ints, *(group.segments for group in groups)]),
        shares=np.concatenate([no_floats, *shares]),
        no_purchase=np.array(customers.no_purchase, float),
        weights=np.array(customers.weights, float, order="C"),
        tables=np.concatenate([no_floats, *tables]),
    )


def _twins(customers: LogitSegments, group: Group) -> Ints:
    """Number a group's products, so that those with equal weights get the same number."""
    weights = customers.weights[np.ix_(group.segments, group.products)]
    _, numbers = np.unique(weights, axis=1, return_inverse=True)
    return numbers.ravel()


def _table(customers: LogitSegments, type: int, group: Group) -> Floats:
    """Each product's purchase probability in each offer. Offer k has the products of k's bits."""
    size = len(group.products)
    offer_numbers = np.arange(2**size)
    offers = np.zeros((len(offer_numbers), customers.weights.shape[1]), bool)
    offers[:, group.products] = (offer_numbers[:, None] >> np.arange(size)) & 1
    probabilities = customers.purchase_chances(np.array(type), offers)
    return probabilities[:, group.products].T.ravel()
