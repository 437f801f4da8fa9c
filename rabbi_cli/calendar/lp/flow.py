"""The LP of bookings that each occupy consecutive periods of one pool, as a minimum-cost flow.

The nodes are the boundaries between periods. A booking is an arc from its start to its end. Each
period has a forward arc for unused stock and a backward arc for overbooking. A node's potential is
the sum of the prices before it. Starting from any prices, the bookings whose rewards exceed them
are accepted, and shortest paths then move each excess to a deficit. The closer the starting prices
are to the optimum, the fewer paths are needed.

Here, loops compile much faster than NumPy's functions and slices do.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.compiled import compiled, compiled_without_arrays, helper

#: An excess or a flow below this share of all the demand is rounding error.
_NOISE = 1e-12
#: A reduced cost below this share of the largest reward is treated as 0.
_TIE = 1e-11
#: In place of a node or a segment, if there is none.
_NONE = -1


class _Segments(NamedTuple):
    """The parts of the arcs. The flow fills an arc's segments in order, from the highest gain down.

    There is a segment for each booking. Then each period has one for its unused stock, and one for
    its overbooking.
    """

    gain: Floats  #: for each unit of flow
    room: Floats
    flow: Floats


class _Arcs(NamedTuple):
    """The arcs of the bookings, followed by the two arcs of each period."""

    tail: Ints
    head: Ints
    begin: Ints  #: arc a has the segments from begin[a] to begin[a + 1] − 1
    cursor: Ints  #: the arc's first segment that isn't full
    size: int  #: the number of arcs, for which the arrays may have more room


class _Nodes(NamedTuple):
    potential: Floats
    excess: Floats  #: what must still flow out of the node; a deficit is negative


class _Edges(NamedTuple):
    """The ways out of each node: along an arc from its tail, or backward from its head."""

    begin: Ints  #: node n has the edges from begin[n] to begin[n + 1] − 1
    arc: Ints
    is_backward: Bools


class _Paths(NamedTuple):
    """The shortest known path from the source to each node."""

    distance: Floats
    hops: Ints  #: its number of arcs
    previous: Ints  #: the node before the last
    edge: Ints  #: its last edge
    segment: Ints  #: the segment whose flow that edge changes
    is_settled: Bools  #: whether no path can be shorter
    reached: Ints  #: a list of the nodes that have a path, which begins with the settled ones


@compiled
def solve_flow(
    first: Ints,
    last: Ints,
    reward: Floats,
    amount: Floats,
    stock: Floats,
    highest_price: float,
    prices: Floats,
) -> Floats:
    """Return how much of each amount to accept. `reward` is per unit. `prices` gets the duals.

    It is fastest if bookings with the same periods are adjacent and sorted by decreasing reward.
    They then form one arc, whose flow fills them in order.
    """
    bookings = len(first)
    periods = len(stock)
    demand = amount.sum()
    largest_reward = 0.0
    for booking in range(bookings):
        largest_reward = max(largest_reward, reward[booking])
    noise = _NOISE * demand
    tie = _TIE * largest_reward
    # No price needs to be above every reward.
    highest_price = min(highest_price, 2 * largest_reward)

    segments = _make_segments(reward, amount, periods, demand, highest_price)
    arcs = _make_arcs(first, last, reward, periods)
    edges = _make_edges(arcs, periods + 1)
    nodes = _make_nodes(prices, highest_price)
    paths = _make_paths(periods + 1)

    _accept_above_prices(segments, arcs, nodes)
    _balance_with_stock(segments, nodes, stock, bookings, demand)
    _move_excesses(segments, arcs, edges, nodes, paths, noise, tie)

    for period in range(periods):
        has_unused_stock = segments.flow[_unused_stock(bookings, period)] > 0
        price = max(nodes.potential[period + 1] - nodes.potential[period], 0.0)
        prices[period] = 0.0 if has_unused_stock else price
    return segments.flow[:bookings]


@helper
def _unused_stock(bookings: int, period: int) -> int:
    """Return the segment of a period's unused stock."""
    return bookings + 2 * period


@helper
def _overbooking(bookings: int, period: int) -> int:
    """Return the segment of a period's overbooking."""
    return _unused_stock(bookings, period) + 1


@compiled
def _make_segments(
    reward: Floats, amount: Floats, periods: int, demand: float, highest_price: float
) -> _Segments:
    bookings = len(reward)
    size = bookings + 2 * periods
    unlimited = 4 * demand + 1
    gain = np.zeros(size)
    room = np.full(size, unlimited)
    for booking in range(bookings):
        gain[booking] = reward[booking]
        room[booking] = amount[booking]
    for period in range(periods):
        gain[_overbooking(bookings, period)] = -highest_price
    return _Segments(gain, room, np.zeros(size))


