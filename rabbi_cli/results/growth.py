"""The order at which a mean grows with the horizon T.

Each order is a family of curves a + b·f(T). The families are fitted by generalized least squares,
and an order is ruled out if its best curve fits significantly worse than the best curve of all. An
order is named only if it is the last one left.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import boxcox, fdtrc, stdtrit

from rabbi_cli.results.statistics import UNKNOWN, Estimate
from rabbi_cli.support.arrays import Floats, Ints

CONSTANT = "constant"
UNCLEAR = "unclear"
#: The minimum number of horizons for a fit. Every growing curve can fit two points exactly.
MIN_HORIZONS = 3


class PowerRange(NamedTuple):
    """The powers p for which a curve a + b·T^p counts as an order of growth."""

    least: float
    greatest: float


#: Each order has a range of powers, because terms of a lower order bend a curve: T − √T rises a
#: little faster than T. T^¾ and T² have no order.
ORDERS = {
    CONSTANT: PowerRange(-math.inf, -0.5),
    "log": PowerRange(-0.1, 0.1),
    "sqrt": PowerRange(0.4, 0.6),
    "linear": PowerRange(0.85, 1.3),
}
#: The powers that are fitted: a few from −8 to −0.55, and then −0.5 to 3 in steps of 0.02. T^0
#: stands for log T, and a negative power rises towards a limit.
_POWERS = np.concatenate([-np.geomspace(8, 0.55, 20), np.arange(-25, 151) / 50])
#: The number of curves that are fitted from each family of transients.
_TRANSIENTS_PER_FAMILY = 40


@dataclass(frozen=True)
class GrowthParams:
    """The tuned constants of the test for the order of growth.

    A transient is a curve that rises first and levels off later: 1 − exp(−T/τ) or T / (T + τ), with
    a time constant τ. It is bounded, but can imitate growth.
    """

    #: No data can rule out growth that is slow enough. A level curve counts as constant if it rules
    #: out a rise of this share of its mean for each doubling of the horizon. At T = 1,000, that is
    #: half as fast as log T itself rises.
    slowest_growth: float = 0.05
    #: The shortest time constant is the shortest horizon divided by this.
    fastest_transient: float = 4
    #: A transient levels off early if at least this many time constants have passed by the last
    #: horizon but one. For T / (T + τ), which levels off more slowly, it is by the middle horizon.
    early_time_constants: float = 2
    #: A transient levels off late if at least this many have passed by the last horizon.
    late_time_constants: float = 3
    #: A transient needs more support from the data than a power does. The misfit of an early one is
    #: raised by this multiple of a significant difference.
    early_penalty: float = 0.75
    #: The same for a late one.
    late_penalty: float = 1.25
    #: The largest probability of ruling out the true order, however low the run's confidence is.
    max_error: float = 0.05
    #: A curve fits unless the probability of its residuals is below this.
    fit_level: float = 0.01
    #: No curve is exact, so a residual of this share of the means' range isn't held against it.
    shape_tolerance: float = 0.01
    #: Every mean is given an error of at least this share of the largest, so that exact data can be
    #: fitted.
    resolution: float = 1e-5


_PARAMS = GrowthParams()


class Curve(NamedTuple):
    """Estimated means at m horizons, in increasing order of the horizon."""

    horizons: Floats
    means: Floats
    covariance: Floats  #: [m, m] of the means
    episodes: Ints  #: the number of episodes behind each mean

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
    counts = (~np.isnan(values)).sum(axis=0)
    means = np.nanmean(values, axis=0)
    # Equal values have no error, although their mean may be rounded.
    varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    deviations = np.where(varies, np.nan_to_num(values - means), 0)
    terms = deviations / np.sqrt(counts * np.maximum(counts - 1, 1))
    share_numbers = streams == streams[:, None]
    covariance = np.where(share_numbers, terms.T @ terms, 0)
    return Curve(horizons, means, covariance, counts)


def growth_of(curve: Curve, confidence: float) -> Growth:
    """Find the orders that aren't ruled out. While no curve fits, the shortest horizon goes."""
    if curve.episodes.min() < 2:
        return Growth(tuple(ORDERS))
    error = min((1 - confidence) / 2, _PARAMS.max_error)
    count = len(curve.means)
    for first in range(count - MIN_HORIZONS + 1):
        part = curve.at(np.arange(first, count))
        possible = _possible_orders(part, error)
        if possible:
            return _growth_over(part, possible, error)

    last_few = curve.at(np.arange(count - MIN_HORIZONS, count))
    if (np.diff(last_few.means) <= 0).all():
        # A mean that falls is bounded, whatever the shape of its fall.
        return _growth_over(last_few, (CONSTANT,), error)
    last_step = _growth_over(curve.at(np.array([-2, -1])), (), error)
    return Growth((), direction=last_step.direction)


