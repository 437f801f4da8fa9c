"""Live decisions on a calendar."""

import math
from functools import partial
from pathlib import Path

from rabbi_cli.calendar.setting import CalendarSetting
from rabbi_cli.experiment.load import Spec
from rabbi_cli.live.back_end import Proposal, Status
from rabbi_cli.live.calendar import journal_header, start_up
from rabbi_cli.live.calendar.answers import (
    booking_answer,
    decision_keys,
    option_name,
    shown,
    stock_during,
)
from rabbi_cli.live.calendar.booking import Booking
from rabbi_cli.live.calendar.booking_types import BookingTypes
from rabbi_cli.live.calendar.clock import Clock
from rabbi_cli.live.calendar.event_log import EventLog
from rabbi_cli.live.calendar.events import (
    Event,
    booking_key,
    event_record,
    exported_record,
    unnamed_key,
)
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.lines import BookingFields, BookingLines
from rabbi_cli.live.calendar.policy import LivePolicy
from rabbi_cli.live.calendar.requested import (
    Plausibility,
    differences,
    recorded_pools,
    requested_booking,
)
from rabbi_cli.live.commands import Command, Id, Json, Kind, Line, Recorded
from rabbi_cli.live.journal import Contents
from rabbi_cli.model.requests import REJECT
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.simulation.environment import check_actions
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import warn

_NO_IDS = (
    ". The log's rows have no ids, and a line number isn't one; to name them, import the export "
    "with --id"
)


