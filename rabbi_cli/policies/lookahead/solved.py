"""Values each future by its hindsight LP, which is solved only when a decision is close."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.lookahead.futures import Valuation
from rabbi_cli.policies.lookahead.params import LookaheadParams
from rabbi_cli.policies.lookahead.sampling import DrawnFutures, FuturesLP, Sampler
from rabbi_cli.policies.scores import planning_rewards
from rabbi_cli.relaxations.static import ValueLP
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.tolerances import TINY


class Solved(Valuation):
    """Each episode keeps bid prices: the mean duals of its futures, when they were last solved.

    1. If those prices leave no doubt about the best action, they give the losses.
    2. Otherwise, solve the futures for the current stock, which gives new prices.
    3. Solve them again for the stock after each option that may still be the best.
    """

    def __init__(self, context: PolicyContext, sampler: Sampler, params: LookaheadParams) -> None:
        self._sampler = sampler
        self._params = params
        self._futures: dict[int, _SolvedFutures] = {}
        by_resource = (context.batch_size, len(context.problem.resources))
        self._has_new_futures = np.ones(context.batch_size, bool)
        self._prices = np.zeros(by_resource)
        #: The state in which each episode's prices were computed.
        self._stock = np.zeros(by_resource)
        self._number = np.zeros(context.batch_size, np.int64)
        self._period = np.zeros(context.batch_size, np.int64)
        self._to_come = np.zeros(context.batch_size)
        #: The futures' mean value in that state.
        self._value = np.zeros(context.batch_size)

    def replace(self, batch_index: int, drawn: DrawnFutures, rng: np.random.Generator) -> None:
        self._futures[batch_index] = _SolvedFutures(drawn, self._sampler.lp(drawn, batch_index))
        self._has_new_futures[batch_index] = True

    def losses(self, problem: Problem, requests: Requests) -> Floats:
        in_doubt = self._in_doubt(problem, requests)
        if not in_doubt.any():
            return self._at_prices(requests)
        self._update_prices(requests, np.flatnonzero(in_doubt.any(axis=1)))
        losses = self._at_prices(requests)
        rows, options = np.nonzero(self._in_doubt(problem, requests))
        if len(rows):
            losses[rows, options] = self._exact_losses(requests, rows, options)
        return losses

    def _at_prices(self, requests: Requests) -> Floats:
        return requests.priced_uses(self._prices[requests.batch_index])

    def _in_doubt(self, problem: Problem, requests: Requests) -> Bools:
        """[B, p] the options that may be best, unless the prices leave only one such action."""
        rewards = planning_rewards(problem, requests)
        losses = self._at_prices(requests)
        sizes = np.maximum(np.abs(rewards), np.abs(losses))
        error = self._relative_error(problem, requests) * sizes
        margins = np.where(requests.feasible, rewards - losses, -np.inf)
        assured = (margins - error).max(axis=1)
        may_be_best = margins + error >= np.maximum(assured, 0)[:, None]
        may_reject = assured <= 0
        is_close = may_be_best.sum(axis=1) + may_reject > 1
        index = requests.batch_index
        is_short = self._number[index] + self._to_come[index] < self._params.short_episode
        lacks_prices = is_short | self._has_new_futures[index]
        return np.where(lacks_prices[:, None], requests.feasible, may_be_best & is_close[:, None])

    def _relative_error(self, problem: Problem, requests: Requests) -> Floats:
        """[B, p] how far each loss may be from that at the prices, as a share of it or the reward.

        A price moves like a random walk as time passes, and rises as the stock falls.
        """
        index = requests.batch_index
        by_requests = (requests.number - self._number[index]) / np.maximum(self._to_come[index], 1)
        by_time = (requests.period - self._period[index]) / (problem.horizon - self._period[index])
        time_used = np.maximum(by_requests, by_time)[:, None]
        amounts = np.abs(requests.amounts)
        moved = np.abs(requests.of_resources(requests.stock - self._stock[index]))
        stock = requests.of_resources(requests.stock) + TINY
        stock_used = np.where(amounts > 0, (moved + amounts) / stock, 0).max(axis=2)
        return self._params.price_drift * np.sqrt(time_used) + self._params.price_slope * stock_used

    def _update_prices(self, requests: Requests, rows: Ints) -> None:
        """Step 2, for some of the requests."""
        index = requests.batch_index[rows]
        futures = [self._futures[batch_index] for batch_index in index.tolist()]
        periods = requests.period[rows].tolist()
        arrived = (requests.number_in_period[rows] + 1).tolist()
        self._to_come[index] = list(map(_SolvedFutures.advance, futures, periods, arrived))
        self._has_new_futures[index] = False
        self._stock[index] = requests.stock[rows]
        self._number[index] = requests.number[rows]
        self._period[index] = requests.period[rows]

        self._value[index] = 0
        self._prices[index] = 0
        for group in self._groups(index, self._stock[index]):
            values, prices = group.lp.value_and_prices(group.stock, group.demand, group.ids)
            self._value[index[group.members]] = group.means(values)
            self._prices[index[group.members]] = group.means(prices)

    def _exact_losses(self, requests: Requests, rows: Ints, options: Ints) -> Floats:
        """Step 3, for these options of these requests."""
        index = requests.batch_index[rows]
        stock = requests.stock[rows]
        taken = np.arange(len(rows))[:, None], requests.resource_index[rows, options]
        stock[taken] -= requests.amounts[rows, options]
        value_after = np.zeros(len(rows))
        for group in self._groups(index, np.maximum(stock, 0)):
            values = group.lp.value(group.stock, group.demand, group.ids)
            value_after[group.members] = group.means(values)
        return self._value[index] - value_after

    def _groups(self, index: Ints, stock: Floats) -> Iterator["_Group"]:
        """Group some episodes, each with a stock, by their LP. Worthless futures have none."""
        by_lp: dict[ValueLP, list[int]] = defaultdict(list)
        for member, batch_index in enumerate(index.tolist()):
            lp = self._futures[batch_index].lp
            if lp is not None:
                by_lp[lp].append(member)
        for lp, members in by_lp.items():
            futures = [self._futures[batch_index] for batch_index in index[members].tolist()]
            yield _Group(
                lp=lp,
                members=members,
                stock=stock[members].repeat(self._params.scenarios, axis=0),
                demand=np.concatenate([own.demand for own in futures]),
                ids=np.concatenate([own.warm_start_ids for own in futures]),
            )


class _Group(NamedTuple):
    """The LPs that one call solves: each future of each member in turn."""

    lp: ValueLP
    members: list[int]
    stock: Floats
    demand: Floats
    ids: Ints

    def means(self, by_future: Floats) -> Floats:
        """Return the mean over each member's futures."""
        return by_future.reshape(len(self.members), -1, *by_future.shape[1:]).mean(axis=1)


