"""The order at which a mean grows with the horizon T.

Each order is a family of curves a + b·f(T). The families are fitted by generalized least squares,
and an order is ruled out if its best curve fits significantly worse than the best curve of all. An
order is named only if it is the last one left.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import boxcox, fdtrc, stdtrit

from rabbi_cli.results.statistics import UNKNOWN, Estimate
from rabbi_cli.support.arrays import Floats, Ints

CONSTANT, UNCLEAR = "constant", "unclear"
#: The powers p of the curves a + b·T^p that are fitted. T^0 stands for log T, and a negative power
#: rises towards a limit.
_POWERS = np.concatenate([-np.geomspace(8, 0.55, 20), np.arange(-25, 151) / 50])
#: The least and the greatest power that count as each order. Each has a range, because terms of a
#: lower order bend a curve: T − √T rises a little faster than T. T^¾ and T² have no order.
ORDERS = {
    CONSTANT: (-math.inf, -0.5),
    "log": (-0.1, 0.1),
    "sqrt": (0.4, 0.6),
    "linear": (0.85, 1.3),
}
#: The minimum number of horizons for a fit. Every growing curve can fit two points exactly.
MIN_HORIZONS = 3
#: No data can rule out growth that is slow enough. A level curve counts as constant if it rules out
#: a rise of this share of its mean for each doubling of the horizon. At T = 1,000, that is half
#: as fast as log T itself rises.
SLOWEST_GROWTH = 0.05
#: A curve that rises first and levels off later can imitate growth, so it needs more support from
#: the data than a power does. Its misfit is raised by this multiple of a significant difference,
#: depending on whether it levels off early or late.
_EARLY_PENALTY, _LATE_PENALTY = 0.75, 1.25
#: The largest probability of ruling out the true order, however low the run's confidence is.
_MAX_ERROR = 0.05
#: A curve fits unless the probability of its residuals is below this.
_FIT_LEVEL = 0.01
#: No curve is exact, so a residual of this share of the means' range isn't held against it.
_SHAPE_TOLERANCE = 0.01
#: Every mean is given an error of at least this share of the largest, so that exact data can be
#: fitted.
_RESOLUTION = 1e-5


class Curve(NamedTuple):
    """Estimated means at m horizons, in increasing order of the horizon."""

    horizons: Floats
    means: Floats
    covariance: Floats  #: [m, m] of the means
    episodes: Ints

    def at(self, points: Ints) -> "Curve":
        """Return the curve at some of its horizons."""
        covariance = self.covariance[np.ix_(points, points)]
        return Curve(self.horizons[points], self.means[points], covariance, self.episodes[points])

    @property
    def paired(self) -> bool:
        """Whether some horizons share their random numbers."""
        return bool(np.triu(self.covariance, 1).any())


class Growth(NamedTuple):
    """What a curve shows about its order of growth."""

    #: The orders that aren't ruled out, from the slowest to the fastest.
    possible: tuple[str, ...]
    #: The shortest horizon that was fitted.
    since: float = math.nan
    #: The upper confidence limit for the mean's rise from that horizon to the longest.
    max_rise: float = math.nan
    #: 1 or −1 if the mean clearly rises or falls over that range, and otherwise 0. If no curve
    #: fits, this refers to the last two horizons.
    direction: int = 0

    @property
    def order(self) -> str:
        """The only possible order, or `UNCLEAR`."""
        return self.possible[0] if len(self.possible) == 1 else UNCLEAR


def curve_of(horizons: Floats, values: Floats, streams: Ints) -> Curve:
    """Estimate a curve from values [episodes, m], which are NaN where a horizon lacks an episode.

    Horizons with the same number in `streams` share random numbers, and the others are independent.
    """
    counts, means = (~np.isnan(values)).sum(axis=0), np.nanmean(values, axis=0)
    varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    terms = np.nan_to_num(values - means) * varies / np.sqrt(counts * np.maximum(counts - 1, 1))
    return Curve(horizons, means, terms.T @ terms * (streams == streams[:, None]), counts)


def growth_of(curve: Curve, confidence: float) -> Growth:
    """Find the orders that aren't ruled out. While no curve fits, the shortest horizon goes."""
    if curve.episodes.min() < 2:
        return Growth(tuple(ORDERS))
    error = min((1 - confidence) / 2, _MAX_ERROR)
    for first in range(len(curve.means) - MIN_HORIZONS + 1):
        part = curve.at(np.arange(first, len(curve.means)))
        if possible := _possible_orders(part, error):
            return Growth(possible, part.horizons[0], *_rise(part, error))
    if (np.diff(part.means) <= 0).all():
        # A mean that falls is bounded, whatever the shape of its fall.
        return Growth((CONSTANT,), part.horizons[0], *_rise(part, error))
    _, direction = _rise(part.at(np.array([1, 2])), error)
    return Growth((), direction=direction)


