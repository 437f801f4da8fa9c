"""Where every action is checked and applied: in runs, replays, live use and Gymnasium."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Actions, Decision, Requests
from rabbi_cli.policies.base import Policy, decision_of
from rabbi_cli.support.arrays import Floats, scatter
from rabbi_cli.support.errors import InfeasibleActionError
from rabbi_cli.support.streams import Streams


class Environment(ABC):
    """Holds the future requests, which policies can't see, and checks every action.

    Subclasses differ in where the requests come from, and in the inventory that holds the stock.
    """

    problem: Problem
    _streams: Streams
    #: The requests that the next `step` acts on.
    _waiting: Requests | None

    def reset(self) -> Requests | None:
        """Start the episodes again. Returns their first requests, or None if there are none."""
        self._start()
        return self._next()

    def step(self, actions: Actions) -> tuple[Outcome, Requests | None]:
        """Act on the waiting requests. Returns the outcome, and the next requests or None."""
        requests = self._waiting
        assert requests is not None, "no request is waiting"
        check_actions(self.problem, requests, actions)
        dynamics = self.problem.dynamics
        outcome = dynamics.apply(requests, actions, self._streams)
        self._take(requests, outcome)
        # After a probe, the same request waits for a second decision.
        follow_up = dynamics.follow_up(requests, outcome)
        self._waiting = follow_up
        if follow_up is None:
            return outcome, self._next()
        follow_up.stock = self._stock(follow_up)
        return outcome, follow_up

    def new_cancellations(self) -> Sequence[tuple[Requests, Outcome]]:
        """Return the cancellations since the last call.

        A policy is notified of them before its next decision.
        """
        return ()

    @abstractmethod
    def _start(self) -> None:
        """Go back to the time before the first request."""

    @abstractmethod
    def _next(self) -> Requests | None:
        """Advance to the next requests, which then wait for `step`."""

    @abstractmethod
    def _take(self, requests: Requests, outcome: Outcome) -> None:
        """Take what an outcome uses from the stock. A rejection is an outcome too."""

    @abstractmethod
    def _stock(self, requests: Requests) -> Floats:
        """Return the stock [B, d] that is now available to these requests."""


class Transition(NamedTuple):
    """One step of a batch: what a policy saw, what it did, and what came of it."""

    requests: Requests
    decision: Decision
    outcome: Outcome


def simulate(environment: Environment, policy: Policy) -> Iterator[Transition]:
    """Let a policy decide all of an environment's requests, and yield each step."""
    requests = environment.reset()
    while requests is not None:
        decision = decision_of(policy.decide(requests))
        outcome, following = environment.step(decision.actions)
        policy.observe(requests, outcome)
        for cancellation in environment.new_cancellations():
            policy.observe(*cancellation)
        yield Transition(requests, decision, outcome)
        requests = following


def check_actions(problem: Problem, requests: Requests, actions: Actions) -> None:
    """Raise InfeasibleActionError unless each action is feasible."""
    form = problem.dynamics.action_form
    allowed = form.allowed(requests, actions)
    if allowed.all():
        return
    row = int(allowed.argmin())
    is_chosen = form.mask(actions, requests.feasible.shape[1])[row]
    option = int((is_chosen & ~requests.feasible[row]).argmax())
    cause = _why_infeasible(problem, requests, row, option)
    raise InfeasibleActionError(int(requests.batch_index[row]), cause)


def _why_infeasible(problem: Problem, requests: Requests, row: int, action: int) -> str:
    type = int(requests.type[row])
    request = f"a request of type {problem.types[type]!r} in period {requests.period[row]}"
    if action >= problem.option_counts[type]:
        return f"it chose option {action} for {request}, which has no such option"
    choice = f"the option {problem.option_names_of(type)[action]!r}, chosen for {request},"
    stock = requests.stock[row]
    uses = scatter(requests.resource_index[row, action], requests.amounts[row, action], len(stock))
    if (uses <= stock).all():
        return f"{choice} isn't feasible"
    return f"{choice} doesn't fit the stock ({needs_text(problem, uses, stock)})"


def needs_text(problem: Problem, uses: Floats, stock: Floats) -> str:
    """Say what is needed of each resource, and what there is."""
    return ", ".join(
        f"{problem.resources[i]}: needs {uses[i]:g}, has {stock[i]:g}" for i in np.flatnonzero(uses)
    )
