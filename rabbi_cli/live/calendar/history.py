"""The history that a policy reads in live use. It follows the book and the clock."""

import math

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL, Bookings
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.booking import Booking
from rabbi_cli.live.calendar.booking_types import BookingTypes


class LiveHistory:
    """Keeps a `BookingHistory` filled with a book's bookings that were made by the current time.

    A booking that is dated later, by mistake or not, holds its stock but isn't in the history yet.
    """

    def __init__(self, history: BookingHistory, book: Book, types: BookingTypes) -> None:
        self._history, self._types = history, types
        #: Each request's row in the history, and the time of the last row.
        self._rows: dict[str, int] = {}
        self._latest = -math.inf
        #: The keys of the requests that are dated later, with the earliest last.
        self._ahead: list[str] = []
        #: The keys of the bookings that were given stock for no reward.
        self._free: list[str] = []
        self.follow(book)

    def follow(self, book: Book) -> None:
        """Switch to a book. It is read at the next `move_to`."""
        self._book, self._needs_reading = book, True

    def move_to(self, now: float) -> None:
        if self._needs_reading or now < self._latest:
            self._read_book()
        bookings, due = self._book.bookings, []
        while self._ahead and bookings[self._ahead[-1]].time <= now:
            due.append(self._ahead.pop())
        self._add(due)
        self._history.now = now

    def update(self, key: str, is_new: bool) -> None:
        """Take in a booking that the book has just added at the current time, or changed.

        After an unusual change, such as one to a booking that is dated later, the book is reread.
        """
        booking = self._book.bookings[key]
        if self._needs_reading or not self._types.is_request(booking):
            return
        is_paid = booking.reward > 0
        if is_paid and is_new and booking.time >= self._latest:
            self._add([key])
        elif is_paid and key in self._rows and booking.is_cancelled:
            self._history.cancel(self._rows[key], booking.cancelled)
        elif is_paid and key in self._rows:
            self._history.replace(self._rows[key], self.table([booking]))
        elif not is_paid and (is_new or key in self._free):
            self._update_free(key)
        else:
            self._needs_reading = True

    def table(self, bookings: list[Booking]) -> Bookings:
        """Convert bookings to arrays."""
        pools = self._book.pool_index
        time, start, end, quantity, reward, pool, _, held, cancelled, _ = zip(
            *bookings, strict=True
        )
        return Bookings(
            time=np.array(time),
            start=np.array(start),
            end=np.array(end),
            quantity=np.array(quantity),
            reward=np.array(reward),
            pool=np.array([pools[name] for name in pool]),
            type=np.array([self._types.index(booking) for booking in bookings]),
            cancelled=np.array(cancelled),
            held=np.array([pools.get(name, NO_POOL) for name in held]),
        )

    def _read_book(self) -> None:
        bookings = self._book.bookings
        keys = [key for key, booking in bookings.items() if self._types.is_request(booking)]
        keys.sort(key=lambda key: bookings[key].time)
        self._history.clear()
        self._rows, self._latest, self._needs_reading = {}, -math.inf, False
        self._ahead = [key for key in reversed(keys) if bookings[key].reward > 0]
        self._free = [key for key in keys if bookings[key].reward <= 0 and bookings[key].held]
        self._write_free()

    def _add(self, keys: list[str]) -> None:
        if not keys:
            return
        rows = self.table([self._book.bookings[key] for key in keys])
        first = self._history.add(rows)
        self._rows.update(zip(keys, range(first, first + rows.size), strict=True))
        self._latest = float(rows.time[-1])
        cancelled = np.flatnonzero(~rows.uncancelled)
        for row in cancelled[np.argsort(rows.cancelled[cancelled])].tolist():
            self._history.cancel(first + row, float(rows.cancelled[row]))

    def _update_free(self, key: str) -> None:
        if self._book.bookings[key].held is None:
            return
        if key not in self._free:
            self._free.append(key)
        self._write_free()

    def _write_free(self) -> None:
        if self._free:
            bookings = [self._book.bookings[key] for key in self._free]
            self._history.set_free_bookings(self.table(bookings))
