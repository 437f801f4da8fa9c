"""The LP of a probing problem (after Vera, Banerjee and Gurvich, Online Allocation and Pricing).

    max Σ r̄_j·accept_j + Σ r_jk·keep_jk, where keep_jk accepts after a probe has shown value k,
    with Σ a_j·(accept_j + Σ_k keep_jk) ≤ stock, Σ probe ≤ probes, accept_j + probe_j ≤ Z_j
    and keep_jk ≤ q_jk·probe_j

The columns are in that order: accept, probe, keep.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.probing import ACCEPT, PROBE, Probing
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.objective import LARGEST_COST, perturbed, perturbed_stock, small_amounts
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.relaxations.protocol import ControlVariate
from rabbi_cli.solvers.protocol import Solution, SolverName
from rabbi_cli.solvers.registry import ScaledSolver, exact_solver
from rabbi_cli.support.arrays import Floats, Ints, scatter
from rabbi_cli.support.streams import jitter

#: The cost of a probe in a policy's LP, as a fraction of the largest reward. If probes were free,
#: unused ones would create multiple optima.
_PROBE_COST = 1e-4
#: Prices are rounded to this many digits, which don't depend on the solver's pivots.
_PRICE_DIGITS = 9


class _ProbingProgram:
    def __init__(self, problem: Problem, solver: SolverName, break_ties: bool) -> None:
        assert isinstance(problem.dynamics, Probing)
        self.values, self.probabilities = problem.dynamics.values, problem.dynamics.probabilities
        n, outcomes = self.probabilities.shape
        means = problem.reward[problem.type_options[:, ACCEPT]]
        self.rewards = np.concatenate([means, np.zeros(n), self.values.ravel()])
        objective: Floats = LARGEST_COST * (self.rewards / problem.max_reward)
        if break_ties:
            noise = jitter(np.arange(len(self.rewards)))
            objective = perturbed(self.rewards, problem.max_reward, noise)
            objective[n : 2 * n] = -_PROBE_COST * LARGEST_COST * (1 + noise[n : 2 * n])
        worthless = np.flatnonzero(self.rewards == 0)
        self._worthless = worthless[worthless // n != 1]
        identity = sparse.eye_array(n)
        shown = sparse.diags_array(self.probabilities.ravel()) @ sparse.kron(
            identity, np.ones((outcomes, 1))
        )
        accepts, d = problem.type_options[:, ACCEPT], len(problem.resources)
        #: [n, d − 1] the amounts that accepting each type takes.
        self.uses = scatter(problem.resource_index[accepts], problem.amounts[accepts], d)[:, :-1]
        stock = sparse.csc_array(self.uses.T)
        blocks = [
            [stock, None, sparse.kron(stock, np.ones((1, outcomes)), format="csc")],
            [None, np.ones((1, n)), None],
            [identity, identity, None],
            [None, -shown, sparse.eye_array(n * outcomes)],
        ]
        make_solver = ScaledSolver if break_ties else exact_solver
        self._solver = make_solver(solver, objective, sparse.csc_array(sparse.block_array(blocks)))

    def solve(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Solution:
        shown = (demand[:, :, None] * self.probabilities).reshape(len(demand), -1)
        upper = np.hstack([demand, demand, shown])
        upper[:, self._worthless] = 0
        return self._solver.solve(np.hstack([stock, demand, 0 * shown]), upper, warm_start_ids)


class ProbingLP:
    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem, self._solver = problem, solver
        self._program = _ProbingProgram(problem, solver, break_ties=True)
        self._small_amounts = small_amounts(problem)

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        """Return how often the plan accepts and probes each request's type, out of its demand.

        After a probe, the same plan is read again. The result is then how often it accepts, out of
        the probes that reveal this value.
        """
        program, row, type = self._program, np.arange(len(requests)), requests.type
        n, outcomes = program.probabilities.shape
        demand = history.remaining_demand(requests, count_current)
        x = program.solve(stock_before_probe(requests), demand, requests.batch_index).x
        if (shown := requests.revealed_index) is None:
            return PlannedActions.of_options(
                requests, np.column_stack([x[row, type], x[row, n + type]]), demand[row, type]
            )
        kept = x[row, 2 * n + type * outcomes + shown]
        probed = x[row, n + type] * program.probabilities[type, shown]
        return PlannedActions.of_options(requests, np.column_stack([kept, 0 * kept]), probed)

    def plan_and_value(
        self, stock: Floats, demand: Floats, warm_start_ids: Ints
    ) -> tuple[Floats, Floats]:
        options, n = self._problem.type_options, len(self._problem.types)
        x = self._program.solve(stock, demand, warm_start_ids).x
        plan = np.zeros((len(x), len(self._problem.reward)))
        plan[:, options[:, ACCEPT]] = x[:, :n]
        plan[:, options[:, PROBE]] = x[:, n : 2 * n]
        # The plan's probes have a cost, so it may earn a little less than the optimum.
        best = self._true_program.solve(stock, demand, warm_start_ids).x
        return plan, np.einsum("bm,m->b", best, self._true_program.rewards)

    def prices(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        stock = perturbed_stock(stock, self._small_amounts)
        duals = self._true_program.solve(stock, demand, warm_start_ids).duals
        return duals[:, : stock.shape[1]] * (self._problem.max_reward / LARGEST_COST)

    @cached_property
    def _true_program(self) -> _ProbingProgram:
        return _ProbingProgram(self._problem, self._solver, break_ties=False)


def stock_before_probe(requests: Requests) -> Floats:
    """[B, d] the stock when the requests arrived, so that both their decisions use one LP."""
    if requests.revealed is None:
        return requests.stock
    stock = requests.stock.copy()
    stock[:, -1] += 1
    return stock


class ProbingBenchmark:
    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem, self._program = problem, _ProbingProgram(problem, solver, break_ties=False)

    def values(self, counts: Floats) -> Floats:
        stock = np.tile(self._problem.capacity, (len(counts), 1))
        x = self._program.solve(stock, counts, np.zeros(len(counts), np.int64)).x
        return (x * self._program.rewards).sum(axis=1)

    def control_variate(self, counts: Floats) -> ControlVariate:
        """Cancel the noise of the hidden values, which would otherwise swamp the regret.

        The benchmark doesn't know those values. Let λ be its price for the type's amounts.
        Accepting without a probe adds (value − its mean), and a probe adds ((value − λ)⁺ − its
        mean).
        """
        problem, program = self._problem, self._program
        stock = perturbed_stock(np.tile(problem.capacity, (len(counts), 1)), small_amounts(problem))
        duals = program.solve(stock, counts, np.arange(len(counts))).duals[:, : stock.shape[1] - 1]
        prices = problem.max_reward * np.round(duals / LARGEST_COST, _PRICE_DIGITS)

        def term(requests: Requests, outcome: Outcome) -> Floats:
            if outcome.revealed is None:
                return np.zeros(len(requests))
            values, probabilities = (
                program.values[requests.type],
                program.probabilities[requests.type],
            )
            price = (prices[requests.batch_index] * program.uses[requests.type]).sum(axis=1)
            probed = outcome.action == PROBE
            realised = np.where(probed, np.maximum(outcome.revealed - price, 0), outcome.reward)
            surplus = np.maximum(values - price[:, None], 0)
            possible = outcome.served[:, None] * values + probed[:, None] * surplus
            return realised - (probabilities * possible).sum(axis=1)

        return term
