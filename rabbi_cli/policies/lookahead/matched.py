"""Values each future of a large matching by its best matching, which prices all the resources."""

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import has_large_lp
from rabbi_cli.policies.lookahead.futures import Futures, Valuation
from rabbi_cli.policies.lookahead.params import LookaheadParams
from rabbi_cli.policies.lookahead.sampling import DrawnFutures
from rabbi_cli.support.arrays import Bools, Floats, Ints, offsets, spans, sums_by
from rabbi_cli.support.tolerances import ROUNDING


def is_large_matching(problem: Problem) -> bool:
    """Whether the problem is a matching whose LP is too large to solve for each future."""
    return problem.is_matching and has_large_lp(problem)


class Matched(Valuation):
    """A resource's price is what the futures lose on average without one of its units.

    One matching of each future gives all the prices. They are kept until a share of the requests to
    come has come, or a share of the units could have gone. Many prices are equal, so each is
    lowered a little, and the more so the fewer requests could use its resource.
    """

    def __init__(self, context: PolicyContext, params: LookaheadParams) -> None:
        self._params = params
        self._futures: dict[int, Futures] = {}
        self._prices = np.zeros((context.batch_size, len(context.problem.resources)))
        #: The number of the request at which each episode's prices are next computed.
        self._next_pricing = np.zeros(context.batch_size)
        # Each type tries the least contested resources first, which saves most augmenting paths.
        problem = context.problem
        resource = problem.resource_index[:, 0]
        loads = _loads(problem, np.ones(len(resource), bool), np.ones(len(problem.types)))
        self._option_order = np.lexsort((loads[resource], problem.option_type))

    def replace(self, batch_index: int, drawn: DrawnFutures, rng: np.random.Generator) -> None:
        self._futures[batch_index] = Futures(drawn)
        self._next_pricing[batch_index] = 0

    def losses(self, problem: Problem, requests: Requests) -> Floats:
        index = requests.batch_index
        for row in np.flatnonzero(requests.number >= self._next_pricing[index]).tolist():
            self._update_prices(problem, requests, row)
        return self._prices[index[:, None], requests.resource_index[:, :, 0]]

    def _update_prices(self, problem: Problem, requests: Requests, row: int) -> None:
        from rabbi_cli.policies.lookahead.augmenting_paths import Graph, mean_unit_losses

        index = int(requests.batch_index[row])
        futures = self._futures[index]
        firsts = futures.first_to_come(requests, row)
        stops = futures.traces.starts[1:]
        # No future can use more units than it has requests.
        most_needed = len(futures.traces.types) + 1
        units = np.minimum(requests.stock[row] + ROUNDING, most_needed).astype(np.int64)

        resource = problem.resource_index[:, 0]
        is_usable = (units[resource] > 0) & (problem.reward > 0)
        first_option = offsets(is_usable)[problem.first_option]
        options = self._option_order[is_usable[self._option_order]]
        graph = Graph(first_option, resource[options], problem.reward[options])
        losses = mean_unit_losses(graph, units, futures.traces.types, firsts, stops)

        _, to_come = spans(firsts, stops)
        counts = np.bincount(futures.traces.types[to_come], minlength=len(problem.types))
        mean_demand = counts / len(firsts)
        self._prices[index] = losses - self._discounts(problem, is_usable, mean_demand, units)

        lasting = min((stops - firsts).mean(), units.sum())
        self._next_pricing[index] = requests.number[row] + self._params.price_life * lasting

    def _discounts(self, problem: Problem, is_usable: Bools, demand: Floats, units: Ints) -> Floats:
        """[d] how far each price is lowered, so that a tie goes to the least contested resource."""
        load_per_unit = _loads(problem, is_usable, demand) / np.maximum(units, 1)
        least_reward = problem.reward[is_usable].min(initial=problem.max_reward)
        return self._params.load_weight * least_reward / (1 + load_per_unit)


def _loads(problem: Problem, is_usable: Bools, demand: Floats) -> Floats:
    """[d] the requests that each resource gets if each type's are split evenly over its options."""
    types = problem.option_type[is_usable]
    option_counts = np.bincount(types, minlength=len(problem.types))
    per_option = demand[types] / option_counts[types]
    return sums_by(problem.resource_index[is_usable, 0], per_option, len(problem.resources))
