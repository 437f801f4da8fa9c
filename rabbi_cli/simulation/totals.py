"""Add up what a policy earned in a batch of episodes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.protocol import ControlVariate
from rabbi_cli.simulation.environment import Transition
from rabbi_cli.support.arrays import Bools, Floats, Ints

#: The number of requests that are summed at a time. This many fit in the processor's cache.
_REQUESTS_AT_A_TIME = 8192


class Totals(NamedTuple):
    """Each episode's sums."""

    reward: Floats  #: [B]
    control_variate: Floats  #: [B]
    served_by_type: Ints  #: [B, n]
    reward_by_type: Floats  #: [B, n]


def totals(
    transitions: Iterable[Transition],
    batch_size: int,
    types: int,
    control_variate: ControlVariate | None,
) -> Totals:
    """Add up what each episode of a batch earned, in all and by type."""
    reward = _KahanSums(batch_size)
    noise = np.zeros(batch_size)
    by_type = _SumsByType(batch_size, types)
    for requests, _, outcome in transitions:
        reward.add(requests.batch_index, outcome.reward)
        by_type.add(requests, outcome)
        if control_variate is not None:
            noise[requests.batch_index] += control_variate(requests, outcome)
    return Totals(reward.total, noise, *by_type.totals())


class _SumsByType:
    """Sums by type. Steps are buffered, because a NumPy call per step would slow a small batch."""

    def __init__(self, batch_size: int, types: int) -> None:
        self._batch_size = batch_size
        self._steps_at_a_time = _REQUESTS_AT_A_TIME // batch_size
        self._served = np.zeros((types, batch_size), np.int32)
        self._reward = np.zeros((types, batch_size))
        self._buffer: list[tuple[Ints, Ints, Bools, Floats]] = []

    def add(self, requests: Requests, outcome: Outcome) -> None:
        self._buffer.append((requests.type, requests.batch_index, outcome.served, outcome.reward))
        if len(self._buffer) > self._steps_at_a_time:
            self._flush()

    def totals(self) -> tuple[Ints, Floats]:
        if self._buffer:
            self._flush()
        return self._served.T, self._reward.T

    def _flush(self) -> None:
        type, batch_index, served, reward = map(np.concatenate, zip(*self._buffer, strict=True))
        # `add.at` is much faster on a flat array.
        entries = type * self._batch_size + batch_index
        np.add.at(self._served.ravel(), entries, served.astype(np.int32))
        np.add.at(self._reward.ravel(), entries, reward)
        self._buffer.clear()


class _KahanSums:
    """Compensated sums, so that rounding can't lift a long sum above the hindsight optimum."""

    def __init__(self, size: int) -> None:
        self.total = np.zeros(size)
        self._error = np.zeros(size)

    def add(self, where: Ints, values: Floats) -> None:
        """Add to the sums at `where`, which is increasing, so at full length it selects all."""
        rows = slice(None) if len(where) == len(self.total) else where
        before = self.total[rows]
        corrected = values - self._error[rows]
        after = before + corrected
        self._error[rows] = (after - before) - corrected
        self.total[rows] = after
