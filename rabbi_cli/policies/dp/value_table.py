"""The value function of `dp`, in memory that grows with √T."""

import math

import numpy as np

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.kernel_arguments import OptionArrays, StateGrid
from rabbi_cli.policies.per_request_rewards import reward_rows
from rabbi_cli.policies.reward_windows import RewardWindows
from rabbi_cli.solvers.offers.assortments import search_arrays
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.tolerances import ROUNDING


def state_shape(problem: Problem) -> tuple[int, ...]:
    """The number of levels of each resource, ignoring stock that T requests couldn't use up."""
    problem = problem.in_units(problem.amount_unit)
    levels = np.minimum(np.floor(problem.capacity + ROUNDING), problem.max_amount * problem.horizon)
    return tuple(int(level) + 1 for level in levels)


class ValueTable:
    """V_t(S) = V_{t+1}(S) + Σ_j h_j(t)·max_o [r_o + V_{t+1}(S − a_o) − V_{t+1}(S)]⁺.

    Per-request rewards are averaged over the history's rewards for the type. If the actions are
    offers, the maximum is over the offers, of the expected margin of the sale.

    One backward pass from T stores every √T-th row. The rows in between are recomputed when an
    episode reaches them, in a slot that is shared by episodes with the same history.
    """

    def __init__(self, problem: Problem, history: History, batch_size: int) -> None:
        self._unit = problem.amount_unit
        problem = problem.in_units(self._unit)
        self._problem, self._shared = problem, history.exact
        self._shape = np.array(state_shape(problem))
        self._strides = np.append(np.cumprod(self._shape[:0:-1])[::-1], 1)
        self._unused = np.floor(problem.capacity + ROUNDING) - (self._shape - 1)
        amounts = np.minimum(problem.amounts, self._shape[problem.resource_index]).astype(np.int64)
        self._drops = (amounts * self._strides[problem.resource_index]).sum(axis=1)
        self._grid = StateGrid(self._shape, self._strides, amounts, self._drops)
        self._options = OptionArrays.of(problem)
        self._length = math.isqrt(problem.horizon)
        tables, blocks = 1 if self._shared else batch_size, -(-problem.horizon // self._length)
        self._demands = [history.demand(table) for table in range(tables)]
        self._rewards = []
        for table, demand in enumerate(self._demands if problem.own_values.rewards else []):
            windows = RewardWindows.fitted(problem, sample := history.sample(table))
            self._rewards.append(reward_rows(sample, windows))
            self._demands[table] = demand._replace(types=windows.at(demand.types, demand.periods))
        self._ends = np.zeros((tables, blocks, self._shape.prod()))
        self._slots = np.empty((batch_size, self._length + 1, self._shape.prod()))
        self._slot, self._block = np.arange(batch_size), np.full(batch_size, -1)
        for table in range(tables):
            for block in range(blocks - 1, 0, -1):
                self._fill(table, block, 0)
                self._ends[table, block - 1] = self._slots[0, 0]

    def loss(self, requests: Requests) -> Floats:
        """[B, p] V_{t+1}(S) − V_{t+1}(S − a_o); infinite for an option that doesn't fit."""
        block, offset = np.divmod(requests.period, self._length)
        for row in np.flatnonzero(block != self._block[requests.batch_index]).tolist():
            self._enter(requests.batch_index[row], block[row])
        units = np.floor(requests.stock / self._unit + ROUNDING)
        levels = np.clip(units - self._unused, 0, self._shape - 1)
        state = (levels.astype(np.int64) @ self._strides)[:, None]
        after = np.maximum(state - self._drops[requests.options], 0)
        slot, later = self._slot[requests.batch_index, None], offset[:, None] + 1
        loss = self._slots[slot, later, state] - self._slots[slot, later, after]
        return np.where(requests.feasible, loss, np.inf)

    def _enter(self, batch_index: int, block: int) -> None:
        self._block[batch_index] = -1
        if self._shared and len(sharing := np.flatnonzero(self._block == block)):
            self._slot[batch_index] = self._slot[sharing[0]]
        else:
            if self._shared:
                taken = np.bincount(self._slot[self._block >= 0], minlength=len(self._slot))
                self._slot[batch_index] = taken.argmin()
            self._fill(0 if self._shared else batch_index, block, self._slot[batch_index])
        self._block[batch_index] = block

    def _fill(self, table: int, block: int, slot: int | Ints) -> None:
        from rabbi_cli.policies.dp.bellman import fill_rows
        from rabbi_cli.policies.dp.per_request_bellman import fill_per_request_rows

        problem, first = self._problem, block * self._length
        rows = self._slots[slot, : min(self._length, problem.horizon - first) + 1]
        rows[-1] = self._ends[table, block]
        arguments = rows, first, self._demands[table], self._options, self._grid
        if self._rewards:
            fill_per_request_rows(*arguments, self._rewards[table])
        elif customers := problem.dynamics.customers:
            from rabbi_cli.policies.dp.offer_bellman import fill_offer_rows

            fill_offer_rows(*arguments, search_arrays(customers, problem.has_option.shape[1]))
        else:
            fill_rows(*arguments)