def _possible_orders(curve: Curve, error: float) -> tuple[str, ...]:
    """Return the orders that fit about as well as the best curve, or none if even that misfits."""
    if _freedom(curve) < 1:
        return ()
    powers = _powers(curve.horizons)
    early, late = _early_transients(curve.horizons), _late_transients(curve.horizons)
    if not _any_fits(curve, np.hstack([powers, early, late])):
        return ()
    threshold, fits = _threshold(curve, error), _fit(curve, powers)
    transient_misfit = min(
        _fit(curve, early).misfits.min() + _EARLY_PENALTY * threshold,
        _fit(curve, late).misfits.min() + _LATE_PENALTY * threshold,
    )
    limit = min(fits.misfits.min(), transient_misfit) + threshold

    may_be_level = fits.misfit_with_rise(most=0) <= limit
    slowest_rise = _slowest_rise(curve) if may_be_level else 0.0
    growing = [
        order
        for order in ORDERS
        if order != CONSTANT and fits.of(order).misfit_with_rise(least=slowest_rise) <= limit
    ]
    may_level_off = min(fits.of(CONSTANT).misfits.min(), transient_misfit) <= limit
    if "log" in growing and len(curve.means) == MIN_HORIZONS:
        # Any three points of log T are also on a curve that levels off.
        may_level_off = True
    if not (may_be_level or may_level_off):
        return tuple(growing)
    if may_be_level or growing or _has_levelled_off(curve):
        return (CONSTANT, *growing)
    # The rise is slowing down, but it hasn't stopped, and may go on as log T.
    return (CONSTANT, "log")


def _slowest_rise(curve: Curve) -> float:
    """Return the smallest rise over the curve's horizons that counts as growth."""
    doublings = math.log2(curve.horizons[-1] / curve.horizons[0])
    size = np.abs(curve.means).mean()
    return float(SLOWEST_GROWTH * doublings * size) or math.inf


