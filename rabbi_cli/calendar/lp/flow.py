"""The LP of bookings that each occupy consecutive periods of one pool, as a minimum-cost flow.

The nodes are the boundaries between periods. A booking is an arc from its start to its end. Each
period has a forward arc for unused stock and a backward arc for overbooking. A node's potential is
the sum of the prices before it. Starting from any prices, the bookings whose rewards exceed them
are accepted, and shortest paths then move each excess to a deficit. The closer the starting prices
are to the optimum, the fewer paths are needed.
"""

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled

#: An excess or a flow below this share of all the demand is rounding error.
_NOISE = 1e-12
#: A reduced cost below this share of the largest reward is treated as 0.
_TIE = 1e-11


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
    bookings, periods, demand = len(first), len(stock), amount.sum()
    noise, unlimited = _NOISE * demand, 4 * demand + 1
    # The arrays hold the bookings, followed by each period's two arcs.
    gain, room = np.zeros(bookings + 2 * periods), np.full(bookings + 2 * periods, unlimited)
    flow, largest = np.zeros(bookings + 2 * periods), 0.0
    # Here and below, loops compile much faster than NumPy's functions and slices do.
    for i in range(bookings):
        gain[i], room[i], largest = reward[i], amount[i], max(largest, reward[i])
    # No price needs to be above every reward.
    highest_price = min(highest_price, 2 * largest)
    tail, head = np.empty(len(gain), np.int64), np.empty(len(gain), np.int64)
    begin, arcs = np.empty(len(gain) + 1, np.int64), 0
    for i in range(bookings):
        if not i or first[i] != first[i - 1] or last[i] != last[i - 1] or gain[i] > gain[i - 1]:
            tail[arcs], head[arcs], begin[arcs] = first[i], last[i], i
            arcs += 1
    booking_arcs, potential = arcs, np.zeros(periods + 1)
    for j in range(periods):
        potential[j + 1] = potential[j] + min(max(prices[j], 0.0), highest_price)
        tail[arcs], head[arcs], begin[arcs] = j, j + 1, bookings + 2 * j
        tail[arcs + 1], head[arcs + 1], begin[arcs + 1] = j + 1, j, bookings + 2 * j + 1
        gain[bookings + 2 * j + 1] = -highest_price
        arcs += 2
    begin[arcs] = len(gain)

    # Each arc's first booking that isn't fully accepted.
    cursor, excess = begin.copy(), np.zeros(periods + 1)
    for arc in range(booking_arcs):
        price, i = potential[head[arc]] - potential[tail[arc]], begin[arc]
        while i < begin[arc + 1] and gain[i] > price:
            flow[i] = room[i]
            excess[tail[arc]] -= room[i]
            excess[head[arc]] += room[i]
            i += 1
        cursor[arc] = i
    held, spare = 0.0, np.empty(periods)
    for j in range(periods):
        held -= excess[j]
        spare[j] = min(max(stock[j], 0.0), demand + 1) - held
    excess[:] = 0
    for j in range(periods):
        if spare[j] > 0 and potential[j + 1] == potential[j]:
            flow[bookings + 2 * j] = spare[j]
        else:
            excess[j] += spare[j]
            excess[j + 1] -= spare[j]

    # Each node's arcs: 2a for arc a forward, and 2a + 1 for it backward.
    offset = np.zeros(periods + 3, np.int64)
    for arc in range(arcs):
        offset[tail[arc] + 2] += 1
        offset[head[arc] + 2] += 1
    for node in range(periods + 2):
        offset[node + 1] += offset[node]
    edges = np.empty(2 * arcs, np.int64)
    for edge in range(2 * arcs):
        node = head[edge // 2] if edge % 2 else tail[edge // 2]
        edges[offset[node + 1]] = edge
        offset[node + 1] += 1

    distance, reached = np.full(periods + 1, np.inf), np.empty(periods + 1, np.int64)
    via, via_booking = np.empty(periods + 1, np.int64), np.empty(periods + 1, np.int64)
    # Among equally short paths, the one with the fewest arcs is taken (Edmonds and Karp). This
    # bounds the number of paths, however small the amounts are.
    hops, tie = np.zeros(periods + 1, np.int64), _TIE * largest
    done = np.zeros(periods + 1, np.bool_)
    for source in range(periods + 1):
        while excess[source] > noise:
            # Dijkstra's search. `reached` has the settled nodes, and then the frontier.
            distance[source], reached[0], settled, seen, sink = 0.0, source, 0, 1, -1
            hops[source] = 0
            while settled < seen:
                nearest = settled
                for position in range(settled + 1, seen):
                    one, best = reached[position], reached[nearest]
                    if (distance[one], hops[one]) < (distance[best], hops[best]):
                        nearest = position
                node = reached[nearest]
                reached[nearest], reached[settled] = reached[settled], node
                settled, done[node] = settled + 1, True
                if excess[node] < -noise:
                    sink = node
                    break
                for position in range(offset[node], offset[node + 1]):
                    edge = edges[position]
                    arc, i = edge // 2, cursor[edge // 2]
                    if edge % 2:
                        i -= i == begin[arc + 1] or flow[i] == 0
                        if i < begin[arc]:
                            continue
                        other, cost = tail[arc], gain[i]
                    elif i < begin[arc + 1]:
                        other, cost = head[arc], -gain[i]
                    else:
                        continue
                    cost += potential[other] - potential[node]
                    length = distance[node] + cost * (cost > tie)
                    if not done[other] and length < distance[other]:
                        if distance[other] == np.inf:
                            reached[seen] = other
                            seen += 1
                        distance[other], via[other], via_booking[other] = length, edge, i
                        hops[other] = hops[node] + 1

            if sink < 0:
                # Only rounding error is left.
                excess[source] = 0
            else:
                moved, node = min(excess[source], -excess[sink]), sink
                while node != source:
                    arc, i = via[node] // 2, via_booking[node]
                    moved = min(moved, flow[i] if via[node] % 2 else room[i] - flow[i])
                    node = head[arc] if via[node] % 2 else tail[arc]
                excess[source] -= moved
                excess[sink] += moved
                node = sink
                while node != source:
                    arc, i = via[node] // 2, via_booking[node]
                    if via[node] % 2:
                        flow[i], cursor[arc] = (flow[i] - moved) * (flow[i] - moved > noise), i
                    else:
                        full = flow[i] + moved >= room[i] - noise
                        flow[i], cursor[arc] = room[i] if full else flow[i] + moved, i + full
                    node = head[arc] if via[node] % 2 else tail[arc]
                for position in range(settled):
                    potential[reached[position]] += distance[sink] - distance[reached[position]]
            for position in range(seen):
                distance[reached[position]], done[reached[position]] = np.inf, False

    for j in range(periods):
        prices[j] = 0.0 if flow[bookings + 2 * j] > 0 else max(potential[j + 1] - potential[j], 0.0)
    return flow[:bookings]
