"""Values each future by what `adp` earns in it, since with durations its LP would be too large."""

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Held, Requests
from rabbi_cli.policies.adp.unit_values import Options
from rabbi_cli.policies.lookahead.futures import Futures, Valuation
from rabbi_cli.policies.lookahead.params import LookaheadParams
from rabbi_cli.policies.lookahead.sampling import DrawnFutures, Sampler
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.tolerances import NEGLIGIBLE


class Simulated(Valuation):
    """Simulates every future after each action on each request."""

    def __init__(self, sampler: Sampler, params: LookaheadParams) -> None:
        self._sampler = sampler
        self._params = params
        self._futures: dict[int, _SimulatedFutures] = {}

    def replace(self, batch_index: int, drawn: DrawnFutures, rng: np.random.Generator) -> None:
        mean_demand = self._sampler.mean_demand(drawn)
        self._futures[batch_index] = _SimulatedFutures(drawn, mean_demand, self._params, rng)

    def losses(self, problem: Problem, requests: Requests) -> Floats:
        losses = np.zeros(requests.feasible.shape)
        for row, batch_index in enumerate(requests.batch_index.tolist()):
            values = self._futures[batch_index].values(problem, requests, row)
            losses[row, requests.feasible[row]] = (values[0] - values[1:]).mean(axis=1)
        return losses


class _SimulatedFutures(Futures):
    """One episode's futures. Each draws its own hidden durations."""

    def __init__(
        self,
        drawn: DrawnFutures,
        mean_demand: Demand,
        params: LookaheadParams,
        rng: np.random.Generator,
    ) -> None:
        from rabbi_cli.policies.adp.recursion import unit_values

        super().__init__(drawn)
        problem = drawn.problem
        self._params = params
        self._rng = rng
        self._unit_values = unit_values(problem, mean_demand, theta=1)
        self._options = Options.of(problem)

        _, possible_options = problem.options_of(drawn.types)
        durations = problem.duration[possible_options]
        #: A duration as long as the horizon never ends, so it is no reason to simulate for longer.
        self._longest_duration = int(durations[durations < problem.horizon].max(initial=1))

        #: [requests, p] the futures' hidden durations, if there are any.
        self._durations: Ints = np.zeros((0, 0), np.int64)
        if problem.hidden_durations:
            options = problem.type_options[drawn.traces.types]
            self._durations = _hidden_durations(problem, options, rng.random((len(options), 1)))

    def values(self, problem: Problem, requests: Requests, row: int) -> Floats:
        """[actions, futures] the values after rejecting, and then after each feasible option."""
        from rabbi_cli.policies.lookahead.rollout import FutureRequests, Present, roll_out

        firsts = self.first_to_come(requests, row)
        # Rejecting is represented by the first feasible option, with amounts of 0.
        feasible = np.flatnonzero(requests.feasible[row])
        actions = np.append(feasible[0], feasible)
        amounts = requests.amounts[row, actions]
        amounts[0] = 0

        period = int(requests.period[row])
        batch_index = int(requests.batch_index[row])
        if requests.held is None:
            # The durations are known, so all the futures find the same stock.
            assert requests.durations is not None
            durations = requests.durations[row, actions, None]
            window = self._window(durations, problem.horizon - period)
            outlooks = requests.outlook(batch_index, window)[None]
        else:
            # Each future draws the hidden durations, of this request and of the stock in use.
            options = requests.options[row, actions, None]
            window = self._window(problem.duration[options], problem.horizon - period)
            durations = _hidden_durations(problem, options, self._rng.random(len(firsts)))
            returned = self._draw_returns(problem, requests.held(batch_index), window)
            outlooks = requests.stock[row] + returned

        resource_index = requests.resource_index[row, actions]
        present = Present(period, resource_index, amounts, durations, outlooks)
        to_come = FutureRequests(
            firsts=firsts,
            stops=self.traces.starts[1:],
            periods=self.traces.periods,
            types=self.traces.types,
            durations=self._durations,
        )
        return roll_out(present, to_come, self._unit_values, self._options)

    def _window(self, durations: Ints, periods_left: int) -> int:
        """Return how many periods to simulate, given the current request's durations."""
        stretched = min(int(durations.max()), self._params.max_stretch * self._longest_duration)
        longest = max(self._longest_duration, stretched)
        return min(self._params.window_durations * longest, periods_left)

    def _draw_returns(self, problem: Problem, held: Held, window: int) -> Floats:
        """[futures, window, d] the stock returned by each period, given each allocation's age."""
        futures = len(self.traces)
        # Only the part of a distribution that lies beyond the allocation's age is drawn from.
        share_beyond = problem.survival(held.options, held.ages)
        quantiles = 1 - share_beyond * (1 - self._rng.random((futures, len(held.options))))
        durations = _hidden_durations(problem, held.options, quantiles)
        waits = np.clip(durations - held.ages, 1, window)

        returns = np.zeros((futures, window + 1, len(problem.resources)))
        np.add.at(returns, (np.arange(futures)[:, None], waits), held.uses)
        return returns[:, :window].cumsum(axis=1)


def _hidden_durations(problem: Problem, options: Ints, quantiles: Floats) -> Ints:
    """Return the options' durations at these quantiles of their distributions."""
    draws = problem.draws
    assert draws is not None
    quantiles = np.clip(quantiles, NEGLIGIBLE, 1 - NEGLIGIBLE)
    durations = draws.quantile(draws.duration[options], quantiles, problem.duration[options])
    return durations.astype(np.int64)
