"""The stock that is in use for a hidden duration, as far as a policy may know it."""

from typing import Any

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Held
from rabbi_cli.support.arrays import Bools, Floats, Ints, scatter, widened


class Holdings:
    """The active allocations in a batch of episodes. Nothing here reveals when one will end.

    Each episode has slots. An allocation occupies one slot until it ends.
    """

    def __init__(self, problem: Problem, batch_size: int) -> None:
        self._problem = problem
        self._period = np.zeros(batch_size, np.int64)
        self._free = np.tile(problem.capacity, (batch_size, 1))
        self._taken = np.zeros((batch_size, 1), bool)
        self._options, self._starts = np.zeros((2, batch_size, 1), np.int64)
        self._amounts = np.zeros((batch_size, 1, problem.amounts.shape[1]))

    @property
    def slots(self) -> int:
        return self._taken.shape[1]

    def add(self, batch_index: Ints, options: Ints, amounts: Floats) -> Ints:
        """Record an allocation that starts now in each of these episodes. Returns their slots."""
        if self._taken[batch_index].all(axis=1).any():
            parts = self._taken, self._options, self._starts, self._amounts
            self._taken, self._options, self._starts, self._amounts = map(_doubled, parts)
        at = batch_index, self._taken[batch_index].argmin(axis=1)
        self._taken[at], self._options[at], self._amounts[at] = True, options, amounts
        self._starts[at] = self._period[batch_index]
        return at[1]

    def advance(self, batch_index: Ints, period: Ints, ended: Bools, free: Floats) -> None:
        """Advance to a period, by which the allocations marked in `ended` [B, slots] have ended."""
        self._taken[batch_index] &= ~ended
        self._period[batch_index], self._free[batch_index] = period, free

    def held(self, batch_index: int) -> Held:
        """An episode's active allocations, oldest first."""
        slots = np.flatnonzero(self._taken[batch_index])
        at = batch_index, slots[self._starts[batch_index, slots].argsort(kind="stable")]
        options, problem = self._options[at], self._problem
        uses = scatter(problem.resource_index[options], self._amounts[at], len(problem.resources))
        return Held(options, self._period[batch_index] - self._starts[at], uses)

    def outlook(self, batch_index: int | Ints, periods: int) -> Floats:
        """Like `Inventory.outlook`, but gives the expected stock."""
        outlooks = np.array([self._outlook(index, periods) for index in np.ravel(batch_index)])
        return outlooks.reshape(*np.shape(batch_index), periods, self._free.shape[1])

    def _outlook(self, batch_index: int, periods: int) -> Floats:
        options, ages, uses = self.held(batch_index)
        survival = self._problem.survival(options, ages + np.arange(max(periods, 1))[:, None])
        returned = 1 - np.divide(survival, survival[0], where=survival[0] > 0, out=0 * survival)
        returned[0] = 0
        return (self._free[batch_index] + returned @ uses)[:periods]


def _doubled(slots: Any) -> Any:
    return np.concatenate([slots, np.zeros_like(slots)], axis=1)


class HiddenReturns:
    def __init__(self, problem: Problem, batch_size: int) -> None:
        self.holdings = Holdings(problem, batch_size)
        self._ends = np.zeros((batch_size, self.holdings.slots), np.int64)

    def add(self, batch_index: Ints, options: Ints, amounts: Floats, end: Ints) -> None:
        slots = self.holdings.add(batch_index, options, amounts)
        if self.holdings.slots > self._ends.shape[1]:
            self._ends = widened(self._ends, self.holdings.slots)
        self._ends[batch_index, slots] = end

    def advance(self, batch_index: Ints, period: Ints, free: Floats) -> None:
        self.holdings.advance(batch_index, period, self._ends[batch_index] <= period[:, None], free)
