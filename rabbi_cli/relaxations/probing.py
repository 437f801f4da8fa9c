"""The LP of a probing problem (after Vera, Banerjee and Gurvich, Online Allocation and Pricing)."""

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.history import History
from rabbi_cli.model.problem import ACCEPT, Problem
from rabbi_cli.model.requests import Step
from rabbi_cli.model.streams import jitter
from rabbi_cli.relaxations.objective import TOP, nudged, perturbed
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
        means = problem.reward[problem.menu[:, ACCEPT]]
        self._rewards = np.concatenate([means, np.zeros(n), problem.hidden.values.ravel()])
        noise = jitter(np.arange(len(self._rewards)))
        objective = perturbed(self._rewards, problem.top_reward, 0 * noise if exact else noise)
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

    def value(self, stock: Floats, demand: Floats, lanes: Ints) -> Floats:
        return (self._solve(stock, demand, lanes).x * self._rewards).sum(axis=1)

    def stock_price(self, stock: Floats, demand: Floats, lanes: Ints) -> Floats:
        duals = self._solve(nudged(self._problem, stock), demand, lanes).duals
        return duals[:, ACCEPT] * (self._problem.top_reward / TOP)

    def planned(self, step: Step, history: History, count_current: bool) -> tuple[Floats, Floats]:
        """For each request, its type's accepts and probes [B, 2], and Z of its type [B]."""
        x, total = self._plan(step, history, count_current)
        row, n = np.arange(len(step))[:, None], len(self._chances)
        return x[row, step.type[:, None] + np.array([0, n])], total

    def planned_after_probe(
        self, step: Step, history: History, count_current: bool, outcome: Ints
    ) -> tuple[Floats, Floats]:
        """How many of the probes with this outcome the plan keeps [B], and how many it has [B]."""
        x, _ = self._plan(step, history, count_current)
        row, (n, outcomes) = np.arange(len(step)), self._chances.shape
        probed = x[row, n + step.type] * self._chances[step.type, outcome]
        return x[row, 2 * n + step.type * outcomes + outcome], probed

    def _plan(self, step: Step, history: History, count_current: bool) -> tuple[Floats, Floats]:
        row = np.arange(len(step))
        demand = history.ahead(step.episode, step.period, step.seen + count_current)
        demand[row, step.type] += count_current
        return self._solve(step.stock, demand, step.episode).x, demand[row, step.type]

    def _solve(self, stock: Floats, demand: Floats, lanes: Ints) -> Solution:
        shown = (demand[:, :, None] * self._chances).reshape(len(demand), -1)
        upper = np.hstack([demand, demand, shown])
        upper[:, self._worthless] = 0
        return self._solver.solve(np.hstack([stock, demand, 0 * shown]), upper, lanes)
