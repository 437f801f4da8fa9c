"""How a customer responds to an offer: a posted price, or a set of products."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rabbi_cli.model.actions import ONE_OPTION, OPTION_SET, ActionForm, Options
from rabbi_cli.model.requests import REJECT, Actions, chosen
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import joined, rounded, value_text
from rabbi_cli.support.streams import Streams, pick


class Customers(ABC):
    """A customer buys at most one of the options that are offered."""

    #: The problem's kind.
    name: ClassVar[str]
    action_form: ClassVar[ActionForm]

    @abstractmethod
    def purchase_chances(self, types: Ints, offers: Bools) -> Floats:
        """[..., p] the probability that a customer of each type buys each offered option."""

    @abstractmethod
    def purchases(self, types: Ints, actions: Actions, streams: Streams) -> Ints:
        """[B] the option that each customer buys, or REJECT.

        Each customer has a random stream. It determines the customer's preferences, which don't
        depend on the offer.
        """

    def option_scores(self, types: Ints, margins: Floats) -> Floats:
        """[B, p] the scores that a policy reports, given the margins behind its offer."""
        return margins

    @abstractmethod
    def live_offer(self, names: tuple[str, ...], rewards: Floats, offer: Options) -> dict[str, Any]:
        """The keys that describe an offer in a live answer."""

    @abstractmethod
    def live_purchase(self, names: tuple[str, ...], offer: Options, reported: Any) -> int:
        """The option that a live input line reports as bought.

        Raises InputError if that purchase is impossible.
        """


@dataclass(frozen=True, eq=False)
class PostedPrice(Customers):
    """An option is a price. `probabilities[j, option]` is how likely type j is to buy at it."""

    probabilities: Floats

    name = "pricing"
    action_form = ONE_OPTION

    def purchase_chances(self, types: Ints, offers: Bools) -> Floats:
        return np.where(offers, self.probabilities[types], 0.0)

    def purchases(self, types: Ints, actions: Actions, streams: Streams) -> Ints:
        buys = streams.at(0) < chosen(self.probabilities[types], actions)
        return np.where(buys, actions, REJECT)

    def option_scores(self, types: Ints, margins: Floats) -> Floats:
        return self.probabilities[types] * margins

    def live_offer(self, names: tuple[str, ...], rewards: Floats, offer: Options) -> dict[str, Any]:
        return {"price": rounded(rewards[offer[0]]) if offer else None}

    def live_purchase(self, names: tuple[str, ...], offer: Options, reported: Any) -> int:
        if not isinstance(reported, bool):
            raise InputError(f"expected true for a sale or null for none, found {reported!r}")
        if reported and not offer:
            raise InputError("a sale is impossible, since no price was posted")
        return offer[0] if reported else REJECT


@dataclass(frozen=True, eq=False)
class LogitSegments(Customers):
    """A mixture of multinomial logit models, in which an option is a product.

    A customer of type j belongs to segment s with probability shares[j, s], and buys product i with
    probability weights[s, i] / (no_purchase[s] + the sum of the offered products' weights).
    """

    weights: Floats
    no_purchase: Floats
    shares: Floats

    name = "choice"
    action_form = OPTION_SET

    def purchase_chances(self, types: Ints, offers: Bools) -> Floats:
        totals = self.no_purchase + np.einsum("...p,sp->...s", offers, self.weights)
        per_weight = self.shares[types] / np.where(totals > 0, totals, 1)
        return np.where(offers, np.einsum("...s,sp->...p", per_weight, self.weights), 0.0)

    def purchases(self, types: Ints, actions: Actions, streams: Streams) -> Ints:
        """Choose the alternative whose weight divided by an exponential draw is the highest."""
        # One number is for the segment, one for not buying, and one for each product.
        uniform = streams.open_uniform(np.arange(actions.shape[1] + 2)[None])
        segment = self._segments(types, uniform[:, 0])
        offered_weights = np.where(actions, self.weights[segment], 0.0)
        weights = np.column_stack([self.no_purchase[segment], offered_weights])
        exponential = -np.log(uniform[:, 1:])
        alternative = (weights / exponential).argmax(axis=1)
        # Alternative 0 is not to buy, and alternative i + 1 is product i.
        return alternative + REJECT

    def _segments(self, types: Ints, uniform: Floats) -> Ints:
        """[B] draw each customer's segment."""
        shares = self.shares[types]
        drawn = pick(shares, np.arange(len(types)), uniform)
        # Rounding may leave a row's sum just short of 1.
        last_possible = shares.shape[1] - 1 - (shares[:, ::-1] > 0).argmax(axis=1)
        return np.minimum(drawn, last_possible)

    def live_offer(self, names: tuple[str, ...], rewards: Floats, offer: Options) -> dict[str, Any]:
        return {"offer": [names[product] for product in offer]}

    def live_purchase(self, names: tuple[str, ...], offer: Options, reported: Any) -> int:
        if isinstance(reported, bool):
            raise InputError(f"expected a product's name or null for no sale, found {reported!r}")
        offered = {names[product]: product for product in offer}
        name = value_text(reported)
        if name not in offered:
            shown = joined(list(map(repr, offered))) if offer else "empty"
            raise InputError(f"{name!r} can't have been bought, since the offer was {shown}")
        return offered[name]
