"""A few representative values for each type, which approximate its random values."""

import math
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from rabbi_cli.forecasting.per_request_values import type_values
from rabbi_cli.forecasting.sobol import SOBOL_DIMENSIONS, sobol_points
from rabbi_cli.model.distributions import FIXED, Discrete, Distribution
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Values
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.streams import jitter

#: The number of rows for all types together, and the minimum and maximum for one type.
_ROWS, _TYPE_ROWS = 4096, (16, 1024)
#: How many times the stratum at the best end is halved.
_MAX_HALVINGS = 12


def rows_per_type(problem: Problem) -> int:
    """The number of rows for each type. It is a power of two, as Sobol points require."""
    return int(np.clip(2 ** int(math.log2(max(_ROWS / len(problem.types), 1))), *_TYPE_ROWS))


def stratified_values(problem: Problem) -> tuple[Ints, Floats, Values]:
    """Each row's type, its share of that type's requests, and its rewards and amounts."""
    types = np.arange(len(problem.types))
    if (draws := problem.draws) is None or not any(problem.own_values):
        return types, np.ones(len(types)), Values()
    rewards, amounts = (problem.by_type(part, FIXED) for part in (draws.reward, draws.amounts))
    shares, parts = [], []
    for type in types.tolist():
        indices = np.setdiff1d(np.append(rewards[type], amounts[type]), [FIXED])
        distributions = [draws.distributions[i] for i in indices]
        high = (rewards[type] != FIXED).any()
        points, probabilities = _points(distributions, rows_per_type(problem), bool(high))
        values = type_values(problem, np.full(len(points), type), problem.own_values)
        pairs: Any = ((values.rewards, rewards[type]), (values.amounts, amounts[type]))
        for part, index in pairs:
            if part is not None:
                part[:, index != FIXED] = points[:, indices.searchsorted(index[index != FIXED])]
        shares.append(probabilities)
        parts.append(values)
    return np.repeat(types, list(map(len, shares))), np.concatenate(shares), Values.joined(parts)


def _points(distributions: list[Distribution], count: int, high: bool) -> tuple[Floats, Floats]:
    """Return values [rows, distributions] and their probabilities [rows].

    If there are few combinations of values, all are listed. Scarce stock goes to the best requests,
    so a single distribution gets narrow strata at its best end. That is the `high` end for a
    reward, and the low end for an amount.
    """
    finite = [d for d in distributions if isinstance(d, Discrete)]
    if len(finite) == len(distributions) and math.prod(len(d.values) for d in finite) <= count:
        probabilities = list(map(math.prod, product(*(d.probabilities for d in finite))))
        return np.array(list(product(*(d.values for d in finite)))), np.array(probabilities, float)
    if len(distributions) == 1:
        halvings = min(count // 2, _MAX_HALVINGS)
        edges = np.append(0.5 ** np.arange(halvings, 0, -1), np.arange(1, count - halvings + 1))
        edges = np.append(0, edges / edges[-1])
        edges = 1 - edges[::-1] if high else edges
        return distributions[0].strata(edges)[:, None], np.diff(edges)
    ranks, edges = _ranks(len(distributions), count), np.linspace(0, 1, count + 1)
    columns = [d.strata(edges)[rank] for d, rank in zip(distributions, ranks, strict=True)]
    return np.column_stack(columns), np.full(count, 1 / count)


@cache
def _ranks(dimensions: int, count: int) -> Ints:
    """[dimensions, count] a Latin hypercube, sorted by its first coordinate."""
    points = jitter(np.arange(dimensions * count), family=2).reshape(dimensions, count)
    even = min(dimensions, SOBOL_DIMENSIONS)
    points[:even] = sobol_points(even, count)
    return points.argsort(axis=1).argsort(axis=1)[:, points[0].argsort()]
