"""RABBI as it is usually written: a Python loop that solves one LP for each request.

Each function simulates whole episodes of a setting, and returns their rewards and the seconds per
decision. The rewards let the caller check that the loop did the same work as `rabbi run`.
"""

import heapq
import time

import highspy
import numpy as np
import pulp
from scipy import sparse

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.relaxations.objective import perturbed, tie_broken
from rabbi_cli.relaxations.program import AllocationProgram
from rabbi_cli.solvers.cbc_program import cbc_path
from rabbi_cli.support.streams import jitter


def _dense_uses(problem):
    uses = np.zeros((len(problem.reward), len(problem.capacity)))
    np.put_along_axis(uses, problem.resource_index, problem.amounts, axis=1)
    return uses


def _objective(problem):
    return perturbed(problem.reward, problem.max_reward, jitter(np.arange(len(problem.reward))))


def _play_static(setting, episodes, solve, max_decisions):
    """Simulate episodes of a problem that has one option for each type."""
    problem, uses = setting.problem, _dense_uses(setting.problem)
    rewards, decisions, seconds = [], 0, 0.0
    for episode in range(episodes):
        online = setting.online([episode])
        ((periods, types),) = setting.history([episode], 1).traces(0)
        remaining = np.zeros((problem.horizon, len(problem.types)))
        remaining[periods, types] = 1
        remaining = remaining[::-1].cumsum(axis=0)[::-1]
        requests = list(zip(online.periods, online.types, strict=True))[:max_decisions]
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


def pulp_loop(setting, episodes, max_decisions=None):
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

    return _play_static(setting, episodes, solve, max_decisions)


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
    matrix = AllocationProgram.of(problem, 0 * columns, columns).matrix
    zeros, unbounded = np.zeros(len(columns)), np.full(len(rows), -np.inf)
    highs = _highs(_objective(problem), matrix, problem.capacity, zeros)

    def solve(stock, demand):
        highs.changeRowsBounds(len(rows), rows, unbounded, stock)
        highs.changeColsBounds(len(columns), columns, zeros, demand)
        highs.run()
        return highs.getSolution().col_value

    return _play_static(setting, episodes, solve, None)


def rebuilding_highs_loop(setting, episodes, count_current=False):
    """Build the sparse time-indexed LP with NumPy, and solve it with a new HiGHS."""
    problem, uses = setting.problem, _dense_uses(setting.problem)
    rewards, decisions, started = [], 0, time.perf_counter()
    for episode in range(episodes):
        online, past = setting.online([episode]), setting.history([episode], 1).demand(0)
        free, reward = np.tile(problem.capacity, (problem.horizon, 1)), 0.0
        for period, j in zip(online.periods.tolist(), online.types.tolist(), strict=True):
            ahead = past.since(period, arrived=int(count_current))
            if count_current:
                ahead = Demand.merged(*map(np.append, ahead, (period, j, 1.0)))
            program = AllocationProgram.of(problem, ahead.periods, ahead.types)
            noise = jitter(program.option * problem.horizon + ahead.periods[program.entry])
            objective = perturbed(problem.reward[program.option], problem.max_reward, noise)
            bounds = program.bounds(free[program.row_period, program.row_resource], ahead.rates)
            highs = _highs(objective, program.matrix, *bounds)
            highs.run()
            y = np.bincount(program.option, highs.getSolution().col_value, len(problem.reward))

            options = problem.type_options[j, problem.has_option[j]]
            demand = ahead.rates[ahead.types == j].sum()
            fitting = [o for o in options if (uses[o] <= free[period]).all()]
            best = max([demand - y[options].sum(), *y[fitting]]) - 1e-6 * max(1, demand)
            if tied := [o for o in fitting if y[o] >= best]:
                option = max(tied, key=lambda o: problem.reward[o])
                free[period : period + problem.duration[option]] -= uses[option]
                reward += problem.reward[option]
            decisions += 1
        rewards.append(reward)
    return rewards, (time.perf_counter() - started) / decisions