def log_log_slope(curve: Curve, confidence: float) -> Estimate:
    """Fit the slope to the positive means by least squares, with a delta-method interval."""
    curve = curve.at(np.flatnonzero(curve.means > 0))
    if len(curve.means) < MIN_HORIZONS:
        return UNKNOWN
    log_horizons = np.log(curve.horizons)
    centred = log_horizons - log_horizons.mean()
    weights = centred / (centred**2).sum()
    slope = float(weights @ np.log(curve.means))
    if curve.episodes.min() < 2:
        return Estimate(slope, math.nan, math.nan)

    gradient = weights / curve.means
    variance = gradient @ curve.covariance @ gradient
    if not variance > 0:
        return Estimate(slope, slope, slope)
    if curve.paired:
        freedom = curve.episodes.min() - 1
    else:
        # Welch's degrees of freedom for a sum of independent variances.
        shares = gradient**2 * np.diag(curve.covariance) / variance
        freedom = 1 / (shares**2 / (curve.episodes - 1)).sum()
    margin = float(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance))
    return Estimate(slope, slope - margin, slope + margin)


def _growth_over(curve: Curve, possible: tuple[str, ...], error: float) -> Growth:
    """Add to the possible orders what is known of the rise from the first horizon to the last.

    That doesn't depend on a fitted curve, because the order may be wrong.
    """
    last_minus_first = np.zeros(len(curve.means))
    last_minus_first[0] = -1
    last_minus_first[-1] = 1
    rise = float(last_minus_first @ curve.means)
    variance = float(last_minus_first @ curve.covariance @ last_minus_first)
    quantile = float(stdtrit(curve.episodes.min() - 1, 1 - error))
    margin = quantile * math.sqrt(max(variance, 0))
    direction = int(np.sign(rise)) if abs(rise) > margin else 0
    return Growth(possible, curve.horizons[0], max(rise + margin, 0), direction)


def _possible_orders(curve: Curve, error: float) -> tuple[str, ...]:
    """Return the orders that fit about as well as the best curve, or none if even that misfits."""
    if _freedom(curve) < 1:
        return ()
    powers = _powers(curve.horizons)
    early = _early_transients(curve.horizons)
    late = _late_transients(curve.horizons)
    if not _any_fits(curve, np.hstack([powers, early, late])):
        return ()

    significant = _significant_difference(curve, error)
    fits = _fit(curve, powers)
    early_misfit = _fit(curve, early).misfits.min() + _PARAMS.early_penalty * significant
    late_misfit = _fit(curve, late).misfits.min() + _PARAMS.late_penalty * significant
    transient_misfit = min(early_misfit, late_misfit)
    limit = min(fits.misfits.min(), transient_misfit) + significant

    may_be_level = fits.misfit_with_rise(most=0) <= limit
    slowest_rise = _slowest_rise(curve) if may_be_level else 0.0
    growing = []
    for order in ORDERS:
        if order != CONSTANT and fits.of(order).misfit_with_rise(least=slowest_rise) <= limit:
            growing.append(order)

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
    size = np.abs(curve.means).mean()
    if size == 0:
        return math.inf
    doublings = math.log2(curve.horizons[-1] / curve.horizons[0])
    return float(_PARAMS.slowest_growth * doublings * size)


