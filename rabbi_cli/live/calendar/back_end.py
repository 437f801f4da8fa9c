"""Live decisions on a calendar."""

import math
from functools import partial
from pathlib import Path

from rabbi_cli.calendar.setting import CalendarSetting
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.live.back_end import BackEnd, Proposal, Status
from rabbi_cli.live.calendar.answers import (
    booking_answer,
    decision_keys,
    option_name,
    shown,
    stock_during,
)
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.clock import Clock, DateChecks
from rabbi_cli.live.calendar.continuation import continued
from rabbi_cli.live.calendar.event_log import EventLog
from rabbi_cli.live.calendar.events import Booking, Event, booking_key, unnamed_key
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.history import BookingTypes
from rabbi_cli.live.calendar.lines import (
    BookingFields,
    BookingLines,
    differences,
    recorded_pools,
    requested_booking,
)
from rabbi_cli.live.calendar.log_warnings import warn_if_future_is_missing, warn_if_no_forecast
from rabbi_cli.live.calendar.oversold import warn_if_oversold, warn_of_displaced
from rabbi_cli.live.calendar.policy import LivePolicy
from rabbi_cli.live.calendar.records import event_record
from rabbi_cli.live.commands import Command, Id, Json, Kind, Line, Recorded
from rabbi_cli.live.journal import JournalContents
from rabbi_cli.live.migrations import (
    check_import_settings,
    refuse_bookings_in_episodes,
    warn_of_old_import,
)
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.simulation.environment import check_actions
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import warn

#: A larger quantity, as a multiple of the capacity, would swamp the other bookings' units.
_MAX_OVERBOOKING = 10**6
_NO_IDS = (
    ". The log's rows have no ids, and a line number isn't one; to name them, import the export "
    "with --id"
)


