"""Pools the demand estimates of similar types, as far as the data supports it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints

#: The bundle of an option that a type doesn't have.
_NO_BUNDLE = -1


@dataclass(frozen=True)
class PoolingParams:
    """The tuned constants with which the strength of shrinkage is estimated."""

    #: The candidate strengths, in requests, from almost no shrinkage to almost complete shrinkage.
    strengths: tuple[float, ...] = (0.25, 1.0, 4.0, 16.0, 64.0, 256.0)
    #: The candidates are judged on time bins that are this far apart, so that the smoothed counts
    #: are almost independent.
    bin_spacing: int = 8
    #: The first of those bins, which is about half a spacing from the start.
    first_bin: int = 3


class Pooling:
    """Types that use the same stock form a market, in which they are ranked by reward, like fares.

    Rates start equal for all types, and are then corrected in turn: for each rank, each rank at
    each time, each market, each type, and each type at each time. Every correction is shrunk
    towards a factor of 1 by empirical Bayes, so a structure that is absent from the data costs
    little.
    """

    def __init__(self, problem: Problem, kernel: Floats, params: PoolingParams) -> None:
        self._params = params
        market = _markets(problem)
        markets = _Groups(market)
        ranks = _Groups(_ranks_in_market(problem, market))
        types = _Groups(np.arange(len(problem.types)))
        always = np.ones((1, len(kernel)))
        # The weights are scaled so that a weighted count has about a Poisson count's variance.
        nearby = kernel / (kernel**2).sum(axis=1, keepdims=True)
        self._corrections = [
            _Correction(ranks, always),
            _Correction(ranks, nearby),
            _Correction(markets, always),
            _Correction(types, always),
            _Correction(types, nearby),
        ]

    def shares(self, counts: Floats, expected: Floats) -> Floats:
        """[bins, n] each type's share of the requests, from its counts and each bin's total."""
        shares = np.full(counts.shape, 1 / counts.shape[1])
        for groups, window in self._corrections:
            seen = window @ groups.sums(counts)
            predicted = window @ groups.sums(expected[:, None] * shares)
            # This is the posterior mean of a Gamma(a, a) factor on the mean of a Poisson count.
            a = self._strength(seen, predicted)
            factors = (seen + a) / (predicted + a)
            shares *= factors[:, groups.of_type]
        return shares / shares.sum(axis=1, keepdims=True)

    def _strength(self, seen: Floats, predicted: Floats) -> float:
        """Estimate a: the geometric mean of the candidates, weighted by their likelihood."""
        params = self._params
        bins = slice(min(params.first_bin, len(seen) - 1), None, params.bin_spacing)
        count = seen[bins].ravel()
        mean = predicted[bins].ravel()
        a = np.array(params.strengths)[:, None]
        # The negative binomial's log likelihood, without the terms that don't depend on a.
        terms = gammaln(count + a) - gammaln(a) + a * np.log(a) - (count + a) * np.log(mean + a)
        log_likelihood = terms.sum(axis=1)
        weights = np.exp(log_likelihood - log_likelihood.max())
        return np.exp(weights @ np.log(a).ravel() / weights.sum())


class _Groups:
    """A partition of the types into numbered groups."""

    def __init__(self, of_type: Ints) -> None:
        self.of_type = of_type
        self._order = np.argsort(of_type, kind="stable")
        self._starts = np.searchsorted(of_type[self._order], np.arange(of_type.max() + 1))

    def sums(self, values: Floats) -> Floats:
        """[bins, groups] the sums of a table [bins, n] over each group's types."""
        return np.add.reduceat(values[:, self._order], self._starts, axis=1)


class _Correction(NamedTuple):
    """A factor for each group of types, either for each time bin or for the whole horizon."""

    groups: _Groups
    window: Floats  #: [bins or 1, bins] how much each bin's counts weigh in each factor


def _markets(problem: Problem) -> Ints:
    """[n] a number that is the same for types whose options all take the same stock."""
    used_resources = np.where(problem.amounts > 0, problem.resource_index, 0)
    bundle = _row_numbers(np.column_stack([used_resources, problem.amounts, problem.duration]))
    return _row_numbers(problem.by_type(bundle, padding=_NO_BUNDLE))


def _row_numbers(table: Floats | Ints) -> Ints:
    """Return a number for each row, which is the same for equal rows."""
    _, numbers = np.unique(table, axis=0, return_inverse=True)
    return numbers.ravel()


def _ranks_in_market(problem: Problem, market: Ints) -> Ints:
    """[n] each type's place in its market, where 0 is the type with the highest reward."""
    best_reward = problem.by_type(problem.reward).max(axis=1)
    order = np.lexsort((-best_reward, market))
    sorted_market = market[order]
    market_starts = np.searchsorted(sorted_market, sorted_market)
    rank = np.empty_like(market)
    rank[order] = np.arange(len(order)) - market_starts
    return rank
