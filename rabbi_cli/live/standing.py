"""The rows of a calendar's log that live use starts from, and the pools that they hold."""

from collections.abc import Mapping, Sequence

import numpy as np

from rabbi_cli.live.booking_events import Change, LiveCalendar
from rabbi_cli.model.arrays import Ints
from rabbi_cli.model.bookings import NOWHERE, Bookings
from rabbi_cli.model.inventory import IntervalInventory
from rabbi_cli.model.problem import Problem


def latest_time(log: Bookings) -> float:
    """A cancellation after its use has ended may be a placeholder date, and doesn't count."""
    return float(log.cancelled[log.cancelled <= log.end].max(initial=log.time[-1]))


def starting_rows(
    live: LiveCalendar, log: Bookings, changes: Sequence[Change], now: float
) -> tuple[Bookings, dict[str, int]]:
    """The rows on top of which the changes are played again, and the place of each id among them.

    A booking that came live is left to its events. One that they change is as they first found it.
    """
    first = {change.event.id: change for change in reversed(changes) if change.event.id}
    in_log = {id: live.positions[id] for id in first if id in live.positions}
    came_live = {in_log[id]: first[id].after for id in in_log if not first[id].before}
    came_live = came_live if live.has_ids else {}
    known = {
        row: int(own.held[0]) for row, own in came_live.items() if own and own.held[0] != NOWHERE
    }
    log = log._replace(held=held_pools(live.log.problem, log, known, min(now, latest_time(log))))

    found = {id: change.before for id, change in first.items() if change.before}
    rows = Bookings.joined([log, *found.values()])
    places = live.positions | {id: log.size + place for place, id in enumerate(found)}
    # Each changed booking takes the place of its row in the log, where it has one.
    rank = np.arange(rows.size)
    for id in found.keys() & in_log.keys():
        rows.time[places[id]] = min(rows.time[places[id]], log.time[in_log[id]])
        rank[places[id]], rank[in_log[id]] = in_log[id], NOWHERE
    rank[list(came_live)] = NOWHERE
    order = np.lexsort((rank, rows.time))
    order = order[rank[order] != NOWHERE]
    moved = np.full(rows.size, NOWHERE)
    moved[order] = np.arange(len(order))
    new = moved.tolist()
    return rows.take(order), {id: new[row] for id, row in places.items() if new[row] != NOWHERE}


def held_pools(problem: Problem, log: Bookings, known: Mapping[int, int], now: float) -> Ints:
    """The pool of each row: that which the journal knows, or else the one that it asks for.

    A log needn't say who was upgraded. So a booking for which its own pool has no room is taken to
    hold an upgrade that has, and that unit isn't sold again.
    """
    assert problem.calendar is not None
    held, inventory = log.pool.copy(), IntervalInventory(problem.capacity)
    held[list(known)] = list(known.values())
    if not problem.calendar.upgrades:
        return held
    rows = np.flatnonzero((log.cancelled > now) & (log.end > now) & (held != NOWHERE))
    movable = (problem.has_option[log.type[rows]].sum(axis=1) > 1) & ~np.isin(rows, list(known))
    for row in (
        *rows[~movable],
        *rows[movable][np.argsort(log.start[rows[movable]], kind="stable")],
    ):
        use = log.start[row], log.end[row], log.quantity[row]
        if row not in known:
            pools = problem.resource_index[problem.options_of(log.type[[row]])[1], 0]
            held[row] = next((pool for pool in pools if inventory.fits(pool, *use)), held[row])
        inventory.take(held[row], *use)
    return held
