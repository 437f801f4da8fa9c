"""Predicts a request's type from the last few, which works if similar requests come in runs."""

from dataclasses import dataclass

import numpy as np

from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats, widened


@dataclass(frozen=True)
class RunsParams:
    """The tuned constants of the prediction."""

    #: A request's weight falls by a factor of e with each so many later ones.
    memory: float = 24
    #: The weight of the long-run mix in a prediction. The recent requests have the rest.
    long_run_weight: float = 0.35


class Runs:
    """Each type's share of the recent requests, in each episode of a batch."""

    def __init__(self, batch_size: int, type_count: int, params: RunsParams) -> None:
        self._params = params
        # A type's share is as of its own last request, and `_count` says how many requests there
        # had been by then. So a request changes no other type's entry.
        self._shares = np.zeros((batch_size, type_count))
        self._count = np.zeros((batch_size, type_count))

    def observe(self, requests: Requests, long_run: Floats) -> Floats:
        """Count these requests. Returns the share [B] that was predicted for each one's type.

        `long_run` [B] is that type's share in the long run.
        """
        at = requests.batch_index, requests.type
        decay = np.exp(-1 / self._params.memory)
        recent = self._shares[at] * decay ** (requests.number - self._count[at])
        self._shares[at] = decay * recent + (1 - decay)
        self._count[at] = requests.number + 1
        # Early in an episode, the long-run mix also stands in for the requests that are missing.
        recent += decay**requests.number * long_run
        weight = self._params.long_run_weight
        return weight * long_run + (1 - weight) * recent

    def widen(self, type_count: int) -> None:
        """Add types that haven't been seen."""
        self._shares = widened(self._shares, type_count)
        self._count = widened(self._count, type_count)
