"""The LP of a probing problem (after Vera, Banerjee and Gurvich, Online Allocation and Pricing).

    max Σ r̄_j·accept_j + Σ r_jk·keep_jk, where keep_jk accepts after a probe has shown value k,
    with Σ a_j·(accept_j + Σ_k keep_jk) ≤ stock, Σ probe ≤ probes, accept_j + probe_j ≤ Z_j
    and keep_jk ≤ q_jk·probe_j

The columns are in that order: accept, probe, keep.
"""

from functools import cached_property
from typing import NamedTuple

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
from rabbi_cli.solvers.protocol import Solution, Solver, SolverName
from rabbi_cli.solvers.registry import ScaledSolver, exact_solver
from rabbi_cli.support.arrays import Floats, Ints, scatter
from rabbi_cli.support.streams import jitter

#: The cost of a probe in a policy's LP, as a fraction of the largest reward. If probes were free,
#: unused ones would create multiple optima.
_PROBE_COST = 1e-4
#: Prices are rounded to this many digits, which don't depend on the solver's pivots.
_PRICE_DIGITS = 9


class _Columns(NamedTuple):
    """The position of each of the LP's columns."""

    accept: Ints  #: [n]
    probe: Ints  #: [n]
    keep: Ints  #: [n, values]

    @classmethod
    def of(cls, types: int, values: int) -> "_Columns":
        accept = np.arange(types)
        probe = types + accept
        keep = 2 * types + np.arange(types * values).reshape(types, values)
        return cls(accept, probe, keep)


class _ProbingProgram:
    """The LP with its solver. The last resource is the probes."""

    def __init__(self, problem: Problem, solver: SolverName, break_ties: bool) -> None:
        assert isinstance(problem.dynamics, Probing)
        self.values = problem.dynamics.values
        self.probabilities = problem.dynamics.probabilities
        self.columns = _Columns.of(*self.probabilities.shape)

        accepts = problem.type_options[:, ACCEPT]
        resources = len(problem.resources)
        uses = scatter(problem.resource_index[accepts], problem.amounts[accepts], resources)
        #: [n, d − 1] the amounts that accepting each type takes.
        self.uses = uses[:, :-1]
        probe_rewards = np.zeros(len(accepts))
        self.rewards = np.concatenate([problem.reward[accepts], probe_rewards, self.values.ravel()])
        self._worthless = np.setdiff1d(np.flatnonzero(self.rewards == 0), self.columns.probe)

        self._solver: Solver
        if break_ties:
            objective = self._tie_broken_objective(problem.max_reward)
            self._solver = ScaledSolver(solver, objective, self._matrix())
        else:
            objective = LARGEST_COST * (self.rewards / problem.max_reward)
            self._solver = exact_solver(solver, objective, self._matrix())

    def solve(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Solution:
        """Solve the LP for each row of `stock` and `demand`."""
        demand_by_value = (demand[:, :, None] * self.probabilities).reshape(len(demand), -1)
        rhs = np.hstack([stock, demand, np.zeros_like(demand_by_value)])
        upper = np.hstack([demand, demand, demand_by_value])
        upper[:, self._worthless] = 0
        return self._solver.solve(rhs, upper, warm_start_ids)

    def _tie_broken_objective(self, max_reward: float) -> Floats:
        noise = jitter(np.arange(len(self.rewards)))
        objective = perturbed(self.rewards, max_reward, noise)
        probe = self.columns.probe
        objective[probe] = -_PROBE_COST * LARGEST_COST * (1 + noise[probe])
        return objective

    def _matrix(self) -> sparse.csc_array:
        types, values = self.probabilities.shape
        accept_uses = sparse.csc_array(self.uses.T)
        keep_uses = sparse.kron(accept_uses, np.ones((1, values)), format="csc")
        each_type = sparse.eye_array(types)
        type_of_value = sparse.kron(each_type, np.ones((values, 1)))
        shown_by_probe = sparse.diags_array(self.probabilities.ravel()) @ type_of_value

        stock_rows = [accept_uses, None, keep_uses]
        probes_row = [None, np.ones((1, types)), None]
        demand_rows = [each_type, each_type, None]
        keep_rows = [None, -shown_by_probe, sparse.eye_array(types * values)]
        blocks = [stock_rows, probes_row, demand_rows, keep_rows]
        return sparse.csc_array(sparse.block_array(blocks))


class ProbingLP:
    """A policy's LP. Its plan comes from perturbed rewards, and its prices from the true ones."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem = problem
        self._solver = solver
        self._program = _ProbingProgram(problem, solver, break_ties=True)
        self._small_amounts = small_amounts(problem)

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        """Return how often the plan accepts and probes each request's type, out of its demand.

        After a probe, the same plan is read again. The result is then how often it accepts, out of
        the probes that reveal this value.
        """
        demand = history.remaining_demand(requests, count_current)
        x = self._program.solve(stock_before_probe(requests), demand, requests.batch_index).x
        columns = self._program.columns
        row = np.arange(len(requests))
        type = requests.type
        probed = x[row, columns.probe[type]]
        revealed = requests.revealed_index
        if revealed is None:
            accepted = x[row, columns.accept[type]]
            counts = np.column_stack([accepted, probed])
            return PlannedActions.of_options(requests, counts, demand[row, type])

        kept = x[row, columns.keep[type, revealed]]
        probed_again = np.zeros_like(kept)
        times_revealed = probed * self._program.probabilities[type, revealed]
        counts = np.column_stack([kept, probed_again])
        return PlannedActions.of_options(requests, counts, times_revealed)

    def plan_and_value(
        self, stock: Floats, demand: Floats, warm_start_ids: Ints
    ) -> tuple[Floats, Floats]:
        options = self._problem.type_options
        x = self._program.solve(stock, demand, warm_start_ids).x
        plan = np.zeros((len(x), len(self._problem.reward)))
        plan[:, options[:, ACCEPT]] = x[:, self._program.columns.accept]
        plan[:, options[:, PROBE]] = x[:, self._program.columns.probe]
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
    """The LP on an episode's counts, which knows each request's type but not its value."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem = problem
        self._program = _ProbingProgram(problem, solver, break_ties=False)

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
        program = self._program
        prices = self._stock_prices(counts)

        def term(requests: Requests, outcome: Outcome) -> Floats:
            if outcome.revealed is None:
                return np.zeros(len(requests))
            price = (prices[requests.batch_index] * program.uses[requests.type]).sum(axis=1)
            probed = outcome.action == PROBE
            realised = np.where(probed, np.maximum(outcome.revealed - price, 0), outcome.reward)

            values = program.values[requests.type]
            if_served = np.where(outcome.served[:, None], values, 0.0)
            if_probed = np.where(probed[:, None], np.maximum(values - price[:, None], 0), 0.0)
            mean = (program.probabilities[requests.type] * (if_served + if_probed)).sum(axis=1)
            return realised - mean

        return term

    def _stock_prices(self, counts: Floats) -> Floats:
        """[B, d − 1] the duals of the resources other than the probes."""
        problem = self._problem
        stock = np.tile(problem.capacity, (len(counts), 1))
        stock = perturbed_stock(stock, small_amounts(problem))
        duals = self._program.solve(stock, counts, np.arange(len(counts))).duals
        stock_duals = duals[:, : len(problem.resources) - 1]
        return problem.max_reward * np.round(stock_duals / LARGEST_COST, _PRICE_DIGITS)