def _has_levelled_off(curve: Curve) -> bool:
    """Whether the rise to the last mean is too small to count, from a horizon in the later half."""
    count = len(curve.means)
    for first in range(count // 2, count - 1):
        rise = curve.means[-1] - curve.means[first]
        if rise < _slowest_rise(curve.at(np.array([first, -1]))):
            return True
    return False


def _freedom(curve: Curve) -> int:
    """Return the degrees of freedom of the estimated errors. Paired horizons use up some."""
    used_up = len(curve.means) - 1 if curve.paired else 1
    return int(curve.episodes.min()) - used_up


def _overconfidence(curve: Curve) -> float:
    """Return the factor by which an estimated covariance inflates a misfit (Hotelling's T²)."""
    return (int(curve.episodes.min()) - 1) / _freedom(curve)


def _significant_difference(curve: Curve, error: float) -> float:
    """Return the difference between two misfits that is significant."""
    quantile = float(stdtrit(_freedom(curve), 1 - error / 2))
    return (quantile * _overconfidence(curve)) ** 2


def _powers(horizons: Floats) -> Floats:
    """Return the shapes T^p, as [m, powers]."""
    return _from_0_to_1(boxcox(horizons[:, None] / horizons[0], _POWERS))


def _early_transients(horizons: Floats) -> Floats:
    """Return the shapes that have nearly levelled off by the last horizon but one."""
    middle = math.sqrt(horizons[0] * horizons[-1])
    return _transients(
        horizons,
        exponential_time=horizons[-2] / _PARAMS.early_time_constants,
        hyperbolic_time=middle / _PARAMS.early_time_constants,
    )


def _late_transients(horizons: Floats) -> Floats:
    """Return the shapes that have begun to level off by the last horizon."""
    longest = horizons[-1] / _PARAMS.late_time_constants
    return _transients(horizons, exponential_time=longest, hyperbolic_time=longest)


def _transients(horizons: Floats, exponential_time: float, hyperbolic_time: float) -> Floats:
    """Return the shapes 1 − exp(−T/τ) and T / (T + τ), for times τ up to these, as [m, shapes]."""
    shortest = horizons[0] / _PARAMS.fastest_transient
    exponential_times = np.geomspace(shortest, exponential_time, _TRANSIENTS_PER_FAMILY)
    hyperbolic_times = np.geomspace(shortest, hyperbolic_time, _TRANSIENTS_PER_FAMILY)
    column = horizons[:, None]
    exponentials = 1 - np.exp(-column / exponential_times)
    hyperbolas = column / (column + hyperbolic_times)
    return _from_0_to_1(np.hstack([exponentials, hyperbolas]))


def _from_0_to_1(shapes: Floats) -> Floats:
    """Scale each shape so that it rises from 0 at the first horizon to 1 at the last."""
    return np.asarray((shapes - shapes[0]) / (shapes[-1] - shapes[0]))


class _Fits(NamedTuple):
    """The best curve a + b·f(T) for each of several shapes f. Its rise is b."""

    misfits: Floats  #: the chi-square of the residuals
    rises: Floats
    rise_errors: Floats

    def of(self, order: str) -> "_Fits":
        """Return an order's part of the fits of `_powers`."""
        powers = ORDERS[order]
        within = (powers.least <= _POWERS) & (powers.greatest >= _POWERS)
        return _Fits(self.misfits[within], self.rises[within], self.rise_errors[within])

    def misfit_with_rise(self, least: float = -math.inf, most: float = math.inf) -> float:
        """Return the smallest misfit of a curve whose rise is within these limits."""
        shifts = (self.rises - np.clip(self.rises, least, most)) / self.rise_errors
        return float((self.misfits + shifts**2).min())


def _fit(curve: Curve, shapes: Floats) -> _Fits:
    """Fit each shape by generalized least squares."""
    # Whitening makes the errors independent, with variance 1, so ordinary least squares applies.
    root = np.linalg.cholesky(_regular_covariance(curve))
    columns = np.column_stack([np.ones(len(shapes)), curve.means, shapes])
    whitened = solve_triangular(root, columns, lower=True)

    # Taking out each column's part along the first one fits the constant a.
    constant = whitened[:, 0] / np.linalg.norm(whitened[:, 0])
    centred = whitened - np.outer(constant, constant @ whitened)
    centred_means = centred[:, 1]
    centred_shapes = centred[:, 2:]

    lengths = np.linalg.norm(centred_shapes, axis=0)
    rises = centred_means @ centred_shapes / lengths**2
    residuals = centred_means[:, None] - centred_shapes * rises
    return _Fits(misfits=(residuals**2).sum(axis=0), rises=rises, rise_errors=1 / lengths)


def _any_fits(curve: Curve, shapes: Floats) -> bool:
    """Whether the best of these shapes passes an F test of its residuals."""
    count = len(curve.means)
    tolerance = _PARAMS.shape_tolerance * np.ptp(curve.means)
    covariance = _regular_covariance(curve) + tolerance**2 * np.eye(count)
    misfit = _fit(curve._replace(covariance=covariance), shapes).misfits.min()
    # Fitting a and b uses up two degrees of freedom.
    residual_freedom = count - 2
    statistic = misfit / residual_freedom / _overconfidence(curve)
    p_value = fdtrc(residual_freedom, _freedom(curve), statistic)
    return bool(p_value > _PARAMS.fit_level)


def _regular_covariance(curve: Curve) -> Floats:
    """Return a positive definite version of the covariance.

    A horizon whose episodes all gave the same value gets the smallest variance of the other
    horizons.
    """
    variances = np.diag(curve.covariance)
    smallest = variances[variances > 0].min() if variances.any() else 0
    filled_in = np.where(variances == 0, smallest, 0)
    size = max(np.abs(curve.means).max(), np.sqrt(variances.max()))
    if size == 0:
        size = 1
    least_error = _PARAMS.resolution * size
    return curve.covariance + np.diag(filled_in + least_error**2)
