"""The end times of allocations with hidden durations. Policies see only the `Holdings`."""

import numpy as np

from rabbi_cli.model.holdings import Holdings
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints, widened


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
