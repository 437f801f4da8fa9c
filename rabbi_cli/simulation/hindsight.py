"""The benchmarks: the best that could be earned knowing an episode's requests, or their mean."""

from functools import partial

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.history import Demand
from rabbi_cli.model.traces import Traces
from rabbi_cli.relaxations.objective import attainable, unit_of
from rabbi_cli.relaxations.program import MAX_NONZEROS, Program, timed_nonzeros
from rabbi_cli.relaxations.registry import benchmark_lp
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.solvers.choice import solve_integral, solve_once
from rabbi_cli.support.errors import EpisodeError, TimeLimitError

#: The fluid bound is only for reference, so a large one isn't worth its time.
_MAX_FLUID_NONZEROS = MAX_NONZEROS / 10


def hindsight(setting: Setting, online: Traces) -> Floats:
    problem = setting.problem
    if problem.reusable or online.rewards is not None or setting.benchmark == "integer":
        return np.array([_one_episode(setting, online, e) for e in range(len(online))])
    return benchmark_lp(problem, setting.solver).values(online.counts(len(problem.types)))


def fluid(setting: Setting) -> float:
    """The LP on the expected requests. NaN where those are unknown, or the LP is too large."""
    problem, source = setting.problem, setting.arrivals
    if not problem.reusable:
        if (counts := source.expected_counts(problem.horizon)) is None:
            return np.nan
        return float(benchmark_lp(problem, setting.solver).values(counts[None])[0])
    too_large = timed_nonzeros(problem, problem.horizon * len(problem.types)) > _MAX_FLUID_NONZEROS
    if too_large or (demand := source.expected_demand(problem.horizon)) is None:
        return np.nan
    return _optimum(setting, demand, np.full(len(demand.rates), np.nan), integral=False)


def _one_episode(setting: Setting, online: Traces, batch_index: int) -> float:
    """Requests that the LP can't tell apart are counted together."""
    span = online.span(batch_index)
    periods, types = online.periods[span] * setting.problem.reusable, online.types[span]
    own = np.full(len(types), -1.0) if online.rewards is None else online.rewards[span]
    requests = np.column_stack([periods, types, np.nan_to_num(own, nan=-1)])
    kinds, counts = np.unique(requests, axis=0, return_counts=True)
    demand = Demand(kinds[:, 0].astype(np.int64), kinds[:, 1].astype(np.int64), counts * 1.0)
    own = np.where(kinds[:, 2] < 0, np.nan, kinds[:, 2])
    try:
        return _optimum(setting, demand, own, integral=setting.benchmark == "integer")
    except TimeLimitError:
        raise EpisodeError(batch_index, time_limit_advice(setting)) from None


def time_limit_advice(setting: Setting) -> str:
    return (
        f"no integer optimum was proved within the time limit of {setting.time_limit:g} s. "
        "Raise `time_limit` in the spec, or set `benchmark: lp`, which is fast and gives an "
        "upper bound."
    )


def _optimum(setting: Setting, demand: Demand, own_rewards: Floats, integral: bool) -> float:
    problem = setting.problem
    program = Program.of(problem, demand.periods, demand.types)
    own = own_rewards[program.entry]
    rewards = np.where(np.isnan(own), problem.reward[program.option], own)
    rewards = rewards * attainable(problem)[program.option]
    if not rewards.any():
        return 0.0
    bounds = program.bounds(problem.capacity[program.row_resource], demand.rates)
    solve = partial(solve_integral, seconds=setting.time_limit) if integral else solve_once
    served = solve(setting.solver, rewards / unit_of(rewards), program.matrix, *bounds)
    return float((served * rewards).sum())
