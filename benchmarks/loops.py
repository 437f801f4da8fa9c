"""RABBI as it is usually written: a Python loop that solves one LP for each request.

The loops share no code with `rabbi_cli`, but break ties in the same way. So their rewards let the
caller check that a loop did the same work as `rabbi run`.
"""

import heapq
import shutil
import time
from contextlib import suppress
from typing import NamedTuple

import highspy
import numpy as np
import pandas as pd
import pulp
from scipy import sparse

from benchmarks.commands import cpu_of_children

#: Scores that differ by less than this share of the demand are tied.
_TIE = 1e-6
#: Each reward is raised by up to this share, which makes an LP's plan unique.
_PERTURBATION = 1e-5
#: The largest reward, in the units that a solver sees.
_LARGEST_COST = 1e6
#: The fewest and the most nights by which a calendar's window extends a stay on either side.
_MIN_MARGIN = 5
_MAX_MARGIN = 100


class Played(NamedTuple):
    """What a loop earned, and what it took."""

    rewards: list[float]  #: of each episode
    cpu_seconds: float  #: per decision


def _cpu_seconds():
    """Return the CPU time so far, including that of the calls of CBC."""
    return time.process_time() + cpu_of_children()


def _mixed(bits):
    """Apply the finaliser of SplitMix64."""
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return bits ^ (bits >> 31)


def _noise(indices):
    """Return the fixed number in [0, 1) with which `rabbi` breaks the ties of each index."""
    steps = (indices.astype(np.uint64) + 1) * 0x9E3779B97F4A7C15
    bits = _mixed(_mixed(steps))
    return (bits >> 11) * 2.0**-53


def _tie_broken(rewards, noise):
    return rewards * (1 + _PERTURBATION * noise)


def _objective(problem, options, noise):
    """Return the options' rewards in a solver's units, with their ties broken."""
    scaled = _LARGEST_COST * (problem.reward[options] / problem.reward.max())
    return _tie_broken(scaled, noise)


def _static_objective(problem):
    options = np.arange(len(problem.reward))
    return _objective(problem, options, _noise(options))


def _serves_half(served, demand):
    """Apply RABBI's rule for one option: accept if the plan serves at least half of the demand."""
    return 2 * served >= demand - _TIE * max(1, demand)


def _ranges(starts, stops):
    """Return the integers of all the ranges in one array, and the offset of each range in it."""
    lengths = stops - starts
    offsets = np.append(0, lengths.cumsum())
    values = np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)
    return values, offsets


def _highs(objective, matrix, rhs, upper):
    """Return a new HiGHS for: max objective·y, with matrix·y ≤ rhs and 0 ≤ y ≤ upper."""
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = -objective
    lp.col_lower_ = np.zeros_like(upper)
    lp.col_upper_ = upper
    lp.row_lower_ = np.full(len(rhs), -np.inf)
    lp.row_upper_ = rhs
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.passModel(lp)
    return highs


def _remaining_demand(episode):
    """Return the trace's number of requests from each period on [periods, types]."""
    arrivals = np.zeros((episode.problem.horizon, len(episode.problem.reward)))
    arrivals[episode.trace.periods, episode.trace.types] = 1
    return arrivals[::-1].cumsum(axis=0)[::-1]


def _play_static(episodes, solve, max_decisions=None):
    """Play episodes of a problem that has one option for each type, and no durations."""
    rewards = []
    decisions = 0
    seconds = 0.0
    for episode in episodes:
        problem = episode.problem
        remaining = _remaining_demand(episode)
        periods = episode.requests.periods[:max_decisions]
        types = episode.requests.types[:max_decisions]
        stock = problem.capacity
        reward = 0.0
        started = _cpu_seconds()
        for period, type in zip(periods, types, strict=True):
            demand = remaining[period]
            plan = solve(stock, demand)
            if _serves_half(plan[type], demand[type]) and (problem.uses[type] <= stock).all():
                stock = stock - problem.uses[type]
                reward += problem.reward[type]
        seconds += _cpu_seconds() - started
        decisions += len(periods)
        rewards.append(reward)
    return Played(rewards, seconds / decisions)


def _cbc_path():
    """Find the same CBC as `rabbi` does: on PATH, or else in cbcbox, or else in PuLP."""
    on_path = shutil.which("cbc")
    if on_path:
        return on_path
    with suppress(ImportError):
        import cbcbox

        return str(cbcbox.cbc_bin_path())
    return pulp.LpSolver_CMD.executableExtension(pulp.apis.coin_api.pulp_cbc_path)


def pulp_loop(episodes, max_decisions):
    """Build each LP in PuLP and call CBC, for the first decisions of each episode."""
    problem = episodes[0].problem
    objective = _static_objective(problem)
    cbc = pulp.COIN_CMD(path=_cbc_path(), msg=False)

    def solve(stock, demand):
        lp = pulp.LpProblem("rabbi", pulp.LpMaximize)
        served = [lp.add_variable(f"y{type}", 0, bound) for type, bound in enumerate(demand)]
        lp += pulp.lpDot(objective.tolist(), served)
        for amounts, level in zip(problem.uses.T, stock, strict=True):
            lp += pulp.lpDot(amounts.tolist(), served) <= level
        lp.solve(cbc)
        return [variable.varValue for variable in served]

    return _play_static(episodes, solve, max_decisions)


