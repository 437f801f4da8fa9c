"""The bookings of a live calendar, and the stock that they hold."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from rabbi_cli.calendar.inventory import IntervalInventory
from rabbi_cli.calendar.loads import Steps, load
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.live.calendar.booking import Booking
from rabbi_cli.live.calendar.events import Event
from rabbi_cli.support.tolerances import ROUNDING


class Book:
    """Every booking by its key. An active one holds its stock, whether or not that fits."""

    def __init__(self, problem: CalendarProblem, bookings: dict[str, Booking]) -> None:
        self._calendar = problem.calendar
        self.pool_index = {pool: index for index, pool in enumerate(problem.resources)}
        self.bookings = dict(bookings)
        self.inventory = IntervalInventory(problem)
        for booking in bookings.values():
            self._take(booking)

    def enter(self, event: Event) -> None:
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

    def is_needed_elsewhere(self, pool: str, booking: Booking) -> bool:
        """Whether a booking would take units of a pool that the guests of an oversold one need.

        Some of those must move to another of their pools, even if none can for a whole stay.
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
        return bool((free[pool].at(times) - needed < booking.quantity - rounding).any())

    def with_room(self, booking: Booking) -> Booking:
        """Put a booking in a pool that has room, preferring its present one. It may have none."""
        for pool in (booking.held, *self._calendar.pools_for(booking.pool)):
            if pool in self.pool_index and self.inventory.fits(
                self.pool_index[pool], booking.start, booking.end, booking.quantity
            ):
                return booking._replace(held=pool)
        return booking

    def infer_upgrades(self, known: Collection[str], since: float) -> None:
        """Move bookings to another of their pools if theirs has no room.

        A log needn't record upgrades, but a booking that doesn't fit its pool must be somewhere,
        and that unit isn't for sale. The bookings whose pools are `known` are moved last, and
        only if overbooking isn't allowed.
        """
        upgradable = {asked for asked, _ in self._calendar.upgrades}
        movable = [
            key
            for key, booking in self.bookings.items()
            if booking.pool in upgradable and booking.active and booking.end > since
        ]
        movable.sort(key=lambda key: self.bookings[key].start)
        unknown = {key: self.bookings[key] for key in movable if key not in known}
        for key, booking in unknown.items():
            self._put(key, booking._replace(held=None))
        for key, booking in unknown.items():
            self._put(key, self.with_room(booking))
        if self._calendar.overbooking_cost is not None:
            return
        for key in [*unknown, *(key for key in movable if key in known)]:
            booking = self.bookings[key]
            with self.trying(key, None):
                moved = self.with_room(booking)
            self._put(key, moved)

    def _movable_units(self, source: str, target: str) -> Steps:
        """Return the units of one pool that are held by bookings that may use another."""
        asked = {pool for pool in self.pool_index if target in self._calendar.pools_for(pool)}
        movable = [
            (booking.start, booking.end, booking.quantity)
            for booking in self.bookings.values()
            if booking.held == source and booking.pool in asked and booking.active
        ]
        return load(*np.reshape(movable, (-1, 3)).T)

    def _put(self, key: str, booking: Booking) -> None:
        self._free(self.bookings.get(key))
        self._take(booking)
        self.bookings[key] = booking

    def _take(self, booking: Booking | None, sign: int = 1) -> None:
        if booking is not None and booking.active and booking.held in self.pool_index:
            pool = self.pool_index[booking.held]
            self.inventory.take(pool, booking.start, booking.end, sign * booking.quantity)

    def _free(self, booking: Booking | None) -> None:
        self._take(booking, sign=-1)
