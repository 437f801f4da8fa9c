"""The distribution of each type's per-request rewards, which dynamic programs average over.

It is estimated from the history's sample, for each window of time within which it is about
constant. A type with random rewards has one window. Rewards from a user's function may change over
time, so they get as many windows as the history supports.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.sample import DatedSample, Sample
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints, offsets, sums_by
from rabbi_cli.support.tolerances import ROUNDING

#: The minimum average number of requests in a window.
_MIN_REQUESTS = 4


class Windows(NamedTuple):
    """A split of each type's horizon into windows, which are sorted by type and then by time."""

    horizon: int
    types: Ints
    first_periods: Ints

    def at(self, types: Ints, periods: Ints) -> Ints:
        """Return the window of each type in each period."""
        starts = self._end_to_end(self.types, self.first_periods)
        return starts.searchsorted(self._end_to_end(types, periods), side="right") - 1

    def _end_to_end(self, types: Ints, periods: Ints) -> Ints:
        """Return the positions on an axis on which the types' horizons follow one another."""
        return types * np.int64(self.horizon) + periods


class RewardDistributions(NamedTuple):
    """A row for each of a sample's requests, in each window in which it arrived.

    Window w has the rows first_row[w]:first_row[w + 1], sorted by their first option's reward.
    """

    windows: Windows
    first_row: Ints
    window: Ints  #: [rows] each row's window
    request: Ints  #: [rows] each row's index in the sample
    shares: Floats  #: [rows] each row's share of its window's requests
    rewards: Floats  #: [rows, p]

    def tail_sums(self, values: Floats) -> Floats:
        """[rows] the sum of the values from each row to the end of its window."""
        by_window = np.split(values, np.unique(self.first_row[1:-1]))
        return np.concatenate([part[::-1].cumsum()[::-1] for part in by_window])


def pooled_rewards(problem: Problem, sample: Sample) -> RewardDistributions:
    """Return each type's distribution over the whole horizon. Window j then belongs to type j."""
    types = np.arange(len(problem.types))
    windows = Windows(problem.horizon, types, first_periods=np.zeros_like(types))
    return _distributions(sample, windows, sample.types, np.arange(len(sample)), sample.shares)


def rewards_by_window(problem: Problem, sample: Sample) -> RewardDistributions:
    """Return each type's distribution in each of the windows that best fit the sample."""
    if not (problem.given.rewards and isinstance(sample, DatedSample)):
        return pooled_rewards(problem, sample)

    # A type that never arrived has one request in the sample, which represents all periods.
    dated = sample.dated
    unseen = np.setdiff1d(np.arange(len(sample)), dated.types)
    requests = np.append(dated.types, unseen)
    periods = np.append(dated.periods, np.zeros_like(unseen))
    weights = np.append(dated.rates, np.ones(len(unseen)))

    types = sample.types[requests]
    windows = _fitted_windows(problem, types, periods, sample.rewards[requests])
    # A request that arrived several times in a window gets one row, with the sum of its weights.
    window, request, weights = Demand.merged(windows.at(types, periods), requests, weights)
    return _distributions(sample, windows, window, request, weights)


def _distributions(
    sample: Sample, windows: Windows, window: Ints, request: Ints, weights: Floats
) -> RewardDistributions:
    """Sort weighted rows, and turn their weights into shares."""
    rewards = sample.rewards[request]
    order = np.lexsort((rewards[:, 0], window))
    window = window[order]
    weights = weights[order]
    window_count = len(windows.types)
    return RewardDistributions(
        windows=windows,
        first_row=offsets(np.bincount(window, minlength=window_count)),
        window=window,
        request=request[order],
        shares=weights / sums_by(window, weights, window_count)[window],
        rewards=rewards[order],
    )


def _fitted_windows(problem: Problem, types: Ints, periods: Ints, rewards: Floats) -> Windows:
    """Fit each type's windows to the periods and the rewards [N, p] of its requests."""
    order = np.lexsort((periods, types))
    all_types = np.arange(len(problem.types))
    first_periods = []
    for rows in np.split(order, types[order].searchsorted(all_types[1:])):
        first_periods.append(np.append(0, _best_cuts(periods[rows], rewards[rows])))
    window_counts = [len(firsts) for firsts in first_periods]
    return Windows(problem.horizon, all_types.repeat(window_counts), np.concatenate(first_periods))


def _best_cuts(periods: Ints, rewards: Floats) -> Ints:
    """Return the starts of one type's windows after the first. The windows have similar counts.

    The number of windows is the power of two with the best Bayesian information criterion, for the
    mean and the spread of the rewards' ranks.
    """
    size = len(periods)
    if size < 2 * _MIN_REQUESTS:
        return np.zeros(0, np.int64)
    ranks = np.column_stack([_centred_ranks(column) for column in rewards.T])
    # A window's mean rank shows the level of its rewards, and its mean |rank| shows their spread.
    features = np.hstack([ranks, np.abs(ranks)]).T
    varying = [feature for feature in features if feature.std() > ROUNDING]

    candidates = []
    for doublings in range(int(np.log2(size / _MIN_REQUESTS)) + 1):
        window_count = 2**doublings
        first_requests = np.arange(window_count) * size // window_count
        candidates.append(np.setdiff1d(periods[first_requests], periods[0]))
    return min(candidates, key=lambda cuts: _information_criterion(cuts, periods, varying))


def _information_criterion(cuts: Ints, periods: Ints, features: list[Floats]) -> float:
    """Return the BIC of giving each feature its own mean in each window. Lower is better."""
    size = len(periods)
    window = cuts.searchsorted(periods, side="right")
    errors = []
    for feature in features:
        means = np.bincount(window, feature) / np.bincount(window)
        errors.append(np.mean((feature - means[window]) ** 2))
    misfit = size * np.log(np.add(errors, ROUNDING)).sum()
    penalty = len(features) * len(cuts) * np.log(size)
    return float(misfit + penalty)


def _centred_ranks(values: Floats) -> Floats:
    """Return ranks from −½ to ½. Equal values get the same rank."""
    ordered = np.sort(values)
    twice_rank = ordered.searchsorted(values) + ordered.searchsorted(values, "right")
    return twice_rank / len(values) / 2 - 0.5
