"""The types and the history that a policy reads in live use. They follow the book and the clock."""

import math
from collections.abc import Iterable

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.problem import BookingType, calendar_problem
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.events import Booking


class BookingTypes:
    """The log's types and then each new one, with the problem that has them all.

    A type is new if a live request brings a category that the log doesn't have for its pool.
    """

    def __init__(self, log: BookingLog) -> None:
        self.problem = log.problem
        self._calendar = log.calendar
        capacities = log.problem.capacity.tolist()
        self._capacity = dict(zip(log.problem.resources, capacities, strict=True))
        #: Each type's number, by its pool and category.
        self._index: dict[tuple[str, str], int] = {
            type: index for index, type in enumerate(log.types)
        }

    def is_request(self, booking: Booking) -> bool:
        """Whether a booking asks for stock that the calendar has. A row left out may not."""
        asks_for_stock = booking.end > booking.start and booking.quantity > 0
        return asks_for_stock and booking.pool in self._capacity

    def is_new(self, booking: Booking) -> bool:
        """Whether the problem lacks a booking's type."""
        return (booking.pool, booking.category) not in self._index

    def index(self, booking: Booking) -> int:
        """Return the number of a booking's type in the problem."""
        return self._index[booking.pool, booking.category]

    def add(self, bookings: Iterable[Booking]) -> None:
        """Add those of the bookings' types that are new."""
        for booking in filter(self.is_request, bookings):
            self._index.setdefault((booking.pool, booking.category), len(self._index))
        self._update_problem()

    def drop_last(self) -> None:
        """Remove the type that was added last."""
        self._index.popitem()
        self._update_problem()

    def _update_problem(self) -> None:
        if len(self._index) != len(self.problem.types):
            types = [BookingType(pool, category) for pool, category in self._index]
            self.problem = calendar_problem(self._calendar, self._capacity, types)


class LiveHistory:
    """Keeps a `BookingHistory` filled with a book's bookings that were made by the current time.

    A booking that is dated later, by mistake or not, holds its stock but isn't in the history yet.
    The log's turned-away requests are in no book, and only this adds them to the history.
    """

    def __init__(
        self, history: BookingHistory, book: Book, types: BookingTypes, log: BookingLog
    ) -> None:
        self._history = history
        self._types = types
        self._turned_away = log.turned_away
        #: How many of those the history has.
        self._turned_away_added = 0
        #: Each request's row in the history.
        self._rows: dict[str, int] = {}
        #: The time of the history's last row.
        self._latest = -math.inf
        #: The keys of the requests that are dated later, with the earliest last.
        self._ahead: list[str] = []
        #: The keys of the bookings that were given stock for no reward.
        self._free: list[str] = []
        self.follow(book)

    def follow(self, book: Book) -> None:
        """Switch to a book. It is read at the next `move_to`."""
        self._book = book
        self._needs_reading = True

    def move_to(self, now: float) -> None:
        """Let the history have exactly the bookings that were made by a time."""
        if self._needs_reading or now < self._latest:
            self._read_book()
        bookings = self._book.bookings
        due = []
        while self._ahead and bookings[self._ahead[-1]].time <= now:
            due.append(self._ahead.pop())
        self._add(due, now)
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
            self._add([key], booking.time)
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
        return Bookings(
            time=np.array([booking.time for booking in bookings]),
            start=np.array([booking.start for booking in bookings]),
            end=np.array([booking.end for booking in bookings]),
            quantity=np.array([booking.quantity for booking in bookings]),
            reward=np.array([booking.reward for booking in bookings]),
            pool=np.array([pools[booking.pool] for booking in bookings], np.int64),
            type=np.array([self._types.index(booking) for booking in bookings], np.int64),
            cancelled=np.array([booking.cancelled for booking in bookings]),
            held=np.array([self._book.held_index(booking) for booking in bookings], np.int64),
        )

    def _read_book(self) -> None:
        """Start again with an empty history, and with all the book's requests still ahead."""
        bookings = self._book.bookings
        keys = [key for key, booking in bookings.items() if self._types.is_request(booking)]
        keys.sort(key=lambda key: bookings[key].time)
        self._history.clear()
        self._rows = {}
        self._turned_away_added = 0
        self._latest = -math.inf
        self._needs_reading = False
        self._ahead = [key for key in reversed(keys) if bookings[key].reward > 0]
        self._free = [key for key in keys if bookings[key].reward <= 0 and bookings[key].held]
        self._write_free()

    def _add(self, keys: list[str], now: float) -> None:
        """Add some of the book's requests, and the turned-away ones that were made by a time."""
        made_by_now = int(self._turned_away.time.searchsorted(now, "right"))
        due = slice(self._turned_away_added, made_by_now)
        has_turned_away = due.stop > due.start
        if not keys and not has_turned_away:
            return
        rows = self.table([self._book.bookings[key] for key in keys])
        places = np.arange(len(keys))
        if has_turned_away:
            self._turned_away_added = due.stop
            rows = Bookings.joined([rows, self._turned_away.take(due)])
            order = np.argsort(rows.time, kind="stable")
            rows = rows.take(order)
            places = np.flatnonzero(order < len(keys))
        first = self._history.add(rows)
        self._rows.update(zip(keys, (first + places).tolist(), strict=True))
        self._latest = float(rows.time[-1])
        cancelled = np.flatnonzero(~rows.uncancelled)
        in_order_of_time = cancelled[np.argsort(rows.cancelled[cancelled])]
        for row in in_order_of_time.tolist():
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
