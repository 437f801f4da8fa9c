"""A calendar's events so far, and the bookings that they lead to together with the export."""

import math
from functools import cached_property

from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.booking import Booking
from rabbi_cli.live.calendar.clock import Clock, recent_times
from rabbi_cli.live.calendar.events import Event, Exported, key_text, read_event, read_exported
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.merge import Merged, before_events, merged
from rabbi_cli.live.commands import Json, Kind
from rabbi_cli.support.errors import InputError


class EventLog:
    """The events, in two parts.

    The `older` ones were decided on another export or with other capacities, and are merged with
    this export. The `newer` ones then follow on exactly the state on which they were decided. All
    the stored records must be read before anything is computed from them.
    """

    def __init__(self, export: Export) -> None:
        self._export = export
        #: The events, and what exports have settled, in the journal's order.
        self._entries: list[Event | Exported] = []
        self._first_newer = 0
        #: Each booking's first event, which is its request if that was made live, and its line.
        self.first: dict[str, tuple[Event, int]] = {}
        #: The journal's line for the next record.
        self.next_line = 2

    @property
    def older(self) -> list[Event]:
        return _events(self._entries[: self._first_newer])

    @property
    def newer(self) -> list[Event]:
        return _events(self._entries[self._first_newer :])

    def read(self, record: Json) -> None:
        """Take in a record. Raises InputError if it contradicts the earlier ones."""
        if "exported" in record:
            self._add_exported(read_exported(record, self._export.texts))
            return
        event = read_event(record, self._export.texts)
        if event.export == self._export.fingerprint:
            self._check(event)
        self.add(event)

    def add(self, event: Event) -> None:
        self._entries.append(event)
        if event.export != self._export.fingerprint:
            self._first_newer = len(self._entries)
        self.first.setdefault(event.key, (event, self.next_line))
        self.next_line += 1

    @property
    def has_newer(self) -> bool:
        return self._first_newer < len(self._entries)

    def request(self, key: str) -> Booking | None:
        """Return a booking as it was first answered, if it was requested live."""
        if key not in self.first:
            return None
        event, _ = self.first[key]
        return event.after if event.kind is Kind.REQUEST else None

    def bookings(self) -> list[Booking]:
        """Return every version of a booking that the journal has."""
        versions: list[Booking | None] = []
        for entry in self._entries:
            versions += [entry.before, entry.after] if isinstance(entry, Event) else [entry.booking]
        return list(filter(None, versions))

    def clock(self) -> Clock:
        clock = Clock(self._export.calendar)
        for event in self.older:
            clock.enter(event)
        clock.enter_export(self._logged_times)
        for event in self.newer:
            clock.enter(event)
        return clock

    @property
    def surely_passed(self) -> float:
        return self._logged_times[0]

    @cached_property
    def merged(self) -> Merged:
        return merged(self._export, self._export.bookings, self._entries[: self._first_newer])

    def book_before_older(self) -> Book:
        return self._book(before_events(self._export.bookings, self.older), [], math.inf)

    def book_before_newer(self) -> Book:
        return self._book(self.merged.bookings, self.older, math.inf)

    def book_as_of(self, time: float) -> Book:
        """Return the book with only what was known at a time."""
        later = [event for event in self.older if event.time > time]
        logged = {
            key: booking if booking.cancelled <= time else booking._replace(cancelled=math.inf)
            for key, booking in before_events(self._export.bookings, later).items()
            if booking.time <= time
        }
        entries = self._entries[: self._first_newer]
        if later or time < self._export.latest:
            # What exports settled may be later too.
            entries = [event for event in self.older if event.time <= time]
        book = self._book(merged(self._export, logged, entries).bookings, _events(entries), time)
        for event in self.newer:
            if event.time <= time:
                book.enter(event)
        return book

    def _add_exported(self, entries: list[Exported]) -> None:
        """Every event before these is older, even if its export has come back unchanged."""
        self._entries += entries
        self._first_newer = len(self._entries)
        self.next_line += 1

    def _check(self, event: Event) -> None:
        """Check an event that was decided on this export."""
        is_known = event.key in self.first or event.key in self._export.bookings
        if event.kind is not Kind.REQUEST and not is_known:
            raise InputError(f"this line changes {key_text(event.key)}, but no request has that id")
        after = event.after
        if after and after.held not in (None, *self._export.calendar.pools_for(after.pool)):
            raise InputError(f"a request for {after.pool!r} can't be put in {after.held!r}")

    def _book(self, bookings: dict[str, Booking], events: list[Event], time: float) -> Book:
        book = Book(self._export.problem, bookings)
        placed = {event.key for event in events}
        book.infer_upgrades(placed, since=min(time, self.surely_passed))
        return book

    @cached_property
    def _logged_times(self) -> list[float]:
        """The log's recent times. A mistyped line mustn't come back through the export."""
        live = {event.key for event in self.older if event.kind is Kind.REQUEST}
        bookings = self._export.bookings
        others = [booking for key, booking in bookings.items() if key not in live]
        return recent_times(self._export.calendar, others or list(bookings.values())[:1])


def _events(entries: list[Event | Exported]) -> list[Event]:
    return [entry for entry in entries if isinstance(entry, Event)]
