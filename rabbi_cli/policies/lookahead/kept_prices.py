"""The bid prices that an episode keeps between two solves, and the decisions that they settle."""

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.lookahead.params import LookaheadParams
from rabbi_cli.policies.scores import planning_rewards
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.tolerances import TINY


class KeptPrices:
    """Each episode's latest prices. They lose accuracy as its time passes and its stock falls."""

    def __init__(self, batch_size: int, resource_count: int, params: LookaheadParams) -> None:
        self._params = params
        self._prices = np.zeros((batch_size, resource_count))
        #: Whether each episode's prices may stand in for a solve.
        self._is_usable = np.zeros(batch_size, bool)
        #: The state in which they were computed.
        self._stock = np.zeros((batch_size, resource_count))
        self._number = np.zeros(batch_size, np.int64)
        self._period = np.zeros(batch_size, np.int64)
        self._to_come = np.zeros(batch_size)

    def keep(self, requests: Requests, rows: Ints, prices: Floats, to_come: Floats) -> None:
        """Keep the prices found at some of the requests, after which so many more are to come."""
        index = requests.batch_index[rows]
        self._prices[index] = prices
        self._is_usable[index] = requests.number[rows] + to_come >= self._params.short_episode
        self._stock[index] = requests.stock[rows]
        self._number[index] = requests.number[rows]
        self._period[index] = requests.period[rows]
        self._to_come[index] = to_come

    def discard(self, batch_index: int) -> None:
        """Let an episode's prices settle nothing, until it has new ones."""
        self._is_usable[batch_index] = False

    def losses(self, requests: Requests) -> Floats:
        """[B, p] what each option's stock is worth at the prices."""
        return requests.priced_uses(self._prices[requests.batch_index])

    def in_doubt(self, problem: Problem, requests: Requests) -> Bools:
        """[B, p] the options that may be best, unless the prices leave only one such action."""
        rewards = planning_rewards(problem, requests)
        losses = self.losses(requests)
        sizes = np.maximum(np.abs(rewards), np.abs(losses))
        error = self._relative_error(problem, requests) * sizes
        margins = np.where(requests.feasible, rewards - losses, -np.inf)

        assured_margin = (margins - error).max(axis=1)
        may_be_best = margins + error >= np.maximum(assured_margin, 0)[:, None]
        may_reject = assured_margin <= 0
        possible_actions = may_be_best.sum(axis=1) + may_reject
        in_doubt = may_be_best & (possible_actions > 1)[:, None]
        return np.where(self._is_usable[requests.batch_index, None], in_doubt, requests.feasible)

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
