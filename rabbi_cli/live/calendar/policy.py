"""A policy on a live calendar: what it is asked, and what it is told."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

from rabbi_cli.calendar.history import BookingRow
from rabbi_cli.calendar.policies import CalendarPricePolicy
from rabbi_cli.calendar.requests import (
    CalendarRequests,
    RequestCounter,
    RequestNumbers,
    interval_of,
)
from rabbi_cli.calendar.setting import CalendarSetting
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.events import Booking, Event
from rabbi_cli.live.calendar.history import BookingTypes, LiveHistory
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy, decision_of, observes
from rabbi_cli.policies.spec import PolicySpec


class _Accepted(NamedTuple):
    """A booking as the policy accepted it, which is how it is shown again if it is cancelled."""

    booking: Booking
    numbers: RequestNumbers


class LivePolicy:
    """Shows a policy the bookings of a book, in the same form as a backtest does."""

    def __init__(
        self,
        setting: CalendarSetting,
        spec: PolicySpec,
        traces: float,
        types: BookingTypes,
        book: Book,
    ) -> None:
        self.book = book
        self._spec = spec
        self._types = types
        self._calendar = setting.log.calendar
        setting = replace(setting, problem=types.problem)
        self._context = setting.context(spec.traces_used(traces), explain=True)
        self._history = LiveHistory(self._context.history, book, types, setting.log)
        self._policy = spec.start(self._context)
        self._requests = self._new_requests()
        self._counter = RequestCounter()
        #: The bookings that it accepted, and whose cancellation it hasn't been told of.
        self._accepted: dict[str, _Accepted] = {}
        #: False once its state has moved on from the events in the book, so that it is no use.
        self.is_current = True

    def follow(self, book: Book) -> None:
        """Switch to the book of a newer export, and tell the policy what that has cancelled."""
        self.book = book
        self._history.follow(book)
        self._requests = self._new_requests()
        cancelled = [key for key in self._accepted if not book.bookings[key].active]
        for key in cancelled:
            self._undo(key, tell=not self._policy.stateless)

    def add_type(self, booking: Booking) -> None:
        """Add a booking's type, which is new. A policy with state may need to be rebuilt for it."""
        self._types.add([booking])
        self._use_types()
        if not self._policy.add_types(self._context):
            self._restart()

    def drop_type(self) -> None:
        """Undo `add_type`, for a request that was only tried."""
        self._types.drop_last()
        self._use_types()
        self._restart()

    def prepare(self, now: float) -> None:
        """Read the history and make the forecast, so that the first request needn't wait."""
        self._history.move_to(now)
        if isinstance(self._policy, CalendarPricePolicy):
            self._policy.prices.refresh()

    def present(self, booking: Booking, replaced: Booking | None) -> Requests:
        """Present a request. The stock of a booking that it replaces must have been freed.

        An amendment that takes no more than before fits even an oversold pool.
        """
        self._history.move_to(booking.time)
        row = BookingRow.of(self._history.table([booking]))
        requests = self._requests.of(row, self._counter.numbers(booking.time))
        fits = interval_of(requests).fits[0]
        kept_pool = None
        if replaced is not None and booking.is_within(replaced):
            kept_pool = replaced.held
        for option, pool in enumerate(self._calendar.pools_for(booking.pool)):
            if pool == kept_pool:
                fits[option] = True
            elif self.book.is_needed_elsewhere(pool, booking):
                fits[option] = False
        if self._calendar.overbooking_cost is None:
            requests.feasible = interval_of(requests).fits
        return requests

    def decide(self, requests: Requests, dry_run: bool) -> Decision | None:
        """Return the policy's decision, or None if it has nothing to say.

        A request that earns nothing is always rejected, so only its bid price is of interest.
        """
        if requests.rewards[0, 0] <= 0 and not isinstance(self._policy, CalendarPricePolicy):
            return None
        return decision_of(self._policy_to_ask(dry_run).decide(requests))

    def enter(self, event: Event) -> None:
        """Enter an event that was just decided in the book, and tell the policy."""
        self._enter(event, ask=False, tell=observes(self._policy))
        self.is_current = True

    def replay(self, event: Event) -> None:
        """Enter an earlier event. A policy that has state goes through it again."""
        has_state = not self._policy.stateless
        self._enter(event, ask=has_state, tell=has_state)
        self.is_current = True

    def _enter(self, event: Event, ask: bool, tell: bool) -> None:
        """With `ask`, the policy decides again. With `tell`, it observes the outcome."""
        requests = self._present_again(event, ask) if tell else None
        is_new = event.key not in self.book.bookings
        self.book.enter(event)
        if event.is_rejected_amendment:
            self._counter.count(event.time)
            return
        self._history.update(event.key, is_new)
        self._undo(event.key, tell)
        if event.after is None:
            return
        numbers = self._counter.count(event.time)
        if event.after.active:
            self._accepted[event.key] = _Accepted(event.after, numbers)
        if requests is not None:
            outcome = self._requests.outcome(requests, self.book.held_index(event.after))
            self._policy.observe(requests, outcome)

    def _present_again(self, event: Event, ask: bool) -> Requests | None:
        """Return an event's request as the policy saw it, if it has one."""
        if event.after is None or not self._types.is_request(event.after):
            return None
        with self.book.trying(event.key, None):
            requests = self.present(event.after, event.before)
            if ask:
                self.decide(requests, dry_run=False)
        return requests

    def _undo(self, key: str, tell: bool) -> None:
        """Take back a booking's acceptance, because it has been released or replaced."""
        if key not in self._accepted:
            return
        booking, numbers = self._accepted.pop(key)
        if tell and self._types.is_request(booking):
            row = BookingRow.of(self._history.table([booking]))
            requests, outcome = self._requests.cancellation(row, numbers)
            self._policy.observe(requests, outcome)

    def _use_types(self) -> None:
        problem = self._types.problem
        self._context.history.type_count = len(problem.types)
        self._context = self._context.with_problem(problem, self._context.history)
        self._requests = self._new_requests()

    def _restart(self) -> None:
        """Start a stateless policy again. Any other must be rebuilt from the events."""
        if self._policy.stateless:
            self._policy = self._spec.start(self._context)
        else:
            self.is_current = False

    def _policy_to_ask(self, dry_run: bool) -> Policy:
        """A dry run asks a copy of a policy that has state, if it can be copied."""
        if self._policy.stateless:
            return self._policy
        if dry_run:
            with suppress(Exception):
                return deepcopy(self._policy)
        self.is_current = False
        return self._policy

    def _new_requests(self) -> CalendarRequests:
        context = self._context
        return CalendarRequests(context.problem, self.book.inventory, context.history)
