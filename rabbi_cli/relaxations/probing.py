"""The LP of a probing problem (after Vera, Banerjee and Gurvich, Online Allocation and Pricing)."""

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.history import History
from rabbi_cli.model.problem import ACCEPT, Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.streams import jitter
from rabbi_cli.relaxations.objective import TOP, perturbed, perturbed_stock
from rabbi_cli.solvers.protocol import ScaledSolver, Solution, SolverName


class ProbingLP:
    """max Σ r̄_j·accept_j + Σ r_jk·keep_jk, where keep_jk accepts after a probe has shown value k.

    Σ accept + Σ keep ≤ stock, Σ probe ≤ probes, accept_j + probe_j ≤ Z_j, keep_jk ≤ q_jk·probe_j.
    The columns are in that order: accept, probe, keep. A policy's LP is perturbed, and charges a
    little for a probe, since spare probes would leave many optima; the benchmark's is `exact`.
    """

    def __init__(self, problem: Problem, solver: SolverName, exact: bool = False) -> None:
        assert problem.hidden is not None
        self._problem, self._chances = problem, problem.hidden.chances
        n, outcomes = self._chances.shape
        means = problem.reward[problem.type_options[:, ACCEPT]]
        self._rewards = np.concatenate([means, np.zeros(n), problem.hidden.values.ravel()])
        noise = jitter(np.arange(len(self._rewards)))
        objective = perturbed(self._rewards, problem.max_reward, 0 * noise if exact else noise)
        if not exact:
            objective[n : 2 * n] = -1e-4 * TOP * (1 + noise[n : 2 * n])
        self._worthless = np.flatnonzero(self._rewards == 0)
        self._worthless = self._worthless[self._worthless // n != 1]
        each = sparse.eye_array(n)
        shown = sparse.diags_array(self._chances.ravel()) @ sparse.kron(
            each, np.ones((outcomes, 1))
        )
        blocks = [
            [np.ones((1, n)), None, np.ones((1, n * outcomes))],
            [None, np.ones((1, n)), None],
            [each, each, None],
            [None, -shown, sparse.eye_array(n * outcomes)],
        ]
        matrix = sparse.csc_array(sparse.block_array(blocks))
        self._solver = ScaledSolver(solver, objective, matrix)

    def value(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        return (self._solve(stock, demand, warm_start_ids).x * self._rewards).sum(axis=1)

    def stock_price(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        duals = self._solve(perturbed_stock(self._problem, stock), demand, warm_start_ids).duals
        return duals[:, ACCEPT] * (self._problem.max_reward / TOP)

    def planned(
        self, requests: Requests, history: History, count_current: bool
    ) -> tuple[Floats, Floats]:
        """For each request, its type's accepts and probes [B, 2], and Z of its type [B]."""
        x, total = self._plan(requests, history, count_current)
        row, n = np.arange(len(requests))[:, None], len(self._chances)
        return x[row, requests.type[:, None] + np.array([0, n])], total

    def planned_after_probe(
        self, requests: Requests, history: History, count_current: bool, outcome: Ints
    ) -> tuple[Floats, Floats]:
        """How many of the probes with this outcome the plan keeps [B], and how many it has [B]."""
        x, _ = self._plan(requests, history, count_current)
        row, (n, outcomes) = np.arange(len(requests)), self._chances.shape
        probed = x[row, n + requests.type] * self._chances[requests.type, outcome]
        return x[row, 2 * n + requests.type * outcomes + outcome], probed

    def _plan(
        self, requests: Requests, history: History, count_current: bool
    ) -> tuple[Floats, Floats]:
        row = np.arange(len(requests))
        demand = history.remaining_demand(
            requests.episode, requests.period, requests.seen + count_current
        )
        demand[row, requests.type] += count_current
        return self._solve(requests.stock, demand, requests.episode).x, demand[row, requests.type]

    def _solve(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Solution:
        shown = (demand[:, :, None] * self._chances).reshape(len(demand), -1)
        upper = np.hstack([demand, demand, shown])
        upper[:, self._worthless] = 0
        return self._solver.solve(np.hstack([stock, demand, 0 * shown]), upper, warm_start_ids)