class _SolvedFutures:
    """An episode's futures, as the demand in each that is still to come."""

    def __init__(self, drawn: DrawnFutures, lp: FuturesLP) -> None:
        self.lp, self.warm_start_ids = lp
        traces = drawn.traces
        column_of_type = np.zeros(len(drawn.problem.types), np.int64)
        column_of_type[drawn.types] = np.arange(len(drawn.types))
        row_starts = np.repeat(np.arange(len(traces)) * len(drawn.types), traces.lengths)
        entries = row_starts + column_of_type[traces.types]
        counts = np.bincount(entries, minlength=len(traces) * len(drawn.types))
        #: [futures, the LP's types]
        self.demand = counts.astype(float).reshape(len(traces), -1)

        # The requests of all the futures, in the order in which they pass. A period is divided into
        # a slot for each request that a future has in it.
        numbers = _numbers_in_period(drawn) if drawn.forecast.poisson else 0
        self._slots_per_period = int(np.max(numbers, initial=0)) + 1
        slots = traces.periods * self._slots_per_period + numbers
        # NumPy sorts short integers much faster.
        order = slots.astype(np.min_scalar_type(slots.max(initial=0))).argsort(kind="stable")
        self._slots = slots[order]
        #: Each one's entry in the flattened `demand`.
        self._entries = entries[order]
        self._passed = 0

    def advance(self, period: int, arrived: int) -> float:
        """Take the requests that have passed out of the demand. Returns the mean number left.

        A future's first requests in this period represent those that have `arrived` in it.
        """
        slot = period * self._slots_per_period + min(arrived, self._slots_per_period)
        passed = int(self._slots.searchsorted(slot))
        np.subtract.at(self.demand.ravel(), self._entries[self._passed : passed], 1.0)
        self._passed = passed
        return (len(self._slots) - passed) / len(self.demand)


def _numbers_in_period(drawn: DrawnFutures) -> Ints:
    """Return how many requests come before each one in its future's period."""
    traces = drawn.traces
    start_times = np.arange(len(traces)) * drawn.problem.horizon
    times = np.repeat(start_times, traces.lengths) + traces.periods
    return np.arange(len(times)) - times.searchsorted(times)
