"""The bookings of a live calendar: the log's bookings, merged with the journal's events.

Events from before the current export are replayed on top of it, each at its own time. If a booking
is in both, the journal's version is used, unless the export shows something that the journal never
recorded: a cancellation, different dates or quantities, or a booking that was rejected here but
made anyway. Later events are then replayed on exactly the state on which they were decided.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from rabbi_cli.arrivals.booking_log import REPORTED
from rabbi_cli.live.calendar.active_bookings import (
    last_event_time,
    move_oversold,
    pools_of,
    starting_rows,
)
from rabbi_cli.live.calendar.events import BookingEvent, Change, LiveCalendar
from rabbi_cli.live.calendar.parsing import Texts
from rabbi_cli.live.controls import Json
from rabbi_cli.model.bookings import NO_POOL, Bookings
from rabbi_cli.model.requests import REJECT, Requests

#: The fields that distinguish two versions of a booking in their effect on the stock.
Version = tuple[float, float, float, int]


@dataclass
class BookEntry:
    """A booking that has an id."""

    index: int  #: its row in the history
    texts: Texts  #: its current fields
    #: The event of its request, if it was made live, and the answer to its release, if any.
    request: BookingEvent | None = None
    released: Json | None = None


class Book:
    """The state of a live calendar. With `as_of`, it holds only what was known at that time."""

    def __init__(
        self, live: LiveCalendar, events: Sequence[BookingEvent], as_of: float | None = None
    ) -> None:
        self._live = live
        self._entries: dict[str, BookEntry] = {}
        #: The ids whose amendment or release is missing from the export, although that is newer.
        self.not_exported: list[str] = []
        changes, log = live.changes(events), live.log.bookings
        self.environment, self.context = live.setting.calendar(REPORTED, live.traces, explain=True)
        self._add_new_types()
        self.policy = live.policy.start(self.context)

        count = max((n for n, event in enumerate(events, 1) if event.log != live.export), default=0)
        older, later = changes[:count], changes[count:]
        now = max([last_event_time(log), *(change.time for change in older)])
        log = log._replace(
            cancelled=np.where(log.uncancelled, np.inf, np.minimum(log.cancelled, now))
        )
        until = np.inf if as_of is None else as_of
        now = min(now, until)
        start, ids = starting_rows(live, log, older, now)
        self._start_positions = {id: position for position, id in enumerate(ids)}
        self.environment.schedule(start, np.zeros(start.size, bool))
        self._replay(older, until)
        self.environment.advance(now)
        if older:
            self._merge_export(log, older)
        self._notify_cancellations()
        self._replay(later, until)
        if as_of is not None:
            self.environment.advance(as_of)

    def find(self, id: str) -> BookEntry | None:
        """Find a booking by id. The id of a live request takes precedence over a line number."""
        if id in self._entries or id not in self._start_positions:
            return self._entries.get(id)
        return BookEntry(self._index_of(id), self._live.texts_in_log(id))

    def row(self, entry: BookEntry) -> Bookings:
        return self.environment.history.row(entry.index)

    def accept_new_types(self) -> bool:
        """Add any new types. Returns False if the policy can't, and the book must be rebuilt."""
        if not self._add_new_types() or self.policy.add_types(self.context):
            return True
        if self.policy.stateless:
            self.policy = self._live.policy.start(self.context)
        return self.policy.stateless

    @contextmanager
    def trial(self, row: Bookings, replacing: BookEntry | None) -> Iterator[Requests]:
        """Present a request temporarily, with the stock of the booking that it replaces freed."""
        environment = self.environment
        now, earlier = environment.history.now, self.row(replacing) if replacing else None
        if earlier:
            environment.hold(earlier, -1)
        try:
            yield self._present(row, earlier, None)
        finally:
            environment.history.now = now
            if earlier:
                environment.hold(earlier, 1)

    def enter(self, change: Change) -> None:
        """Apply a change that was just decided."""
        self._enter(change, ask_policy=False)

    def _replay(self, changes: Sequence[Change], until: float) -> None:
        for change in changes:
            if change.time <= until:
                self._enter(change, ask_policy=not self.policy.stateless)

    def _enter(self, change: Change, ask_policy: bool) -> None:
        event, before, after = change
        self.environment.advance(change.time)
        if before is None:
            assert after is not None and event.after is not None
            entry = BookEntry(self.environment.history.size, event.after, event)
            self._act(after, None, ask_policy)
        else:
            assert event.id is not None and event.before is not None
            entry = self._entries.get(event.id) or BookEntry(self._index_of(event.id), event.before)
            # An intermediate export may have changed the booking.
            if _version(row := self.row(entry)) != _version(before) or row.held != before.held:
                self._replace(entry, before, event.before)
            if after is None:
                self.environment.cancel(entry.index, change.time)
                entry.released = event.answer
            elif self._act(after, entry, ask_policy) and event.after:
                entry.texts = event.after
        if event.id is not None:
            self._entries[event.id] = entry
        self._notify_cancellations()

    def _act(self, row: Bookings, replacing: BookEntry | None, ask_policy: bool) -> bool:
        """Record the row in the pool given by its `held`. Returns whether it holds a pool."""
        environment, taken = self.environment, bool(row.held[0] != NO_POOL)
        if replacing and not taken:
            if ask_policy:
                with self.trial(row, replacing) as requests:
                    self.policy.decide(requests)
            return False
        if earlier := self.row(replacing) if replacing else None:
            environment.hold(earlier, -1)
        row = row._replace(time=np.array([environment.history.now]))
        requests = self._present(row, earlier, replacing.index if replacing else None)
        if ask_policy:
            self.policy.decide(requests)
        pools = requests.resource_index[0, :, 0].tolist()
        outcome = environment.record(pools.index(row.held[0]) if taken else REJECT)
        self._notify_cancellations()
        self.policy.observe(requests, outcome)
        return taken

    def _present(self, row: Bookings, earlier: Bookings | None, index: int | None) -> Requests:
        """Present a request. An amendment that takes nothing extra fits even an oversold pool."""
        requests = self.environment.present(row, index)
        if earlier and _is_within(row, earlier):
            assert requests.interval is not None
            allowed = self.environment.problem.has_option[row.type]
            requests.interval.fits[allowed & (requests.resource_index[:, :, 0] == earlier.held)] = (
                True
            )
            requests.feasible = requests.feasible | requests.interval.fits
        return requests

    def _merge_export(self, log: Bookings, older: Sequence[Change]) -> None:
        environment, now = self.environment, self.environment.history.now
        seen = {
            (event.id, _version(row))
            for event, *rows in older
            for row in rows
            if row and row.held[0] != NO_POOL
        }
        changed, exported = {change.event.id: change.time for change in older}, last_event_time(log)
        for id, entry in self._entries.items():
            if (position := self._live.positions.get(id)) is None or log.time[position] > now:
                continue
            row, current = log.take(np.array([position])), self.row(entry)
            differs = entry.released or _version(row) != _version(current)
            if row.cancelled[0] <= now:
                environment.cancel(entry.index, row.cancelled[0])
            elif not entry.released and (id, _version(row)) not in seen:
                keeps_pool = current.held[0] in pools_of(environment.problem, row.type[0])
                row = row._replace(held=current.held if keeps_pool else row.pool)
                self._replace(entry, row, self._live.texts_in_log(id))
            elif differs and changed[id] < exported and row.end[0] > now:
                self.not_exported.append(id)
        if self._live.log.calendar.overbooking_cost is None:
            move_oversold(environment, [entry.index for entry in self._entries.values()])

    def _replace(self, entry: BookEntry, row: Bookings, texts: Texts) -> None:
        """Replace a booking without consulting or notifying the policy."""
        self.environment.replace(entry.index, row)
        entry.texts = texts

    def _add_new_types(self) -> bool:
        if len(self._live.types) == len(self.environment.problem.types):
            return False
        self.environment.add_types(problem := self._live.problem())
        self.context = self.context.with_problem(problem, self.context.history)
        return True

    def _index_of(self, id: str) -> int:
        return int(self.environment.indices[self._start_positions[id]])

    def _notify_cancellations(self) -> None:
        for undone in self.environment.new_cancellations():
            self.policy.observe(*undone)


def _version(row: Bookings) -> Version:
    return float(row.start[0]), float(row.end[0]), float(row.quantity[0]), int(row.pool[0])


def _is_within(row: Bookings, other: Bookings) -> bool:
    return bool(
        other.start <= row.start and row.end <= other.end and row.quantity <= other.quantity
    )