@compiled
def _make_arcs(first: Ints, last: Ints, reward: Floats, periods: int) -> _Arcs:
    bookings = len(first)
    segments = bookings + 2 * periods
    tail = np.empty(segments, np.int64)
    head = np.empty(segments, np.int64)
    begin = np.empty(segments + 1, np.int64)
    size = 0
    for booking in range(bookings):
        continues_arc = (
            booking > 0
            and first[booking] == first[booking - 1]
            and last[booking] == last[booking - 1]
            and reward[booking] <= reward[booking - 1]
        )
        if not continues_arc:
            tail[size] = first[booking]
            head[size] = last[booking]
            begin[size] = booking
            size += 1
    for period in range(periods):
        tail[size] = period
        head[size] = period + 1
        begin[size] = _unused_stock(bookings, period)
        size += 1
        tail[size] = period + 1
        head[size] = period
        begin[size] = _overbooking(bookings, period)
        size += 1
    begin[size] = segments
    return _Arcs(tail, head, begin, begin.copy(), size)


@compiled
def _make_edges(arcs: _Arcs, nodes: int) -> _Edges:
    """Sort the edges by the node that they leave, with a counting sort."""
    begin = np.zeros(nodes + 1, np.int64)
    for arc in range(arcs.size):
        begin[arcs.tail[arc] + 1] += 1
        begin[arcs.head[arc] + 1] += 1
    for node in range(nodes):
        begin[node + 1] += begin[node]

    edges = _Edges(begin, np.empty(2 * arcs.size, np.int64), np.zeros(2 * arcs.size, np.bool_))
    next_edge = begin.copy()
    for arc in range(arcs.size):
        forward = next_edge[arcs.tail[arc]]
        next_edge[arcs.tail[arc]] += 1
        backward = next_edge[arcs.head[arc]]
        next_edge[arcs.head[arc]] += 1
        edges.arc[forward] = arc
        edges.arc[backward] = arc
        edges.is_backward[backward] = True
    return edges


@compiled
def _make_nodes(prices: Floats, highest_price: float) -> _Nodes:
    potential = np.zeros(len(prices) + 1)
    for period in range(len(prices)):
        price = min(max(prices[period], 0.0), highest_price)
        potential[period + 1] = potential[period] + price
    return _Nodes(potential, np.zeros(len(potential)))


@compiled
def _make_paths(nodes: int) -> _Paths:
    return _Paths(
        distance=np.full(nodes, np.inf),
        hops=np.empty(nodes, np.int64),
        previous=np.empty(nodes, np.int64),
        edge=np.empty(nodes, np.int64),
        segment=np.empty(nodes, np.int64),
        is_settled=np.zeros(nodes, np.bool_),
        reached=np.empty(nodes, np.int64),
    )


@helper
def _accept_above_prices(segments: _Segments, arcs: _Arcs, nodes: _Nodes) -> None:
    """Accept in full each booking whose reward exceeds the prices of its periods."""
    periods = len(nodes.potential) - 1
    booking_arcs = arcs.size - 2 * periods
    for arc in range(booking_arcs):
        tail = arcs.tail[arc]
        head = arcs.head[arc]
        price = nodes.potential[head] - nodes.potential[tail]
        segment = arcs.begin[arc]
        while segment < arcs.begin[arc + 1] and segments.gain[segment] > price:
            segments.flow[segment] = segments.room[segment]
            nodes.excess[tail] -= segments.room[segment]
            nodes.excess[head] += segments.room[segment]
            segment += 1
        arcs.cursor[arc] = segment


@helper
def _balance_with_stock(
    segments: _Segments, nodes: _Nodes, stock: Floats, bookings: int, demand: float
) -> None:
    """Replace the accepted bookings' excesses by those of the stock that they leave.

    Stock may stay unused only where its price is 0. Elsewhere it must still flow to the next node.
    """
    held = 0.0
    unplaced_before = 0.0
    for period in range(len(stock)):
        held -= nodes.excess[period]
        usable = min(max(stock[period], 0.0), demand + 1)
        unplaced = usable - held
        if unplaced > 0 and nodes.potential[period + 1] == nodes.potential[period]:
            segments.flow[_unused_stock(bookings, period)] = unplaced
            unplaced = 0.0
        nodes.excess[period] = unplaced - unplaced_before
        unplaced_before = unplaced
    nodes.excess[len(stock)] = -unplaced_before


@compiled_without_arrays
def _move_excesses(
    segments: _Segments,
    arcs: _Arcs,
    edges: _Edges,
    nodes: _Nodes,
    paths: _Paths,
    noise: float,
    tie: float,
) -> None:
    """Move each node's excess along shortest paths to the nodes that have a deficit."""
    for source in range(len(nodes.excess)):
        while nodes.excess[source] > noise:
            sink, reached = _search(segments, arcs, edges, nodes, paths, source, noise, tie)
            if sink == _NONE:
                # Only rounding error is left.
                nodes.excess[source] = 0
            else:
                _augment(segments, arcs, edges, nodes, paths, source, sink, noise)
                _update_potentials(nodes, paths, sink, reached)
            _forget(paths, reached)


