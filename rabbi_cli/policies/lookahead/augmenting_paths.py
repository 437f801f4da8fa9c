"""The kernel that finds each future's best matching, and what it loses without each unit.

The requests are added one at a time, each along the cheapest augmenting path, as in the Hungarian
method. Each resource has a price, which is 0 while it has a free unit. Every request has an option
with the highest reward net of the price, or none if that is below 0. The paths' costs are net of
the prices, so none is negative, and Dijkstra's algorithm finds the cheapest.
"""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled, helper
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: No request, option or resource.
_NONE = -1
#: A path's cost, how many resources had been reached by then, and the resource at which it ends. So
#: the search is breadth-first among equal costs.
_Heap = list[tuple[float, int, int]]


class Graph(NamedTuple):
    """The allowed pairs. Type j has the options first_option[j]:first_option[j + 1]."""

    first_option: Ints
    resource: Ints  #: [options]
    reward: Floats  #: [options]


class _Matching(NamedTuple):
    """The best matching of the requests so far. Each resource has a linked list of its requests."""

    types: Ints  #: [requests]
    option: Ints  #: [requests] the one that each is matched by
    next_request: Ints  #: [requests] in its resource's list
    first_request: Ints  #: [d]
    free: Ints  #: [d] units
    prices: Floats  #: [d]


class _Search(NamedTuple):
    """The cheapest known path to each resource: its cost, and the move that ends it."""

    cost: Floats  #: [d] infinite between two searches
    request: Ints  #: [d]
    option: Ints  #: [d]
    reached: Ints  #: the resources whose cost is finite


class _End(NamedTuple):
    """How a path ends: a request takes a free unit by an option or, with no option, is left out."""

    cost: float
    request: int
    option: int


@compiled
def mean_unit_losses(graph: Graph, units: Ints, types: Ints, firsts: Ints, stops: Ints) -> Floats:
    """[d] the futures' mean loss without a unit. Future f has the requests firsts[f]:stops[f]."""
    count = len(units)
    search = _Search(
        np.full(count, np.inf),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
    )
    option = np.empty(len(types), np.int64)
    next_request = np.empty(len(types), np.int64)
    total = np.zeros(count)
    for future in range(len(firsts)):
        no_requests = np.full(count, _NONE)
        matching = _Matching(
            types, option, next_request, no_requests, units.copy(), np.zeros(count)
        )
        _match(graph, matching, search, firsts[future], stops[future])
        total += _unit_losses(graph, matching)
    return total / len(firsts)


@helper
def _match(graph: Graph, matching: _Matching, search: _Search, first: int, stop: int) -> None:
    """Add these requests to the matching."""
    heap = [(0.0, 0, 0)]
    for request in range(first, stop):
        matching.option[request] = _NONE
        surplus, free_option = _best_surplus(graph, matching, request)
        if free_option != _NONE:
            _move(graph, matching, request, free_option)
        elif surplus > 0:
            end, reached = _cheapest_path(graph, matching, search, heap, request, surplus)
            _augment(graph, matching, search, end)
            _raise_prices(matching, search, reached, end.cost)


@helper
def _best_surplus(graph: Graph, matching: _Matching, request: int) -> tuple[float, int]:
    """Return a request's highest reward net of the price, and a free option that has it, if any."""
    surplus = 0.0
    free_option = _NONE
    type = matching.types[request]
    for option in range(graph.first_option[type], graph.first_option[type + 1]):
        resource = graph.resource[option]
        net = graph.reward[option] - matching.prices[resource]
        is_free = matching.free[resource] > 0
        if net > surplus or (net == surplus and is_free and free_option == _NONE):
            surplus = net
            free_option = option if is_free else _NONE
    return surplus, free_option


@helper
def _cheapest_path(
    graph: Graph,
    matching: _Matching,
    search: _Search,
    heap: _Heap,
    new_request: int,
    surplus: float,
) -> tuple[_End, int]:
    """Return the end of the cheapest path from a new request, and how many resources it reached."""
    heap.clear()
    end = _End(surplus, new_request, _NONE)
    end, reached = _extend(graph, matching, search, heap, new_request, 0.0, surplus, end, 0)
    while heap and heap[0][0] < end.cost:
        cost, _, resource = heappop(heap)
        if cost > search.cost[resource]:
            continue
        request = matching.first_request[resource]
        while request != _NONE and cost < end.cost:
            own = graph.reward[matching.option[request]] - matching.prices[resource]
            end, reached = _extend(graph, matching, search, heap, request, cost, own, end, reached)
            request = matching.next_request[request]
    return end, reached


