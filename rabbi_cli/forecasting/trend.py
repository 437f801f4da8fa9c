"""Fits a trend to shares, in which the logarithm of each is linear in time.

Smoothing alone would lag behind a steady rise or fall, most of all at the horizon's ends.
"""

import numpy as np

from rabbi_cli.forecasting.shrinkage import Shrinkage
from rabbi_cli.support.arrays import Floats, normalised, row_sums
from rabbi_cli.support.tolerances import TINY

#: The steps of Newton's method.
_STEPS = 4
#: A step changes a slope by at most this, since the method may overshoot.
_MAX_STEP = 3


def with_trend(shares: Floats, counts: Floats, shrinkage: Shrinkage) -> Floats:
    """Correct shares [B, bins, groups] by a trend that fits their counts.

    Each group's share is multiplied by exp(level + slope·time), where the time runs from −1 to 1.
    The slopes have a normal prior, whose variance is estimated at the first step.
    """
    totals = row_sums(counts)
    time = np.linspace(-1, 1, counts.shape[1])
    powers = np.array([np.ones_like(time), time, time**2])
    count, count_time, _ = np.split(powers @ counts, 3, axis=1)
    levels = np.zeros_like(count)
    slopes = np.zeros_like(count)
    fitted = shares
    for step in range(_STEPS):
        predicted, predicted_time, predicted_square = np.split(
            powers @ (totals * fitted), 3, axis=1
        )
        # Measured from its mean time, a group's slope doesn't change its predicted count.
        mean_time = predicted_time / (predicted + TINY)
        gradient = count_time - count * mean_time
        curvature = np.maximum(predicted_square - predicted_time * mean_time, 0)
        if step == 0:
            prior_variance = shrinkage.prior_variance(gradient, curvature, curvature)
        change = (prior_variance * gradient - slopes) / (1 + prior_variance * curvature)
        change = np.clip(change, -_MAX_STEP, _MAX_STEP)
        slopes += change
        levels += np.log((count + 1) / (predicted + 1)) - change * mean_time
        fitted = normalised(shares * np.exp(levels + slopes * time[:, None]))
    return fitted
