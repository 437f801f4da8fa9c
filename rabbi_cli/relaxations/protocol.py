"""What the LPs of each kind of dynamics provide."""

from collections.abc import Callable
from typing import Protocol

from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.history import History
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import Requests

#: [B] a term of mean 0 for each outcome. Added to the regret, it cancels noise in the rewards.
ControlVariate = Callable[[Requests, Outcome], Floats]


class Relaxation(Protocol):
    """The LP that RABBI re-solves at each request."""

    def planned(
        self, requests: Requests, history: History, count_current: bool
    ) -> tuple[Floats, Floats]:
        """How often the plan takes each option [B, p] for requests like these, of how many [B]."""


class Benchmark(Protocol):
    """The LP on an episode's counts of each type [B, n], which bounds what it can earn."""

    def values(self, counts: Floats) -> Floats: ...

    def control_variate(self, counts: Floats) -> ControlVariate | None:
        """None where outcomes are certain."""
