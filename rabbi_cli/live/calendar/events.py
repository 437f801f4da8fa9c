"""The events of live use on a calendar. The journal has one record for each event."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from rabbi_cli.arrivals.bookings import bookings_of, unknown_pool
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.live.calendar.parsing import FIELDS, Texts, id_text
from rabbi_cli.live.controls import Json
from rabbi_cli.live.journal import UnusableJournal
from rabbi_cli.live.journal_header import export_hash, has_ids
from rabbi_cli.model.bookings import NO_POOL, Bookings
from rabbi_cli.model.calendar_problem import calendar_problem
from rabbi_cli.model.problem import Problem
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.readers.bookings import rows_of
from rabbi_cli.readers.sheet import Column, Sheet
from rabbi_cli.support.errors import InputError

#: Enough digits to distinguish the exports that one journal refers to.
_HASH_DIGITS = 12


@dataclass(frozen=True)
class BookingEvent:
    """A request, an amendment or a release.

    `before` and `after` have the fields of a row of the log, with the time of the event, and
    `held`, which is the pool that the booking holds or None. A release has only `before`, and a
    request has only `after`.
    """

    answer: Json
    before: Json | None
    after: Json | None
    log: str  #: the hash of the export on which it was decided
    line: int = 0

    @classmethod
    def of(cls, record: Json, pools: list[str]) -> "BookingEvent":
        event = cls(
            record["answer"], record["before"], record["after"], record["log"], record["line"]
        )
        expected = {"id": (False, True), "amend": (True, True), "release": (True, False)}
        if (bool(event.before), bool(event.after)) != expected[event.kind]:
            raise InputError("the line's bookings don't match its answer")
        for booking in filter(None, (event.before, event.after)):
            if not all(isinstance(booking[name], str) for name in FIELDS):
                raise TypeError
            for pool in (booking["resource"], booking["held"] or booking["resource"]):
                if cause := unknown_pool(pool, pools):
                    raise UnusableJournal(
                        f"the log no longer has a pool that the journal used: {cause}. Import an "
                        "export that has a row for that pool, or start a new journal"
                    )
        return event

    @property
    def kind(self) -> Literal["id", "amend", "release"]:
        return (
            "release" if "release" in self.answer else "amend" if "amend" in self.answer else "id"
        )

    @property
    def id(self) -> str | None:
        return None if (id := self.answer[self.kind]) is None else id_text(id)

    @property
    def record(self) -> Json:
        return {"log": self.log, "before": self.before, "after": self.after, "answer": self.answer}


class Change(NamedTuple):
    """An event, with its bookings on the timeline."""

    event: BookingEvent
    before: Bookings | None
    after: Bookings | None

    @property
    def time(self) -> float:
        row = self.after or self.before
        assert row is not None
        return float(row.time[0])


class LiveCalendar:
    """The data of a live calendar other than its events. `types` grows as new types arrive."""

    def __init__(
        self, spec: Spec, variant: Variant, policy: PolicySpec, traces: float, journal: Path | None
    ) -> None:
        self.export = export_hash(spec)[:_HASH_DIGITS]
        self.setting, self.policy, self.traces = variant.settings[1], policy, traces
        self.log, self.has_ids, self._journal = self.setting.bookings, has_ids(variant), journal
        self.pools = list(self.log.problem.resources)
        self.types = {type: index for index, type in enumerate(self.log.types)}
        self.ids = [id_text(id) for id in self.log.rows.texts("id")]
        self.positions = {id: row for row, id in enumerate(self.ids)}

    def problem(self) -> Problem:
        capacity = dict(zip(self.pools, self.log.problem.capacity.tolist(), strict=True))
        return calendar_problem(self.log.calendar, capacity, list(self.types))

    def texts_in_log(self, id: str) -> Texts:
        row = self.log.rows.take(np.array([self.positions[id]]))
        return {name: row.texts(name)[0] for name in FIELDS}

    def changes(self, events: Sequence[BookingEvent]) -> list[Change]:
        """Convert events to changes. Their bookings are parsed together, which is much faster."""
        parts = [(event, part) for event in events for part in (event.before, event.after) if part]
        rows = self.rows([part for _, part in parts], [event.line for event, _ in parts])
        each = (rows.take(slice(row, row + 1)) for row in range(rows.size))
        return [
            Change(event, next(each) if event.before else None, next(each) if event.after else None)
            for event in events
        ]

    def rows(self, bookings: Sequence[Json], lines: Sequence[int] = (0,)) -> Bookings:
        if not bookings:
            return Bookings.empty()
        columns = {name: Column.of(booking[name] for booking in bookings) for name in FIELDS}
        source = str(self._journal) if any(lines) else ""
        read = rows_of(Sheet(source, list(FIELDS), columns, np.array(lines)))
        held = [
            self.pools.index(booking["held"]) if booking.get("held") else NO_POOL
            for booking in bookings
        ]
        rows = bookings_of(read, self.log.calendar, self.pools, self.types)
        return rows._replace(held=np.array(held))


class EventReader:
    """Reads a journal's records. Raises InputError if one is inconsistent with earlier ones."""

    def __init__(self, live: LiveCalendar) -> None:
        self.events: list[BookingEvent] = []
        self._live, self._requested, self._released = live, set[str | None](), set[str | None]()
        self._known_ids = set[str | None](live.positions)

    def restore(self, record: Json) -> None:
        event = BookingEvent.of(record, self._live.pools)
        if event.kind != "id" and (event.id in self._released or event.id is None):
            raise InputError(f"this line changes {event.id!r}, which was already released")
        if (
            event.kind != "id"
            and event.log == self._live.export
            and event.id not in self._known_ids
        ):
            raise InputError(f"this line changes {event.id!r}, but no request has that id")
        if event.kind == "id" and event.id is not None and event.id in self._requested:
            raise InputError(f"the id {event.id!r} is decided a second time")
        if event.after and (pool := event.after["held"]):
            asked = event.after["resource"] or self._live.pools[0]
            if pool not in self._live.log.calendar.pools_for(asked):
                raise InputError(f"a request for {asked!r} can't be put in {pool!r}")
        if event.kind == "id":
            self._requested.add(event.id)
            self._released.discard(event.id)
        elif event.kind == "release":
            self._released.add(event.id)
        self._known_ids.add(event.id)
        self.events.append(event)
