"""Means and ratios with their confidence intervals. One episode gives none."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


UNKNOWN = Estimate(np.nan, np.nan, np.nan)


def mean(values: Floats, confidence: float) -> Estimate:
    return around(float(values.mean()), values, confidence)


def ratio(top: Floats, bottom: Floats, confidence: float) -> Estimate:
    """The ratio of two paired means, with its interval by the delta method."""
    if not bottom.any():
        return UNKNOWN
    value = float(top.mean() / bottom.mean())
    return around(value, (top - value * bottom) / bottom.mean(), confidence)


def around(value: float, influences: Floats, confidence: float) -> Estimate:
    """Student's interval for an estimate that errs as the mean of these independent terms does."""
    from scipy.special import stdtrit

    if (count := len(influences)) < 2:
        return Estimate(value, np.nan, np.nan)
    spread = influences.std(ddof=1) if np.ptp(influences) else 0.0
    margin = float(stdtrit(count - 1, (1 + confidence) / 2) * spread / np.sqrt(count))
    return Estimate(value, value - margin, value + margin)
