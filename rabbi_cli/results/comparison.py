"""The gap between each policy and the best one, with simultaneous confidence intervals.

Every pair of policies gets a paired Student's t interval, with the Bonferroni correction. Hsu's
multiple comparisons with the best are narrower, but protect only one best policy: given eight equal
policies, they rule out some of them in a quarter of all studies. A bootstrap of the largest
difference is about as narrow with many episodes, and much wider with few.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from rabbi_cli.results.statistics import Sampling, SharedNoise, is_serial, margin_of
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.formatting import SIGNIFICANT_DIGITS

#: One policy usually beats another if it loses at most this share of the samples that aren't ties.
_MAX_UPSETS = 0.1
#: In a sign test that rules a policy out, this many correlated samples count as one.
_CORRELATED_RUN = 4


class Gaps(NamedTuple):
    """For each policy, the best mean minus the policy's mean, with its confidence interval."""

    gap: Floats
    low: Floats
    high: Floats

    @property
    def may_be_best(self) -> Bools:
        """Whether each policy could be the best. A policy without an interval isn't ruled out."""
        return ~(self.low > 0)


class Comparison:
    """Compares every pair of policies, on scores [samples, policies] where higher is better.

    A score may be NaN, and each pair is compared on the samples that both have. `shared` is the
    covariance of any `SharedNoise` in the policies' means, with its degrees of freedom.
    """

    def __init__(
        self, scores: Floats, sampling: Sampling, shared: tuple[Floats, int] | None = None
    ) -> None:
        self._scores, self._alone, self._shared = scores, sampling, shared
        policies = scores.shape[1]
        # Policies with the same scores count as one, so that a duplicate widens no interval.
        distinct = len({(column + 0.0).tobytes() for column in scores.T})
        error = (1 - sampling.confidence) / max(1, math.comb(distinct, 2))
        self._together = sampling._replace(confidence=1 - error)
        self._rounding = np.nanmax(np.abs(scores)) * 10.0 ** (1 - SIGNIFICANT_DIGITS)
        self._noisy = bool((np.nanmax(scores, axis=0) > np.nanmin(scores, axis=0)).any())
        #: For each pair, how far the row's policy leads the column's, and the interval of that.
        self._leads, self._lows, self._highs = np.zeros((3, policies, policies))
        #: Whether each policy loses to another when that pair is looked at alone.
        self.probably_worse: Bools = np.zeros(policies, bool)
        for first, second in combinations(range(policies), 2):
            self._compare(first, second)

    @property
    def gaps(self) -> Gaps:
        """The gaps to the best, with intervals that hold simultaneously."""
        gap = self._leads.max(axis=0)
        if len(self._scores) < 2:
            return Gaps(gap, *np.full((2, len(gap)), np.nan))
        # A pair without an interval rules out neither policy, and leaves the gap unbounded.
        return Gaps(gap, np.nanmax(self._lows, axis=0), self._highs.max(axis=0))

    def _compare(self, ahead: int, behind: int) -> None:
        differences = self._scores[:, ahead] - self._scores[:, behind]
        differences = differences[~np.isnan(differences)]
        if differences.sum() < 0:
            ahead, behind, differences = behind, ahead, -differences
        lead = float(differences.mean()) if len(differences) else 0.0
        lead = lead if lead > self._rounding else 0.0
        noise = self._shared_noise(ahead, behind)
        margin = self._margin(differences, self._together, noise)
        own_margin = self._margin(differences, self._alone, noise)
        low, high = lead - margin, lead + margin
        # Losses that vary a lot, as with the seasons, widen a t interval even if they never stop.
        run = _CORRELATED_RUN if is_serial(differences, self._alone) else 1
        if low <= 0 < lead - own_margin and self._usually_wins(differences, self._together, run):
            low = lead - own_margin
        if lead > 0 and (lead > own_margin or self._usually_wins(differences, self._alone, run=1)):
            self.probably_worse[behind] = True
        pair, reverse = (ahead, behind), (behind, ahead)
        self._leads[pair], self._lows[pair], self._highs[pair] = lead, low, high
        self._leads[reverse], self._lows[reverse], self._highs[reverse] = -lead, -high, -low

    def _shared_noise(self, first: int, second: int) -> SharedNoise | None:
        if self._shared is None:
            return None
        covariance, freedom = self._shared
        variance = covariance[first, first] + covariance[second, second]
        return SharedNoise(float(variance - 2 * covariance[first, second]), freedom)

    def _margin(self, differences: Floats, sampling: Sampling, noise: SharedNoise | None) -> float:
        margin = margin_of(differences, sampling, noise)
        # With few samples, discrete scores may happen to differ by the same amount every time, and
        # so show no variance. The sign test decides whether such a difference is significant.
        by_chance = self._noisy and margin <= self._rounding
        if by_chance and not self._usually_wins(differences, sampling, run=1):
            return abs(float(differences.mean()))
        return margin

    def _usually_wins(self, differences: Floats, sampling: Sampling, run: int) -> bool:
        """Whether nearly all the differences are positive or 0, by a two-sided sign test."""
        wins = int((differences > self._rounding).sum())
        upsets = int((differences < -self._rounding).sum())
        if not wins or upsets > _MAX_UPSETS * (wins + upsets):
            return False
        p_value = 2 * betainc(wins / run, upsets / run + 1, 0.5)
        return bool(p_value <= 1 - sampling.confidence)


def gaps_to_best(
    scores: Floats, sampling: Sampling, shared: tuple[Floats, int] | None = None
) -> Gaps:
    """Return the gaps of a `Comparison`."""
    return Comparison(scores, sampling, shared).gaps
