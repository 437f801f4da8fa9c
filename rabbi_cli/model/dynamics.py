"""What an action leads to. The LPs of each kind are listed in `relaxations/registry.py`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rabbi_cli.model.actions import ONE_OPTION, ActionForm, Options
from rabbi_cli.model.customers import Customers
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import REJECT, Actions, Requests, chosen
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.streams import Streams


class Dynamics(ABC):
    """The rules that turn an action into an outcome.

    An action may get a response, such as a purchase or a probed value, which is given as an index.
    A simulation draws the response at random. In live use, a later input line reports it.
    """

    #: Whether an action is final, and earns and uses exactly what the request specifies.
    certain: ClassVar[bool]
    #: The customers who respond, if an action is an offer.
    customers: Customers | None = None

    @property
    @abstractmethod
    def name(self) -> str:
        """The word that messages use for this kind of problem, as in "a probing problem"."""

    @property
    def action_form(self) -> ActionForm:
        """Whether an action is one option or a set of them."""
        return ONE_OPTION

    def apply(self, requests: Requests, actions: Actions, streams: Streams) -> Outcome:
        """The outcome of feasible actions. `streams` has one stream for each episode."""
        return self.outcome(requests, actions, self.draw(requests, actions, streams))

    def draw(self, requests: Requests, actions: Actions, streams: Streams) -> Ints | None:
        """[B] the responses, if there are any."""
        return None

    @abstractmethod
    def outcome(self, requests: Requests, actions: Actions, responses: Ints | None) -> Outcome:
        """The actions' outcome. Without `responses`, it covers only what happens before them."""

    def feasible(self, fits: Bools) -> Bools:
        """[B, p] the options that may be taken, given those that fit the stock."""
        return fits

    def follow_up(self, requests: Requests, outcome: Outcome) -> Requests | None:
        """The requests that need another decision after this outcome."""
        return None

    def max_reward(self, rewards: Floats) -> float:
        """The most that one request can earn, given the options' rewards."""
        return float(rewards.max())

    # The methods for live use take a batch of one. `names` are the names of the request's options.

    def awaits_response(self, options: Options) -> bool:
        """Whether a later line must report what this action led to."""
        return False

    def live_keys(
        self, names: tuple[str, ...], requests: Requests, options: Options
    ) -> dict[str, Any]:
        """The keys that an answer includes in addition to the action's name."""
        return {}

    def live_response(
        self, names: tuple[str, ...], requests: Requests, options: Options, reported: Any
    ) -> int:
        """The response that a line reports. Raises InputError if it is impossible."""
        raise InputError("the requests of this problem have no outcome to report")


@dataclass(frozen=True)
class Direct(Dynamics):
    """An option earns its reward and takes its amounts."""

    name = "direct"
    certain = True

    def outcome(self, requests: Requests, actions: Actions, responses: Ints | None) -> Outcome:
        taken = actions != REJECT
        return Outcome(
            action=actions,
            served=taken,
            reward=np.where(taken, chosen(requests.rewards, actions), 0.0),
            resource_index=chosen(requests.resource_index, actions),
            amounts=np.where(taken[:, None], chosen(requests.amounts, actions), 0.0),
            resource_count=requests.stock.shape[1],
        )
