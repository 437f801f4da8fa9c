"""The fluid bound: the value of the LP on the expected demand."""

import math

import numpy as np

from rabbi_cli.arrivals.source import EpisodeSource
from rabbi_cli.forecasting.per_request_values import with_type_per_request
from rabbi_cli.forecasting.stratified import stratified_values
from rabbi_cli.model.problem import Problem
from rabbi_cli.relaxations.program import MAX_NONZEROS, timed_nonzeros
from rabbi_cli.relaxations.registry import benchmark_lp
from rabbi_cli.simulation.hindsight import HindsightSolver, optimum_of
from rabbi_cli.simulation.max_flow import max_flow_value, suits_max_flow
from rabbi_cli.solvers.protocol import SolverName

#: The fluid bound is only for reference, so it is skipped if its LP is larger than this.
_MAX_NONZEROS = MAX_NONZEROS / 10
#: With durations, the simplex method solves an LP of up to this size in about a second.
_FEW_NONZEROS = 50_000


def fluid_bound(problem: Problem, source: EpisodeSource, solver: SolverName) -> float:
    """Return the LP's value on the expected demand, or NaN if that is unknown or too large."""
    if problem.reusable:
        return _timed_fluid_bound(problem, source, solver)
    counts = source.expected_counts(problem.horizon)
    if counts is None:
        return np.nan
    if suits_max_flow(problem):
        value = max_flow_value(problem, counts)
        if not math.isnan(value):
            return value
    if problem.has_own_values:
        types, shares, values = stratified_values(problem)
        problem = with_type_per_request(problem, types, values)
        counts = counts[types] * shares
    return float(benchmark_lp(problem, solver).values(counts[None])[0])


def _timed_fluid_bound(problem: Problem, source: EpisodeSource, solver: SolverName) -> float:
    nonzeros = timed_nonzeros(problem, entries=problem.horizon * len(problem.types))
    if nonzeros > _MAX_NONZEROS or problem.has_own_values:
        return np.nan
    demand = source.expected_demand(problem.horizon)
    if demand is None:
        return np.nan
    # Where an option holds several resources at once, the simplex method's time can grow with the
    # cube of the horizon. Elsewhere it is faster than the interior point method.
    resources_by_option = np.count_nonzero(problem.amounts, axis=1)
    interior_point = nonzeros > _FEW_NONZEROS and bool((resources_by_option > 1).any())
    value, _ = optimum_of(problem, demand, HindsightSolver(solver, interior_point=interior_point))
    return value
