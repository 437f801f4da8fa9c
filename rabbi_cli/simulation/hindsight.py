"""The hindsight optimum of an episode."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.per_request_values import (
    distinct_requests,
    values_with_logged_rewards,
    with_type_per_request,
)
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.relaxations.objective import attainable_rewards, unperturbed, worthless
from rabbi_cli.relaxations.program import AllocationProgram
from rabbi_cli.relaxations.registry import benchmark_lp
from rabbi_cli.simulation.max_flow import max_flow_value, suits_max_flow
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.solvers.registry import (
    ScaledSolver,
    solve_by_interior_point,
    solve_integral,
    solve_once,
)
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.errors import EpisodeError, TimeLimitError

#: CBC writes 8 digits, so a number of requests this close to an integer is whole.
_WHOLE_TOLERANCE = 1e-6


class Optima(NamedTuple):
    """The hindsight optima of a batch of episodes."""

    values: Floats  #: [B]
    splits: Bools  #: [B] whether the solution serves a fraction of a request


class EpisodeDemand(NamedTuple):
    """The requests of one episode, as its hindsight LP sees them."""

    #: With per-request values, this has a fixed type for each distinct request.
    problem: Problem
    demand: Demand
    #: [requests] the period and the type under which each request counts in the demand.
    periods: Ints
    types: Ints


class HindsightSolver(NamedTuple):
    """How a hindsight optimum is solved: as an LP, or as an integer program."""

    name: SolverName
    integral: bool = False
    time_limit: float = math.inf  #: in seconds, for an integer program
    #: Whether an LP goes to HiGHS's interior point method, whatever the name.
    interior_point: bool = False

    def solve(
        self, objective: Floats, matrix: sparse.csc_array, rhs: Floats, upper: Floats
    ) -> Floats:
        """Return an optimal solution. Raises TimeLimitError if none is proved in time."""
        if self.integral:
            return solve_integral(self.name, objective, matrix, rhs, upper, seconds=self.time_limit)
        if self.interior_point:
            return solve_by_interior_point(objective, matrix, rhs, upper)
        return solve_once(self.name, objective, matrix, rhs, upper)

    def time_limit_error(self, batch_index: int) -> EpisodeError:
        """Return what a user is told when an episode reaches the time limit."""
        return EpisodeError(
            batch_index,
            f"no integer optimum was proved within the time limit of {self.time_limit:g} s. "
            "Raise `time_limit` in the spec, or set `benchmark: lp`, which is fast and gives an "
            "upper bound.",
        )


def hindsight_optima(problem: Problem, online: Traces, solver: HindsightSolver) -> Optima:
    """Return each episode's hindsight optimum, and whether its solution splits a request."""
    has_own_values = online.rewards is not None or online.values.any()
    if suits_max_flow(problem) and not has_own_values:
        flows = [max_flow_value(problem, row) for row in online.counts(len(problem.types))]
        return Optima(np.array(flows), splits=np.zeros(len(online), bool))
    if problem.reusable or has_own_values or solver.integral:
        optima = [_one_episode(problem, online, index, solver) for index in range(len(online))]
        values, splits = zip(*optima, strict=True)
        return Optima(np.array(values), np.array(splits))
    counts = online.counts(len(problem.types))
    totals = benchmark_lp(problem, solver.name).values(counts)
    return Optima(totals, _splits(problem, counts, solver.name))


def _splits(problem: Problem, counts: Floats, solver_name: SolverName) -> Bools:
    """Return whether the LP on each episode's counts [B, n] splits a request.

    The question doesn't arise where outcomes are random, since that LP is about expectations.
    """
    rewards = attainable_rewards(problem)
    if not problem.dynamics.certain or _is_matching(problem) or not (rewards > 0).any():
        return np.zeros(len(counts), bool)
    program = AllocationProgram.static(problem)
    stock = np.tile(problem.capacity, (len(counts), 1))
    unused = np.flatnonzero(worthless(rewards, problem.option_adds))
    solver = ScaledSolver(solver_name, unperturbed(rewards), program.matrix)
    one_warm_start = np.zeros(len(counts), np.int64)
    served = solver.solve(*program.bounds(stock, counts, unused), one_warm_start).x
    return np.asarray(is_fraction(served).any(axis=1))


def _is_matching(problem: Problem) -> bool:
    """Whether each option takes one whole unit at most, so that the LP's vertices are whole."""
    unit_amounts = np.isin(problem.amounts, (0, 1)).all()
    one_resource_each = (problem.amounts.sum(axis=1) <= 1).all()
    whole_capacities = not (problem.capacity % 1).any()
    return bool(unit_amounts and one_resource_each and whole_capacities)


def is_fraction(served: Floats) -> Bools:
    """Mark the numbers of requests that aren't whole."""
    return np.abs(served - np.rint(served)) > _WHOLE_TOLERANCE


def episode_demand(problem: Problem, episode: Traces) -> EpisodeDemand:
    """Return one episode's requests as a demand. Those that are identical to the LP are merged."""
    # Without durations, it doesn't matter when a request arrives.
    periods = episode.periods if problem.reusable else np.zeros_like(episode.periods)
    types: Ints = episode.types.astype(np.int64)
    values = values_with_logged_rewards(problem, episode)
    if values.any() and problem.option_counts[types].any():
        _, number, firsts = distinct_requests(types, values)
        problem = with_type_per_request(problem, types[firsts], values.take(firsts))
        types = number
    demand = Demand.merged(periods, types, np.ones(len(types)))
    return EpisodeDemand(problem, demand, periods, types)


def _one_episode(
    problem: Problem, online: Traces, batch_index: int, solver: HindsightSolver
) -> tuple[float, bool]:
    """Return one episode's hindsight optimum, and whether its solution splits a request."""
    episode = episode_demand(problem, online.take([batch_index]))
    try:
        return optimum_of(episode.problem, episode.demand, solver)
    except TimeLimitError:
        raise solver.time_limit_error(batch_index) from None


def optimum_of(problem: Problem, demand: Demand, solver: HindsightSolver) -> tuple[float, bool]:
    """Return the optimal value for a demand, and whether the solution splits a request."""
    program = AllocationProgram.of(problem, demand.periods, demand.types)
    rewards = attainable_rewards(problem)[program.option]
    if not (rewards > 0).any():
        return 0.0, False
    bounds = program.bounds(problem.capacity[program.row_resource], demand.rates)
    served = solver.solve(unperturbed(rewards), program.matrix, *bounds)
    value = float((served * rewards).sum())
    return value, bool(is_fraction(served).any())
