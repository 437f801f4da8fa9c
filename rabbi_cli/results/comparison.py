"""How far each policy is behind the best one, with intervals that hold for all of them together.

Every pair gets Student's paired interval, at Bonferroni's level. Hsu's comparisons with the best
are narrower, but protect only one best policy: of eight equal ones, they rule out some in a quarter
of all studies. A bootstrap of the largest difference is about as narrow with many episodes, and
much wider with few.
"""

import math
from typing import NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats
from rabbi_cli.results.statistics import Sampling, margins
from rabbi_cli.support.formatting import SIGNIFICANT_DIGITS


class Gaps(NamedTuple):
    """For each policy, the best mean less its own."""

    gap: Floats
    low: Floats
    high: Floats

    @property
    def may_be_best(self) -> Bools:
        """Without an interval, none is ruled out."""
        return ~(self.low > 0)


def gaps_to_best(scores: Floats, sampling: Sampling) -> Gaps:
    """From scores [samples, policies], where a row is paired and a higher score is better."""
    # Policies with the same scores count as one, so that a copy widens no interval.
    distinct, copy_of = np.unique(scores, axis=1, return_inverse=True)
    error = (1 - sampling.confidence) / max(1, math.comb(distinct.shape[1], 2))
    each_pair = sampling._replace(confidence=1 - error)
    rounding = np.abs(scores).max() * 10.0 ** (1 - SIGNIFICANT_DIGITS)
    # In a few samples, discrete scores may differ by the same amount each time by chance, and then
    # show no spread. The sign test says whether that is evidence.
    too_few = 2.0 ** (1 - len(scores)) > error and np.ptp(scores, axis=0).any()
    rows = []
    for own in distinct.T:
        differences = distinct - own[:, None]
        leads, margin = differences.mean(axis=0), margins(differences, each_pair)
        leads[np.abs(leads) <= rounding] = 0
        if too_few:
            margin = np.where(margin <= rounding, np.abs(leads), margin)
        rows.append([leads.max(), (leads - margin).max(), (leads + margin).max()])
    return Gaps(*np.array(rows)[copy_of.ravel()].T)
