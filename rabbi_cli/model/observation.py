"""Requests and actions as a reinforcement-learning agent sees them.

An observation is [periods left, stock (d), type as a one-hot vector (n), rewards (p)]. Where
requests have their own, the uses (p × d) and then the durations (p) follow. Action 0 rejects, and
action i + 1 takes option i.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Requests, chosen


def observations(problem: Problem, requests: Requests) -> Floats:
    """A row for each request. A type that the spec lacks has a vector of zeros."""
    types = requests.type[:, None] == np.arange(len(problem.types) - problem.added_types)
    periods_left = problem.horizon - requests.period
    parts: list[Any] = [periods_left, requests.stock, types, requests.rewards]
    parts += [requests.uses.reshape(len(requests), -1)] if problem.own_values.amounts else []
    return np.column_stack(parts + [requests.durations] * problem.own_values.durations)


def idle_observation(problem: Problem, stock: Floats) -> Floats:
    """The observation when no request is left."""
    return np.concatenate(
        [[0], stock, np.zeros(sum(problem.has_option.shape) + _own_size(problem))]
    )


def observation_bounds(problem: Problem, max_reward: float) -> tuple[Floats, Floats]:
    """A lower bound on each entry, and an upper bound, which is above 0."""
    (types, options), given = problem.has_option.shape, problem.given
    floor, (least, largest) = -np.inf if problem.signed else 0, problem.bounds("reward")
    rewards = min(least.min(), 0), max(largest.max(), max_reward)
    parts: list[Any] = [
        (0, problem.horizon, 1),
        (0, np.inf if problem.may_add_stock else problem.capacity, len(problem.resources)),
        (0, 1, types),
        (*((floor, np.inf) if given.rewards else rewards), options),
        (floor, np.inf, _own_size(problem)),
    ]
    low, high = (
        np.concatenate([np.full(part[2], part[i], float) for part in parts]) for i in (0, 1)
    )
    return low, np.maximum(high, 1)


def _own_size(problem: Problem) -> int:
    own = problem.own_values
    return problem.has_option.shape[1] * (len(problem.resources) * own.amounts + own.durations)


def action_masks(requests: Requests) -> NDArray[np.int8]:
    """[B, 1 + p] 1 for each action that is feasible."""
    return np.column_stack([np.ones(len(requests), np.int8), requests.feasible])


def option_indices(requests: Requests, actions: Ints) -> Ints:
    """An agent's actions as a policy's. One that isn't feasible is a rejection."""
    return np.where(chosen(requests.feasible, actions - 1), actions - 1, REJECT)


def action_number(action: object, action_count: int) -> int:
    """An agent's action as an integer. Raises ValueError if it isn't one of the actions."""
    number = np.asarray(action).item() if np.ndim(action) == 0 else None  # type: ignore[arg-type]
    if not isinstance(number, int) or not 0 <= number < action_count:
        raise ValueError(f"an action is an integer from 0 to {action_count - 1}, not {action!r}")
    return int(number)