class CalendarBackEnd:
    """The `BackEnd` of a calendar. Its policy, book and clock are built from the events."""

    _policy: LivePolicy
    _clock: Clock

    def __init__(self, spec: Spec, cell: Cell, policy: PolicySpec) -> None:
        assert isinstance(cell.setting, CalendarSetting)
        self._setting = cell.setting
        self._source, self._cell, self._policy_spec = spec.source, cell, policy
        self._export = Export(spec, cell.variant, cell.setting.log)
        self._calendar, self._texts = self._export.calendar, self._export.texts
        self._lines = BookingLines(cell.setting.log, self._export.flags)
        self._warns_of_no_id = self._export.has_ids
        self.id_advice = "" if self._export.has_ids else _NO_IDS
        self.reset()

    def read(self, line: Line) -> Command[BookingFields]:
        return self._lines.read(line)

    def key(self, id: Id) -> str:
        return booking_key(id)

    def continued(self, stored: Contents) -> Contents:
        return journal_header.continued(stored, self._export)

    def reset(self) -> None:
        self._events = EventLog(self._export)
        self._types = BookingTypes(self._setting.log)
        self._is_built = False

    def restore(self, record: Json) -> None:
        self._events.read(record)

    def start(self, journal: Path | None) -> Proposal | None:
        self._build_if_needed()
        export, events, book, now = self._export, self._events, self._policy.book, self._clock.now
        start_up.check_pools(export, events, book, journal)
        start_up.warn_if_oversold(export, book, now, self._source)
        start_up.warn_of_differences(events, now, journal)
        if self._policy_spec.traces_used(self._cell.traces):
            start_up.warn_if_no_forecast(self._setting.log, now, self._source)
        self._policy.prepare(now)
        if events.has_newer or not events.merged.settled:
            return None
        settled = {key: events.merged.bookings[key] for key in events.merged.settled}
        record = exported_record(settled, export.latest_request, self._texts)
        return Proposal(record, partial(events.read, record))

    def status(self, id: Id) -> Status | None:
        self._build_if_needed()
        key = booking_key(id)
        booking = self._policy.book.bookings.get(key)
        if booking is None:
            return None
        request, outdated = self._events.request(key), None
        if request is not None and request.active and not booking.active:
            outdated = "was cancelled in the export"
        elif request is not None and request.active and booking.use != request.use:
            outdated = "has been changed since"
        return Status(booking.active, shown(self._calendar, self._texts, booking), outdated)

    def difference(self, command: Command[BookingFields]) -> str | None:
        assert command.id is not None and command.details is not None
        key = booking_key(command.id)
        first = self._events.request(key) or self._policy.book.bookings[key]
        again = requested_booking(self._calendar, command.details, None, first.time)
        different = differences(first, again)
        if command.recorded is not None:
            pools = recorded_pools(self._calendar, again, command.recorded)
            is_same_option = first.held in pools if first.active else not pools
            if not is_same_option:
                different.append("option")
        if not different:
            return None
        return f' with a different {different[0]}. To change a booking, send {{"amend": ID, ...}}'

    def propose(self, command: Command[BookingFields]) -> Proposal:
        self._build_if_needed()
        if command.id is None:
            key = unnamed_key("journal", self._events.next_line)
        else:
            key = booking_key(command.id)
        earlier = self._policy.book.bookings.get(key)
        if earlier is None or command.kind is Kind.AMEND:
            return self._request(command, key, earlier)
        if command.kind is Kind.RELEASE:
            return self._release(command, key, earlier)
        return self._unchanged(command, earlier)

    def _request(
        self, command: Command[BookingFields], key: str, earlier: Booking | None
    ) -> Proposal:
        """Answer a request, or an amendment of the booking `earlier`."""
        booking = self._checked_booking(command, key, earlier)
        if command.recorded is not None:
            booking = self._as_recorded(command.recorded, key, booking, earlier)
        if earlier is not None and not earlier.active and booking.held is None:
            raise InputError(
                f"amend: {command.id!r} was rejected or cancelled; send a new request. If it has "
                'really been booked again, add "option": "accept"'
            )
        if earlier is not None and command.recorded is None and not differences(earlier, booking):
            return self._unchanged(command, earlier)

        has_new_type = self._types.is_new(booking)
        if has_new_type:
            self._policy.add_type(booking)
            self._build_if_needed()
        proposal = self._decide(command, key, booking, earlier)
        if has_new_type and not command.commit:
            self._policy.drop_type()
        return proposal

    def _decide(
        self, command: Command[BookingFields], key: str, booking: Booking, earlier: Booking | None
    ) -> Proposal:
        policy, problem = self._policy, self._types.problem
        before = None if earlier is None else _as_found(earlier)
        with policy.book.trying(key, None):
            requests = policy.present(booking, before)
            decision = policy.decide(requests, dry_run=not command.commit)
            explanation = decision_keys(problem, requests, decision)
        if command.recorded is None and decision is not None and booking.reward > 0:
            check_actions(problem, requests, decision.actions)
            action = int(decision.actions[0])
            if action != REJECT:
                booking = booking._replace(held=self._calendar.pools_for(booking.pool)[action])
        event = self._event(command, key, booking.time, before, booking)
        with policy.book.trying(key, event.result):
            answer = booking_answer(self._calendar, policy.book, booking)
        return self._proposal(command, event, answer | explanation)

    def _checked_booking(
        self, command: Command[BookingFields], key: str, earlier: Booking | None
    ) -> Booking:
        """Return the booking that a line asks for, at the time at which it is decided."""
        fields = command.details
        assert fields is not None
        time = self._clock.time_for(key, fields.time)
        booking = requested_booking(self._calendar, fields, earlier, time)
        if booking.pool not in self._export.problem.resources:
            raise InputError(f"resource: the spec no longer has the pool {booking.pool!r}")
        plausibility = Plausibility(self._export, self._clock)
        plausibility.check_quantity(booking)
        if command.recorded is None:
            if earlier is not None:
                plausibility.check_change_time(fields.time, booking)
            plausibility.check_not_past(fields.time, booking, earlier)
            plausibility.check_not_far_ahead(fields.time)
        return booking

    def _as_recorded(
        self, recorded: Recorded, key: str, booking: Booking, earlier: Booking | None
    ) -> Booking:
        """Give a booking the pool that a line records. If it has a choice, it prefers its own."""
        pools = recorded_pools(self._calendar, booking, recorded)
        if len(pools) < 2:
            return booking._replace(held=pools[0] if pools else None)
        preferred = earlier.held if earlier is not None and earlier.held in pools else booking.pool
        with self._policy.book.trying(key, None):
            return self._policy.book.with_room(booking._replace(held=preferred))

    def _release(self, command: Command[BookingFields], key: str, booking: Booking) -> Proposal:
        assert command.details is not None
        stated_time, book = command.details.time, self._policy.book
        plausibility = Plausibility(self._export, self._clock)
        plausibility.check_change_time(stated_time, booking)
        plausibility.check_not_far_ahead(stated_time)
        with book.trying(key, None):
            stock = stock_during(book, booking)
        answer = {"option": option_name(self._calendar, booking), "stock": stock}
        if booking.is_cancelled:
            return Proposal({"answer": {"release": command.id} | answer}, None)
        time = self._clock.time_for(key, stated_time)
        return self._proposal(command, self._event(command, key, time, booking, None), answer)

    def _unchanged(self, command: Command[BookingFields], booking: Booking) -> Proposal:
        answer = booking_answer(self._calendar, self._policy.book, booking)
        return Proposal({"answer": {command.kind.value: command.id} | answer}, None)

    def _event(
        self,
        command: Command[BookingFields],
        key: str,
        time: float,
        before: Booking | None,
        after: Booking | None,
    ) -> Event:
        assert command.details is not None
        stated_time, export = command.details.time, self._export.fingerprint
        return Event(command.kind, key, time, stated_time, before, after, export)

    def _proposal(self, command: Command[BookingFields], event: Event, answer: Json) -> Proposal:
        def apply() -> None:
            self._policy.enter(event)
            self._clock.enter(event)
            self._events.add(event)
            if command.id is None and answer["option"] and self._warns_of_no_id:
                self._warns_of_no_id = False
                warn(
                    "a booking without an id can't be amended or released, and is counted twice "
                    "once it appears in an export. Give each request the id that it has there."
                )

        answer = {command.kind.value: command.id} | answer
        return Proposal(event_record(event, answer, self._texts), apply)

    def _build_if_needed(self) -> None:
        """Build the policy, its book and the clock by going through the events."""
        if self._is_built and self._policy.is_current:
            return
        events, cell = self._events, self._cell
        self._is_built, older = False, events.older
        self._types.add([*self._export.bookings.values(), *events.bookings()])
        book = events.book_before_older() if older else events.book_before_newer()
        policy = LivePolicy(self._setting, self._policy_spec, cell.traces, self._types, book)
        if older:
            for event in older:
                policy.replay(event)
            policy.follow(events.book_before_newer())
        for event in events.newer:
            policy.replay(event)
        self._policy, self._clock, self._is_built = policy, events.clock(), True


def _as_found(booking: Booking) -> Booking:
    """Return a booking as an amendment finds it. If it is cancelled, it holds no pool."""
    return booking._replace(held=booking.held if booking.active else None, cancelled=math.inf)
