"""The rows of a calendar's log that live use starts from, and the pools that they hold."""

from collections.abc import Collection, Sequence

import numpy as np

from rabbi_cli.live.calendar.events import Change, LiveCalendar
from rabbi_cli.model.arrays import Bools, Ints
from rabbi_cli.model.bookings import NO_POOL, Bookings
from rabbi_cli.model.interval_inventory import IntervalInventory
from rabbi_cli.model.problem import Problem
from rabbi_cli.simulation.calendar_environment import CalendarEnvironment


def last_event_time(log: Bookings) -> float:
    """Return the time of the log's latest request or cancellation.

    A cancellation after its booking has ended may be a placeholder date, so it is ignored.
    """
    return float(log.cancelled[log.cancelled <= log.end].max(initial=log.time[-1]))


def starting_rows(
    live: LiveCalendar, log: Bookings, older: Sequence[Change], now: float
) -> tuple[Bookings, list[str]]:
    """Return the log's rows and their ids, as they were before the `older` changes.

    The `older` changes were made live before the log was exported. A booking that was requested
    live is left out. One that was amended or released is restored to its state before the first
    change.
    """
    first = {change.event.id: change for change in reversed(older) if change.event.id}
    found = {id: change.before for id, change in first.items() if change.before}
    rows, ids = Bookings.joined([log, *found.values()]), [*live.ids, *found]
    for position, id in enumerate(found, log.size):
        if id in live.positions:
            rows.time[position] = min(rows.time[position], log.time[live.positions[id]])
    order = np.argsort(rows.time, kind="stable")
    order = order[~np.isin(order, [live.positions[id] for id in first if id in live.positions])]
    rows = rows.take(order)
    held = _held_pools(live.log.problem, rows, order >= log.size, min(now, last_event_time(log)))
    return rows._replace(held=held), [ids[row] for row in order.tolist()]


def _held_pools(problem: Problem, rows: Bookings, known: Bools, now: float) -> Ints:
    """Return the pool that each row holds: the journal's if `known`, or else the requested pool.

    A log needn't record upgrades. If the requested pool has no room for a booking, the booking is
    assumed to hold an upgrade that has room, so that this unit isn't sold again.
    """
    assert problem.calendar is not None
    rows = rows._replace(held=np.where(known, rows.held, rows.pool))
    if not problem.calendar.upgrades:
        return rows.held
    inventory = IntervalInventory(problem.capacity)
    movable = _has_upgrade(problem, rows) & ~known
    order = np.lexsort((rows.start, movable))
    for row in order[_active(rows, now)[order]].tolist():
        if movable[row]:
            rows.held[row] = _pool_with_room(problem, inventory, rows, row)
        inventory.take(rows.held[row], rows.start[row], rows.end[row], rows.quantity[row])
    return rows.held


def move_oversold(environment: CalendarEnvironment, known: Collection[int]) -> None:
    """Move bookings out of an oversold pool, into another allowed pool that has room.

    Bookings whose pool is `known` are moved last, since the pools of the others were only guessed.
    """
    problem, history, inventory = environment.problem, environment.history, environment.inventory
    rows = history.bookings
    order = np.lexsort((rows.start, np.isin(np.arange(rows.size), list(known))))
    for index in order[(_has_upgrade(problem, rows) & _active(rows, history.now))[order]]:
        row = history.row(index)
        if not inventory.fits(row.held[0], row.start[0], row.end[0], 0):
            pool = _pool_with_room(problem, inventory, row, 0)
            environment.replace(index, row._replace(held=np.array([pool])))


def pools_of(problem: Problem, type: int) -> list[int]:
    """The pool that a type asks for, and then its upgrades."""
    pools: list[int] = problem.resource_index[problem.options_of(np.array([type]))[1], 0].tolist()
    return pools


def _pool_with_room(
    problem: Problem, inventory: IntervalInventory, rows: Bookings, row: int
) -> int:
    """The first of a row's pools that has room for it, or else the one that it holds."""
    booking = rows.start[row], rows.end[row], rows.quantity[row]
    fitting = (pool for pool in pools_of(problem, rows.type[row]) if inventory.fits(pool, *booking))
    return next(fitting, int(rows.held[row]))


def _has_upgrade(problem: Problem, rows: Bookings) -> Bools:
    return problem.has_option[rows.type].sum(axis=1) > 1


def _active(rows: Bookings, now: float) -> Bools:
    return (rows.time <= now) & (rows.cancelled > now) & (rows.end > now) & (rows.held != NO_POOL)
