"""The hidden values of a probing problem, and the second decision that a probe brings."""

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.model.problem import ACCEPT, PROBE, Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.streams import Streams, pick
from rabbi_cli.model.traces import Traces
from rabbi_cli.policies.base import Policy
from rabbi_cli.relaxations.probing import ProbingLP
from rabbi_cli.simulation.environment import Environment
from rabbi_cli.solvers.protocol import SolverName


class Probes:
    """Also keeps each episode's `control_variate`: a term of mean 0 that is added to its regret.

    The benchmark doesn't know the hidden values, so their noise would bury the regret. With λ the
    benchmark's price of stock, control_variate is Σ over unprobed accepts of (value − its mean), plus Σ over
    probes of ((value − λ)⁺ − its mean).
    """

    def __init__(self, problem: Problem, online: Traces, streams: Streams, solver: SolverName):
        assert problem.hidden is not None
        self._problem, self._hidden, self._streams = problem, problem.hidden, streams
        stock, warm_start_ids = np.tile(problem.capacity, (len(online), 1)), np.arange(len(online))
        lp = ProbingLP(problem, solver, exact=True)
        prices = lp.stock_price(stock, online.counts(len(problem.types)), warm_start_ids)
        # Rounding drops the last digits, which depend on the solver's path.
        self._price = problem.max_reward * np.round(prices / problem.max_reward, 9)
        self.control_variate = np.zeros(len(online))

    def reveal(
        self, requests: Requests, choice: Ints, policy: Policy, environment: Environment
    ) -> tuple[Bools, Floats]:
        """Which requests are accepted in the end, and what each earns."""
        values, chances = self._hidden.values[requests.type], self._hidden.chances[requests.type]
        uniform, row = self._streams[requests.episode].at(requests.number), np.arange(len(requests))
        outcome = np.minimum(pick(chances, row, uniform), values.shape[1] - 1)
        accepted, probed = choice == ACCEPT, choice == PROBE

        surplus = np.maximum(values - self._price[requests.episode, None], 0)
        at_stake = accepted[:, None] * values + probed[:, None] * surplus
        self.control_variate[requests.episode] += at_stake[row, outcome] - (chances * at_stake).sum(
            axis=1
        )

        if probed.any():
            accepted[probed] = policy.keep(requests.only(probed), outcome[probed])
            kept = accepted & probed
            environment.stock.take(requests.episode[kept], requests.options[kept, ACCEPT])
        return accepted, accepted * values[row, outcome]
