"""The interfaces that the LPs of each kind of dynamics implement."""

from collections.abc import Callable
from typing import Protocol

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.support.arrays import Floats, Ints

#: [B] a term of mean 0 for each outcome. Added to the regret, it cancels noise in the rewards.
ControlVariate = Callable[[Requests, Outcome], Floats]


class Relaxation(Protocol):
    """The LP that RABBI re-solves at each request."""

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        """Return how often the plan takes each action for requests of these types.

        With `count_current`, each request is added to the demand that the history expects after it.
        """


class TypeRelaxation(Relaxation, Protocol):
    """The LP for any stock [B, d] and any demand for the types [B, n], without durations."""

    def plan_and_value(
        self, stock: Floats, demand: Floats, warm_start_ids: Ints
    ) -> tuple[Floats, Floats]:
        """Return how often the plan takes or offers each option [B, m], and what it earns [B]."""

    def prices(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        """[B, d] the resources' duals, for the true rewards."""


class StaticRelaxation(TypeRelaxation, Protocol):
    """An LP whose plan earns the options' own rewards, so that a policy can follow it for long."""

    def plan_and_sales(
        self, stock: Floats, demand: Floats, warm_start_ids: Ints
    ) -> tuple[Floats, Floats]:
        """Return how often the plan takes or offers each option, and sells it. Both are [B, m]."""

    def kept_plans(self, batch_size: int) -> "KeptPlans":
        """Make room for a plan for each episode of a batch."""


class OptionCosts(Protocol):
    """The duals of the LP that RABBI re-solves."""

    def option_costs(self, requests: Requests) -> Floats:
        """[B, p] what the stock that each option takes is worth at the duals."""


class KeptPlans(Protocol):
    """A plan for each episode of a batch, which is kept until `make` replaces it."""

    def make(self, batch_index: Ints, stock: Floats, demand: Floats) -> None:
        """Replace these episodes' plans by those for this stock and demand."""

    def planned(self, requests: Requests) -> PlannedActions:
        """Return how often the kept plans take each action for requests of these types."""

    def add_types(self, problem: Problem, lp: StaticRelaxation) -> bool:
        """Go on with a problem that has more types, and its LP. Returns False if it can't."""


class Benchmark(Protocol):
    """The LP on an episode's counts of each type [B, n], which bounds the episode's reward."""

    def values(self, counts: Floats) -> Floats:
        """[B] the LP's value in each episode."""

    def control_variate(self, counts: Floats) -> ControlVariate | None:
        """Return the control variate for these episodes, or None if outcomes are deterministic."""
