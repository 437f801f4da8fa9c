"""What `bid_price` and `lookahead` do on a calendar, each with its own prices."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.prices.blocks import PriceBlocks
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CalendarSpan, CellSize, Memory
from rabbi_cli.policies.scores import best_at_prices
from rabbi_cli.policies.spec import PolicySpec


@dataclass(slots=True)
class PricedDecision(Decision):
    """A decision with its bid price: the least reward at which the request is accepted."""

    bid_price: float = math.inf


class CalendarPricePolicy(Policy):
    """Take the pool whose periods cost the least, if the reward covers that cost."""

    stateless = True

    def __init__(self, context: PolicyContext, prices: PriceBlocks[Any]) -> None:
        self.context, self.prices = context, prices

    def add_types(self, context: PolicyContext) -> bool:
        return True

    def decide(self, requests: Requests) -> PricedDecision:
        costs = self.prices.costs(requests, exact=self.context.explain)
        best = best_at_prices(self.context.problem, requests, requests.rewards - costs)
        return PricedDecision(best.actions, best.scores, float(costs.min()))


class CalendarPriceSpec(PolicySpec):
    """A policy that decides by prices on a calendar, where it has no parameters.

    A subclass provides those prices, and the usual methods for problems with episodes.
    """

    @abstractmethod
    def calendar_prices(self, problem: Problem, history: BookingHistory) -> PriceBlocks[Any]: ...

    @abstractmethod
    def start_episodes(self, context: PolicyContext) -> Policy: ...

    @abstractmethod
    def episodes_skip_reason(self, size: CellSize) -> str | None: ...

    def calendar_skip_reason(self, calendar: Calendar, span: CalendarSpan) -> str | None:
        return None

    def unused_in_episodes(self, size: CellSize) -> dict[str, str]:
        return {}

    def episodes_memory(self, size: CellSize) -> Memory:
        return Memory()

    def start(self, context: PolicyContext) -> Policy:
        if context.problem.calendar is None:
            return self.start_episodes(context)
        prices = self.calendar_prices(context.problem, context.booking_history)
        return CalendarPricePolicy(context, prices)

    def skip_reason(self, size: CellSize) -> str | None:
        if size.problem.calendar is None:
            return self.episodes_skip_reason(size)
        assert size.calendar_span is not None
        return self.calendar_skip_reason(size.problem.calendar, size.calendar_span)

    def memory(self, size: CellSize) -> Memory:
        return Memory() if size.problem.calendar else self.episodes_memory(size)

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        if size.problem.calendar is None:
            return self.unused_in_episodes(size)
        return dict.fromkeys(self.parameters(), f"on a calendar, {self.kind} has no parameters")
