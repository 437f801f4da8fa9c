"""Means and ratios with their confidence intervals, which need at least two episodes."""

from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.support.arrays import Floats

#: The normal quantile of a one-sided test at the level 5%.
_SERIAL_QUANTILE = 1.645


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


UNKNOWN = Estimate(np.nan, np.nan, np.nan)


class Sampling(NamedTuple):
    confidence: float
    #: Whether the terms are consecutive weeks, which may be serially correlated.
    serial: bool = False
    #: Whether the terms are consecutive episodes of a log. They count as serially correlated only
    #: if they show it, because a short log leaves few degrees of freedom to allow for that.
    in_order: bool = False

    @classmethod
    def of(cls, run: dict[str, Any]) -> "Sampling":
        return cls(run["confidence"], bool(run.get("calendar")), bool(run.get("log")))


class SharedNoise(NamedTuple):
    """An error common to all the terms of a mean, which their variance therefore doesn't show."""

    variance: float
    freedom: int


def mean(values: Floats, sampling: Sampling) -> Estimate:
    return interval_around(float(values.mean()), values, sampling)


def ratio(top: Floats, bottom: Floats, sampling: Sampling) -> Estimate:
    """The ratio of two paired means, with its interval by the delta method."""
    if not bottom.any():
        return UNKNOWN
    value = float(top.mean() / bottom.mean())
    return interval_around(value, (top - value * bottom) / bottom.mean(), sampling)


def interval_around(value: float, influences: Floats, sampling: Sampling) -> Estimate:
    """Return Student's t interval for an estimate whose error is the mean of `influences`."""
    margin = margin_of(influences, sampling)
    return Estimate(value, value - margin, value + margin)


def margin_of(terms: Floats, sampling: Sampling, shared: SharedNoise | None = None) -> float:
    """Return the half-width of Student's t interval for the mean of the terms."""
    from scipy.special import stdtrit

    if (count := len(terms)) < 2:
        return np.nan
    spread, freedom = float(terms.std(ddof=1)), count - 1.0
    if is_serial(terms, sampling):
        spread, freedom = _serial_spread(terms)
    error = spread / np.sqrt(count) if np.ptp(terms) else 0.0
    if shared is not None and shared.variance > 0:
        share = shared.variance / (shared.variance + error**2)
        # Satterthwaite's degrees of freedom for a sum of two variances.
        freedom = 1 / ((1 - share) ** 2 / freedom + share**2 / shared.freedom)
        error = np.sqrt(shared.variance + error**2)
    return float(stdtrit(freedom, (1 + sampling.confidence) / 2) * error)


def is_serial(terms: Floats, sampling: Sampling) -> bool:
    """Whether the terms must be treated as serially correlated."""
    if sampling.serial or not sampling.in_order or len(terms) < 3 or not np.ptp(terms):
        return sampling.serial
    # Von Neumann's test: correlated neighbours differ by less than independent ones would.
    count = len(terms)
    correlation = 1 - (np.diff(terms) ** 2).mean() / (2 * terms.var(ddof=1))
    standard_error = np.sqrt((count - 2) / (count**2 - 1))
    return bool(correlation > _SERIAL_QUANTILE * standard_error)


def _serial_spread(terms: Floats) -> tuple[float, float]:
    """Return the long-run standard deviation, and its degrees of freedom.

    This is the equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson (2018). It uses
    only the lowest 0.4·n^⅔ frequencies, because those determine the variance of a mean.
    """
    from scipy.fft import dct

    waves = max(1, int(0.4 * len(terms) ** (2 / 3)))
    return float(np.sqrt((dct(terms, norm="ortho")[1 : waves + 1] ** 2).mean())), waves
