"""Requests as a reinforcement-learning agent sees them.

An observation is [periods left, stock (d), type as a one-hot vector (n), rewards (p)]. The amounts
(p × d) and then the durations (p) follow, if they are per-request values.
"""

from typing import Any

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats


def observations(problem: Problem, requests: Requests) -> Floats:
    """A row for each request. A type that isn't in the spec has an all-zero type vector."""
    types = requests.type[:, None] == np.arange(len(problem.types) - problem.added_types)
    periods_left = problem.horizon - requests.period
    parts: list[Any] = [periods_left, requests.stock, types, requests.rewards]
    parts += [requests.uses.reshape(len(requests), -1)] if problem.own_values.amounts else []
    return np.column_stack(parts + [requests.durations] * problem.own_values.durations)


def idle_observation(problem: Problem, stock: Floats) -> Floats:
    """The observation when no request is left."""
    return np.concatenate(
        [[0], stock, np.zeros(sum(problem.has_option.shape) + _per_request_size(problem))]
    )


def observation_bounds(problem: Problem, max_reward: float) -> tuple[Floats, Floats]:
    """A lower bound on each entry, and an upper bound, which is above 0."""
    (types, options), given = problem.has_option.shape, problem.given
    floor, (smallest, largest) = -np.inf if problem.signed else 0, problem.bounds("reward")
    rewards = min(smallest.min(), 0), max(largest.max(), max_reward)
    parts: list[Any] = [
        (0, problem.horizon, 1),
        (0, np.inf if problem.may_add_stock else problem.capacity, len(problem.resources)),
        (0, 1, types),
        (*((floor, np.inf) if given.rewards else rewards), options),
        (floor, np.inf, _per_request_size(problem)),
    ]
    low, high = (
        np.concatenate([np.full(part[2], part[i], float) for part in parts]) for i in (0, 1)
    )
    return low, np.maximum(high, 1)


def _per_request_size(problem: Problem) -> int:
    per_request = problem.own_values
    return problem.has_option.shape[1] * (
        len(problem.resources) * per_request.amounts + per_request.durations
    )
