"""Requests that get an offer, which the customer may buy from or decline."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rabbi_cli.model.actions import ActionForm, Options
from rabbi_cli.model.customers import Customers
from rabbi_cli.model.dynamics import Direct, Dynamics
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import REJECT, Actions, Requests
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.streams import Streams


@dataclass(frozen=True, eq=False)
class Offers(Dynamics):
    """An action offers options, and the response is the option that is bought, or REJECT.

    Only the option that is bought earns its reward and takes its amounts.
    """

    # `field()` keeps the base class's None from becoming a default.
    customers: Customers = field()

    certain = False

    @property
    def name(self) -> str:
        return self.customers.name

    @property
    def action_form(self) -> ActionForm:
        return self.customers.action_form

    def draw(self, requests: Requests, actions: Actions, streams: Streams) -> Ints:
        customer_streams = streams[requests.batch_index].child(requests.number)
        return self.customers.purchases(requests.type, actions, customer_streams)

    def outcome(self, requests: Requests, actions: Actions, responses: Ints | None) -> Outcome:
        sold = np.full(len(requests), REJECT) if responses is None else responses
        outcome = Direct().outcome(requests, sold, None)
        outcome.action = actions
        outcome.sold = sold
        return outcome

    def awaits_response(self, options: Options) -> bool:
        return bool(options)

    def live_keys(
        self, names: tuple[str, ...], requests: Requests, options: Options
    ) -> dict[str, Any]:
        return self.customers.live_offer(names, requests.rewards[0], options)

    def live_response(
        self, names: tuple[str, ...], requests: Requests, options: Options, reported: Any
    ) -> int:
        if reported is None:
            return REJECT
        return self.customers.live_purchase(names, options, reported)
