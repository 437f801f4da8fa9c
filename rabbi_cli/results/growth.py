"""The order at which a mean grows with the horizon T."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import fdtrc, stdtrit

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.results.statistics import UNKNOWN, Estimate

#: The function f in a + b·f(T) for each order of growth, from the slowest to the fastest.
ORDERS: dict[str, Callable[[Floats], Floats]] = {
    "constant": np.zeros_like,
    "log": np.log,
    "sqrt": np.sqrt,
    "linear": np.asarray,
}
UNCLEAR = "unclear"
#: The minimum number of horizons for a fit. Every growing curve can fit two points exactly.
MIN_HORIZONS = 3
#: Every mean is given an error of at least this share of the largest, so that exact data can be
#: fitted.
_RESOLUTION = 1e-7


class Curve(NamedTuple):
    """Estimated means at m horizons, in increasing order of the horizon."""

    horizons: Floats
    means: Floats
    covariance: Floats  #: [m, m] of the means
    episodes: Ints

    def at(self, points: Ints) -> "Curve":
        covariance = self.covariance[np.ix_(points, points)]
        return Curve(self.horizons[points], self.means[points], covariance, self.episodes[points])


class Growth(NamedTuple):
    order: str
    #: The faster orders that also fit. This is empty for a constant, which every order fits with b
    #: = 0.
    faster: tuple[str, ...] = ()
    #: The shortest horizon that was fitted.
    since: float = math.nan
    #: The upper confidence limit for the mean's rise from that horizon to the longest.
    max_rise: float = math.nan
    #: 1 or −1 if the mean clearly rises or falls over that range, and otherwise 0. If the order is
    #: unclear, this refers to the last two horizons.
    direction: int = 0


class _Fit(NamedTuple):
    p_value: float
    rises: bool


def curve_of(horizons: Floats, values: Floats, streams: Ints) -> Curve:
    """Estimate a curve from values [episodes, m], which are NaN where a horizon lacks an episode.

    Horizons with the same number in `streams` share random numbers, and the others are independent.
    """
    counts, means = (~np.isnan(values)).sum(axis=0), np.nanmean(values, axis=0)
    varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    terms = np.nan_to_num(values - means) * varies / np.sqrt(counts * np.maximum(counts - 1, 1))
    return Curve(horizons, means, terms.T @ terms * (streams == streams[:, None]), counts)


def growth_of(curve: Curve, confidence: float) -> Growth:
    """Return the slowest order that fits. While none fits, the shortest horizon is dropped."""
    if curve.episodes.min() < 2:
        return Growth(UNCLEAR)
    # Half of the error probability goes to choosing too fast an order, and half to the rise.
    level = (1 - confidence) / 2
    for first in range(len(curve.means) - MIN_HORIZONS + 1):
        part = curve.at(np.arange(first, len(curve.means)))
        fits = {order: _fit(part, shape) for order, shape in ORDERS.items()}
        if math.isnan(fits["constant"].p_value):
            # There are too few episodes for this many paired horizons, so try fewer horizons.
            continue
        if accepted := [order for order, fit in fits.items() if fit.p_value > level]:
            # A mean that falls is bounded, whatever the shape of its fall.
            order, *faster = accepted if fits[accepted[0]].rises else ["constant"]
            return Growth(order, tuple(faster), part.horizons[0], *_rise(part, level))
    if (np.diff(part.means) <= 0).all():
        return Growth("constant", (), part.horizons[0], *_rise(part, level))
    return Growth(UNCLEAR, direction=_rise(part.at(np.array([1, 2])), level)[1])


def _rise(curve: Curve, level: float) -> tuple[float, int]:
    """Return the upper limit and direction of the rise from the first horizon to the last.

    Neither depends on a fitted curve, because the order may be wrong.
    """
    ends = np.zeros(len(curve.means))
    ends[[0, -1]] = -1, 1
    rise, variance = float(ends @ curve.means), float(ends @ curve.covariance @ ends)
    margin = float(stdtrit(curve.episodes.min() - 1, 1 - level)) * math.sqrt(max(variance, 0))
    return max(rise + margin, 0), (rise > margin) - (rise < -margin)


def _fit(curve: Curve, shape: Callable[[Floats], Floats]) -> _Fit:
    """Generalized least squares, and the chi-square test of its residuals.

    The covariance is estimated, so the statistic is referred to Hotelling's F if horizons are
    paired, and to Welch's if not. Both tend to the chi-square with more episodes.
    """
    growth = shape(curve.horizons) - shape(curve.horizons)[0]
    design = np.column_stack([np.ones(len(growth)), *([growth / growth[-1]] if growth[-1] else [])])
    tested, freedom = len(growth) - design.shape[1], int(curve.episodes.min()) - 1
    paired = np.triu(curve.covariance, 1).any()
    if (left := freedom + 1 - tested if paired else freedom) < 1:
        return _Fit(math.nan, False)
    root = np.linalg.cholesky(_regular_covariance(curve))
    design, means = (solve_triangular(root, part, lower=True) for part in (design, curve.means))
    coefficients = np.linalg.lstsq(design, means)[0]
    chi_square = ((means - design @ coefficients) ** 2).sum()
    p_value = float(fdtrc(tested, left, chi_square / tested * left / freedom))
    return _Fit(p_value, bool((coefficients[1:] > 0).any()))


def _regular_covariance(curve: Curve) -> Floats:
    """Return a positive definite version of the covariance.

    A horizon whose episodes all gave the same value gets the smallest variance of the other
    horizons.
    """
    variances = np.diag(curve.covariance)
    min_variance = variances[variances > 0].min() if variances.any() else 0
    size = max(np.abs(curve.means).max(), np.sqrt(variances.max())) or 1
    return curve.covariance + np.diag(min_variance * (variances == 0) + (_RESOLUTION * size) ** 2)


def log_log_slope(curve: Curve, confidence: float) -> Estimate:
    """Fit the slope to the positive means by least squares, with a delta-method interval."""
    if len((curve := curve.at(np.flatnonzero(curve.means > 0))).means) < MIN_HORIZONS:
        return UNKNOWN
    x = np.log(curve.horizons) - np.log(curve.horizons).mean()
    weights = x / (x**2).sum()
    slope, gradient = float(weights @ np.log(curve.means)), weights / curve.means
    if curve.episodes.min() < 2:
        return Estimate(slope, math.nan, math.nan)
    if not (variance := gradient @ curve.covariance @ gradient) > 0:
        return Estimate(slope, slope, slope)
    shares = gradient**2 * np.diag(curve.covariance) / variance
    paired = np.triu(curve.covariance, 1).any()
    freedom = curve.episodes.min() - 1 if paired else 1 / (shares**2 / (curve.episodes - 1)).sum()
    margin = float(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance))
    return Estimate(slope, slope - margin, slope + margin)
