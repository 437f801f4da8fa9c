"""What taking stock now costs in sampled futures, each of which is solved or simulated."""

from abc import ABC, abstractmethod

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Held, Requests
from rabbi_cli.policies.adp.unit_values import Options
from rabbi_cli.policies.lookahead.params import LookaheadParams
from rabbi_cli.policies.lookahead.sampling import DrawnFutures, FuturesLP
from rabbi_cli.support.arrays import Floats, Ints, spans
from rabbi_cli.support.tolerances import NEGLIGIBLE


class Futures(ABC):
    """One episode's sampled futures."""

    def __init__(self, drawn: DrawnFutures) -> None:
        self._traces = drawn.traces
        self._price_level = drawn.forecast.price_level
        # The futures follow one another on one timeline, so that one search covers them all.
        self._start_times = np.arange(len(drawn.traces)) * drawn.problem.horizon
        self._times = np.repeat(self._start_times, drawn.traces.lengths) + drawn.traces.periods

    def loss(self, problem: Problem, requests: Requests, row: int) -> Floats:
        """Return the futures' mean loss of value for each feasible option of one request.

        `problem` is that of the requests. In live use, it may have types that the futures lack.
        """
        firsts = self._first_to_come(requests.period[row], requests.number_in_period[row] + 1)
        values = self._values(problem, requests, row, firsts)
        return self._price_level * (values[0] - values[1:]).mean(axis=1)

    def _first_to_come(self, period: int, arrived: int) -> Ints:
        """[futures] the first request that is still to come.

        A future's first requests in this period represent those that have `arrived` in it.
        """
        now = self._start_times + period
        first_in_period = self._times.searchsorted(now)
        first_in_next_period = self._times.searchsorted(now + 1)
        return np.minimum(first_in_period + arrived, first_in_next_period)

    @abstractmethod
    def _values(self, problem: Problem, requests: Requests, row: int, firsts: Ints) -> Floats:
        """[actions, futures] the value of each future from its request in `firsts` on.

        The actions are rejecting, and then each feasible option.
        """


class WorthlessFutures(Futures):
    """Futures in which no request has an option, so that stock is worth nothing."""

    def _values(self, problem: Problem, requests: Requests, row: int, firsts: Ints) -> Floats:
        return np.zeros((1 + int(requests.feasible[row].sum()), len(firsts)))


class SolvedFutures(Futures):
    """Values each future by its hindsight LP."""

    def __init__(self, drawn: DrawnFutures, lp: FuturesLP) -> None:
        super().__init__(drawn)
        self._lp = lp.lp
        self._warm_start_ids = lp.warm_start_ids
        type_count = len(drawn.problem.types)
        #: [futures, the LP's types] how many requests there are from `_firsts` on.
        self._demand = drawn.traces.counts(type_count)[:, drawn.types]
        self._firsts = drawn.traces.starts[:-1]

        column_of_type = np.zeros(type_count, np.int64)
        column_of_type[drawn.types] = np.arange(len(drawn.types))
        #: Each request's column in `_demand`.
        self._columns = column_of_type[drawn.traces.types]

    def _values(self, problem: Problem, requests: Requests, row: int, firsts: Ints) -> Floats:
        self._advance_to(firsts)
        stock = _stock_after_each_action(requests, row)
        actions = len(stock)
        futures = len(firsts)
        values = self._lp.value(
            stock.repeat(futures, axis=0),
            np.tile(self._demand, (actions, 1)),
            np.tile(self._warm_start_ids, actions),
        )
        return values.reshape(actions, futures)

    def _advance_to(self, firsts: Ints) -> None:
        """Take the requests that have passed out of the demand."""
        future, passed = spans(self._firsts, firsts)
        np.subtract.at(self._demand, (future, self._columns[passed]), 1)
        self._firsts = firsts


def _stock_after_each_action(requests: Requests, row: int) -> Floats:
    """[actions, d] the stock after rejecting, and then after each feasible option."""
    feasible = requests.feasible[row]
    actions = 1 + int(feasible.sum())
    stock = np.tile(requests.stock[row], (actions, 1))
    serving = np.arange(1, actions)[:, None]
    stock[serving, requests.resource_index[row, feasible]] -= requests.amounts[row, feasible]
    return np.maximum(stock, 0)


class SimulatedFutures(Futures):
    """Values each future by what `adp` earns in it. Each future draws its own hidden durations."""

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

    def _values(self, problem: Problem, requests: Requests, row: int, firsts: Ints) -> Floats:
        from rabbi_cli.policies.lookahead.rollout import FutureRequests, Present, roll_out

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
            stops=self._traces.starts[1:],
            periods=self._traces.periods,
            types=self._traces.types,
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
        futures = len(self._traces)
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
