"""Time windows within which the distribution of a type's rewards is about constant.

A type with random rewards has one window. Rewards from a user's function may change over time, so
they get as many windows as the history supports.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.sample import DatedSample, Sample
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints, sums_by
from rabbi_cli.support.tolerances import ROUNDING

#: The minimum average number of requests in a window.
_MIN_REQUESTS = 4


class RewardWindows(NamedTuple):
    """The windows, with an entry for each request of the sample in each window where it arrived.

    Entries are sorted by window, and then by the reward of their first option.
    """

    starts: Ints  #: each window's type × horizon + first period, in increasing order
    horizon: int
    window: Ints
    request: Ints
    shares: Floats  #: each entry's share of its window's requests

    @classmethod
    def pooled(cls, problem: Problem, sample: Sample) -> "RewardWindows":
        """Make one window for each type."""
        starts = np.arange(len(problem.types)) * problem.horizon
        return cls._of(starts, sample, Demand(sample.types, np.arange(len(sample)), sample.shares))

    @classmethod
    def fitted(cls, problem: Problem, sample: Sample) -> "RewardWindows":
        if not (problem.given.rewards and isinstance(sample, DatedSample)):
            return cls.pooled(problem, sample)
        # A type that never arrived has one request in the sample, which represents all periods.
        unseen = np.setdiff1d(np.arange(len(sample)), sample.dated.types)
        periods, requests, weights = sample.dated
        periods, requests = np.append(periods, 0 * unseen), np.append(requests, unseen)
        weights = np.append(weights, np.ones(len(unseen)))
        times = sample.types[requests] * np.int64(problem.horizon) + periods
        order, rewards = times.argsort(kind="stable"), sample.rewards
        firsts = np.arange(len(problem.types)) * problem.horizon
        by_type = np.split(order, times[order].searchsorted(firsts[1:]))
        cuts = [_cuts(times[rows], rewards[requests[rows]]) for rows in by_type]
        starts = np.sort(np.concatenate([firsts, *cuts]))
        window = starts.searchsorted(times, side="right") - 1
        return cls._of(starts, sample, Demand.merged(window, requests, weights))

    @classmethod
    def _of(cls, starts: Ints, sample: Sample, entries: Demand) -> "RewardWindows":
        """Build the windows from `entries`, whose periods are windows and types are requests."""
        order = np.lexsort((sample.rewards[entries.types, 0], entries.periods))
        window, request, weights = (
            entries.periods[order],
            entries.types[order],
            entries.rates[order],
        )
        shares = weights / sums_by(window, weights, len(starts))[window]
        return cls(starts, sample.problem.horizon, window, request, shares)

    def at(self, types: Ints, periods: Ints) -> Ints:
        """The window of each type in each period."""
        return self.starts.searchsorted(types * np.int64(self.horizon) + periods, side="right") - 1


def _cuts(times: Ints, rewards: Floats) -> Ints:
    """Return the starts of one type's windows after the first. The windows have similar counts.

    The number of windows is the power of two with the best Bayesian information criterion, for the
    mean and the spread of the rewards' ranks.
    """
    best, best_criterion, size = times[:0], np.inf, len(times)
    if size < 2 * _MIN_REQUESTS:
        return best
    ranks = np.column_stack([_centred_ranks(column) for column in rewards.T])
    features = [
        feature for feature in np.hstack([ranks, np.abs(ranks)]).T if feature.std() > ROUNDING
    ]
    for count in 2 ** np.arange(int(np.log2(size / _MIN_REQUESTS)) + 1):
        cuts = np.setdiff1d(times[np.arange(count) * size // count], times[0])
        window = cuts.searchsorted(times, side="right")
        means = (np.bincount(window, feature) / np.bincount(window) for feature in features)
        errors = [
            np.mean((feature - mean[window]) ** 2)
            for feature, mean in zip(features, means, strict=True)
        ]
        criterion = size * np.log(np.add(errors, ROUNDING)).sum()
        if (criterion := criterion + len(features) * len(cuts) * np.log(size)) < best_criterion:
            best, best_criterion = cuts, criterion
    return best


def _centred_ranks(values: Floats) -> Floats:
    """Return ranks from −½ to ½. Equal values get the same rank."""
    ordered = np.sort(values)
    twice_rank = ordered.searchsorted(values) + ordered.searchsorted(values, "right")
    return twice_rank / len(values) / 2 - 0.5
