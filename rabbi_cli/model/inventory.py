"""The stock of a batch of episodes, and how it changes."""

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats, Ints, spans
from rabbi_cli.model.problem import Problem

#: Amounts are counted in whole grains, 2^-60 of the capacity or so, and so never drift. The slack
#: of about 10^-14 capacities lets 0.1 and 0.2 fit a stock of 0.3.
_GRAIN_BITS, _SLACK = 60, 2**14


class Inventory:
    """What is free in each episode now, and when what is held comes back."""

    def __init__(self, problem: Problem, episodes: int) -> None:
        self._grain = np.ldexp(1.0, np.frexp(problem.capacity)[1] - _GRAIN_BITS)
        self._grain[problem.capacity == 0] = 2.0**-500
        self._free = np.tile((problem.capacity / self._grain).astype(np.int64), (episodes, 1))
        self._problem = problem
        grains = np.floor(problem.amounts / self._grain[problem.resource_index])
        # [q, m], since NumPy is slow along a short last axis.
        self._grains = np.minimum(grains, 2.0**62).astype(np.int64).T.copy()
        self._needs = problem.resource_index.T.copy()
        self._now = np.zeros(episodes, np.int64)
        # What comes back in period t waits in row t mod `_ring`.
        self._ring = self.ring_size(problem)
        self._returns = np.zeros((episodes, self._ring, len(problem.capacity)), np.int64)

    @staticmethod
    def ring_size(problem: Problem) -> int:
        return int(problem.duration[problem.duration < problem.horizon].max(initial=0))

    def level(self, episode: Ints) -> Floats:
        """[B, d] what is free."""
        return self._amount(self._free.take(episode, axis=0))

    def outlook(self, episode: int, periods: int) -> Floats:
        """[periods, d] what will be free from now on if nothing more is taken."""
        change = np.zeros((periods, self._free.shape[1]), np.int64)
        change[0] = self._free[episode]
        later = np.arange(1, min(periods, self._ring + 1))
        change[later] = self._returns[episode, (self._now[episode] + later) % max(self._ring, 1)]
        return self._amount(change.cumsum(axis=0))

    def fits(self, episode: Ints, options: Ints) -> Bools:
        """[B, p] whether each option fits. Held stock only comes back, so only now counts."""
        places = self._needs.take(options, axis=1) + (episode * self._free.shape[1])[:, None]
        return (self._grains.take(options, axis=1) <= self._free.take(places) + _SLACK).all(axis=0)

    def advance(self, episode: Ints, period: Ints) -> None:
        """Move on to a period, and take back what has ended by then."""
        if self._ring:
            now = self._now[episode]
            row, due = spans(now + 1, np.minimum(period, now + self._ring) + 1)
            np.add.at(self._free, episode[row], self._returns[episode[row], due % self._ring])
            self._returns[episode[row], due % self._ring] = 0
        self._now[episode] = period

    def take(self, episode: Ints, option: Ints) -> None:
        self._move(episode, option, self._now[episode], 1)

    def give_back(self, episode: Ints, option: Ints, taken_in: Ints) -> None:
        """Undo `take`, for what hasn't come back by itself."""
        held = taken_in + self._problem.duration[option] > self._now[episode]
        self._move(episode[held], option[held], taken_in[held], -1)

    def _move(self, episode: Ints, option: Ints, period: Ints, sign: int) -> None:
        needs, grains = self._needs.take(option, axis=1), sign * self._grains.take(option, axis=1)
        self._free.ravel()[episode * self._free.shape[1] + needs] -= grains
        if self._ring:
            end = period + self._problem.duration[option]
            back = end < self._problem.horizon
            self._returns[episode[back], end[back] % self._ring, needs[:, back]] += grains[:, back]

    def _amount(self, grains: Ints) -> Floats:
        return grains * (grains > _SLACK) * self._grain