def _has_levelled_off(curve: Curve) -> bool:
    """Whether the rise to the last mean is too small to count, from a horizon in the later half."""
    count = len(curve.means)
    ends = (curve.at(np.array([first, count - 1])) for first in range(count // 2, count - 1))
    return any(pair.means[1] - pair.means[0] < _slowest_rise(pair) for pair in ends)


def _freedom(curve: Curve) -> int:
    """Return the degrees of freedom of the estimated errors. Paired horizons use up some."""
    return int(curve.episodes.min()) - (len(curve.means) - 1 if curve.paired else 1)


def _overconfidence(curve: Curve) -> float:
    """Return the factor by which an estimated covariance inflates a misfit (Hotelling's T²)."""
    return (int(curve.episodes.min()) - 1) / _freedom(curve)


def _threshold(curve: Curve, error: float) -> float:
    """Return the difference between two misfits that is significant."""
    quantile = float(stdtrit(_freedom(curve), 1 - error / 2))
    return (quantile * _overconfidence(curve)) ** 2


def _powers(horizons: Floats) -> Floats:
    """Return the shapes T^p, as [m, powers]."""
    return _from_0_to_1(boxcox(horizons[:, None] / horizons[0], _POWERS))


def _transients(horizons: Floats, exponential_time: float, hyperbolic_time: float) -> Floats:
    """Return the shapes 1 − exp(−T/τ) and T / (T + τ), for times τ up to these, as [m, shapes]."""
    column, shortest = horizons[:, None], horizons[0] / 4
    exponentials = 1 - np.exp(-column / np.geomspace(shortest, exponential_time, 40))
    hyperbolas = column / (column + np.geomspace(shortest, hyperbolic_time, 40))
    return _from_0_to_1(np.hstack([exponentials, hyperbolas]))


def _early_transients(horizons: Floats) -> Floats:
    """Return the shapes that have nearly levelled off by the last horizon but one."""
    middle = math.sqrt(horizons[0] * horizons[-1])
    return _transients(horizons, horizons[-2] / 2, middle / 2)


def _late_transients(horizons: Floats) -> Floats:
    """Return the shapes that have begun to level off by the last horizon."""
    return _transients(horizons, horizons[-1] / 3, horizons[-1] / 3)


def _from_0_to_1(shapes: Floats) -> Floats:
    return np.asarray((shapes - shapes[0]) / (shapes[-1] - shapes[0]))


class _Fits(NamedTuple):
    """The best curve a + b·f(T) for each of several shapes f. Its rise is b."""

    misfits: Floats  #: the chi-square of the residuals
    rises: Floats
    rise_errors: Floats

    def of(self, order: str) -> "_Fits":
        """Return an order's part of the fits of `_powers`."""
        least, greatest = ORDERS[order]
        within = (least <= _POWERS) & (greatest >= _POWERS)
        return _Fits(self.misfits[within], self.rises[within], self.rise_errors[within])

    def misfit_with_rise(self, least: float = -math.inf, most: float = math.inf) -> float:
        """Return the smallest misfit of a curve whose rise is within these limits."""
        shifts = (self.rises - np.clip(self.rises, least, most)) / self.rise_errors
        return float((self.misfits + shifts**2).min())


def _fit(curve: Curve, shapes: Floats) -> _Fits:
    """Fit each shape by generalized least squares."""
    root = np.linalg.cholesky(_regular_covariance(curve))
    columns = np.column_stack([np.ones(len(shapes)), curve.means, shapes])
    whitened = solve_triangular(root, columns, lower=True)
    offset = whitened[:, 0] / np.linalg.norm(whitened[:, 0])
    centred = whitened - np.outer(offset, offset @ whitened)
    means, shapes = centred[:, 1], centred[:, 2:]
    lengths = np.linalg.norm(shapes, axis=0)
    rises = means @ shapes / lengths**2
    residuals = means[:, None] - shapes * rises
    return _Fits((residuals**2).sum(axis=0), rises, 1 / lengths)


def _any_fits(curve: Curve, shapes: Floats) -> bool:
    """Whether the best of these shapes passes a test of its residuals."""
    tolerance = _SHAPE_TOLERANCE * np.ptp(curve.means)
    covariance = _regular_covariance(curve) + tolerance**2 * np.eye(len(curve.means))
    misfit = _fit(curve._replace(covariance=covariance), shapes).misfits.min()
    tested = len(curve.means) - 2
    statistic = misfit / tested / _overconfidence(curve)
    return bool(fdtrc(tested, _freedom(curve), statistic) > _FIT_LEVEL)


def _rise(curve: Curve, level: float) -> tuple[float, int]:
    """Return the upper limit and direction of the rise from the first horizon to the last.

    Neither depends on a fitted curve, because the order may be wrong.
    """
    ends = np.zeros(len(curve.means))
    ends[[0, -1]] = -1, 1
    rise, variance = float(ends @ curve.means), float(ends @ curve.covariance @ ends)
    margin = float(stdtrit(curve.episodes.min() - 1, 1 - level)) * math.sqrt(max(variance, 0))
    return max(rise + margin, 0), (rise > margin) - (rise < -margin)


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
    welch = 1 / (shares**2 / (curve.episodes - 1)).sum()
    freedom = curve.episodes.min() - 1 if curve.paired else welch
    margin = float(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance))
    return Estimate(slope, slope - margin, slope + margin)
