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
        self._is_taken = np.zeros((batch_size, 1), bool)
        self._options = np.zeros((batch_size, 1), np.int64)
        self._starts = np.zeros((batch_size, 1), np.int64)
        self._amounts = np.zeros((batch_size, 1, problem.amounts.shape[1]))

    @property
    def slots(self) -> int:
        """How many slots each episode has. More are added as they are needed."""
        return self._is_taken.shape[1]

    def add(self, batch_index: Ints, options: Ints, amounts: Floats) -> Ints:
        """Record an allocation that starts now in each of these episodes. Returns their slots."""
        has_no_free_slot = self._is_taken[batch_index].all(axis=1)
        if has_no_free_slot.any():
            self._is_taken = _doubled(self._is_taken)
            self._options = _doubled(self._options)
            self._starts = _doubled(self._starts)
            self._amounts = _doubled(self._amounts)
        slots = self._is_taken[batch_index].argmin(axis=1)
        self._is_taken[batch_index, slots] = True
        self._options[batch_index, slots] = options
        self._starts[batch_index, slots] = self._period[batch_index]
        self._amounts[batch_index, slots] = amounts
        return slots

    def advance(self, batch_index: Ints, period: Ints, ended: Bools, free: Floats) -> None:
        """Advance to a period, by which the allocations marked in `ended` [B, slots] have ended."""
        self._is_taken[batch_index] &= ~ended
        self._period[batch_index] = period
        self._free[batch_index] = free

    def held(self, batch_index: int) -> Held:
        """An episode's active allocations, oldest first."""
        slots = np.flatnonzero(self._is_taken[batch_index])
        slots = slots[self._starts[batch_index, slots].argsort(kind="stable")]
        options = self._options[batch_index, slots]
        ages = self._period[batch_index] - self._starts[batch_index, slots]
        resources = self._problem.resource_index[options]
        uses = scatter(resources, self._amounts[batch_index, slots], len(self._problem.resources))
        return Held(options, ages, uses)

    def outlook(self, batch_index: int | Ints, periods: int) -> Floats:
        """Like `Inventory.outlook`, but gives the expected stock."""
        outlooks = np.array([self._outlook(index, periods) for index in np.ravel(batch_index)])
        return outlooks.reshape(*np.shape(batch_index), periods, self._free.shape[1])

    def _outlook(self, batch_index: int, periods: int) -> Floats:
        options, ages, uses = self.held(batch_index)
        periods_ahead = np.arange(max(periods, 1))[:, None]
        survival = self._problem.survival(options, ages + periods_ahead)
        # An allocation that has outlasted every known duration is expected back in the next period.
        survival_so_far = survival[0]
        still_in_use = np.divide(
            survival, survival_so_far, where=survival_so_far > 0, out=np.zeros_like(survival)
        )
        still_in_use[0] = 1
        expected_returns = (1 - still_in_use) @ uses
        return (self._free[batch_index] + expected_returns)[:periods]


def _doubled(slots: Any) -> Any:
    return np.concatenate([slots, np.zeros_like(slots)], axis=1)


class HiddenReturns:
    """Knows when each allocation ends, and tells the `Holdings` only once it has."""

    def __init__(self, problem: Problem, batch_size: int) -> None:
        self.holdings = Holdings(problem, batch_size)
        self._ends = np.zeros((batch_size, self.holdings.slots), np.int64)

    def add(self, batch_index: Ints, options: Ints, amounts: Floats, end: Ints) -> None:
        """Record an allocation in each of these episodes, from now until the period `end`."""
        slots = self.holdings.add(batch_index, options, amounts)
        if self.holdings.slots > self._ends.shape[1]:
            self._ends = widened(self._ends, self.holdings.slots)
        self._ends[batch_index, slots] = end

    def advance(self, batch_index: Ints, period: Ints, free: Floats) -> None:
        """Advance these episodes to a period, in which they have the stock `free`."""
        has_ended = self._ends[batch_index] <= period[:, None]
        self.holdings.advance(batch_index, period, has_ended, free)
