"""Values each future by its hindsight LP, which is solved only when a decision is close."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.lookahead.futures import CountedFutures, Valuation
from rabbi_cli.policies.lookahead.kept_prices import KeptPrices
from rabbi_cli.policies.lookahead.params import LookaheadParams
from rabbi_cli.policies.lookahead.sampling import DrawnFutures, FuturesLP, Sampler
from rabbi_cli.relaxations.static import ValueLP
from rabbi_cli.support.arrays import Floats, Ints


class Solved(Valuation):
    """Each episode keeps bid prices: the mean duals of its futures, when they were last solved.

    1. If those prices leave no doubt about the best action, they give the losses.
    2. Otherwise, solve the futures for the current stock, which gives new prices.
    3. Solve them again for the stock after each option that may still be the best.
    """

    def __init__(self, context: PolicyContext, sampler: Sampler, params: LookaheadParams) -> None:
        self._sampler = sampler
        self._params = params
        self._futures: dict[int, CountedFutures] = {}
        self._lps: dict[int, FuturesLP] = {}
        self._prices = KeptPrices(context.batch_size, len(context.problem.resources), params)
        #: The mean value of each episode's futures, when they were last solved.
        self._value = np.zeros(context.batch_size)

    def replace(self, batch_index: int, drawn: DrawnFutures, rng: np.random.Generator) -> None:
        self._futures[batch_index] = CountedFutures(drawn)
        self._lps[batch_index] = self._sampler.lp(drawn, batch_index)
        self._prices.discard(batch_index)

    def losses(self, problem: Problem, requests: Requests) -> Floats:
        in_doubt = self._prices.in_doubt(problem, requests)
        if not in_doubt.any():
            return self._prices.losses(requests)
        self._update_prices(requests, np.flatnonzero(in_doubt.any(axis=1)))
        losses = self._prices.losses(requests)
        rows, options = np.nonzero(self._prices.in_doubt(problem, requests))
        if len(rows):
            losses[rows, options] = self._exact_losses(requests, rows, options)
        return losses

    def _update_prices(self, requests: Requests, rows: Ints) -> None:
        """Step 2, for some of the requests."""
        index = requests.batch_index[rows]
        futures = [self._futures[batch_index] for batch_index in index.tolist()]
        periods = requests.period[rows].tolist()
        arrived = (requests.number_in_period[rows] + 1).tolist()
        to_come = list(map(CountedFutures.advance, futures, periods, arrived))

        stock = requests.stock[rows]
        values = np.zeros(len(rows))
        prices = np.zeros(stock.shape)
        for group in self._groups(index, stock):
            optima, duals = group.lp.value_and_prices(group.stock, group.demand, group.ids)
            values[group.members] = group.means(optima)
            prices[group.members] = group.means(duals)
        self._value[index] = values
        self._prices.keep(requests, rows, prices, np.array(to_come))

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
            lp = self._lps[batch_index].lp
            if lp is not None:
                by_lp[lp].append(member)
        for lp, members in by_lp.items():
            episodes = index[members].tolist()
            yield _Group(
                lp=lp,
                members=members,
                stock=stock[members].repeat(self._params.scenarios, axis=0),
                demand=np.concatenate([self._futures[episode].demand for episode in episodes]),
                ids=np.concatenate([self._lps[episode].warm_start_ids for episode in episodes]),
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
