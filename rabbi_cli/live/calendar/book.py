"""The bookings of a live calendar, and the stock that they hold."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.inventory import IntervalInventory
from rabbi_cli.calendar.loads import Steps, load
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.live.calendar.events import Booking, Event
from rabbi_cli.support.tolerances import ROUNDING


class Book:
    """Every booking by its key. An active one holds its stock, whether or not that fits.

    A booking's `pool` is the one that it asked for, and `held` is the one that it was given.
    """

    def __init__(self, problem: CalendarProblem, bookings: dict[str, Booking]) -> None:
        self._calendar = problem.calendar
        self.pool_index = {pool: index for index, pool in enumerate(problem.resources)}
        self.bookings = dict(bookings)
        self.inventory = IntervalInventory(problem)
        for booking in bookings.values():
            self._take(booking)

    def enter(self, event: Event) -> None:
        """Make the change that an event has decided."""
        self._put(event.key, event.result)

    @contextmanager
    def trying(self, key: str, booking: Booking | None) -> Iterator[None]:
        """For a while, let the stock be as if this key had another booking, or none."""
        current = self.bookings.get(key)
        self._free(current)
        self._take(booking)
        try:
            yield
        finally:
            self._free(booking)
            self._take(current)

    def held_index(self, booking: Booking) -> int:
        """Return the index of the pool that a booking was given, or NO_POOL."""
        if booking.held is None:
            return NO_POOL
        return self.pool_index.get(booking.held, NO_POOL)

    def is_needed_elsewhere(self, pool: str, booking: Booking) -> bool:
        """Whether a booking would take units of a pool that an oversold pool's guests will need.

        Some of those guests must be moved. The units that they need are counted moment by moment,
        so they count even if no guest could move for a whole stay.
        """
        if not self._calendar.upgrades or self._calendar.overbooking_cost is not None:
            return False
        free = {
            name: self.inventory.free(index, booking.start, booking.end)
            for name, index in self.pool_index.items()
        }
        rounding = ROUNDING * booking.quantity
        oversold = [name for name in free if name != pool and free[name].values.min() < -rounding]
        if not oversold:
            return False
        times = np.concatenate([steps.times for steps in free.values()]).clip(min=booking.start)
        times = times[times < booking.end]
        needed = np.zeros(len(times))
        for name in oversold:
            excess = np.maximum(-free[name].at(times), 0)
            needed += np.minimum(excess, self._movable_units(name, pool).at(times))
        spare = free[pool].at(times) - needed
        return bool((spare < booking.quantity - rounding).any())

    def with_room(self, booking: Booking) -> Booking:
        """Put a booking in a pool that has room, preferring its present one.

        If no pool has room, the booking is returned as it is.
        """
        for pool in (booking.held, *self._calendar.pools_for(booking.pool)):
            if pool not in self.pool_index:
                continue
            index = self.pool_index[pool]
            if self.inventory.fits(index, booking.start, booking.end, booking.quantity):
                return booking._replace(held=pool)
        return booking

    def infer_upgrades(self, known: Collection[str], since: float) -> None:
        """Move bookings to another of their pools if theirs has no room.

        A log needn't record upgrades, but a booking that doesn't fit its pool must be somewhere,
        and that unit isn't for sale. Only bookings that end after `since` move. `known` has the
        keys of those whose pools were recorded, which move last, and only if overbooking isn't
        allowed.
        """
        movable = self._upgradable_keys(since)
        # In order of their starts, the bookings whose pools aren't known are placed afresh.
        unknown = {key: self.bookings[key] for key in movable if key not in known}
        for key, booking in unknown.items():
            self._put(key, booking._replace(held=None))
        for key, booking in unknown.items():
            self._put(key, self.with_room(booking))
        if self._calendar.overbooking_cost is not None:
            return

        # Any booking that is now in an oversold pool moves, if another of its pools has room.
        known_and_movable = [key for key in movable if key in known]
        for key in [*unknown, *known_and_movable]:
            with self.trying(key, None):
                moved = self.with_room(self.bookings[key])
            self._put(key, moved)

    def _upgradable_keys(self, since: float) -> list[str]:
        """Return the bookings that have a choice of pools after a time, in order of start."""
        upgradable = {asked for asked, _ in self._calendar.upgrades}
        keys = [
            key
            for key, booking in self.bookings.items()
            if booking.pool in upgradable and booking.active and booking.end > since
        ]
        return sorted(keys, key=lambda key: self.bookings[key].start)

    def _movable_units(self, source: str, target: str) -> Steps:
        """Return the units of the pool `source` whose bookings could move to `target`."""
        asked = {pool for pool in self.pool_index if target in self._calendar.pools_for(pool)}
        movable = [
            booking
            for booking in self.bookings.values()
            if booking.held == source and booking.pool in asked and booking.active
        ]
        starts = np.array([booking.start for booking in movable])
        ends = np.array([booking.end for booking in movable])
        quantities = np.array([booking.quantity for booking in movable])
        return load(starts, ends, quantities)

    def _put(self, key: str, booking: Booking) -> None:
        self._free(self.bookings.get(key))
        self._take(booking)
        self.bookings[key] = booking

    def _take(self, booking: Booking | None) -> None:
        if booking is not None:
            self._hold(booking, booking.quantity)

    def _free(self, booking: Booking | None) -> None:
        if booking is not None:
            self._hold(booking, -booking.quantity)

    def _hold(self, booking: Booking, amount: float) -> None:
        """Only an active booking in a pool that still exists has any effect on the stock."""
        if booking.active and booking.held in self.pool_index:
            self.inventory.take(self.pool_index[booking.held], booking.start, booking.end, amount)
