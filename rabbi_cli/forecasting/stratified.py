"""A few representative values for each type, which approximate its random values."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.per_request_values import type_values
from rabbi_cli.model.distributions import FIXED, Discrete, Distribution, Draws
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Values
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.streams import jitter

#: The family of fixed random numbers that shuffles the strata where Sobol points don't.
_SHUFFLING_FAMILY = 2


@dataclass(frozen=True)
class StrataParams:
    """The tuned constants that set how finely random values are approximated."""

    #: The number of rows for all types together.
    total_rows: int = 4096
    #: The limits on the rows of one type. Both are powers of two.
    min_type_rows: int = 16
    max_type_rows: int = 1024
    #: How many times the stratum at the best end of a single distribution is halved.
    max_halvings: int = 12
    #: How many of a type's distributions are combined by Sobol points, and not at random. In higher
    #: dimensions, some coordinates are too strongly correlated when there are few points.
    sobol_dimensions: int = 16


STRATA = StrataParams()


class Strata(NamedTuple):
    """Representative requests, one in each row."""

    types: Ints
    shares: Floats  #: each one's share of the requests of its type
    values: Values


class _Points(NamedTuple):
    """A discrete approximation to several independent distributions."""

    values: Floats  #: [rows, distributions]
    probabilities: Floats  #: [rows]


def rows_per_type(problem: Problem) -> int:
    """Return the number of rows for each type. It is a power of two, as Sobol points require."""
    even_share = max(STRATA.total_rows / len(problem.types), 1)
    power_of_two = 2 ** int(math.log2(even_share))
    return int(np.clip(power_of_two, STRATA.min_type_rows, STRATA.max_type_rows))


def stratified_values(problem: Problem) -> Strata:
    """Approximate the random rewards and amounts of every type."""
    type_count = len(problem.types)
    draws = problem.draws
    if draws is None or not problem.has_own_values:
        return Strata(np.arange(type_count), np.ones(type_count), Values())
    reward_index = problem.by_type(draws.reward, FIXED)
    amount_index = problem.by_type(draws.amounts, FIXED)
    by_type = [
        _strata_of_type(problem, draws, type, reward_index[type], amount_index[type])
        for type in range(type_count)
    ]
    return Strata(
        types=np.concatenate([strata.types for strata in by_type]),
        shares=np.concatenate([strata.shares for strata in by_type]),
        values=Values.joined([strata.values for strata in by_type]),
    )


def _strata_of_type(
    problem: Problem, draws: Draws, type: int, reward_index: Ints, amount_index: Ints
) -> Strata:
    """Approximate one type, given the distribution of each of its rewards and amounts."""
    used = np.setdiff1d(np.append(reward_index, amount_index), [FIXED])
    distributions = [draws.distributions[index] for index in used]
    has_random_reward = bool((reward_index != FIXED).any())
    points = _points(distributions, rows_per_type(problem), best_is_high=has_random_reward)

    types = np.full(len(points.probabilities), type)
    values = type_values(problem, types, problem.own_values)
    for part, index in ((values.rewards, reward_index), (values.amounts, amount_index)):
        if part is not None:
            is_random = index != FIXED
            part[:, is_random] = points.values[:, used.searchsorted(index[is_random])]
    return Strata(types, points.probabilities, values)


def _points(distributions: list[Distribution], count: int, best_is_high: bool) -> _Points:
    """Approximate independent distributions by at most `count` points."""
    discrete = [each for each in distributions if isinstance(each, Discrete)]
    combinations = math.prod(len(each.values) for each in discrete)
    if len(discrete) == len(distributions) and combinations <= count:
        return _every_combination(discrete)
    if len(distributions) == 1:
        return _narrowing_strata(distributions[0], count, best_is_high)
    return _latin_hypercube(distributions, count)


def _every_combination(distributions: list[Discrete]) -> _Points:
    values = list(product(*(each.values for each in distributions)))
    factors = product(*(each.probabilities for each in distributions))
    return _Points(np.array(values), np.array(list(map(math.prod, factors)), float))


def _narrowing_strata(distribution: Distribution, count: int, best_is_high: bool) -> _Points:
    """Split one distribution into strata that narrow towards its best end.

    Scarce stock goes to the best requests: those with a high reward, or with a low amount.
    """
    halvings = min(count // 2, STRATA.max_halvings)
    halved = 0.5 ** np.arange(halvings, 0, -1)
    equal = np.arange(1, count - halvings + 1)
    edges = np.concatenate([[0], halved, equal]) / equal[-1]
    if best_is_high:
        edges = 1 - edges[::-1]
    return _Points(distribution.strata(edges)[:, None], np.diff(edges))


def _latin_hypercube(distributions: list[Distribution], count: int) -> _Points:
    """Split each distribution into equal strata, and use each stratum in exactly one point."""
    edges = np.linspace(0, 1, count + 1)
    ranks = _ranks(len(distributions), count)
    columns = [each.strata(edges)[rank] for each, rank in zip(distributions, ranks, strict=True)]
    return _Points(np.column_stack(columns), np.full(count, 1 / count))


@cache
def _ranks(dimensions: int, count: int) -> Ints:
    """[dimensions, count] each point's stratum in each dimension, sorted by the first."""
    # scipy.stats takes longer to import than a small run takes, and few problems get here.
    from scipy.stats.qmc import Sobol

    points = jitter(np.arange(dimensions * count), _SHUFFLING_FAMILY).reshape(dimensions, count)
    sobol_dimensions = min(dimensions, STRATA.sobol_dimensions)
    points[:sobol_dimensions] = Sobol(sobol_dimensions, scramble=False).random(count).T
    ranks = points.argsort(axis=1).argsort(axis=1)
    return ranks[:, points[0].argsort()]
