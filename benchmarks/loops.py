"""RABBI as people write it: a Python loop with one LP for each request.

Each function plays whole episodes of a setting, and returns their rewards and its seconds for each
decision. The rewards let the caller check that the loop did the same work as `rabbi run`.
"""

import time

import highspy
import numpy as np
import pulp

from rabbi_cli.model.streams import jitter
from rabbi_cli.relaxations.objective import perturbed
from rabbi_cli.relaxations.program import Program
from rabbi_cli.solvers.cbc import cbc_path


def _dense_uses(problem):
    uses = np.zeros((len(problem.reward), len(problem.capacity)))
    np.put_along_axis(uses, problem.resource_index, problem.amounts, axis=1)
    return uses


def _objective(problem):
    return perturbed(problem.reward, problem.max_reward, jitter(np.arange(len(problem.reward))))


def _play_static(setting, episodes, solve, most_decisions):
    """For problems with one option for each type."""
    problem, uses = setting.problem, _dense_uses(setting.problem)
    rewards, decisions, seconds = [], 0, 0.0
    for episode in range(episodes):
        online = setting.online([episode])
        ((periods, types),) = setting.history([episode], 1).traces(0)
        remaining = np.zeros((problem.horizon, len(problem.types)))
        remaining[periods, types] = 1
        remaining = remaining[::-1].cumsum(axis=0)[::-1]
        requests = list(zip(online.periods, online.types, strict=True))[:most_decisions]
        stock, reward, started = problem.capacity.copy(), 0.0, time.perf_counter()
        for period, j in requests:
            demand = remaining[period]
            accept = solve(stock, demand)[j]
            if 2 * accept >= demand[j] - 1e-6 * max(1, demand[j]) and (uses[j] <= stock).all():
                stock, reward = stock - uses[j], reward + problem.reward[j]
        seconds += time.perf_counter() - started
        decisions += len(requests)
        rewards.append(reward)
    return rewards, seconds / decisions


def pulp_loop(setting, episodes, most_decisions=None):
    """Build the LP in PuLP and call CBC."""
    objective, uses = _objective(setting.problem), _dense_uses(setting.problem)
    cbc = pulp.COIN_CMD(path=cbc_path(), msg=False)

    def solve(stock, demand):
        lp = pulp.LpProblem("rabbi", pulp.LpMaximize)
        y = [lp.add_variable(f"y{j}", 0, bound) for j, bound in enumerate(demand)]
        lp += pulp.lpDot(objective.tolist(), y)
        for amounts, level in zip(uses.T, stock, strict=True):
            lp += pulp.lpDot(amounts.tolist(), y) <= level
        lp.solve(cbc)
        return [variable.varValue for variable in y]

    return _play_static(setting, episodes, solve, most_decisions)


def _highs(objective, matrix, rhs, upper):
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = -objective, 0 * upper, upper
    lp.row_lower_, lp.row_upper_ = np.full(len(rhs), -np.inf), rhs
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.passModel(lp)
    return highs


def warm_highs_loop(setting, episodes):
    """Keep one highspy model, and change its bounds."""
    problem = setting.problem
    columns = np.arange(len(problem.types), dtype=np.int32)
    rows = np.arange(len(problem.capacity), dtype=np.int32)
    matrix = Program.of(problem, 0 * columns, columns).matrix
    zeros, unbounded = np.zeros(len(columns)), np.full(len(rows), -np.inf)
    highs = _highs(_objective(problem), matrix, problem.capacity, zeros)

    def solve(stock, demand):
        highs.changeRowsBounds(len(rows), rows, unbounded, stock)
        highs.changeColsBounds(len(columns), columns, zeros, demand)
        highs.run()
        return highs.getSolution().col_value

    return _play_static(setting, episodes, solve, None)


def rebuilding_highs_loop(setting, episodes):
    """Build the sparse time-indexed LP with NumPy, and solve it with a new HiGHS."""
    problem, uses = setting.problem, _dense_uses(setting.problem)
    rewards, decisions, started = [], 0, time.perf_counter()
    for episode in range(episodes):
        online, past = setting.online([episode]), setting.history([episode], 1).demand(0)
        free, reward = np.tile(problem.capacity, (problem.horizon, 1)), 0.0
        for period, j in zip(online.periods.tolist(), online.types.tolist(), strict=True):
            ahead = past.since(period)
            program = Program.of(problem, ahead.periods, ahead.types)
            noise = jitter(program.option * problem.horizon + ahead.periods[program.entry])
            objective = perturbed(problem.reward[program.option], problem.max_reward, noise)
            bounds = program.bounds(free[program.row_period, program.row_resource], ahead.rates)
            highs = _highs(objective, program.matrix, *bounds)
            highs.run()
            y = np.bincount(program.option, highs.getSolution().col_value, len(problem.reward))

            options, demand = (
                problem.type_options[j, problem.has_option[j]],
                (ahead.types == j).sum(),
            )
            fitting = [o for o in options if (uses[o] <= free[period]).all()]
            best = max([demand - y[options].sum(), *y[fitting]]) - 1e-6 * max(1, demand)
            if tied := [o for o in fitting if y[o] >= best]:
                option = max(tied, key=lambda o: problem.reward[o])
                free[period : period + problem.duration[option]] -= uses[option]
                reward += problem.reward[option]
            decisions += 1
        rewards.append(reward)
    return rewards, (time.perf_counter() - started) / decisions
