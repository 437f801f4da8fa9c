"""Pools the demand estimates of similar types, as far as the data supports it."""

import numpy as np
from scipy.special import gammaln

from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints

#: The candidate strengths of shrinkage, from almost none to almost complete.
_STRENGTHS = 4.0 ** np.arange(-1, 5)[:, None]


class Pooling:
    """Types that use the same stock form a market, in which they are ranked by reward, like fares.

    Rates start equal for all types, and are then corrected in turn: for each rank, each rank at
    each time, each market, each type, and each type at each time. Every correction is shrunk
    towards a factor of 1 by empirical Bayes, so a structure that is absent from the data costs
    little.
    """

    def __init__(self, problem: Problem, kernel: Floats) -> None:
        uses = np.column_stack([problem.resource_index * (problem.amounts > 0), problem.amounts])
        _, bundle = np.unique(
            np.column_stack([uses, problem.duration]), axis=0, return_inverse=True
        )
        bundles = np.where(problem.has_option, bundle.ravel()[problem.type_options], -1)
        market = np.unique(bundles, axis=0, return_inverse=True)[1].ravel()
        reward = (problem.reward[problem.type_options] * problem.has_option).max(axis=1)
        order, rank = np.lexsort((-reward, market)), np.empty_like(market)
        rank[order] = np.arange(len(order)) - np.searchsorted(market[order], market[order])

        ranks, markets, types = map(_Groups, (rank, market, np.arange(len(order))))
        # The weights are scaled so that a weighted count has about a Poisson count's variance.
        nearby, always = kernel / (kernel**2).sum(axis=1, keepdims=True), np.ones((1, len(kernel)))
        self._corrections = [
            (ranks, always),
            (ranks, nearby),
            (markets, always),
            (types, always),
            (types, nearby),
        ]

    def shares(self, counts: Floats, expected: Floats) -> Floats:
        """[bins, n] each type's share of the requests, from its counts and each bin's total."""
        shares = np.full(counts.shape, 1 / counts.shape[1])
        for groups, window in self._corrections:
            seen = window @ groups.sums(counts)
            predicted = window @ groups.sums(expected[:, None] * shares)
            shares *= _shrunk_ratio(seen, predicted)[:, groups.of]
        return shares / shares.sum(axis=1, keepdims=True)


class _Groups:
    def __init__(self, of: Ints) -> None:
        self.of, self._order = of, np.argsort(of, kind="stable")
        self._starts = np.searchsorted(of[self._order], np.arange(of.max() + 1))

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values[:, self._order], self._starts, axis=1)


def _shrunk_ratio(seen: Floats, predicted: Floats) -> Floats:
    """Return (seen + a)/(predicted + a), the posterior mean of a Gamma(a, a) factor.

    The factor multiplies the mean of a Poisson count. The candidates for the strength a are
    weighted by their likelihood, at times that are far enough apart to be independent.
    """
    spaced = slice(min(3, len(seen) - 1), None, 8)
    count, mean, a = seen[spaced].ravel(), predicted[spaced].ravel(), _STRENGTHS
    terms = gammaln(count + a) - gammaln(a) + a * np.log(a) - (count + a) * np.log(mean + a)
    weights = np.exp((evidence := terms.sum(axis=1)) - evidence.max())
    strength = np.exp(weights @ np.log(a).ravel() / weights.sum())
    return (seen + strength) / (predicted + strength)
