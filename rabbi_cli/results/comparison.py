"""The gap between each policy and the best one, with simultaneous confidence intervals.

Every pair of policies gets a paired Student's t interval, with the Bonferroni correction. Hsu's
multiple comparisons with the best are narrower, but protect only one best policy: given eight equal
policies, they rule out some of them in a quarter of all studies. A bootstrap of the largest
difference is about as narrow with many episodes, and much wider with few.
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from rabbi_cli.results.statistics import Sampling, SharedNoise, is_serial, margin_of
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.formatting import SIGNIFICANT_DIGITS


@dataclass(frozen=True)
class SignTestParams:
    """The tuned constants of the sign test, which finds a policy that loses nearly every sample."""

    #: One policy usually beats another if it loses at most this share of the samples that aren't
    #: ties.
    max_upsets: float = 0.1
    #: In a test that rules a policy out, this many serially correlated samples count as one.
    correlated_samples: int = 4


_SIGN_TEST = SignTestParams()


class Gaps(NamedTuple):
    """For each policy, the best mean minus the policy's mean, with its confidence interval."""

    gap: Floats
    low: Floats
    high: Floats

    @property
    def may_be_best(self) -> Bools:
        """Whether each policy could be the best. A policy without an interval isn't ruled out."""
        return ~(self.low > 0)


class SharedCovariance(NamedTuple):
    """The covariance of the `SharedNoise` in the policies' means."""

    matrix: Floats  #: [policies, policies]
    freedom: int

    def of_difference(self, first: int, second: int) -> SharedNoise:
        """Return the shared noise in the difference between two policies' means."""
        variances = self.matrix[first, first] + self.matrix[second, second]
        return SharedNoise(float(variances - 2 * self.matrix[first, second]), self.freedom)


class Comparison:
    """Compares every pair of policies, on scores [samples, policies] where higher is better.

    A score may be NaN, and each pair is compared on the samples that both have.
    """

    def __init__(
        self, scores: Floats, sampling: Sampling, shared: SharedCovariance | None = None
    ) -> None:
        self._scores = scores
        self._shared = shared
        #: The sampling for a pair that is looked at alone, and for all pairs together.
        self._alone = sampling
        self._together = _for_all_pairs(sampling, scores)
        #: A difference up to this size may come from rounding the tables.
        self._rounding = np.nanmax(np.abs(scores)) * 10.0 ** (1 - SIGNIFICANT_DIGITS)
        varies = np.nanmax(scores, axis=0) > np.nanmin(scores, axis=0)
        self._noisy = bool(varies.any())

        policies = scores.shape[1]
        #: For each pair, how far the row's policy leads the column's, and the interval of that.
        self._leads = np.zeros((policies, policies))
        self._lows = np.zeros((policies, policies))
        self._highs = np.zeros((policies, policies))
        #: Whether each policy loses to another when that pair is looked at alone.
        self.probably_worse: Bools = np.zeros(policies, bool)
        for first, second in combinations(range(policies), 2):
            if self._differences(first, second).sum() < 0:
                self._compare(ahead=second, behind=first)
            else:
                self._compare(ahead=first, behind=second)

    @property
    def gaps(self) -> Gaps:
        """The gaps to the best, with intervals that hold simultaneously."""
        gap = self._leads.max(axis=0)
        if len(self._scores) < 2:
            unknown = np.full(len(gap), np.nan)
            return Gaps(gap, low=unknown, high=unknown)
        # A pair without an interval rules out neither policy, and leaves the gap unbounded.
        return Gaps(gap, low=np.nanmax(self._lows, axis=0), high=self._highs.max(axis=0))

    def _differences(self, first: int, second: int) -> Floats:
        differences = self._scores[:, first] - self._scores[:, second]
        return differences[~np.isnan(differences)]

    def _compare(self, ahead: int, behind: int) -> None:
        """Record one policy's lead over another, and whether the other is probably worse."""
        differences = self._differences(ahead, behind)
        lead = 0.0
        if len(differences) and differences.mean() > self._rounding:
            lead = float(differences.mean())
        noise = None if self._shared is None else self._shared.of_difference(ahead, behind)
        margin = self._margin(differences, self._together, noise)
        margin_alone = self._margin(differences, self._alone, noise)
        low = lead - margin
        high = lead + margin

        # Losses that vary a lot, as with the seasons, widen a t interval even if they never stop.
        # If the sign test rules the policy out, the pair keeps the interval that it has alone.
        leads_alone = lead > margin_alone
        if low <= 0 and leads_alone and self._is_ruled_out_by_signs(differences):
            low = lead - margin_alone
        if lead > 0 and (leads_alone or self._usually_wins(differences, self._alone)):
            self.probably_worse[behind] = True

        self._leads[ahead, behind] = lead
        self._lows[ahead, behind] = low
        self._highs[ahead, behind] = high
        self._leads[behind, ahead] = -lead
        self._lows[behind, ahead] = -high
        self._highs[behind, ahead] = -low

    def _margin(self, differences: Floats, sampling: Sampling, noise: SharedNoise | None) -> float:
        margin = margin_of(differences, sampling, noise)
        # With few samples, discrete scores may happen to differ by the same amount every time, and
        # so show no variance. The sign test decides whether such a difference is significant.
        may_be_chance = self._noisy and margin <= self._rounding
        if may_be_chance and not self._usually_wins(differences, sampling):
            return abs(float(differences.mean()))
        return margin

    def _is_ruled_out_by_signs(self, differences: Floats) -> bool:
        """Apply the sign test at the level for all pairs, and allow for serial correlation."""
        count_as_one = _SIGN_TEST.correlated_samples if is_serial(differences, self._alone) else 1
        return self._usually_wins(differences, self._together, count_as_one)

    def _usually_wins(self, differences: Floats, sampling: Sampling, count_as_one: int = 1) -> bool:
        """Whether nearly all the differences are positive or 0, by a two-sided sign test."""
        wins = int((differences > self._rounding).sum())
        upsets = int((differences < -self._rounding).sum())
        if not wins or upsets > _SIGN_TEST.max_upsets * (wins + upsets):
            return False
        # This is the tail of the binomial distribution, for counts that needn't be whole.
        tail = betainc(wins / count_as_one, upsets / count_as_one + 1, 0.5)
        return bool(2 * tail <= 1 - sampling.confidence)


def _for_all_pairs(sampling: Sampling, scores: Floats) -> Sampling:
    """Apply the Bonferroni correction.

    Policies with the same scores count as one, so that a duplicate widens no interval.
    """
    # Adding 0 turns −0 into 0, whose bytes differ.
    distinct = {(column + 0.0).tobytes() for column in scores.T}
    pairs = max(1, math.comb(len(distinct), 2))
    error = (1 - sampling.confidence) / pairs
    return sampling._replace(confidence=1 - error)
