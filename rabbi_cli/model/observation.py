"""Requests and actions as a reinforcement-learning agent sees them.

An observation is [periods left, stock (d), type as a one-hot vector (n), rewards (p)]. Action 0
rejects, and action i + 1 takes option i.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Requests, chosen


def observations(problem: Problem, requests: Requests) -> Floats:
    """[B, 1 + d + n + p]. A type that the spec lacks has a vector of zeros."""
    types = requests.type[:, None] == np.arange(len(problem.types) - problem.added_types)
    periods_left = problem.horizon - requests.period
    return np.column_stack([periods_left, requests.stock, types, requests.rewards])


def idle_observation(problem: Problem, stock: Floats) -> Floats:
    """The observation when no request is left."""
    return np.concatenate([[0], stock, np.zeros(sum(problem.has_option.shape))])


def observation_bounds(problem: Problem, max_reward: float) -> Floats:
    """An upper bound on each entry, which is above 0."""
    types, options = problem.has_option.shape
    bounds: list[Any] = [
        [problem.horizon],
        problem.capacity,
        np.ones(types),
        np.full(options, max_reward),
    ]
    return np.maximum(np.concatenate(bounds), 1)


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
