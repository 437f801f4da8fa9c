"""The episode loop. Episodes advance in lockstep: step i is each one's i-th request."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.problem import REJECT, Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.model.traces import Traces
from rabbi_cli.policies.base import Policy
from rabbi_cli.simulation.environment import Environment
from rabbi_cli.simulation.probes import Probes

#: Told of each step, its decision and what each request earned.
Watcher = Callable[[Requests, Decision, Floats], None]


class Outcome(NamedTuple):
    reward: Floats
    served: Ints


def play(
    problem: Problem,
    online: Traces,
    policy: Policy,
    probes: Probes | None = None,
    watch: Watcher | None = None,
) -> Outcome:
    environment, lengths = Environment(problem, len(online)), online.lengths
    reward, served = _Sums(len(online)), np.zeros(len(online), np.int64)
    for number in range(lengths.max(initial=0)):
        episode = np.flatnonzero(lengths > number)
        request = online.starts[episode] + number

        requests = environment.present(episode, online.periods[request], online.types[request])
        decision = policy.decide(requests)
        earned = environment.settle(requests, decision.choice)
        policy.observe(requests, decision.choice)

        accepted = decision.choice != REJECT
        if probes is not None:
            accepted, earned = probes.reveal(requests, decision.choice, policy, environment)
        elif online.rewards is not None:
            own = online.rewards[request]
            earned = np.where(accepted & ~np.isnan(own), own, earned)
        reward.add(episode, earned)
        served[episode] += accepted
        if watch is not None:
            watch(requests, decision, earned)
    return Outcome(reward.total, served)


class _Sums:
    """Kahan's summation: a million rewards of 0.1 must not beat the hindsight by rounding."""

    def __init__(self, size: int) -> None:
        self.total, self._lost = np.zeros(size), np.zeros(size)

    def add(self, where: Ints, values: Floats) -> None:
        before, values = self.total[where], values - self._lost[where]
        after = before + values
        self.total[where], self._lost[where] = after, (after - before) - values
