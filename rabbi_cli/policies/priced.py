"""What `bid_price` and `lookahead` do on a calendar, each with its own prices."""

from typing import Any

from rabbi_cli.estimation.price_blocks import PriceBlocks
from rabbi_cli.estimation.scores import highest_score, margin_scores
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.support.tolerances import SCORE_TIE

#: RABBI's LP raises the rewards by up to this share, and its prices with them. Ties serve.
_TIE = 20 * SCORE_TIE


class Priced(Policy):
    """Take the pool whose periods cost least, if the reward covers that."""

    stateless = True

    def __init__(self, prices: PriceBlocks[Any]) -> None:
        self.prices = prices

    def add_types(self, context: PolicyContext) -> bool:
        return True

    def decide(self, requests: Requests) -> Decision:
        margins = requests.rewards - self.prices.costs(requests)
        return highest_score(requests, margin_scores(margins), _TIE * requests.rewards[:, 0])
