"""The value function of `dp`: its recursion, and a table whose memory grows only with √T."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.customers import Customers
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.dp.states import StateGrid, state_shape
from rabbi_cli.policies.limits import FLOAT_BYTES, CellSize
from rabbi_cli.policies.reward_distributions import rewards_by_window
from rabbi_cli.solvers.offers.assortments import STATES_AT_A_TIME, search_arrays, search_terms
from rabbi_cli.support.arrays import Floats

#: The maximum periods × states × terms per state, for per-request rewards or for offers.
_MAX_TERMS = 10**10
#: Marks an episode whose slot holds no block.
_NO_BLOCK = -1

#: Given rows and their first period, it fills in rows[k] = V_{first period + k} from the last row.
FillRows = Callable[[Floats, int], None]


class Recursion(ABC):
    """V_t(S) = V_{t+1}(S) + Σ_j h_j(t)·(the gain from a request of type j).

    An option's margin is r_o + V_{t+1}(S − a_o) − V_{t+1}(S). Each subclass says what a request
    gains from its options' margins.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @abstractmethod
    def on_history(self, grid: StateGrid, history: History, batch_index: int) -> FillRows:
        """Return the function that runs the recursion on one episode's history."""

    def skip_reason(self, size: CellSize, period_states: int) -> str | None:
        """Return a skip reason if this many (period, state) pairs would take too long."""
        return None


class _FixedRewards(Recursion):
    """A request gains the largest of its margins, or 0."""

    def on_history(self, grid: StateGrid, history: History, batch_index: int) -> FillRows:
        from rabbi_cli.policies.dp.bellman import fill_rows

        return partial(fill_rows, grid, history.demand(batch_index))


class _PerRequestRewards(Recursion):
    """The largest margin, or 0, is averaged over the history's rewards for the type."""

    def on_history(self, grid: StateGrid, history: History, batch_index: int) -> FillRows:
        from rabbi_cli.policies.dp.bellman import TailSums, fill_per_request_rows

        rewards = rewards_by_window(self._problem, history.sample(batch_index))
        tails = TailSums(
            shares=rewards.tail_sums(rewards.shares),
            rewards=rewards.tail_sums(rewards.shares * rewards.rewards[:, 0]),
        )
        demand = history.demand(batch_index)
        by_window = demand._replace(types=rewards.windows.at(demand.types, demand.periods))
        return partial(fill_per_request_rows, grid, by_window, rewards, tails)

    def skip_reason(self, size: CellSize, period_states: int) -> str | None:
        has_several_options = self._problem.max_options > 1
        if has_several_options and period_states * size.sample_size > _MAX_TERMS:
            return "averaging over the per-request rewards of several options would take too long"
        return None


class _Offers(Recursion):
    """A request gains the expected margin of the sale, under the best offer."""

    def __init__(self, problem: Problem, customers: Customers) -> None:
        super().__init__(problem)
        self._customers = customers

    def on_history(self, grid: StateGrid, history: History, batch_index: int) -> FillRows:
        from rabbi_cli.policies.dp.bellman import fill_offer_rows

        max_options = self._problem.max_options
        assortments, scratch = search_arrays(self._customers, max_options)
        margins = np.zeros((max_options, STATES_AT_A_TIME))
        gains = np.zeros(STATES_AT_A_TIME)
        demand = history.demand(batch_index)
        return partial(fill_offer_rows, grid, demand, assortments, scratch, margins, gains)

    def skip_reason(self, size: CellSize, period_states: int) -> str | None:
        types_per_period = max(1, size.demand_entries / self._problem.horizon)
        if period_states * types_per_period * search_terms(self._customers) > _MAX_TERMS:
            return "finding the best offer in each of its states would take too long"
        return None


def recursion_for(problem: Problem) -> Recursion:
    """Return the form of the recursion that a problem needs."""
    if problem.own_values.rewards:
        return _PerRequestRewards(problem)
    customers = problem.dynamics.customers
    if customers is not None:
        return _Offers(problem, customers)
    return _FixedRewards(problem)


def table_bytes(problem: Problem) -> int:
    """Estimate the bytes of one episode's `ValueTable`."""
    # There are at most √T + 3 blocks, and a slot has √T + 1 rows.
    rows = 2 * math.isqrt(problem.horizon) + 4
    return FLOAT_BYTES * math.prod(state_shape(problem)) * rows


class ValueTable:
    """V_t(S) for each episode of a batch.

    The periods are split into blocks of √T. One backward pass from T stores the row at the end of
    each block. A block's other rows are recomputed in a slot when an episode reaches it. Episodes
    with the same history share a slot while they are in the same block.
    """

    def __init__(self, problem: Problem, history: History, batch_size: int) -> None:
        self._horizon = problem.horizon
        self._grid = StateGrid.of(problem)
        self._shares_history = history.exact
        history_count = 1 if self._shares_history else batch_size
        recursion = recursion_for(problem)
        self._fill_rows = [
            recursion.on_history(self._grid, history, index) for index in range(history_count)
        ]

        self._block_length = math.isqrt(problem.horizon)
        block_count = math.ceil(problem.horizon / self._block_length)
        state_count = self._grid.shape.prod()
        #: For each history, the values in the period after each block.
        self._block_ends = np.zeros((history_count, block_count, state_count))
        self._slots = np.empty((batch_size, self._block_length + 1, state_count))
        #: Each episode's slot, and the block that it holds.
        self._slot = np.arange(batch_size)
        self._block = np.full(batch_size, _NO_BLOCK)

        for index in range(history_count):
            for block in range(block_count - 1, 0, -1):
                self._fill_slot(0, index, block)
                self._block_ends[index, block - 1] = self._slots[0, 0]

    def loss(self, requests: Requests) -> Floats:
        """[B, p] V_{t+1}(S) − V_{t+1}(S − a_o); infinite for an option that doesn't fit."""
        index = requests.batch_index
        block, row = np.divmod(requests.period, self._block_length)
        for moved in np.flatnonzero(block != self._block[index]).tolist():
            self._enter_block(index[moved], block[moved])

        state = self._grid.states_of(requests.stock)[:, None]
        state_after = np.maximum(state - self._grid.drops[requests.options], 0)
        slot = self._slot[index, None]
        next_row = row[:, None] + 1
        loss = self._slots[slot, next_row, state] - self._slots[slot, next_row, state_after]
        return np.where(requests.feasible, loss, np.inf)

    def _enter_block(self, batch_index: int, block: int) -> None:
        """Give an episode a slot that holds the rows of a block."""
        if self._shares_history:
            # It leaves its block first, so that its slot is free unless another episode uses it.
            self._block[batch_index] = _NO_BLOCK
            self._slot[batch_index] = self._shared_slot(block)
        else:
            self._fill_slot(batch_index, batch_index, block)
        self._block[batch_index] = block

    def _shared_slot(self, block: int) -> int:
        """Return the slot that holds a block. If there is none, fill one that no episode uses."""
        in_block = np.flatnonzero(self._block == block)
        if len(in_block):
            return int(self._slot[in_block[0]])
        users = np.bincount(self._slot[self._block != _NO_BLOCK], minlength=len(self._slot))
        free_slot = int(users.argmin())
        self._fill_slot(free_slot, 0, block)
        return free_slot

    def _fill_slot(self, slot: int, history_index: int, block: int) -> None:
        first_period = block * self._block_length
        length = min(self._block_length, self._horizon - first_period)
        rows = self._slots[slot, : length + 1]
        rows[-1] = self._block_ends[history_index, block]
        self._fill_rows[history_index](rows, first_period)
