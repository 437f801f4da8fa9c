"""Requests as a reinforcement-learning agent sees them.

An observation is [periods left, stock (d), type as a one-hot vector (n), rewards (p)]. The amounts
(p × d) and then the durations (p) follow, if they are per-request values.
"""

from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats


class _Bounds(NamedTuple):
    """The bounds of consecutive entries of an observation."""

    size: int
    low: float
    high: float | Floats


def observations(problem: Problem, requests: Requests) -> Floats:
    """A row for each request. A type that isn't in the spec has an all-zero type vector."""
    one_hot_types = requests.type[:, None] == np.arange(len(problem.types) - problem.added_types)
    periods_left = problem.horizon - requests.period
    parts: list[Any] = [periods_left, requests.stock, one_hot_types, requests.rewards]
    if problem.own_values.amounts:
        parts.append(requests.uses.reshape(len(requests), -1))
    if problem.own_values.durations:
        parts.append(requests.durations)
    return np.column_stack(parts)


def idle_observation(problem: Problem, stock: Floats) -> Floats:
    """The observation when no request is left."""
    types = len(problem.types)
    options = problem.max_options
    no_request = np.zeros(types + options + _per_request_size(problem))
    return np.concatenate([[0], stock, no_request])


def observation_bounds(problem: Problem, max_reward: float) -> tuple[Floats, Floats]:
    """A lower bound on each entry, and an upper bound, which is above 0."""
    types = len(problem.types)
    options = problem.max_options
    lowest_value = -np.inf if problem.signed else 0
    if problem.given.rewards:
        rewards = _Bounds(options, lowest_value, np.inf)
    else:
        smallest, largest = problem.bounds("reward")
        rewards = _Bounds(options, min(smallest.min(), 0), max(largest.max(), max_reward))
    highest_stock = np.inf if problem.may_add_stock else problem.capacity
    parts = [
        _Bounds(1, 0, problem.horizon),
        _Bounds(len(problem.resources), 0, highest_stock),
        _Bounds(types, 0, 1),
        rewards,
        _Bounds(_per_request_size(problem), lowest_value, np.inf),
    ]
    low = np.concatenate([np.full(part.size, part.low, float) for part in parts])
    high = np.concatenate([np.full(part.size, part.high, float) for part in parts])
    return low, np.maximum(high, 1)


def _per_request_size(problem: Problem) -> int:
    """The number of entries for per-request amounts and durations."""
    options = problem.max_options
    amounts = options * len(problem.resources) if problem.own_values.amounts else 0
    durations = options if problem.own_values.durations else 0
    return amounts + durations
