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

from rabbi_cli.model.arrays import Bools, Floats
from rabbi_cli.results.statistics import Sampling, SharedNoise, margin_of
from rabbi_cli.support.formatting import SIGNIFICANT_DIGITS


class Gaps(NamedTuple):
    """For each policy, the best mean minus the policy's mean, with its confidence interval."""

    gap: Floats
    low: Floats
    high: Floats

    @property
    def may_be_best(self) -> Bools:
        """Whether each policy could be the best. A policy without an interval isn't ruled out."""
        return ~(self.low > 0)


def gaps_to_best(
    scores: Floats, sampling: Sampling, shared: tuple[Floats, int] | None = None
) -> Gaps:
    """Compute the gaps from scores [samples, policies]. Rows are paired, and higher is better.

    A score may be NaN, and each pair is compared on the samples that both have. `shared` is the
    covariance of any `SharedNoise` in the policies' means, with its degrees of freedom.
    """
    policies = scores.shape[1]
    # Policies with the same scores count as one, so that a duplicate doesn't widen the intervals.
    distinct = len({(column + 0.0).tobytes() for column in scores.T})
    each_pair = sampling._replace(
        confidence=1 - (1 - sampling.confidence) / max(1, math.comb(distinct, 2))
    )
    rounding = np.nanmax(np.abs(scores)) * 10.0 ** (1 - SIGNIFICANT_DIGITS)
    noisy = bool((np.nanmax(scores, axis=0) > np.nanmin(scores, axis=0)).any())
    leads, margins = np.zeros((2, policies, policies))
    for first, second in combinations(range(policies), 2):
        differences = scores[:, first] - scores[:, second]
        differences, noise = differences[~np.isnan(differences)], None
        if shared is not None:
            variance = shared[0][[first, second]][:, [first, second]] @ [1, -1] @ [1, -1]
            noise = SharedNoise(float(variance), shared[1])
        lead = differences.mean() if len(differences) else 0.0
        lead, margin = lead * (abs(lead) > rounding), margin_of(differences, each_pair, noise)
        # With few samples, discrete scores may happen to differ by the same amount every time, and
        # so show no variance. The sign test decides whether such a difference is significant.
        if (
            noisy
            and margin <= rounding
            and 2.0 ** (1 - len(differences)) > 1 - each_pair.confidence
        ):
            margin = abs(lead)
        leads[first, second], leads[second, first] = lead, -lead
        margins[first, second] = margins[second, first] = margin
    if len(scores) < 2:
        return Gaps(leads.max(axis=0), *np.full((2, policies), np.nan))
    # A pair without an interval rules out neither policy, and leaves the gap unbounded.
    low, high = np.nanmax(leads - margins, axis=0), (leads + margins).max(axis=0)
    return Gaps(leads.max(axis=0), low, high)
