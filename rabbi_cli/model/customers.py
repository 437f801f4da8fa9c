"""How a customer answers an offer: a posted price, or a set of products."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rabbi_cli.model.actions import ONE_OPTION, OPTION_SET, ActionForm, Options
from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.model.requests import REJECT, Actions, chosen
from rabbi_cli.model.streams import Streams, pick
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import cell_text, joined, rounded


class Customers(ABC):
    """A customer buys at most one of the options that are offered."""

    #: The problem's kind.
    name: ClassVar[str]
    action_form: ClassVar[ActionForm]

    @abstractmethod
    def purchase_chances(self, types: Ints, offers: Bools) -> Floats:
        """[..., p] the chance that a customer of each type buys each option of an offer."""

    @abstractmethod
    def purchases(self, types: Ints, actions: Actions, streams: Streams) -> Ints:
        """[B] the option that each customer buys, or REJECT. Each has a stream.

        The stream settles the customer's tastes, which are the same whatever is offered.
        """

    def option_scores(self, types: Ints, margins: Floats) -> Floats:
        """[B, p] what a policy shows of the margins by which it chose its offer."""
        return margins

    @abstractmethod
    def live_offer(self, names: tuple[str, ...], rewards: Floats, offer: Options) -> dict[str, Any]:
        """The keys that show an offer in a live answer."""

    @abstractmethod
    def live_purchase(self, names: tuple[str, ...], offer: Options, reported: Any) -> int:
        """The option that a live line says was bought. Raises InputError if none can have been."""


@dataclass(frozen=True, eq=False)
class PostedPrice(Customers):
    """An option is a price, at which a customer of type j buys with chances[j, option]."""

    chances: Floats

    name = "pricing"
    action_form = ONE_OPTION

    def purchase_chances(self, types: Ints, offers: Bools) -> Floats:
        return self.chances[types] * offers

    def purchases(self, types: Ints, actions: Actions, streams: Streams) -> Ints:
        return np.where(streams.at(0) < chosen(self.chances[types], actions), actions, REJECT)

    def option_scores(self, types: Ints, margins: Floats) -> Floats:
        return self.chances[types] * margins

    def live_offer(self, names: tuple[str, ...], rewards: Floats, offer: Options) -> dict[str, Any]:
        return {"price": rounded(rewards[offer[0]]) if offer else None}

    def live_purchase(self, names: tuple[str, ...], offer: Options, reported: Any) -> int:
        if not isinstance(reported, bool):
            raise InputError(f"expected true for a sale or null for none, found {reported!r}")
        if reported and not offer:
            raise InputError("there can't have been a sale, since no price was posted")
        return offer[0] if reported else REJECT


@dataclass(frozen=True, eq=False)
class LogitSegments(Customers):
    """An option is a product. A customer of type j belongs to segment s with shares[j, s], and
    buys product i with the chance weights[s, i] / (no_purchase[s] + the offer's weights).
    """

    weights: Floats
    no_purchase: Floats
    shares: Floats

    name = "choice"
    action_form = OPTION_SET

    def purchase_chances(self, types: Ints, offers: Bools) -> Floats:
        totals = self.no_purchase + np.einsum("...p,sp->...s", offers, self.weights)
        per_weight = self.shares[types] / np.where(totals > 0, totals, 1)
        return np.einsum("...s,sp->...p", per_weight, self.weights) * offers

    def purchases(self, types: Ints, actions: Actions, streams: Streams) -> Ints:
        """Each alternative's utility is its weight over an exponential draw. The highest wins."""
        size, products = actions.shape
        uniform = streams.inside(np.arange(products + 2)[None])
        shares = self.shares[types]
        # Rounding may leave a row's sum just short of 1.
        last = shares.shape[1] - 1 - (shares[:, ::-1] > 0).argmax(axis=1)
        segment = np.minimum(pick(shares, np.arange(size), uniform[:, 0]), last)
        weights = np.column_stack([self.no_purchase[segment], self.weights[segment] * actions])
        return (weights / -np.log(uniform[:, 1:])).argmax(axis=1) + REJECT

    def live_offer(self, names: tuple[str, ...], rewards: Floats, offer: Options) -> dict[str, Any]:
        return {"offer": [names[product] for product in offer]}

    def live_purchase(self, names: tuple[str, ...], offer: Options, reported: Any) -> int:
        if isinstance(reported, bool):
            raise InputError(f"expected a product's name or null for no sale, found {reported!r}")
        offered = {names[product]: product for product in offer}
        if (name := cell_text(reported)) not in offered:
            shown = joined(list(map(repr, offered))) if offer else "empty"
            raise InputError(f"{name!r} can't have been bought, since the offer was {shown}")
        return offered[name]