@helper
def _search(
    segments: _Segments,
    arcs: _Arcs,
    edges: _Edges,
    nodes: _Nodes,
    paths: _Paths,
    source: int,
    noise: float,
    tie: float,
) -> tuple[int, int]:
    """Return the nearest node with a deficit, and how many nodes were reached (Dijkstra)."""
    paths.distance[source] = 0.0
    paths.hops[source] = 0
    paths.reached[0] = source
    reached = 1
    settled = 0
    while settled < reached:
        node = _settle_nearest(paths, settled, reached)
        settled += 1
        if nodes.excess[node] < -noise:
            return node, reached
        for edge in range(edges.begin[node], edges.begin[node + 1]):
            arc = edges.arc[edge]
            if edges.is_backward[edge]:
                segment = _last_with_flow(segments, arcs, arc)
                if segment == _NONE:
                    continue
                other = arcs.tail[arc]
                cost = segments.gain[segment]
            else:
                segment = _first_with_room(arcs, arc)
                if segment == _NONE:
                    continue
                other = arcs.head[arc]
                cost = -segments.gain[segment]
            reduced_cost = cost + (nodes.potential[other] - nodes.potential[node])
            distance = paths.distance[node] + (reduced_cost if reduced_cost > tie else 0.0)
            if not paths.is_settled[other] and distance < paths.distance[other]:
                if paths.distance[other] == np.inf:
                    paths.reached[reached] = other
                    reached += 1
                paths.distance[other] = distance
                paths.hops[other] = paths.hops[node] + 1
                paths.previous[other] = node
                paths.edge[other] = edge
                paths.segment[other] = segment
    return _NONE, reached


@helper
def _settle_nearest(paths: _Paths, settled: int, reached: int) -> int:
    """Move the nearest unsettled node to the end of the settled ones, and return it.

    Among equally short paths, the one with the fewest arcs is taken (Edmonds and Karp). This bounds
    the number of paths, however small the amounts are.
    """
    nearest = settled
    for place in range(settled + 1, reached):
        node = paths.reached[place]
        best = paths.reached[nearest]
        if (paths.distance[node], paths.hops[node]) < (paths.distance[best], paths.hops[best]):
            nearest = place
    node = paths.reached[nearest]
    paths.reached[nearest] = paths.reached[settled]
    paths.reached[settled] = node
    paths.is_settled[node] = True
    return node


@helper
def _first_with_room(arcs: _Arcs, arc: int) -> int:
    """Return the segment that more flow along an arc would go to."""
    segment = arcs.cursor[arc]
    return segment if segment < arcs.begin[arc + 1] else _NONE


@helper
def _last_with_flow(segments: _Segments, arcs: _Arcs, arc: int) -> int:
    """Return the segment that less flow along an arc would come from."""
    segment = arcs.cursor[arc]
    if segment == arcs.begin[arc + 1] or segments.flow[segment] == 0:
        segment -= 1
    return segment if segment >= arcs.begin[arc] else _NONE


@helper
def _augment(
    segments: _Segments,
    arcs: _Arcs,
    edges: _Edges,
    nodes: _Nodes,
    paths: _Paths,
    source: int,
    sink: int,
    noise: float,
) -> None:
    """Move as much as the shortest path can carry from the source to the sink."""
    moved = min(nodes.excess[source], -nodes.excess[sink])
    node = sink
    while node != source:
        segment = paths.segment[node]
        if edges.is_backward[paths.edge[node]]:
            moved = min(moved, segments.flow[segment])
        else:
            moved = min(moved, segments.room[segment] - segments.flow[segment])
        node = paths.previous[node]

    nodes.excess[source] -= moved
    nodes.excess[sink] += moved
    node = sink
    while node != source:
        segment = paths.segment[node]
        arc = edges.arc[paths.edge[node]]
        arcs.cursor[arc] = segment
        if edges.is_backward[paths.edge[node]]:
            left = segments.flow[segment] - moved
            segments.flow[segment] = left if left > noise else 0.0
        elif segments.flow[segment] + moved >= segments.room[segment] - noise:
            segments.flow[segment] = segments.room[segment]
            arcs.cursor[arc] = segment + 1
        else:
            segments.flow[segment] += moved
        node = paths.previous[node]


@helper
def _update_potentials(nodes: _Nodes, paths: _Paths, sink: int, reached: int) -> None:
    """Make the reduced costs along the shortest paths 0, and keep all the others non-negative."""
    for place in range(reached):
        node = paths.reached[place]
        if paths.is_settled[node]:
            nodes.potential[node] += paths.distance[sink] - paths.distance[node]


@helper
def _forget(paths: _Paths, reached: int) -> None:
    """Clear the paths for the next search. Usually only a few of the nodes have one."""
    for place in range(reached):
        node = paths.reached[place]
        paths.distance[node] = np.inf
        paths.is_settled[node] = False