def own_values_loop(setting, episodes):
    """Keep one highspy model of the trace's requests, whose last column is the current request.

    The problem must have one option, and one request in each period.
    """
    problem, rewards, started = setting.problem, [], time.perf_counter()
    horizon, rows = problem.horizon, np.arange(len(problem.capacity), dtype=np.int32)
    unbounded = np.full(len(rows), -np.inf)
    for episode in range(episodes):
        online, past = setting.online([episode]).values, setting.history([episode], 1).sample(0)
        objective = np.append(tie_broken(past.rewards[:, 0], jitter(np.arange(horizon))), 0)
        matrix = sparse.csc_array(np.vstack([past.uses[:, 0], np.ones(len(rows))]).T)
        stock, reward = problem.capacity.copy(), 0.0
        highs = _highs(objective, matrix, stock, np.ones(horizon + 1))
        for period in range(horizon):
            value, uses = online.rewards[period, 0], online.amounts[period, 0]
            highs.changeColBounds(period, 0, 0)
            if (uses > stock).any():
                continue
            highs.changeColCost(horizon, -value)
            for row, amount in enumerate(uses.tolist()):
                highs.changeCoeff(row, horizon, amount)
            highs.changeRowsBounds(len(rows), rows, unbounded, stock)
            highs.run()
            if 2 * highs.getSolution().col_value[horizon] >= 1 - 1e-6:
                stock, reward = stock - uses, reward + value
        rewards.append(reward)
    return rewards, (time.perf_counter() - started) / (episodes * horizon)


def window_loop(setting):
    """Build the LP of the nights around each request with NumPy, and solve it with a new HiGHS.

    The calendar must have one pool, whole days and single units. The list of rewards has one entry,
    the total.
    """
    log, lag = setting.bookings.bookings, int(setting.history([0], 1).lag)
    made, start, end = (times.astype(int) for times in (log.time, log.start, log.end))
    rate, backtested = (
        tie_broken(log.rate, jitter(np.arange(log.size))),
        setting.bookings.backtested(0),
    )
    # A stay that spans the first date is played from there on, but is whole in the history.
    played, own_start, own_reward = setting.bookings.played(0), start.copy(), log.reward.copy()
    own_start[backtested], own_reward[backtested] = played.start, played.reward
    own_rate, origin = tie_broken(log.rate, 2), start.min() - 100
    free = np.full(end.max() + 100 - origin, setting.problem.capacity[0])
    reward, cancellations, started = 0.0, [], time.perf_counter()
    for i in np.flatnonzero(backtested).tolist():
        today = made[i]
        while cancellations and cancellations[0][0] < today:
            _, cancelled = heapq.heappop(cancellations)
            free[own_start[cancelled] - origin : end[cancelled] - origin] += 1
        if free[own_start[i] - origin : end[i] - origin].min() < 1:
            continue
        oldest, tomorrow, newest = made.searchsorted([today - lag, today - lag + 1, today])
        year = slice(oldest, newest)
        margin = int(np.clip(np.ceil((end[year] - start[year]).mean()), 5, 100)) if newest else 5
        low, high = own_start[i] - margin, end[i] + margin
        overlaps = (start[year] + lag < high) & (end[year] + lag > low)
        past = oldest + np.flatnonzero(overlaps & (log.cancelled[year] >= today))
        share = max(0, 1 - (i - newest + 1) / max(tomorrow - oldest, 1))
        upper = np.append(np.where(past < tomorrow, share, 1), 1)
        first = np.append(np.maximum(start[past] + lag, low), own_start[i]) - low
        nights = np.append(np.minimum(end[past] + lag, high), end[i]) - low - first
        columns = np.append(0, nights.cumsum())
        rows = np.arange(columns[-1]) - np.repeat(columns[:-1] - first, nights)
        matrix = sparse.csc_array((np.ones(len(rows)), rows, columns), (high - low, len(upper)))
        objective = 1e3 * np.append(rate[past], own_rate[i]) * nights
        highs = _highs(objective, matrix, free[low - origin : high - origin], upper)
        highs.run()
        if 2 * highs.getSolution().col_value[-1] >= 1 - 1e-6:
            free[own_start[i] - origin : end[i] - origin] -= 1
            if log.cancelled[i] == np.inf:
                reward += own_reward[i]
            else:
                heapq.heappush(cancellations, (log.cancelled[i], i))
    return [reward], (time.perf_counter() - started) / backtested.sum()