class CalendarBackEnd(BackEnd[BookingFields]):
    """The back end of a calendar. Its policy, book and clock are built from the events."""

    _policy: LivePolicy
    _clock: Clock
    _date_checks: DateChecks

    @staticmethod
    def check_spec(spec: Spec, variant: Variant, problem: Problem, journal: Path | None) -> None:
        refuse_bookings_in_episodes(spec, variant, problem, journal)
        warn_of_old_import(spec)
        check_import_settings(spec)

    def __init__(self, spec: Spec, cell: Cell, policy: PolicySpec) -> None:
        super().__init__(spec, cell, policy)
        assert isinstance(cell.setting, CalendarSetting)
        self._setting = cell.setting
        self._export = Export(spec, cell.variant, cell.setting.log)
        self._calendar = self._export.calendar
        self._texts = self._export.texts
        self._lines = BookingLines(cell.setting.log, self._export.flags)
        #: Whether the one warning of a booking without an id is still to be given.
        self._warns_of_no_id = self._export.has_ids
        if not self._export.has_ids:
            self.id_advice = _NO_IDS
        self.reset()

    def continued(self, stored: JournalContents) -> JournalContents:
        return continued(stored, self._export)

    def reset(self) -> None:
        self._events = EventLog(self._export)
        self._types = BookingTypes(self._setting.log)
        self._is_built = False

    def restore(self, record: Json) -> None:
        self._events.read(record)

    def start(self, journal: Path | None) -> Proposal | None:
        self._build_if_needed()
        now = self._clock.now
        self._events.check_pools(self._book, journal)
        warn_if_oversold(self._export, self._book, now, self._spec.source)
        warn_of_displaced(self._export, self._book, now, self._spec.source)
        self._events.warn_of_differences(now, journal)
        warn_if_future_is_missing(self._setting.log, self._spec.source)
        if self._policy_spec.traces_used(self._cell.traces):
            warn_if_no_forecast(self._setting.log, now, self._spec.source)
        self._policy.prepare(now)

        record = self._events.settling_record()
        if record is None:
            return None
        return Proposal(record, partial(self._events.read, record))

    def read(self, line: Line) -> Command[BookingFields]:
        return self._lines.read(line)

    def key(self, id: Id) -> str:
        return booking_key(id)

    def status(self, id: Id) -> Status | None:
        self._build_if_needed()
        key = booking_key(id)
        booking = self._book.bookings.get(key)
        if booking is None:
            return None
        details = shown(self._calendar, self._texts, booking)
        return Status(booking.active, details, _why_outdated(self._events.request(key), booking))

    def difference(self, command: Command[BookingFields]) -> str | None:
        assert command.id is not None
        key = booking_key(command.id)
        first = self._events.request(key) or self._book.bookings[key]
        again = requested_booking(self._calendar, _fields_of(command), None, first.time)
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
        earlier = self._book.bookings.get(key)
        if earlier is None or command.kind is Kind.AMEND:
            return self._request(command, key, earlier)
        if command.kind is Kind.RELEASE:
            return self._release(command, key, earlier)
        # The line repeats a row of the log.
        return self._unchanged(command, earlier)

    # Requests and amendments.

    def _request(
        self, command: Command[BookingFields], key: str, earlier: Booking | None
    ) -> Proposal:
        """Answer a request, or an amendment of the booking `earlier`."""
        booking = self._checked_booking(command, key, earlier)
        if command.recorded is not None:
            booking = self._as_recorded(command.recorded, key, booking, earlier)
        if earlier is not None:
            if not earlier.active and booking.held is None:
                raise InputError(
                    f"amend: {command.id!r} was rejected or cancelled; send a new request. If it "
                    'has really been booked again, add "option": "accept"'
                )
            if command.recorded is None and not differences(earlier, booking):
                return self._unchanged(command, earlier)

        has_new_type = self._types.is_new(booking)
        if has_new_type:
            self._policy.add_type(booking)
            self._build_if_needed()
        proposal = self._decide(command, key, booking, earlier)
        if has_new_type and not command.commit:
            self._policy.drop_type()
        return proposal

    def _checked_booking(
        self, command: Command[BookingFields], key: str, earlier: Booking | None
    ) -> Booking:
        """Return the booking that a line asks for, at the time at which it is decided."""
        fields = _fields_of(command)
        time = self._clock.time_for(key, fields.time)
        booking = requested_booking(self._calendar, fields, earlier, time)
        if booking.pool not in self._book.pool_index:
            raise InputError(f"resource: the spec no longer has the pool {booking.pool!r}")
        limit = _MAX_OVERBOOKING * max(self._book.inventory.capacity.largest, 1)
        if booking.quantity > limit:
            raise InputError(f"quantity: {booking.quantity:g} is over the limit of {limit:g}")
        # A recorded decision really happened, however odd its dates are.
        if command.recorded is None:
            if earlier is not None:
                self._date_checks.check_change_time(fields.time, booking)
            self._date_checks.check_not_past(fields.time, booking, earlier)
            self._date_checks.check_not_far_ahead(fields.time)
        return booking

    def _as_recorded(
        self, recorded: Recorded, key: str, booking: Booking, earlier: Booking | None
    ) -> Booking:
        """Give a booking the pool that a line records. If it has a choice, it prefers its own."""
        pools = recorded_pools(self._calendar, booking, recorded)
        if not pools:
            return booking._replace(held=None)
        if len(pools) == 1:
            return booking._replace(held=pools[0])
        preferred = earlier.held if earlier is not None and earlier.held in pools else booking.pool
        with self._book.trying(key, None):
            return self._book.with_room(booking._replace(held=preferred))

    def _decide(
        self, command: Command[BookingFields], key: str, booking: Booking, earlier: Booking | None
    ) -> Proposal:
        """Ask the policy, whose decision counts unless the line records one or earns nothing."""
        problem = self._types.problem
        before = None if earlier is None else _as_found(earlier)
        with self._book.trying(key, None):
            requests = self._policy.present(booking, before)
            decision = self._policy.decide(requests, dry_run=not command.commit)
            explanation = decision_keys(problem, requests, decision)
        if command.recorded is None and decision is not None and booking.reward > 0:
            check_actions(problem, requests, decision.actions)
            action = int(decision.actions[0])
            if action != REJECT:
                booking = booking._replace(held=self._calendar.pools_for(booking.pool)[action])

        event = self._event(command, key, booking.time, before, booking)
        with self._book.trying(key, event.result):
            answer = booking_answer(self._calendar, self._book, booking)
        return self._proposal(command, event, answer | explanation)

    # Other lines.

    def _release(self, command: Command[BookingFields], key: str, booking: Booking) -> Proposal:
        stated_time = _fields_of(command).time
        self._date_checks.check_change_time(stated_time, booking)
        self._date_checks.check_not_far_ahead(stated_time)
        with self._book.trying(key, None):
            stock = stock_during(self._book, booking)
        answer = {"option": option_name(self._calendar, booking), "stock": stock}
        if booking.is_cancelled:
            return Proposal({"answer": _with_id(command, answer)}, apply=None)
        time = self._clock.time_for(key, stated_time)
        event = self._event(command, key, time, before=booking, after=None)
        return self._proposal(command, event, answer)

    def _unchanged(self, command: Command[BookingFields], booking: Booking) -> Proposal:
        answer = booking_answer(self._calendar, self._book, booking)
        return Proposal({"answer": _with_id(command, answer)}, apply=None)

    # Events.

    def _event(
        self,
        command: Command[BookingFields],
        key: str,
        time: float,
        before: Booking | None,
        after: Booking | None,
    ) -> Event:
        stated_time = _fields_of(command).time
        return Event(command.kind, key, time, stated_time, before, after, self._export.fingerprint)

    def _proposal(self, command: Command[BookingFields], event: Event, answer: Json) -> Proposal:
        record = event_record(event, _with_id(command, answer), self._texts)
        books_without_id = command.id is None and bool(answer["option"])
        return Proposal(record, partial(self._enter, event, books_without_id))

    def _enter(self, event: Event, books_without_id: bool) -> None:
        self._policy.enter(event)
        self._clock.enter(event)
        self._events.add(event)
        if books_without_id and self._warns_of_no_id:
            self._warns_of_no_id = False
            warn(
                "a booking without an id can't be amended or released, and is counted twice once "
                "it appears in an export. Give each request the id that it has there."
            )

    # The state that follows from the events.

    @property
    def _book(self) -> Book:
        return self._policy.book

    def _build_if_needed(self) -> None:
        """Build the policy, its book and the clock by going through the events."""
        if self._is_built and self._policy.is_current:
            return
        self._is_built = False
        self._types.add([*self._export.bookings.values(), *self._events.bookings()])
        self._policy = self._policy_before_newer_events()
        for event in self._events.newer:
            self._policy.replay(event)
        self._clock = self._events.clock()
        self._date_checks = DateChecks(self._calendar, self._clock, self._texts)
        self._is_built = True

    def _policy_before_newer_events(self) -> LivePolicy:
        older = self._events.older
        if not older:
            return self._new_policy(self._events.book_before_newer())
        policy = self._new_policy(self._events.book_before_older())
        for event in older:
            policy.replay(event)
        policy.follow(self._events.book_before_newer())
        return policy

    def _new_policy(self, book: Book) -> LivePolicy:
        return LivePolicy(self._setting, self._policy_spec, self._cell.traces, self._types, book)


def _fields_of(command: Command[BookingFields]) -> BookingFields:
    assert command.details is not None
    return command.details


def _with_id(command: Command[BookingFields], answer: Json) -> Json:
    return {command.kind.value: command.id} | answer


def _as_found(booking: Booking) -> Booking:
    """Return a booking as an amendment finds it. If it is cancelled, it holds no pool."""
    held = booking.held if booking.active else None
    return booking._replace(held=held, cancelled=math.inf)


def _why_outdated(request: Booking | None, booking: Booking) -> str | None:
    """Say why a booking no longer has the stock that its live request was given, if it hasn't."""
    if request is None or not request.active:
        return None
    if not booking.active:
        return "was cancelled in the export"
    if booking.use != request.use:
        return "has been changed since"
    return None
