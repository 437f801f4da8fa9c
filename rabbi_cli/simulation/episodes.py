"""A policy plays a batch of episodes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy, decision_of
from rabbi_cli.relaxations.protocol import ControlVariate
from rabbi_cli.simulation.environment import Environment


class Transition(NamedTuple):
    requests: Requests
    decision: Decision
    outcome: Outcome


class Totals(NamedTuple):
    """Each episode's sums."""

    reward: Floats
    served: Floats
    control_variate: Floats


def play(environment: Environment, policy: Policy) -> Iterator[Transition]:
    requests = environment.reset()
    while requests is not None:
        decision = decision_of(policy.decide(requests))
        outcome, following = environment.step(decision.actions)
        policy.observe(requests, outcome)
        for undone in environment.new_cancellations():
            policy.observe(*undone)
        yield Transition(requests, decision, outcome)
        requests = following


def totals(
    transitions: Iterable[Transition], batch_size: int, control_variate: ControlVariate | None
) -> Totals:
    reward, (served, noise) = _KahanSums(batch_size), np.zeros((2, batch_size))
    for requests, _, outcome in transitions:
        reward.add(requests.batch_index, outcome.reward)
        served[requests.batch_index] += outcome.served
        if control_variate is not None:
            noise[requests.batch_index] += control_variate(requests, outcome)
    return Totals(reward.total, served, noise)


class _KahanSums:
    """A million rewards of 0.1 must not beat the hindsight by rounding."""

    def __init__(self, size: int) -> None:
        self.total, self._lost = np.zeros(size), np.zeros(size)

    def add(self, where: Ints, values: Floats) -> None:
        before, values = self.total[where], values - self._lost[where]
        after = before + values
        self.total[where], self._lost[where] = after, (after - before) - values
