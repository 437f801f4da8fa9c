"""Splitting each type with per-request rewards into a few types with fixed rewards."""

from dataclasses import dataclass, replace

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.per_request_values import with_type_per_request
from rabbi_cli.forecasting.sample import Sample
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Values
from rabbi_cli.policies.reward_distributions import (
    RewardDistributions,
    Windows,
    pooled_rewards,
    rewards_by_window,
)
from rabbi_cli.support.arrays import Bools, Floats, Ints, sums_by


@dataclass(frozen=True, eq=False)
class RewardBins:
    """A split of each type into bins of similar rewards, which act as types.

    If the type has one option, a bin has the mean reward of its requests. If it has several, a bin
    is represented by one of its requests.
    """

    problem: Problem  #: with a type for each bin
    variance: Floats  #: of the reward of each of that problem's options, within its bin
    types: Ints  #: each bin's type before the split
    ranks: Ints  #: each bin's number within that type, in no particular order
    windows: Windows  #: the ranges of periods in which a type's rewards have one distribution
    shares: Floats  #: [windows, ranks] each bin's share of its type's requests in a window

    @classmethod
    def of(cls, problem: Problem, sample: Sample, max_bins: int) -> "RewardBins":
        """Split each type into at most `max_bins` bins, by its requests in a sample."""
        # There is a row for each request, in order of type and then of the first option's reward.
        rows = pooled_rewards(problem, sample)
        types = sample.types[rows.request]
        has_one_option = np.diff(problem.first_option)[types] <= 1
        ranks = _bin_ranks(rows, has_one_option, max_bins)
        first_row, bin_of_row = _distinct_pairs(types, ranks)

        means, variances = _moments(rows, bin_of_row, len(first_row))
        is_averaged = has_one_option[first_row]
        rewards = rows.rewards[first_row]
        rewards[is_averaged, 0] = means[is_averaged]
        binned = with_type_per_request(problem, types[first_row], Values(rewards))

        rank_of_request = np.empty_like(ranks)
        rank_of_request[rows.request] = ranks
        by_window = rewards_by_window(problem, sample)
        shares = np.zeros((len(by_window.windows.types), max_bins))
        np.add.at(shares, (by_window.window, rank_of_request[by_window.request]), by_window.shares)
        return cls(
            problem=binned,
            variance=np.where(is_averaged, variances, 0)[binned.option_type],
            types=types[first_row],
            ranks=ranks[first_row],
            windows=by_window.windows,
            shares=shares,
        )

    def split(self, forecast: Forecast) -> Forecast:
        """Convert a forecast for the types into a forecast for the bins."""
        bins = np.flatnonzero(np.isin(self.types, forecast.types))
        order = forecast.types.argsort()
        columns = order[forecast.types[order].searchsorted(self.types[bins])]

        # Two periods keep sharing a row of rates unless a window starts between them.
        window_starts = np.unique(self.windows.first_periods)
        starts_so_far = window_starts.searchsorted(np.arange(len(forecast.row)), side="right")
        first_periods, row = _distinct_pairs(starts_so_far, forecast.row)

        windows = self.windows.at(self.types[bins], first_periods[:, None])
        type_rates = forecast.rates[forecast.row[first_periods]].take(columns, axis=1)
        rates = type_rates * self.shares[windows, self.ranks[bins]]
        # The rates jump where a window starts.
        return replace(forecast, row=row, types=bins, rates=rates, smooth=False)


def _bin_ranks(rows: RewardDistributions, has_one_option: Bools, max_bins: int) -> Ints:
    """Return the number of each row's bin within its type."""
    # The share of its type that has a higher reward than a row, counting half of the row itself.
    share_above = rows.tail_sums(rows.shares) - rows.shares / 2
    # The highest rewards matter most when stock is scarce, so their bins are the narrowest.
    position = np.where(has_one_option, np.sqrt(share_above), share_above)
    by_share = np.minimum(max_bins * position, max_bins - 1).astype(np.int64)
    # A type with few rows has a bin for each.
    by_row = np.arange(len(rows.window)) - rows.first_row[rows.window]
    has_few_rows = np.diff(rows.first_row)[rows.window] <= max_bins
    return np.where(has_few_rows, by_row, by_share)


def _moments(rows: RewardDistributions, bin_of_row: Ints, bin_count: int) -> tuple[Floats, Floats]:
    """Return the mean and the variance of the first option's reward in each bin."""
    rewards = rows.rewards[:, 0]
    bin_shares = sums_by(bin_of_row, rows.shares, bin_count)
    means = sums_by(bin_of_row, rows.shares * rewards, bin_count) / bin_shares
    squared_deviations = (rewards - means[bin_of_row]) ** 2
    variances = sums_by(bin_of_row, rows.shares * squared_deviations, bin_count) / bin_shares
    return means, variances


def _distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Number the distinct pairs in sorted order.

    Return where each distinct pair first occurs, and the number of the pair at each position.
    """
    shape = (first.max(initial=0) + 1, second.max(initial=0) + 1)
    cells = np.ravel_multi_index((first, second), shape)
    _, first_position, number = np.unique(cells, return_index=True, return_inverse=True)
    return first_position, number
