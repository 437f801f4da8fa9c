"""The bookings of a live calendar: those of the log, joined with what the journal holds.

The events from before the present export are played again on top of it, each at its own time. A
booking that both have is then the journal's, unless the export shows what the journal never saw: a
cancellation, other dates or quantities, or a booking that was refused here and made all the same.
The later events follow, on just the book that they were decided on.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from rabbi_cli.arrivals.booking_log import REPORTED
from rabbi_cli.live.calendar.active_bookings import (
    latest_time,
    move_oversold,
    pools_of,
    starting_rows,
)
from rabbi_cli.live.calendar.events import BookingEvent, Change, LiveCalendar
from rabbi_cli.live.calendar.parsing import Texts
from rabbi_cli.live.controls import Json
from rabbi_cli.model.bookings import NOWHERE, Bookings
from rabbi_cli.model.requests import REJECT, Requests

#: What tells two versions of a booking apart, as far as the stock goes.
Version = tuple[float, float, float, int]


@dataclass
class BookEntry:
    """A booking that has an id."""

    index: int  #: in the history
    texts: Texts  #: as it stands now
    #: Its request's event, if it came live, and the answer to its release, if it has had one.
    request: BookingEvent | None = None
    released: Json | None = None


class Book:
    """With `as_of`, it holds only what was known at that time."""

    def __init__(
        self, live: LiveCalendar, events: Sequence[BookingEvent], as_of: float | None = None
    ) -> None:
        self._live = live
        self._entries: dict[str, BookEntry] = {}
        #: The ids whose amendment or release the export doesn't show, though it is the newer.
        self.not_exported: list[str] = []
        changes, log = live.changes(events), live.log.bookings
        self.environment, self.context = live.setting.calendar(REPORTED, live.traces, explain=True)
        self._add_new_types()
        self.policy = live.policy.start(self.context)

        count = max((n for n, event in enumerate(events, 1) if event.log != live.export), default=0)
        older, later = changes[:count], changes[count:]
        now = max([latest_time(log), *(change.time for change in older)])
        log = log._replace(cancelled=np.where(log.kept, np.inf, np.minimum(log.cancelled, now)))
        until = np.inf if as_of is None else as_of
        now = min(now, until)
        start, ids = starting_rows(live, log, older, now)
        self._places = {id: place for place, id in enumerate(ids)}
        self.environment.schedule(start, np.zeros(start.size, bool))
        self._play(older, until)
        self.environment.advance(now)
        if older:
            self._merge_export(log, older)
        self._tell_cancellations()
        self._play(later, until)
        if as_of is not None:
            self.environment.advance(as_of)

    def find(self, id: str) -> BookEntry | None:
        """An id that came live goes before a line number of the log."""
        if id in self._entries or id not in self._places:
            return self._entries.get(id)
        return BookEntry(self._index_of(id), self._live.texts_in_log(id))

    def row(self, entry: BookEntry) -> Bookings:
        return self.environment.history.row(entry.index)

    def accept_new_types(self) -> bool:
        """False if the book must be made again, for a policy that can't take them in."""
        if not self._add_new_types() or self.policy.add_types(self.context):
            return True
        if self.policy.stateless:
            self.policy = self._live.policy.start(self.context)
        return self.policy.stateless

    @contextmanager
    def trial(self, row: Bookings, replacing: BookEntry | None) -> Iterator[Requests]:
        """The request, with the stock of the booking that it replaces. Nothing changes for good."""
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
        """Take in what was just decided."""
        self._enter(change, ask=False)

    def _play(self, changes: Sequence[Change], until: float) -> None:
        for change in changes:
            if change.time <= until:
                self._enter(change, ask=not self.policy.stateless)

    def _enter(self, change: Change, ask: bool) -> None:
        event, before, after = change
        self.environment.advance(change.time)
        if before is None:
            assert after is not None and event.after is not None
            entry = BookEntry(self.environment.history.size, event.after, event)
            self._act(after, None, ask)
        else:
            assert event.id is not None and event.before is not None
            entry = self._entries.get(event.id) or BookEntry(self._index_of(event.id), event.before)
            # An export in between may have changed it.
            if _version(row := self.row(entry)) != _version(before) or row.held != before.held:
                self._replace(entry, before, event.before)
            if after is None:
                self.environment.cancel(entry.index, change.time)
                entry.released = event.answer
            elif self._act(after, entry, ask) and event.after:
                entry.texts = event.after
        if event.id is not None:
            self._entries[event.id] = entry
        self._tell_cancellations()

    def _act(self, row: Bookings, replacing: BookEntry | None, ask: bool) -> bool:
        """Give the row the pool that it holds. Returns whether it holds one."""
        environment, taken = self.environment, bool(row.held[0] != NOWHERE)
        if replacing and not taken:
            if ask:
                with self.trial(row, replacing) as requests:
                    self.policy.decide(requests)
            return False
        if earlier := self.row(replacing) if replacing else None:
            environment.hold(earlier, -1)
        row = row._replace(time=np.array([environment.history.now]))
        requests = self._present(row, earlier, replacing.index if replacing else None)
        if ask:
            self.policy.decide(requests)
        pools = requests.resource_index[0, :, 0].tolist()
        outcome = environment.record(pools.index(row.held[0]) if taken else REJECT)
        self._tell_cancellations()
        self.policy.observe(requests, outcome)
        return taken

    def _present(self, row: Bookings, earlier: Bookings | None, index: int | None) -> Requests:
        """An amendment that takes no more than before fits its pool, even if that is oversold."""
        requests = self.environment.present(row, index)
        if earlier and _is_within(row, earlier):
            assert requests.interval is not None
            own = self.environment.problem.has_option[row.type]
            requests.interval.fits[own & (requests.resource_index[:, :, 0] == earlier.held)] = True
            requests.feasible = requests.feasible | requests.interval.fits
        return requests

    def _merge_export(self, log: Bookings, older: Sequence[Change]) -> None:
        environment, now = self.environment, self.environment.history.now
        seen = {
            (event.id, _version(row))
            for event, *rows in older
            for row in rows
            if row and row.held[0] != NOWHERE
        }
        changed, exported = {change.event.id: change.time for change in older}, latest_time(log)
        for id, entry in self._entries.items():
            if (position := self._live.positions.get(id)) is None or log.time[position] > now:
                continue
            row, own = log.take(np.array([position])), self.row(entry)
            differs = entry.released or _version(row) != _version(own)
            if row.cancelled[0] <= now:
                environment.cancel(entry.index, row.cancelled[0])
            elif not entry.released and (id, _version(row)) not in seen:
                keeps = own.held[0] in pools_of(environment.problem, row.type[0])
                row = row._replace(held=own.held if keeps else row.pool)
                self._replace(entry, row, self._live.texts_in_log(id))
            elif differs and changed[id] < exported and row.end[0] > now:
                self.not_exported.append(id)
        if self._live.log.calendar.overbooking_cost is None:
            move_oversold(environment, [entry.index for entry in self._entries.values()])

    def _replace(self, entry: BookEntry, row: Bookings, texts: Texts) -> None:
        """Without asking or telling the policy."""
        self.environment.replace(entry.index, row)
        entry.texts = texts

    def _add_new_types(self) -> bool:
        if len(self._live.types) == len(self.environment.problem.types):
            return False
        self.environment.add_types(problem := self._live.problem())
        self.context = self.context.with_problem(problem, self.context.history)
        return True

    def _index_of(self, id: str) -> int:
        return int(self.environment.indices[self._places[id]])

    def _tell_cancellations(self) -> None:
        for undone in self.environment.new_cancellations():
            self.policy.observe(*undone)


def _version(row: Bookings) -> Version:
    return float(row.start[0]), float(row.end[0]), float(row.quantity[0]), int(row.pool[0])


def _is_within(row: Bookings, other: Bookings) -> bool:
    return bool(
        other.start <= row.start and row.end <= other.end and row.quantity <= other.quantity
    )
