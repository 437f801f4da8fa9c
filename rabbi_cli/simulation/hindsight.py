"""The benchmarks: the hindsight optimum of an episode, and the fluid bound."""

from functools import partial

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.demand import Demand
from rabbi_cli.model.per_request_values import (
    distinct_requests,
    with_logged_rewards,
    with_type_per_request,
)
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.stratified import stratified_values
from rabbi_cli.model.traces import Traces
from rabbi_cli.relaxations.objective import attainable_rewards, unperturbed
from rabbi_cli.relaxations.program import MAX_NONZEROS, AllocationProgram, timed_nonzeros
from rabbi_cli.relaxations.registry import benchmark_lp
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.solvers.registry import solve_integral, solve_once
from rabbi_cli.support.errors import EpisodeError, TimeLimitError

#: The fluid bound is only for reference, so it is skipped if its LP is larger than this.
_MAX_FLUID_NONZEROS = MAX_NONZEROS / 10


def hindsight(setting: Setting, online: Traces) -> Floats:
    problem, per_request = setting.problem, online.rewards is not None or online.values.any()
    if problem.reusable or per_request or setting.benchmark == "integer":
        return np.array([_one_episode(setting, online, e) for e in range(len(online))])
    return benchmark_lp(problem, setting.solver).values(online.counts(len(problem.types)))


def fluid(setting: Setting) -> float:
    """Return the LP's value on the expected demand, or NaN if that is unknown or too large."""
    problem, source = setting.problem, setting.arrivals
    if not problem.reusable:
        if (counts := source.expected_counts(problem.horizon)) is None:
            return np.nan
        if any(problem.own_values):
            types, shares, values = stratified_values(problem)
            problem, counts = with_type_per_request(problem, types, values), counts[types] * shares
        return float(benchmark_lp(problem, setting.solver).values(counts[None])[0])
    too_large = timed_nonzeros(problem, problem.horizon * len(problem.types)) > _MAX_FLUID_NONZEROS
    if too_large or any(problem.own_values):
        return np.nan
    demand = source.expected_demand(problem.horizon)
    return np.nan if demand is None else _optimum(setting, problem, demand, integral=False)


def _one_episode(setting: Setting, online: Traces, batch_index: int) -> float:
    """Return one episode's hindsight optimum. Requests that are identical to the LP are merged."""
    problem, episode = setting.problem, online.take([batch_index])
    types: Ints = episode.types.astype(np.int64)
    if not problem.has_option[types].any():
        return 0.0
    if (values := with_logged_rewards(problem, episode)).any():
        _, number, firsts = distinct_requests(types, values)
        problem, types = with_type_per_request(problem, types[firsts], values.take(firsts)), number
    demand = Demand.merged(episode.periods * setting.problem.reusable, types, np.ones(len(types)))
    try:
        return _optimum(setting, problem, demand, integral=setting.benchmark == "integer")
    except TimeLimitError:
        raise EpisodeError(batch_index, time_limit_advice(setting)) from None


def time_limit_advice(setting: Setting) -> str:
    return (
        f"no integer optimum was proved within the time limit of {setting.time_limit:g} s. "
        "Raise `time_limit` in the spec, or set `benchmark: lp`, which is fast and gives an "
        "upper bound."
    )


def _optimum(setting: Setting, problem: Problem, demand: Demand, integral: bool) -> float:
    program = AllocationProgram.of(problem, demand.periods, demand.types)
    rewards = attainable_rewards(problem)[program.option]
    if not (rewards > 0).any():
        return 0.0
    bounds = program.bounds(problem.capacity[program.row_resource], demand.rates)
    solve = partial(solve_integral, seconds=setting.time_limit) if integral else solve_once
    served = solve(setting.solver, unperturbed(rewards), program.matrix, *bounds)
    return float((served * rewards).sum())