def warm_highs_loop(episodes):
    """Keep one HiGHS model, and change its bounds."""
    problem = episodes[0].problem
    columns = np.arange(len(problem.reward), dtype=np.int32)
    rows = np.arange(len(problem.capacity), dtype=np.int32)
    zeros = np.zeros(len(columns))
    unbounded = np.full(len(rows), -np.inf)
    matrix = sparse.csc_array(problem.uses.T)
    highs = _highs(_static_objective(problem), matrix, problem.capacity, zeros)

    def solve(stock, demand):
        highs.changeRowsBounds(len(rows), rows, unbounded, stock)
        highs.changeColsBounds(len(columns), columns, zeros, demand)
        highs.run()
        return highs.getSolution().col_value

    return _play_static(episodes, solve)


def rebuilding_highs_loop(episodes, count_current=False):
    """Build each sparse time-indexed LP with NumPy, and solve it with a new HiGHS.

    The problem must be one of matching, with one request in each period.
    """
    started = _cpu_seconds()
    rewards = [_play_with_durations(episode, count_current) for episode in episodes]
    decisions = sum(len(episode.requests.periods) for episode in episodes)
    return Played(rewards, (_cpu_seconds() - started) / decisions)


def _play_with_durations(episode, count_current):
    problem, trace, requests = episode
    free = np.tile(problem.capacity, (problem.horizon, 1))
    reward = 0.0
    for period, type in zip(requests.periods.tolist(), requests.types.tolist(), strict=True):
        periods = trace.periods[period:]
        types = trace.types[period:].copy()
        if count_current:
            types[0] = type
        served = _timed_plan(problem, periods, types, free)

        options = np.flatnonzero(problem.option_type == type)
        fitting = [option for option in options if (problem.uses[option] <= free[period]).all()]
        demand = np.count_nonzero(types == type)
        rejected = demand - served[options].sum()
        best_score = max([rejected, *served[fitting]])
        tolerance = _TIE * max(1, demand)
        tied = [option for option in fitting if served[option] >= best_score - tolerance]
        if tied:
            chosen = max(tied, key=lambda option: problem.reward[option])
            free[period : period + problem.duration[chosen]] -= problem.uses[chosen]
            reward += problem.reward[chosen]
    return reward


def _timed_plan(problem, periods, types, free):
    """Return how often the best plan for some requests takes each option.

    The LP has a column for each request and option. A resource has a row for each period in which
    one of its columns starts. Then comes a row for each request.
    """
    request, option = np.nonzero(types[:, None] == problem.option_type)
    if not len(option):
        return np.zeros(len(problem.reward))
    start = periods[request]
    stop = np.minimum(start + problem.duration[option], problem.horizon)

    # A slot is a resource in a period. They are numbered resource by resource.
    first_slot = problem.uses.argmax(axis=1)[option] * problem.horizon
    slots = np.unique(first_slot + start)
    first_row = slots.searchsorted(first_slot + start)
    stop_row = slots.searchsorted(first_slot + stop)
    stock_rows, offsets = _ranges(first_row, stop_row)
    stock = free.T.ravel()[slots]

    columns = np.arange(len(option))
    entry_rows = np.append(stock_rows, len(slots) + request)
    entry_columns = np.append(np.repeat(columns, np.diff(offsets)), columns)
    rhs = np.append(stock, np.ones(len(types)))
    entries = np.ones(len(entry_rows)), (entry_rows, entry_columns)
    matrix = sparse.csc_array(entries, shape=(len(rhs), len(columns)))
    objective = _objective(problem, option, _noise(option * problem.horizon + start))
    highs = _highs(objective, matrix, rhs, np.ones(len(columns)))
    highs.run()
    return np.bincount(option, highs.getSolution().col_value, len(problem.reward))


def own_values_loop(episodes):
    """Keep one HiGHS model of the trace's requests, whose last column is the current request.

    The problem must have one option, and one request in each period.
    """
    started = _cpu_seconds()
    rewards = [_play_with_own_values(episode) for episode in episodes]
    decisions = sum(len(episode.requests.periods) for episode in episodes)
    return Played(rewards, (_cpu_seconds() - started) / decisions)


