"""How far each episode believes each of several hypotheses about its demand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints, normalised
from rabbi_cli.support.tolerances import TINY


@dataclass(frozen=True)
class WeightsParams:
    """The tuned constants with which hypotheses are scored."""

    #: A request's likelihood is at least this share of its mean over the hypotheses, so that one
    #: surprise can't rule a hypothesis out.
    min_likelihood: float = 0.03
    #: No hypothesis falls further than this behind the best, in log likelihood. So one that becomes
    #: right later in the episode can catch up.
    max_deficit: float = 40
    #: A timing that was estimated from traces predicts less well than the truth, even if they are
    #: right. Each request is excused this many times the estimate's squared relative error.
    #: Otherwise a steady stretch of the episode would discredit what the traces show after it.
    excuse: float = 0.5

    def excused(self, error: Floats) -> Floats:
        """Return the log likelihood that is excused for a request. An error counts up to 100%."""
        return self.excuse * np.minimum(error, 1)


class Weights:
    """Bayes' rule: a weight is the prior, times the likelihood that it gave to what then came."""

    def __init__(self, priors: Sequence[float], batch_size: int, params: WeightsParams) -> None:
        self._priors = np.array(priors)
        self._params = params
        self._log_likelihood = np.zeros((batch_size, len(priors)))

    def floored_logs(self, likelihoods: Floats) -> Floats:
        """Return the logarithms of likelihoods [B, hypotheses, ...], after `min_likelihood`."""
        mean = np.einsum("bh...->b...", likelihoods)[:, None] / len(self._priors)
        return np.log(np.maximum(likelihoods, self._params.min_likelihood * mean + TINY))

    def score(self, batch_index: Ints, log_likelihood: Floats) -> None:
        """Add the log likelihood [B, hypotheses] of what these episodes have just seen."""
        self._log_likelihood[batch_index] += log_likelihood

    def updated(self, batch_index: Ints) -> Floats:
        """[B, hypotheses] the weights, given all that has been scored."""
        log_likelihood = self._log_likelihood[batch_index]
        deficit = log_likelihood.max(axis=1, keepdims=True) - log_likelihood
        deficit = np.minimum(deficit, self._params.max_deficit)
        self._log_likelihood[batch_index] = -deficit
        return normalised(self._priors * np.exp(-deficit))
