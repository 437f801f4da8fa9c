"""Windows of time in which a type's rewards have about one distribution.

A type whose rewards are drawn has one window. Rewards from a user's function may change with time,
and get as many windows as the history gives evidence for.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints, sums_by
from rabbi_cli.model.demand import Demand
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.sample import DatedSample, Sample
from rabbi_cli.support.tolerances import ROUNDING

#: The fewest requests in a window, on average.
_LEAST_REQUESTS = 4


class RewardWindows(NamedTuple):
    """The windows, and an entry for each request of the sample in each window where it came.

    Entries are in the order of their windows, and then of their first option's reward.
    """

    starts: Ints  #: each window's type × horizon + first period, in rising order
    horizon: int
    window: Ints
    request: Ints
    shares: Floats  #: of the window's requests

    @classmethod
    def pooled(cls, problem: Problem, sample: Sample) -> "RewardWindows":
        """One for each type."""
        starts = np.arange(len(problem.types)) * problem.horizon
        return cls._of(starts, sample, Demand(sample.types, np.arange(len(sample)), sample.shares))

    @classmethod
    def fitted(cls, problem: Problem, sample: Sample) -> "RewardWindows":
        if not (problem.given.rewards and isinstance(sample, DatedSample)):
            return cls.pooled(problem, sample)
        # A type that never came has one request in the sample, which stands for all its periods.
        unseen = np.setdiff1d(np.arange(len(sample)), sample.dated.types)
        periods, requests, weights = sample.dated
        periods, requests = np.append(periods, 0 * unseen), np.append(requests, unseen)
        weights = np.append(weights, np.ones(len(unseen)))
        times = sample.types[requests] * np.int64(problem.horizon) + periods
        order, rewards = times.argsort(kind="stable"), sample.rewards
        firsts = np.arange(len(problem.types)) * problem.horizon
        by_type = np.split(order, times[order].searchsorted(firsts[1:]))
        cuts = [_cuts(times[own], rewards[requests[own]]) for own in by_type]
        starts = np.sort(np.concatenate([firsts, *cuts]))
        window = starts.searchsorted(times, side="right") - 1
        return cls._of(starts, sample, Demand.merged(window, requests, weights))

    @classmethod
    def _of(cls, starts: Ints, sample: Sample, entries: Demand) -> "RewardWindows":
        """The entries have windows in place of periods, and requests in place of types."""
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
    """Where one type's later windows start. Each has about as many of its requests.

    Their number is the power of two with the best Bayesian information criterion, for the level
    and the spread of the rewards' ranks.
    """
    best, least, size = times[:0], np.inf, len(times)
    if size < 2 * _LEAST_REQUESTS:
        return best
    ranks = np.column_stack([_centred_ranks(column) for column in rewards.T])
    features = [own for own in np.hstack([ranks, np.abs(ranks)]).T if own.std() > ROUNDING]
    for count in 2 ** np.arange(int(np.log2(size / _LEAST_REQUESTS)) + 1):
        cuts = np.setdiff1d(times[np.arange(count) * size // count], times[0])
        window = cuts.searchsorted(times, side="right")
        means = (np.bincount(window, own) / np.bincount(window) for own in features)
        errors = [
            np.mean((own - mean[window]) ** 2) for own, mean in zip(features, means, strict=True)
        ]
        criterion = size * np.log(np.add(errors, ROUNDING)).sum()
        if (criterion := criterion + len(features) * len(cuts) * np.log(size)) < least:
            best, least = cuts, criterion
    return best


def _centred_ranks(values: Floats) -> Floats:
    """From −½ to ½, and the same for equal values."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / len(
        values
    ) / 2 - 0.5