def _play_with_own_values(episode):
    problem, trace, requests = episode
    rows = np.arange(len(problem.capacity), dtype=np.int32)
    unbounded = np.full(len(rows), -np.inf)
    current = problem.horizon  # The column of the current request.
    past_rewards = _tie_broken(trace.rewards, _noise(np.arange(problem.horizon)))
    objective = np.append(past_rewards, 0)
    columns = np.vstack([trace.uses, np.ones(len(rows))])
    stock = problem.capacity
    highs = _highs(objective, sparse.csc_array(columns.T), stock, np.ones(len(columns)))

    reward = 0.0
    for period in range(problem.horizon):
        highs.changeColBounds(period, 0, 0)
        uses = requests.uses[period]
        if (uses > stock).any():
            continue
        highs.changeColCost(current, -requests.rewards[period])
        for row, amount in enumerate(uses.tolist()):
            highs.changeCoeff(row, current, amount)
        highs.changeRowsBounds(len(rows), rows, unbounded, stock)
        highs.run()
        if _serves_half(highs.getSolution().col_value[current], 1):
            stock = stock - uses
            reward += requests.rewards[period]
    return reward


class _Stays(NamedTuple):
    """A hotel's bookings in their order of arrival. Dates are numbers of days."""

    made: np.ndarray
    start: np.ndarray
    end: np.ndarray
    cancelled: np.ndarray  #: infinite if it never was
    rate: np.ndarray  #: the reward per night
    tie_broken_rate: np.ndarray


def _read_stays(table, origin):
    def days(column):
        return (pd.to_datetime(table[column]) - origin).dt.days

    start = days("start").to_numpy()
    end = days("end").to_numpy()
    rate = table["reward"].to_numpy() / (end - start)
    return _Stays(
        made=days("time").to_numpy(),
        start=start,
        end=end,
        cancelled=days("cancelled").fillna(np.inf).to_numpy(),
        rate=rate,
        tie_broken_rate=_tie_broken(rate, _noise(np.arange(len(rate)))),
    )


def window_loop(bookings, rooms, first_date, lag):
    """Build the LP of the nights around each request with NumPy, and solve it with a new HiGHS.

    `bookings` is the file that `rabbi import` wrote, with one pool, whole days and single units.
    The stays from `first_date` on are played as one episode, with a trace from `lag` days earlier.
    """
    table = pd.read_csv(bookings)
    origin = pd.Timestamp(table["start"].min()) - pd.Timedelta(days=_MAX_MARGIN)
    stays = _read_stays(table, origin)
    first_night = (pd.Timestamp(first_date) - origin).days
    last_request = stays.made.max()
    backtested = np.flatnonzero((stays.end > first_night) & (stays.start <= last_request))
    # A stay that spans the first date is played from there on, but is whole in the history.
    starts = np.maximum(stays.start, first_night)

    free = np.full(stays.end.max() + _MAX_MARGIN, float(rooms))
    cancellations = []
    reward = 0.0
    started = _cpu_seconds()
    for request in backtested.tolist():
        while cancellations and cancellations[0][0] < stays.made[request]:
            _, cancelled = heapq.heappop(cancellations)
            free[starts[cancelled] : stays.end[cancelled]] += 1
        start = starts[request]
        end = stays.end[request]
        if free[start:end].min() < 1:
            continue
        if _serves_half(_planned_share(stays, request, start, free, lag), 1):
            free[start:end] -= 1
            if stays.cancelled[request] == np.inf:
                reward += stays.rate[request] * (end - start)
            else:
                heapq.heappush(cancellations, (stays.cancelled[request], request))
    return Played([reward], (_cpu_seconds() - started) / len(backtested))


def _planned_share(stays, request, start, free, lag):
    """Return the share of a request that the best plan for the nights around it accepts."""
    today = stays.made[request]
    end = stays.end[request]
    oldest, tomorrow, newest = stays.made.searchsorted([today - lag, today - lag + 1, today])
    year = slice(oldest, newest)

    margin = _MIN_MARGIN
    if newest:
        mean_nights = (stays.end[year] - stays.start[year]).mean()
        margin = int(np.clip(np.ceil(mean_nights), _MIN_MARGIN, _MAX_MARGIN))
    low = start - margin
    high = end + margin
    overlaps = (stays.start[year] + lag < high) & (stays.end[year] + lag > low)
    is_active = stays.cancelled[year] >= today
    past = oldest + np.flatnonzero(overlaps & is_active)

    # Today's requests so far are deducted from those that the trace has for today.
    arrived_today = request - newest + 1
    expected_today = max(tomorrow - oldest, 1)
    share_to_come = max(0, 1 - arrived_today / expected_today)
    demand = np.where(past < tomorrow, share_to_come, 1)

    # The request is the last column. Its rate is raised the most, so that it wins a tie.
    upper = np.append(demand, 1)
    rates = np.append(stays.tie_broken_rate[past], _tie_broken(stays.rate[request], 2))
    starts = np.append(np.maximum(stays.start[past] + lag, low), start)
    ends = np.append(np.minimum(stays.end[past] + lag, high), end)
    rows, offsets = _ranges(starts - low, ends - low)
    matrix = sparse.csc_array((np.ones(len(rows)), rows, offsets), (high - low, len(upper)))
    objective = 1e3 * rates * (ends - starts)
    highs = _highs(objective, matrix, free[low:high], upper)
    highs.run()
    return highs.getSolution().col_value[-1]
