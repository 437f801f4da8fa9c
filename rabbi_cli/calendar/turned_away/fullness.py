"""How full a log's dates were when each request was made, and which of them sold out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import Bookings, booking_unit
from rabbi_cli.calendar.loads import Steps
from rabbi_cli.calendar.pools import Pools
from rabbi_cli.calendar.turned_away.candidates import Candidates
from rabbi_cli.calendar.turned_away.params import TurnedAwayParams
from rabbi_cli.readers.times import DAY
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.tolerances import NEGLIGIBLE, TINY


@dataclass(frozen=True)
class Sales:
    """What was accepted, and the stock that it was sold from."""

    bookings: Bookings  #: in order of arrival
    free_bookings: Bookings  #: those without a reward, which hold stock but are no demand
    capacity: list[Steps]  #: of each pool
    pools: Pools


class Nights(NamedTuple):
    """How full a pool ever got on each date. Equal dates in a row may share one step."""

    sold_out: Steps  #: 1 or 0
    near: Steps  #: 1 or 0: whether it came near selling out

    def near_around(self, times: Floats) -> tuple[Floats, Floats]:
        """Return the start and end of the unbroken run of near dates around each time.

        If the time's own date isn't near, the run is empty.
        """
        changes = np.flatnonzero(np.diff(self.near.values)) + 1
        edges = np.concatenate([[-np.inf], self.near.times[changes], [np.inf]])
        run = edges.searchsorted(times, "right") - 1
        is_near = self.near.at(times) > 0
        return np.where(is_near, edges[run], times), np.where(is_near, edges[run + 1], times)


class Fullness(NamedTuple):
    """For each of some requests, the share of the capacity that it would have brought into use."""

    gross: Floats  #: with all the bookings that stood when it was made
    net: Floats  #: without those that were cancelled later, as an overbooking seller would count
    fullest: Floats  #: a time of its stay at which its pool was fullest
    sold_out: Bools  #: whether that date ever sold out

    def take(self, rows: Bools | Ints | slice) -> "Fullness":
        """Return the entries of some of the requests."""
        return Fullness._make(column[rows] for column in self)


class Replay(NamedTuple):
    """What the bookings and the candidates found when they were made."""

    bookings: Fullness
    candidates: Fullness
    nights: dict[int, Nights]  #: of each pool that has a booking


def replay_sales(sales: Sales, candidates: Candidates, params: TurnedAwayParams) -> Replay:
    """Go through the bookings and cancellations in order, and note what each request found."""
    # A row of a party fits only if the rows before it do.
    units = candidates.kinds.party_units[candidates.source]
    requests = candidates.requests._replace(quantity=units)
    # Candidates change no load, so they can be replayed in batches, which takes less memory.
    replays = []
    for first in range(0, max(requests.size, 1), params.batch_size):
        batch = slice(first, first + params.batch_size)
        replays.append(_replay(sales, requests.take(batch), candidates.source[batch], params))
    columns = zip(*(replay.candidates for replay in replays), strict=True)
    of_candidates = Fullness._make(map(np.concatenate, columns))
    # The bookings and the nights are the same in every replay.
    return replays[0]._replace(candidates=of_candidates)


def _replay(sales: Sales, requests: Bookings, source: Ints, params: TurnedAwayParams) -> Replay:
    """Replay the sales for some candidates. `source` says which booking each is a copy of."""
    everything = Bookings.joined([sales.bookings, requests, sales.free_bookings])
    first_free = sales.bookings.size + requests.size
    holds_stock = np.ones(everything.size, bool)
    holds_stock[sales.bookings.size : first_free] = False
    place = _place_within_time_stamp(sales.bookings.time)
    places = np.concatenate([place, place[source], np.zeros(sales.free_bookings.size)])

    size = everything.size
    fullness = Fullness(np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size, bool))
    nights: dict[int, Nights] = {}
    group = sales.pools.group[everything.pool]
    by_group = np.argsort(group, kind="stable")
    for rows in np.split(by_group, np.flatnonzero(np.diff(group[by_group])) + 1):
        in_group = _Group(sales, everything.take(rows), holds_stock[rows])
        found, nights_of_pools = in_group.replay(places[rows], params)
        nights |= nights_of_pools
        for column, values in zip(fullness, found, strict=True):
            column[rows] = values
    return Replay(
        bookings=fullness.take(slice(sales.bookings.size)),
        candidates=fullness.take(slice(sales.bookings.size, first_free)),
        nights=nights,
    )


def is_sold_out(held: Floats, capacity: Floats, unit: float, params: TurnedAwayParams) -> Bools:
    """Return which loads count as selling out. `unit` is the quantity of a small booking."""
    return _is_full(held, capacity, params.sold_out, room=unit)


def _is_full(held: Floats, capacity: Floats, share: float, room: float) -> Bools:
    """Return which loads reach a share of the capacity, or leave less than this much room."""
    is_used = (held > 0) & (capacity > TINY)
    lacks_room = held + room > capacity * (1 + NEGLIGIBLE)
    return is_used & (lacks_room | (held >= share * capacity))


def nights_of(
    times: Floats, peak: Floats, capacity: Floats, unit: float, params: TurnedAwayParams
) -> Nights:
    """Judge each date, given a pool's highest load and its capacity from each of some times on."""
    sold_out = is_sold_out(peak, capacity, unit, params)
    near = sold_out | _is_full(peak, capacity, params.near, room=2 * unit)

    midnights = DAY * np.unique(times[1:] // DAY)
    edges = np.concatenate([[-np.inf], np.union1d(midnights, midnights + DAY), [np.inf]])
    return Nights(
        sold_out=Steps(edges[:-1], Steps(times, sold_out.astype(float)).highest(edges)),
        near=Steps(edges[:-1], Steps(times, near.astype(float)).highest(edges)),
    )


def _place_within_time_stamp(times: Floats) -> Floats:
    """Return how far each request comes, from 0 to 1, among those with its time stamp."""
    first = times.searchsorted(times, "left")
    stop = times.searchsorted(times, "right")
    return (np.arange(len(times)) - first + 0.5) / (stop - first)


class _Group:
    """The requests and bookings of the pools that upgrades connect."""

    def __init__(self, sales: Sales, requests: Bookings, holds_stock: Bools) -> None:
        self._requests = requests
        self._holds_stock = holds_stock
        self._members = sales.pools.members[requests.pool[0]]
        self._choices = sales.pools.choice_places[self._members]
        self._member_asked_for = sales.pools.place[requests.pool]

        capacities = [sales.capacity[pool] for pool in self._members]
        changes = [capacity.times for capacity in capacities]
        held = requests.take(holds_stock)
        self._unit = booking_unit(held.quantity)
        #: The start of each segment, within which no load or capacity changes.
        self._times = np.unique(np.concatenate([held.start, held.end, *changes]))
        units = np.array([capacity.at(self._times) for capacity in capacities])
        self._capacity = np.maximum(units, TINY)

    def replay(
        self, places: Floats, params: TurnedAwayParams
    ) -> tuple[Fullness, dict[int, Nights]]:
        from rabbi_cli.calendar.turned_away import kernels

        requests = self._requests
        stays = kernels.Stays(
            first=self._times.searchsorted(requests.start, "right") - 1,
            stop=self._times.searchsorted(requests.end),
            quantity=requests.quantity,
            pool=self._member_asked_for,
            is_kept=requests.uncancelled,
        )
        # A cancellation comes after all the requests with its time stamp.
        cancelled = np.flatnonzero(self._holds_stock & ~requests.uncancelled)
        arrivals = np.where(self._holds_stock, kernels.BOOKING, kernels.REQUEST)
        kinds = np.append(arrivals, np.full(len(cancelled), kernels.CANCELLATION))
        rows = np.append(np.arange(requests.size), cancelled)
        times = np.append(requests.time, requests.cancelled[cancelled])
        order = np.lexsort((kinds, np.append(places, np.ones(len(cancelled))), times))
        replayed = kernels.replay(kinds[order], rows[order], stays, self._capacity, self._choices)

        fullest = np.maximum(self._times[replayed.fullest], requests.start)
        sold_out = np.zeros(requests.size, bool)
        nights = {}
        for member, pool in enumerate(self._members.tolist()):
            peak = replayed.peak[member]
            nights[pool] = nights_of(self._times, peak, self._capacity[member], self._unit, params)
            asks_for_it = requests.pool == pool
            sold_out[asks_for_it] = nights[pool].sold_out.at(fullest[asks_for_it]) > 0
        return Fullness(replayed.gross, replayed.net, fullest, sold_out), nights
