"""Each type's rewards in the history, for the dynamic programs to take expectations over."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.per_request_values import with_type_per_request
from rabbi_cli.forecasting.sample import Sample
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Values
from rabbi_cli.policies.kernel_arguments import RewardRows
from rabbi_cli.policies.reward_windows import RewardWindows
from rabbi_cli.support.arrays import Floats, Ints, offsets, sums_by

#: The maximum number of bins for a type's rewards. If the type has several options, a bin is
#: represented by one of its requests.
BINS = 32


def reward_rows(sample: Sample, windows: RewardWindows) -> RewardRows:
    shares, rewards = windows.shares, sample.rewards[windows.request]
    first = offsets(np.bincount(windows.window, minlength=len(windows.starts)))

    def tails(values: Floats) -> Floats:
        parts = np.split(values, np.unique(first[1:-1]))
        return np.concatenate([part[::-1].cumsum()[::-1] for part in parts])

    types = windows.starts // windows.horizon
    return RewardRows(types, first, shares, rewards, tails(shares), tails(shares * rewards[:, 0]))


class RewardBins(NamedTuple):
    """A split of each type into a few bins, which act as types with fixed rewards."""

    problem: Problem  #: with a type for each bin, at its mean rewards
    types: Ints  #: each bin's type before the split
    ranks: Ints  #: each bin's number within that type
    windows: RewardWindows
    shares: Floats  #: [windows, BINS] each bin's share of its type's requests in a window
    variance: Floats  #: of each option's reward within its bin

    @classmethod
    def of(cls, problem: Problem, sample: Sample) -> "RewardBins":
        rows = reward_rows(sample, pooled := RewardWindows.pooled(problem, sample))
        sizes = np.diff(rows.first_row)
        types = np.repeat(np.arange(len(sizes)), sizes)
        rank = np.arange(len(types)) - rows.first_row[types]
        above = rows.tail_shares - rows.shares / 2
        several = np.diff(problem.first_option)[types] > 1
        # The highest rewards matter most when stock is scarce, so their bins are the narrowest.
        position = np.minimum(BINS * np.where(several, above, np.sqrt(above)), BINS - 1)
        keys = types * BINS + np.where(sizes[types] <= BINS, rank, position).astype(np.int64)
        distinct, firsts, bin = np.unique(keys, return_index=True, return_inverse=True)
        shares = sums_by(bin, rows.shares, len(distinct))

        def mean(values: Floats) -> Floats:
            return sums_by(bin, rows.shares * values, len(distinct)) / shares

        rewards, variance = rows.rewards[firsts], np.zeros(len(firsts))
        single_option = ~several[firsts]
        rewards[single_option, 0] = mean(rows.rewards[:, 0])[single_option]
        variance[single_option] = mean((rows.rewards[:, 0] - rewards[bin, 0]) ** 2)[single_option]
        split = with_type_per_request(problem, types[firsts], Values(rewards))
        ranks, windows = distinct % BINS, RewardWindows.fitted(problem, sample)
        cells = windows.window * BINS + ranks[bin[pooled.request.argsort()]][windows.request]
        by_window = sums_by(cells, windows.shares, len(windows.starts) * BINS).reshape(-1, BINS)
        return cls(split, types[firsts], ranks, windows, by_window, variance[split.option_type])

    def split(self, forecast: Forecast) -> Forecast:
        """Convert a forecast for the types into a forecast for the bins."""
        bins = np.flatnonzero(np.isin(self.types, forecast.types))
        order = forecast.types.argsort()
        column = order[forecast.types[order].searchsorted(self.types[bins])]
        # Periods share a row if they did before, and no window starts between them.
        starts = np.unique(self.windows.starts % self.windows.horizon)
        keys = starts.searchsorted(np.arange(len(forecast.row)), "right") * len(forecast.rates)
        _, periods, row = np.unique(keys + forecast.row, return_index=True, return_inverse=True)
        window = self.windows.at(self.types[bins], periods[:, None])
        shares = self.shares[window, self.ranks[bins]]
        rates = forecast.rates[forecast.row[periods]].take(column, axis=1) * shares
        return replace(forecast, row=row, types=bins, rates=rates, smooth=False)
