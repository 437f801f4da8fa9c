"""Means and ratios with their confidence intervals, which need at least two episodes."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import stdtrit

from rabbi_cli.results.run_record import RunRecord
from rabbi_cli.support.arrays import Floats

#: The normal quantile of a one-sided test at the level 5%.
_SERIAL_QUANTILE = 1.645
#: The test for serial correlation needs at least this many terms.
_MIN_TESTED_TERMS = 3
#: Lazarus, Lewis, Stock and Watson recommend this multiple of n^⅔ frequencies for n terms.
_FREQUENCY_FACTOR = 0.4


class Estimate(NamedTuple):
    """A value with the ends of its confidence interval, which are NaN if it has none."""

    value: float
    low: float
    high: float


UNKNOWN = Estimate(np.nan, np.nan, np.nan)


class Sampling(NamedTuple):
    """How the terms of a mean were sampled, and the confidence that its interval should have."""

    confidence: float
    #: Whether the terms are consecutive weeks, which may be serially correlated.
    serial: bool = False
    #: Whether the terms are consecutive episodes of a log. They count as serially correlated only
    #: if they show it, because a short log leaves few degrees of freedom to allow for that.
    in_order: bool = False

    @classmethod
    def of(cls, run: RunRecord) -> "Sampling":
        """Return the sampling of a run's episodes."""
        is_calendar = bool(run.get("calendar"))
        is_log = bool(run.get("log"))
        return cls(run["confidence"], serial=is_calendar, in_order=is_log)


class SharedNoise(NamedTuple):
    """An error common to all the terms of a mean, which their variance therefore doesn't show."""

    variance: float
    freedom: int  #: the degrees of freedom with which the variance was estimated


def mean(values: Floats, sampling: Sampling) -> Estimate:
    """Return the mean of the values, with Student's t interval."""
    return _interval_around(float(values.mean()), values, sampling)


def ratio(top: Floats, bottom: Floats, sampling: Sampling) -> Estimate:
    """Return the ratio of two paired means, with its interval by the delta method."""
    if not bottom.any():
        return UNKNOWN
    value = float(top.mean() / bottom.mean())
    influences = (top - value * bottom) / bottom.mean()
    return _interval_around(value, influences, sampling)


def margin_of(terms: Floats, sampling: Sampling, shared: SharedNoise | None = None) -> float:
    """Return the half-width of Student's t interval for the mean of the terms."""
    count = len(terms)
    if count < 2:
        return np.nan
    if is_serial(terms, sampling):
        spread, freedom = _serial_spread(terms)
    else:
        spread = float(terms.std(ddof=1))
        freedom = count - 1.0
    # Equal terms have no error, although rounding may give them a spread.
    error = spread / np.sqrt(count) if np.ptp(terms) else 0.0

    if shared is not None and shared.variance > 0:
        variance = shared.variance + error**2
        share = shared.variance / variance
        # Satterthwaite's degrees of freedom for a sum of two variances.
        freedom = 1 / ((1 - share) ** 2 / freedom + share**2 / shared.freedom)
        error = np.sqrt(variance)
    quantile = stdtrit(freedom, (1 + sampling.confidence) / 2)
    return float(quantile * error)


def is_serial(terms: Floats, sampling: Sampling) -> bool:
    """Whether the terms must be treated as serially correlated."""
    if sampling.serial:
        return True
    count = len(terms)
    if not sampling.in_order or count < _MIN_TESTED_TERMS or not np.ptp(terms):
        return False
    # Von Neumann's test: correlated neighbours differ by less than independent ones would.
    mean_square_step = (np.diff(terms) ** 2).mean()
    correlation = 1 - mean_square_step / (2 * terms.var(ddof=1))
    standard_error = np.sqrt((count - 2) / (count**2 - 1))
    return bool(correlation > _SERIAL_QUANTILE * standard_error)


def _interval_around(value: float, influences: Floats, sampling: Sampling) -> Estimate:
    """Return Student's t interval for an estimate whose error is the mean of `influences`."""
    margin = margin_of(influences, sampling)
    return Estimate(value, value - margin, value + margin)


def _serial_spread(terms: Floats) -> tuple[float, float]:
    """Return the long-run standard deviation, and its degrees of freedom.

    This is the equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson (2018). It uses
    only the lowest frequencies, because those determine the variance of a mean.
    """
    frequencies = max(1, int(_FREQUENCY_FACTOR * len(terms) ** (2 / 3)))
    # The transform's first coefficient stands for the mean.
    amplitudes = dct(terms, norm="ortho")[1 : frequencies + 1]
    spread = float(np.sqrt((amplitudes**2).mean()))
    return spread, frequencies
