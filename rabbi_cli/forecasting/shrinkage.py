"""Corrects predicted counts towards the observed ones, as far as they differ by more than noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rabbi_cli.support.arrays import Floats, row_sums
from rabbi_cli.support.tolerances import TINY


class Factors(NamedTuple):
    """The posterior distribution of each factor."""

    mean: Floats
    variance: Floats  #: as a share of the mean


@dataclass(frozen=True)
class Shrinkage:
    """Empirical Bayes, for counts whose means are predictions times Gamma factors with a mean of 1.

    The factors' variance is estimated by the method of moments: it is what the squared errors have
    beyond the counts' own variance.
    """

    #: That estimate is raised by this many of its standard errors, since a few counts can't show
    #: that there is no difference at all.
    standard_errors: float

    def factors(self, seen: Floats, predicted: Floats, variance: Floats) -> Factors:
        """Estimate a factor for each count. Those along the last axis have the same prior."""
        prior_variance = self.prior_variance(seen - predicted, predicted, variance)
        share_on_prior = 1 / (1 + prior_variance * predicted)
        mean = (1 + prior_variance * seen) * share_on_prior
        return Factors(mean, variance=prior_variance * share_on_prior)

    def prior_variance(self, errors: Floats, effects: Floats, variance: Floats) -> Floats:
        """[..., 1] the variance of some parameters, each of which shifts an error by its effect."""
        excess = _dot(errors, errors) - row_sums(variance)
        standard_error = np.sqrt(2 * _dot(variance, variance))
        raised_excess = np.maximum(excess, 0) + self.standard_errors * standard_error
        return raised_excess / np.maximum(_dot(effects, effects), TINY)


def binomial_variance(expected: Floats, trials: Floats) -> Floats:
    """Return the variance of counts with these means, out of this many trials."""
    probability = expected / np.maximum(trials, TINY)
    return expected * np.maximum(1 - probability, 0)


def _dot(first: Floats, second: Floats) -> Floats:
    """[..., 1] the sums of the products along the last axis."""
    return np.einsum("...i,...i->...", first, second)[..., None]
