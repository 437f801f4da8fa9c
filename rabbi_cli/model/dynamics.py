"""What an action leads to. The LPs of each kind are listed in `relaxations/registry.py`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import REJECT, Requests, chosen
from rabbi_cli.model.streams import Streams


class Dynamics(ABC):
    #: As in "a probing problem".
    name: ClassVar[str]
    #: Whether an action is final, and earns and uses just what the request says.
    certain: ClassVar[bool]

    @abstractmethod
    def apply(self, requests: Requests, actions: Ints, streams: Streams) -> Outcome:
        """The outcome of feasible actions. `streams` has one stream for each episode."""

    def feasible(self, fits: Bools) -> Bools:
        """[B, p] the options that may be taken, given those that fit the stock."""
        return fits

    def follow_up(self, requests: Requests, outcome: Outcome) -> Requests | None:
        """The requests that need another decision after this outcome."""
        return None

    def max_reward(self, expected: Floats) -> float:
        """The most that one request can earn, given each option's expected reward."""
        return float(expected.max())


@dataclass(frozen=True)
class Direct(Dynamics):
    """An option earns its reward and takes its amounts."""

    name = "direct"
    certain = True

    def apply(self, requests: Requests, actions: Ints, streams: Streams) -> Outcome:
        taken = actions != REJECT
        return Outcome(
            action=actions,
            served=taken,
            reward=chosen(requests.rewards, actions) * taken,
            resource_index=chosen(requests.resource_index, actions),
            amounts=chosen(requests.amounts, actions) * taken[:, None],
            resource_count=requests.stock.shape[1],
        )
