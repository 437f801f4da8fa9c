"""Estimates each type's share of the requests, by pooling similar types and nearby times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.shrinkage import Shrinkage, binomial_variance
from rabbi_cli.forecasting.trend import with_trend
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints, normalised, row_sums, sums_by
from rabbi_cli.support.streams import jitter
from rabbi_cli.support.tolerances import TINY


@dataclass(frozen=True)
class PoolingParams:
    """The tuned constants with which shares are corrected."""

    #: For a share of the whole horizon.
    overall: Shrinkage = Shrinkage(standard_errors=0.75)  # noqa: RUF009
    #: For a share at each time.
    timing: Shrinkage = Shrinkage(standard_errors=1.5)  # noqa: RUF009


class Pooling:
    """Types that use the same stock form a market, in which they are ranked by reward, like fares.

    A first guess at the shares is corrected in turn for each rank, each market and each type. Each
    correction is shrunk towards none, so a structure that is absent from the data costs little.

    Undeclared types may come from later episodes. They aren't grouped, and only those that have
    been counted get a share.
    """

    def __init__(self, problem: Problem, params: PoolingParams) -> None:
        self._params = params
        self._types_declared = problem.types_declared
        ranks: list[_Groups] = []
        markets: list[_Groups] = []
        if problem.types_declared:
            market = _markets(problem)
            ranks = _if_useful(_ranks_in_market(problem, market))
            markets = _if_useful(market)
        self._overall_groups = [*ranks, *markets, _Types()]
        # The types get a trend of their own only if there are no ranks to share one.
        self._timing_steps = [_TimingStep(groups, has_trend=True) for groups in ranks]
        self._timing_steps.append(_TimingStep(_Types(), has_trend=not ranks))

    def equal_shares(self, counts: Floats) -> Floats:
        """[..., n] the first guess, for an episode that has counted these requests [..., n]."""
        is_possible = (counts > 0) | self._types_declared
        return normalised(is_possible.astype(float))

    def shares(self, guess: Floats, counts: Floats, exposure: Floats) -> Floats:
        """[..., n] correct a guess at the shares by each type's count.

        A type is expected to have its share times its `exposure`.
        """
        total = row_sums(counts)
        shares = guess
        for groups in self._overall_groups:
            predicted = groups.sums(total * normalised(shares * exposure))
            variance = binomial_variance(predicted, total)
            factors = self._params.overall.factors(groups.sums(counts), predicted, variance)
            shares = shares * groups.by_type(factors.mean)
        return normalised(shares)

    def shares_by_time(
        self, shares: Floats, counts: Floats, windows: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """Correct the overall shares [B, n] by the counts [B, bins, n], for ranks and then types.

        Returns the shares [B, bins, n], and their mean squared relative error [B, bins].
        """
        by_time = np.broadcast_to(shares[:, None], counts.shape)
        error = np.zeros(counts.shape[:2])
        for groups, has_trend in self._timing_steps:
            group_counts = groups.sums(counts)
            before = groups.sums(by_time)
            guess = before
            if has_trend:
                guess = with_trend(before, group_counts, self._params.timing)
            after, group_error = self._corrected(guess, group_counts, windows)
            by_time = by_time * groups.by_type(after / (before + TINY))
            error += group_error
        return by_time, error

    def _corrected(
        self, shares: Floats, counts: Floats, windows: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """Correct shares [B, bins, groups] by their counts, smoothed with each window in turn."""
        totals = row_sums(counts)
        error = np.zeros(totals.shape)
        for window in windows:
            trials = window @ totals
            seen = window @ counts
            predicted = window @ (totals * shares)
            variance = binomial_variance(predicted, trials)
            # All of an episode's bins and groups share the prior of their factors.
            flat = [part.reshape(len(counts), -1) for part in (seen, predicted, variance)]
            factors = self._params.timing.factors(*flat)
            shares = normalised(shares * factors.mean.reshape(shares.shape))
            errors = predicted * factors.variance.reshape(shares.shape)
            error += row_sums(errors) / (trials + TINY)
        return shares, error[:, :, 0]


class _Types:
    """Each type is a group of its own."""

    def sums(self, values: Floats) -> Floats:
        return values

    def by_type(self, values: Floats) -> Floats:
        return values


class _Partition:
    """The types in numbered groups."""

    def __init__(self, of_type: Ints) -> None:
        self._of_type = of_type
        self._order = np.argsort(of_type, kind="stable")
        self._starts = np.searchsorted(of_type[self._order], np.arange(of_type.max() + 1))

    def sums(self, values: Floats) -> Floats:
        """[..., groups] the sums of values [..., n] over each group's types."""
        return np.add.reduceat(values.take(self._order, axis=-1), self._starts, axis=-1)

    def by_type(self, values: Floats) -> Floats:
        """[..., n] the value [..., groups] of each type's group."""
        return values.take(self._of_type, axis=-1)


_Groups = _Types | _Partition


class _TimingStep(NamedTuple):
    """The groups whose timing is corrected together, and whether they first get a trend."""

    groups: _Groups
    has_trend: bool


def _if_useful(of_type: Ints) -> list[_Groups]:
    """Return the partition into these groups, unless there is only one, or one for each type."""
    group_count = of_type.max() + 1
    return [_Partition(of_type)] if 1 < group_count < len(of_type) else []


def _markets(problem: Problem) -> Ints:
    """[n] a number that is the same for types whose options all take the same stock."""
    used_resources = np.where(problem.amounts > 0, problem.resource_index, 0)
    uses = np.column_stack([used_resources, problem.amounts, problem.duration])
    _, bundle = np.unique(uses, axis=0, return_inverse=True)
    # A sum of random numbers identifies a set of bundles, without a table of types by options.
    keys = sums_by(problem.option_type, jitter(bundle.ravel()), len(problem.types))
    _, market = np.unique(keys, return_inverse=True)
    return market


def _ranks_in_market(problem: Problem, market: Ints) -> Ints:
    """[n] each type's place in its market, where 0 is the type with the highest reward."""
    order = np.lexsort((-problem.type_reward, market))
    sorted_market = market[order]
    market_starts = np.searchsorted(sorted_market, sorted_market)
    rank = np.empty_like(market)
    rank[order] = np.arange(len(order)) - market_starts
    return rank