@helper
def _extend(
    graph: Graph,
    matching: _Matching,
    search: _Search,
    heap: _Heap,
    request: int,
    cost: float,
    surplus: float,
    end: _End,
    reached: int,
) -> tuple[_End, int]:
    """Extend a path that displaces a request at this cost, by each way to give up its surplus."""
    left_out = cost + max(surplus, 0.0)
    if left_out < end.cost:
        end = _End(left_out, request, _NONE)
    type = matching.types[request]
    for option in range(graph.first_option[type], graph.first_option[type + 1]):
        resource = graph.resource[option]
        net = graph.reward[option] - matching.prices[resource]
        moved = cost + max(surplus - net, 0.0)
        if moved >= end.cost or moved >= search.cost[resource]:
            continue
        if matching.free[resource] > 0:
            end = _End(moved, request, option)
            continue
        if search.cost[resource] == np.inf:
            search.reached[reached] = resource
            reached += 1
        search.cost[resource] = moved
        search.request[resource] = request
        search.option[resource] = option
        heappush(heap, (moved, reached, resource))
    return end, reached


@helper
def _augment(graph: Graph, matching: _Matching, search: _Search, end: _End) -> None:
    """Make a path's moves, from its end back to the new request."""
    vacated = _move(graph, matching, end.request, end.option)
    while vacated != _NONE:
        vacated = _move(graph, matching, search.request[vacated], search.option[vacated])


@helper
def _move(graph: Graph, matching: _Matching, request: int, option: int) -> int:
    """Match a request by another option, or by none. Returns the resource that it had."""
    vacated = _NONE
    if matching.option[request] != _NONE:
        vacated = graph.resource[matching.option[request]]
        _unlink(matching, request, vacated)
    matching.option[request] = option
    if option != _NONE:
        resource = graph.resource[option]
        matching.next_request[request] = matching.first_request[resource]
        matching.first_request[resource] = request
        matching.free[resource] -= 1
    return vacated


@helper
def _unlink(matching: _Matching, request: int, resource: int) -> None:
    matching.free[resource] += 1
    before = matching.first_request[resource]
    if before == request:
        matching.first_request[resource] = matching.next_request[request]
        return
    while matching.next_request[before] != request:
        before = matching.next_request[before]
    matching.next_request[before] = matching.next_request[request]


@helper
def _raise_prices(matching: _Matching, search: _Search, reached: int, path_cost: float) -> None:
    """Raise the prices so that each request has a best option again, and clear the search."""
    for position in range(reached):
        resource = search.reached[position]
        matching.prices[resource] += max(path_cost - search.cost[resource], 0.0)
        search.cost[resource] = np.inf


@helper
def _unit_losses(graph: Graph, matching: _Matching) -> Floats:
    """[d] what the best matching loses without a unit of each resource that has one.

    Without a free unit, a request must be left out, or take another resource's unit in turn. These
    equations are iterated until they hold. A loss is never below the resource's price.
    """
    losses = np.zeros(len(matching.free))
    for resource in range(len(losses)):
        if matching.free[resource] == 0 and matching.first_request[resource] != _NONE:
            losses[resource] = np.inf
    has_changed = True
    while has_changed:
        has_changed = False
        for resource in range(len(losses)):
            if losses[resource] > matching.prices[resource]:
                loss = _cheapest_displacement(graph, matching, losses, resource)
                if loss < losses[resource] * (1 - NEGLIGIBLE):
                    losses[resource] = loss
                    has_changed = True
    return losses


@helper
def _cheapest_displacement(
    graph: Graph, matching: _Matching, losses: Floats, resource: int
) -> float:
    """Return the least that is lost by displacing one of a resource's requests."""
    price = matching.prices[resource]
    least = np.inf
    request = matching.first_request[resource]
    while request != _NONE and least > price:
        type = matching.types[request]
        best_elsewhere = 0.0
        for option in range(graph.first_option[type], graph.first_option[type + 1]):
            net = graph.reward[option] - losses[graph.resource[option]]
            best_elsewhere = max(best_elsewhere, net)
        least = min(least, graph.reward[matching.option[request]] - best_elsewhere)
        request = matching.next_request[request]
    return max(least, price)
