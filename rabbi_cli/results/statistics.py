"""Means and ratios with their confidence intervals. One episode gives none."""

from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


UNKNOWN = Estimate(np.nan, np.nan, np.nan)


class Sampling(NamedTuple):
    confidence: float
    #: Whether the terms are weeks in order, which may be like their neighbours.
    serial: bool = False

    @classmethod
    def of(cls, run: dict[str, Any]) -> "Sampling":
        return cls(run["confidence"], bool(run.get("calendar")))


def mean(values: Floats, sampling: Sampling) -> Estimate:
    return around(float(values.mean()), values, sampling)


def ratio(top: Floats, bottom: Floats, sampling: Sampling) -> Estimate:
    """The ratio of two paired means, with its interval by the delta method."""
    if not bottom.any():
        return UNKNOWN
    value = float(top.mean() / bottom.mean())
    return around(value, (top - value * bottom) / bottom.mean(), sampling)


def around(value: float, influences: Floats, sampling: Sampling) -> Estimate:
    """Student's interval for an estimate that errs as the mean of these terms does."""
    margin = float(margins(influences, sampling))
    return Estimate(value, value - margin, value + margin)


def margins(terms: Floats, sampling: Sampling) -> Floats:
    """Half the width of Student's interval for the mean of the terms [n], or of each column."""
    from scipy.special import stdtrit

    if (count := len(terms)) < 2:
        return np.full(terms.shape[1:], np.nan)
    spread, freedom = (
        _serial_spread(terms) if sampling.serial else (terms.std(axis=0, ddof=1), count - 1)
    )
    spread = spread * (np.ptp(terms, axis=0) > 0)
    return stdtrit(freedom, (1 + sampling.confidence) / 2) * spread / np.sqrt(count)


def _serial_spread(terms: Floats) -> tuple[Floats, int]:
    """The long-run standard deviation, and its degrees of freedom.

    It is the equal-weighted cosine estimate of Lazarus, Lewis, Stock and Watson (2018): only the
    slowest 0.4·n^⅔ waves count, since those are what moves a mean.
    """
    from scipy.fft import dct

    waves = max(1, int(0.4 * len(terms) ** (2 / 3)))
    return np.sqrt((dct(terms, axis=0, norm="ortho")[1 : waves + 1] ** 2).mean(axis=0)), waves
