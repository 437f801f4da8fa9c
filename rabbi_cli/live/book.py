"""The bookings of a live calendar: those of the log, joined with what the journal holds.

The events are played again on top of the log, each at its own time. A booking that both have is
the journal's, unless the export shows what the journal never saw: a cancellation, other dates or
quantities, or a booking that was refused here and made all the same.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from rabbi_cli.arrivals.booking_log import REPORTED
from rabbi_cli.live.booking_events import BookingEvent, Change, LiveCalendar
from rabbi_cli.live.booking_lines import Texts
from rabbi_cli.live.controls import Json
from rabbi_cli.live.standing import latest_time, starting_rows
from rabbi_cli.model.bookings import NOWHERE, Bookings
from rabbi_cli.model.requests import REJECT, Requests

#: What tells two versions of a booking apart, as far as the stock goes.
Version = tuple[float, float, float, int]


@dataclass
class Entry:
    """A booking that has an id."""

    index: int  #: in the history
    texts: Texts  #: as it stands now
    #: Its request's event, if it came live, and the answer to its release, if it has had one.
    request: BookingEvent | None = None
    released: Json | None = None
    versions: set[Version] = field(default_factory=set)


class Book:
    """With `as_of`, it holds only what was known at that time."""

    def __init__(
        self, live: LiveCalendar, events: Sequence[BookingEvent], as_of: float | None = None
    ) -> None:
        self._live = live
        self._entries: dict[str, Entry] = {}
        changes, log = live.changes(events), live.log.bookings
        self.environment, self.context = live.setting.calendar(REPORTED, live.traces, explain=True)
        self._take_in_types()
        self.policy = live.policy.start(self.context)

        now = max([latest_time(log), *(change.time for change in changes)])
        if as_of is None:
            log = log._replace(cancelled=np.where(log.kept, np.inf, np.minimum(log.cancelled, now)))
        else:
            now, changes = as_of, [change for change in changes if change.time <= as_of]
        start, self._places = starting_rows(live, log, changes, now)
        self.environment.schedule(start, np.zeros(start.size, bool))
        for change in changes:
            self._enter(change, ask=not self.policy.stateless)
        self.environment.advance(now)
        if live.has_ids:
            self._take_in_export(log, now)
        self._tell_cancellations()

    def find(self, id: str) -> Entry | None:
        """An id that came live goes before a line number of the log."""
        if id in self._entries or id not in self._places:
            return self._entries.get(id)
        return Entry(self._index_of(id), self._live.texts_in_log(id))

    def row(self, entry: Entry) -> Bookings:
        return self.environment.history.row(entry.index)

    def goes_on_with_new_types(self) -> bool:
        """False if the book must be made again, for a policy that can't take them in."""
        if not self._take_in_types() or self.policy.add_types(self.context):
            return True
        if self.policy.stateless:
            self.policy = self._live.policy.start(self.context)
        return self.policy.stateless

    @contextmanager
    def trial(self, row: Bookings, replacing: Entry | None) -> Iterator[Requests]:
        """The request, with the stock of the booking that it replaces. Nothing changes for good."""
        environment = self.environment
        now, earlier = environment.history.now, replacing and self.row(replacing)
        if earlier:
            environment.hold(earlier, -1)
        try:
            yield environment.present(row)
        finally:
            environment.history.now = now
            if earlier:
                environment.hold(earlier, 1)

    def enter(self, change: Change) -> None:
        """Take in what was just decided."""
        self._enter(change, ask=False)

    def _enter(self, change: Change, ask: bool) -> None:
        event, before, after = change
        self.environment.advance(change.time)
        if before is None:
            assert after is not None and event.after is not None
            entry = Entry(self.environment.history.size, event.after, event)
            self._act(after, None, ask)
        else:
            assert event.id is not None and event.before is not None
            entry = self._entries.get(event.id) or Entry(self._index_of(event.id), event.before)
            entry.versions.add(_version(before))
            if after is None:
                self.environment.cancel(entry.index, change.time)
                entry.released = event.answer
            elif self._act(after, entry, ask) and event.after:
                entry.texts = event.after
        if after is not None and after.held[0] != NOWHERE:
            entry.versions.add(_version(after))
        if event.id is not None:
            self._entries[event.id] = entry
        self._tell_cancellations()

    def _act(self, row: Bookings, replacing: Entry | None, ask: bool) -> bool:
        """Give the row the pool that it holds. Returns whether it holds one."""
        environment, taken = self.environment, bool(row.held[0] != NOWHERE)
        if replacing and not taken:
            if ask:
                with self.trial(row, replacing) as requests:
                    self.policy.decide(requests)
            return False
        if replacing:
            environment.hold(self.row(replacing), -1)
        row = row._replace(time=np.array([environment.history.now]))
        requests = environment.present(row, replacing.index if replacing else None)
        if ask:
            self.policy.decide(requests)
        pools = requests.resource_index[0, :, 0].tolist()
        outcome = environment.record(pools.index(row.held[0]) if taken else REJECT)
        self._tell_cancellations()
        self.policy.observe(requests, outcome)
        return taken

    def _take_in_export(self, log: Bookings, now: float) -> None:
        environment = self.environment
        for id, entry in self._entries.items():
            if entry.released or (position := self._live.positions.get(id)) is None:
                continue
            row, earlier = log.take(np.array([position])), self.row(entry)
            if row.cancelled[0] <= now:
                environment.cancel(entry.index, row.cancelled[0])
            elif row.time[0] <= now and _version(row) not in entry.versions:
                row = row._replace(time=earlier.time, cancelled=earlier.cancelled, held=row.pool)
                environment.hold(earlier, -1)
                environment.hold(row, 1)
                environment.history.replace(entry.index, row)
                entry.texts = self._live.texts_in_log(id)

    def _take_in_types(self) -> bool:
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
