"""What `bid_price` and `lookahead` do on a calendar, each with its own prices."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

from rabbi_cli.estimation.price_blocks import PRICE_TIE, PriceBlocks
from rabbi_cli.estimation.scores import highest_score, margin_scores
from rabbi_cli.model.booking_history import BookingHistory
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.spec import Memory, PolicySpec
from rabbi_cli.support.tolerances import REWARD_TIE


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
        scores = margin_scores(requests.rewards - costs)
        covered = costs <= requests.rewards * (1 + REWARD_TIE)
        candidates = replace(requests, feasible=requests.feasible & covered)
        best = highest_score(candidates, scores, PRICE_TIE * requests.rewards[:, 0])
        return PricedDecision(best.actions, scores, float(costs.min()))


class CalendarPriceSpec(PolicySpec):
    """A policy that decides by prices on a calendar, where it has no parameters or size limits.

    A subclass provides those prices, and the usual methods for problems with episodes.
    """

    @abstractmethod
    def calendar_prices(self, problem: Problem, history: BookingHistory) -> PriceBlocks[Any]: ...

    @abstractmethod
    def start_episodes(self, context: PolicyContext) -> Policy: ...

    @abstractmethod
    def episodes_skip_reason(self, size: CellSize) -> str | None: ...

    def episodes_memory(self, size: CellSize) -> Memory:
        return Memory()

    def start(self, context: PolicyContext) -> Policy:
        if context.problem.calendar is None:
            return self.start_episodes(context)
        prices = self.calendar_prices(context.problem, context.booking_history)
        return CalendarPricePolicy(context, prices)

    def skip_reason(self, size: CellSize) -> str | None:
        return None if size.problem.calendar else self.episodes_skip_reason(size)

    def memory(self, size: CellSize) -> Memory:
        return Memory() if size.problem.calendar else self.episodes_memory(size)

    def unused_parameters(self, problem: Problem) -> list[str]:
        return list(self.parameters()) if problem.calendar else []
