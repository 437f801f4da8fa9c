"""A policy on a live calendar: what it is asked, and what it is told."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import replace

from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.policies import CalendarPricePolicy
from rabbi_cli.calendar.requests import (
    CalendarRequests,
    RequestCounter,
    RequestNumbers,
    interval_of,
)
from rabbi_cli.calendar.setting import CalendarSetting
from rabbi_cli.live.calendar.book import Book
from rabbi_cli.live.calendar.booking import Booking
from rabbi_cli.live.calendar.booking_types import BookingTypes
from rabbi_cli.live.calendar.events import Event
from rabbi_cli.live.calendar.history import LiveHistory
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy, decision_of
from rabbi_cli.policies.spec import PolicySpec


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
        self._spec, self._types, self.book = spec, types, book
        self._calendar = setting.log.calendar
        setting = replace(setting, problem=types.problem)
        self._context = setting.context(spec.traces_used(traces), explain=True)
        self._history = LiveHistory(self._context.history, book, types)
        self._policy = spec.start(self._context)
        self._requests = self._new_requests()
        self._counter = RequestCounter()
        #: The bookings that it accepted, and whose cancellation it hasn't been told of.
        self._accepted: dict[str, tuple[Booking, RequestNumbers]] = {}
        #: False once its state has moved on from the events in the book, so that it is no use.
        self.is_current = True

    @property
    def stateless(self) -> bool:
        return self._policy.stateless

    def follow(self, book: Book) -> None:
        """Switch to the book of a newer export, and tell the policy what that has cancelled."""
        self.book = book
        self._history.follow(book)
        self._requests = self._new_requests()
        for key in [key for key in self._accepted if not book.bookings[key].active]:
            self._undo(key, tell=not self.stateless)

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
        row = self._history.table([booking])
        requests = self._requests.of(row, self._counter.numbers(booking.time))
        fits = interval_of(requests).fits[0]
        kept_pool = replaced.held if replaced and booking.is_within(replaced) else None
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
        listens = type(self._policy).observe is not Policy.observe
        self._enter(event, ask=False, tell=listens)
        self.is_current = True

    def replay(self, event: Event) -> None:
        """Enter an earlier event. A policy that has state goes through it again."""
        self._enter(event, ask=not self.stateless, tell=not self.stateless)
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
            self._accepted[event.key] = event.after, numbers
        if requests is not None:
            outcome = self._requests.outcome(requests, self._pool_index(event.after))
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
        if key not in self._accepted:
            return
        booking, numbers = self._accepted.pop(key)
        if tell and self._types.is_request(booking):
            row = self._history.table([booking])
            self._policy.observe(*self._requests.cancellation(row, numbers))

    def _use_types(self) -> None:
        problem = self._types.problem
        self._context.history.type_count = len(problem.types)
        self._context = self._context.with_problem(problem, self._context.history)
        self._requests = self._new_requests()

    def _restart(self) -> None:
        if self.stateless:
            self._policy = self._spec.start(self._context)
        else:
            self.is_current = False

    def _policy_to_ask(self, dry_run: bool) -> Policy:
        """A dry run asks a copy of a policy that has state, if it can be copied."""
        if self.stateless:
            return self._policy
        if dry_run:
            with suppress(Exception):
                return deepcopy(self._policy)
        self.is_current = False
        return self._policy

    def _pool_index(self, booking: Booking) -> int:
        return self.book.pool_index.get(booking.held or "", NO_POOL)

    def _new_requests(self) -> CalendarRequests:
        context = self._context
        return CalendarRequests(context.problem, self.book.inventory, context.history)
