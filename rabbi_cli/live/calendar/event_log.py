"""A calendar's events so far, and the bookings that they lead to together with the export."""

import math
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from rabbi_cli.calendar.timeline import ONLY_POOL
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.clock import Clock, recent_times
from rabbi_cli.live.calendar.events import Booking, Event, Exported, key_text, named_bookings
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.merge import Merged, before_events, merged
from rabbi_cli.live.calendar.records import exported_record, is_exported, read_event, read_exported
from rabbi_cli.live.commands import Json, Kind
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import warn


class _FirstEvent(NamedTuple):
    """A booking's first event, which is its request if that was made live."""

    event: Event
    line: int  #: in the journal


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
        #: The position in `_entries` at which the newer events begin.
        self._first_newer = 0
        self._first_events: dict[str, _FirstEvent] = {}
        #: The journal's line for the next record. The header is line 1.
        self.next_line = 2

    # Adding to the events.

    def read(self, record: Json) -> None:
        """Take in a record. Raises InputError if it contradicts the earlier ones."""
        if is_exported(record):
            self._add_exported(read_exported(record, self._export.texts))
            return
        event = read_event(record, self._export.texts)
        if event.export == self._export.fingerprint:
            self._check(event)
        self.add(event)

    def add(self, event: Event) -> None:
        """Add the event of the journal's next line."""
        self._entries.append(event)
        if event.export != self._export.fingerprint:
            self._first_newer = len(self._entries)
        if event.key not in self._first_events:
            self._first_events[event.key] = _FirstEvent(event, self.next_line)
        self.next_line += 1

    def settling_record(self) -> Json | None:
        """Return the record of what a new export has settled, if it has settled anything."""
        if self.newer or not self._merged.settled:
            return None
        settled = {key: self._merged.bookings[key] for key in self._merged.settled}
        return exported_record(settled, self._export.latest_request, self._export.texts)

    def _add_exported(self, entries: list[Exported]) -> None:
        """Every event before these is older, even if its export has come back unchanged."""
        self._entries += entries
        self._first_newer = len(self._entries)
        self.next_line += 1

    def _check(self, event: Event) -> None:
        """Check an event that was decided on this export."""
        is_known = event.key in self._first_events or event.key in self._export.bookings
        if event.kind is not Kind.REQUEST and not is_known:
            raise InputError(f"this line changes {key_text(event.key)}, but no request has that id")
        after = event.after
        if after is None or after.held is None:
            return
        if after.held not in self._export.calendar.pools_for(after.pool):
            raise InputError(f"a request for {after.pool!r} can't be put in {after.held!r}")

    # What follows from the events.

    @property
    def older(self) -> list[Event]:
        """The events that were decided on another export, or with other capacities."""
        return _events(self._older_entries)

    @property
    def newer(self) -> list[Event]:
        """The events since then, which were all decided on this export."""
        return _events(self._entries[self._first_newer :])

    def request(self, key: str) -> Booking | None:
        """Return a booking as it was first answered, if it was requested live."""
        first = self._first_events.get(key)
        if first is None or first.event.kind is not Kind.REQUEST:
            return None
        return first.event.after

    def bookings(self) -> list[Booking]:
        """Return every version of a booking that the journal has."""
        versions: list[Booking | None] = []
        for entry in self._entries:
            if isinstance(entry, Event):
                versions += [entry.before, entry.after]
            else:
                versions.append(entry.booking)
        return [booking for booking in versions if booking is not None]

    def clock(self) -> Clock:
        """Return the clock as the events and the export leave it."""
        clock = Clock(self._export.calendar)
        for event in self.older:
            clock.enter(event)
        clock.enter_export(self._logged_times)
        for event in self.newer:
            clock.enter(event)
        return clock

    def book_before_older(self) -> Book:
        """Return the book on which a policy can go through the older events again."""
        return self._book(before_events(self._export.bookings, self.older), placed_by=[])

    def book_before_newer(self) -> Book:
        """Return the book of the export, merged with the older events."""
        return self._book(self._merged.bookings, placed_by=self.older)

    def book_as_of(self, time: float) -> Book:
        """Return the book with only what was known at a time."""
        later = [event for event in self.older if event.time > time]
        logged = _known_at(time, before_events(self._export.bookings, later))
        entries = self._older_entries
        if later or time < self._export.latest:
            # What exports settled may be later too.
            entries = [event for event in self.older if event.time <= time]
        bookings = merged(self._export, logged, entries).bookings
        book = self._book(bookings, placed_by=_events(entries), as_of=time)
        for event in self.newer:
            if event.time <= time:
                book.enter(event)
        return book

    def _book(
        self, bookings: dict[str, Booking], placed_by: list[Event], as_of: float = math.inf
    ) -> Book:
        """Return a book in which only the events `placed_by` have said which pool is held."""
        book = Book(self._export.problem, bookings)
        known = {event.key for event in placed_by}
        book.infer_upgrades(known, since=min(as_of, self._surely_passed))
        return book

    @property
    def _older_entries(self) -> list[Event | Exported]:
        return self._entries[: self._first_newer]

    @cached_property
    def _merged(self) -> Merged:
        return merged(self._export, self._export.bookings, self._older_entries)

    @property
    def _surely_passed(self) -> float:
        return self._logged_times[0]

    @cached_property
    def _logged_times(self) -> list[float]:
        """The log's recent times. A mistyped line mustn't come back through the export."""
        made_live = {event.key for event in self.older if event.kind is Kind.REQUEST}
        bookings = self._export.bookings
        trusted = [booking for key, booking in bookings.items() if key not in made_live]
        if not trusted:
            trusted = list(bookings.values())[:1]
        return recent_times(self._export.calendar, trusted)

    # Where the journal and the export don't go together.

    def check_pools(self, book: Book, journal: Path | None) -> None:
        """Refuse a journal with a booking that is still to come, in a pool that is gone."""
        now = self._surely_passed
        for key, first in self._first_events.items():
            booking = book.bookings.get(key)
            if booking is None or not booking.active or booking.end <= now:
                continue
            if booking.held in book.pool_index:
                continue
            message = (
                f"{journal}:{first.line}: the log no longer has a pool that {key_text(key)} is "
                f"booked in, {booking.held!r}. Go back to the earlier import, or import an export "
                "that has this booking's id and pool"
            )
            # Listing the default name as a pool would make a second copy of the same units.
            if booking.held != ONLY_POOL and self._export.calendar.pooled:
                message += ". If that pool still exists, list every pool under `problem.capacity`"
            raise InputError(message)

    def warn_of_differences(self, now: float, journal: Path | None) -> None:
        """Name the bookings, still to come, on which the export and the journal differ."""
        changed_since = {event.key for event in self.newer}

        def still_open(keys: list[str]) -> list[str]:
            to_come = [key for key in keys if self._merged.bookings[key].end > now]
            return [key for key in to_come if key not in changed_since]

        lacking = still_open(self._merged.only_in_journal)
        if lacking:
            warn(
                f"{journal}: the export is newer than {named_bookings(lacking)}, but lacks them. "
                "They stay booked; release any that were cancelled."
            )
        not_exported = still_open(self._merged.not_exported)
        if not_exported:
            warn(
                f"{journal}: the export is newer than the amendment or release of "
                f"{named_bookings(not_exported)}, but doesn't show the change. The journal's "
                "version is kept. If a change was undone, record the booking as it is, with "
                '{"amend": ID, "option": "accept", ...} or a release.'
            )
        overridden = still_open(self._merged.overridden)
        if overridden:
            warn(
                f"{journal}: the export has another version of {named_bookings(overridden)} than "
                "the journal, and may be older. The export's version is used; amend any that are "
                "wrong."
            )


def _known_at(time: float, bookings: dict[str, Booking]) -> dict[str, Booking]:
    """Return the bookings that had been made by a time, without their later cancellations."""
    known = {}
    for key, booking in bookings.items():
        if booking.time <= time:
            was_cancelled = booking.cancelled <= time
            known[key] = booking if was_cancelled else booking._replace(cancelled=math.inf)
    return known


def _events(entries: list[Event | Exported]) -> list[Event]:
    return [entry for entry in entries if isinstance(entry, Event)]
