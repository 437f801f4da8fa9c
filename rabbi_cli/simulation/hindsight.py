"""The benchmarks: the best that could be earned knowing an episode's requests, or their mean."""

from functools import partial

import numpy as np

from rabbi_cli.arrivals.log import EpisodeLog
from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.history import Demand, ExpectedHistory
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.traces import Traces
from rabbi_cli.policies.base import EpisodeError
from rabbi_cli.relaxations.objective import unit_of
from rabbi_cli.relaxations.probing import ProbingLP
from rabbi_cli.relaxations.program import MAX_NONZEROS, Program, timed_nonzeros
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.solvers.protocol import solve_integral, solve_once
from rabbi_cli.support.errors import TimeLimitError


def hindsight(setting: Setting, online: Traces) -> Floats:
    problem = setting.problem
    if problem.reusable or online.rewards is not None or setting.benchmark == "integer":
        return np.array([_one_episode(setting, online, e) for e in range(len(online))])
    return _on_counts(setting, online.counts(len(problem.types)))


def fluid(setting: Setting) -> float:
    """The LP on the model's expected requests. NaN for a log, or where that LP is too large."""
    problem, model = setting.problem, setting.arrivals
    if isinstance(model, EpisodeLog):
        return np.nan
    if not problem.reusable:
        return float(_on_counts(setting, model.total(problem.horizon)[None])[0])
    if timed_nonzeros(problem, problem.horizon * len(problem.types)) > MAX_NONZEROS / 10:
        return np.nan
    demand = ExpectedHistory(model.chances(problem.horizon, range(problem.horizon))).demand(0)
    return _optimum(setting, demand, np.full(len(demand.rates), np.nan), integral=False)


def _on_counts(setting: Setting, counts: Floats) -> Floats:
    problem, warm_start_ids = setting.problem, np.zeros(len(counts), np.int64)
    stock = np.tile(problem.capacity, (len(counts), 1))
    if problem.hidden is not None:
        return ProbingLP(problem, setting.solver, exact=True).value(stock, counts, warm_start_ids)
    # An episode that lacks the largest rewards is solved in the unit of those that it has.
    rewards = problem.reward * _possible(problem)
    present = counts[:, problem.option_type] > 0
    tops = np.where(present, rewards, 0).max(axis=1)
    ranks = np.floor(np.log10(problem.max_reward / np.maximum(tops, 1e-150)) / 3)
    values = np.empty(len(counts))
    for rank in np.unique(ranks):
        chosen = ranks == rank
        objective = rewards * present[chosen].any(axis=0)
        lp = StaticLP(problem, setting.solver, objective / unit_of(objective))
        values[chosen] = lp.value(stock[chosen], counts[chosen], warm_start_ids[chosen])
    return values


def _one_episode(setting: Setting, online: Traces, episode: int) -> float:
    """Requests that the LP can't tell apart are counted together."""
    span = online.span(episode)
    periods, types = online.periods[span] * setting.problem.reusable, online.types[span]
    own = np.full(len(types), -1.0) if online.rewards is None else online.rewards[span]
    requests = np.column_stack([periods, types, np.nan_to_num(own, nan=-1)])
    kinds, counts = np.unique(requests, axis=0, return_counts=True)
    demand = Demand(kinds[:, 0].astype(np.int64), kinds[:, 1].astype(np.int64), counts * 1.0)
    own = np.where(kinds[:, 2] < 0, np.nan, kinds[:, 2])
    try:
        return _optimum(setting, demand, own, integral=setting.benchmark == "integer")
    except TimeLimitError:
        raise EpisodeError(
            episode,
            f"no integer optimum was proved within the time limit of {setting.time_limit:g} s. "
            "Raise `time_limit` in the spec, or set `benchmark: lp`, which is fast and gives an "
            "upper bound.",
        ) from None


def _optimum(setting: Setting, demand: Demand, own_rewards: Floats, integral: bool) -> float:
    problem = setting.problem
    program = Program.of(problem, demand.periods, demand.types)
    own = own_rewards[program.cell]
    rewards = np.where(np.isnan(own), problem.reward[program.option], own)
    rewards = rewards * _possible(problem)[program.option]
    if not rewards.any():
        return 0.0
    bounds = program.bounds(problem.capacity[program.row_resource], demand.rates)
    solve = partial(solve_integral, seconds=setting.time_limit) if integral else solve_once
    served = solve(setting.solver, rewards / unit_of(rewards), program.matrix, *bounds)
    return float((served * rewards).sum())


def _possible(problem: Problem) -> Floats:
    """[m] 0 for an option that needs a resource of which there is none, else 1."""
    lacking = (problem.amounts > 0) & (problem.capacity[problem.resource_index] == 0)
    return 1.0 - lacking.any(axis=1)
