"""The sampled futures of `lookahead`, and what taking stock now costs in them."""

from abc import ABC, abstractmethod

import numpy as np

from rabbi_cli.estimation.forecast import Forecast
from rabbi_cli.estimation.kernels.arguments import OptionArrays, Scenarios
from rabbi_cli.estimation.unit_values import unit_values
from rabbi_cli.model.arrays import Floats, Ints, spans
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Requests
from rabbi_cli.model.traces import Traces
from rabbi_cli.relaxations.static import ValueLP
from rabbi_cli.solvers.protocol import SolverName

#: A future is simulated for this many times the longest duration. The request at hand may stretch
#: that duration, by at most the second factor.
_WINDOW_DURATIONS, _MOST_STRETCH = 3, 10


class Futures(ABC):
    def __init__(self, problem: Problem, forecast: Forecast, drawn: Traces) -> None:
        self._price_level, self._drawn = forecast.price_level, drawn
        self._bases = np.arange(len(drawn)) * problem.horizon
        self._keys = np.repeat(self._bases, drawn.lengths) + drawn.periods

    def loss(self, problem: Problem, requests: Requests, row: int) -> Floats:
        """What the futures lose, in the mean, if one request takes each of its feasible options."""
        # In each future, the period's first requests stand for those that have really come.
        now, later = np.searchsorted(self._keys, self._bases + requests.period[row] + [[0], [1]])
        first = np.minimum(now + requests.number_in_period[row] + 1, later)
        values = self._values(problem, requests, row, first)
        return self._price_level * (values[0] - values[1:]).mean(axis=1)

    @abstractmethod
    def _values(self, problem: Problem, requests: Requests, row: int, first: Ints) -> Floats:
        """[1 + options, futures] after rejecting and after each option, from `first` on."""


class ValueLPs:
    """The hindsight LP on just the types of a forecast, which in a log are few of all."""

    def __init__(self, solver: SolverName) -> None:
        self._solver = solver
        self._last: tuple[bytes, ValueLP] | None = None

    def on(self, problem: Problem, types: Ints) -> ValueLP:
        if self._last is None or self._last[0] != types.tobytes():
            part = problem.only_types(types)
            self._last = types.tobytes(), ValueLP(part, self._solver, part.reward)
        return self._last[1]


class SolvedFutures(Futures):
    """A future's value is its hindsight LP."""

    def __init__(self, problem: Problem, forecast: Forecast, drawn: Traces, lps: ValueLPs) -> None:
        super().__init__(problem, forecast, drawn)
        types, column = forecast.types, np.zeros(len(problem.types), np.int64)
        column[types] = np.arange(len(types))
        self._lp = lps.on(problem, types) if problem.has_option[types].any() else None
        self._columns, self._cursor = column[drawn.types], drawn.starts[:-1]
        self._counts = drawn.counts(len(problem.types))[:, types]

    def _values(self, problem: Problem, requests: Requests, row: int, first: Ints) -> Floats:
        feasible = requests.feasible[row]
        actions, futures = int(feasible.sum()) + 1, len(first)
        if self._lp is None:
            return np.zeros((actions, futures))
        future, passed = spans(self._cursor, first)
        np.subtract.at(self._counts, (future, self._columns[passed]), 1)
        self._cursor = first
        stock = np.tile(requests.stock[row], (actions, 1))
        taken = np.arange(1, actions)[:, None], requests.resource_index[row, feasible]
        stock[taken] -= requests.amounts[row, feasible]
        stock, counts = np.maximum(stock, 0).repeat(futures, 0), np.tile(self._counts, (actions, 1))
        ids = np.tile(requests.batch_index[row] * futures + np.arange(futures), actions)
        return self._lp.value(stock, counts, ids).reshape(actions, futures)


class SimulatedFutures(Futures):
    """A future's value is what `adp` earns in it."""

    def __init__(self, problem: Problem, forecast: Forecast, drawn: Traces, since: int) -> None:
        super().__init__(problem, forecast, drawn)
        self._units = unit_values(problem, forecast.demand(since), theta=1)
        durations = problem.duration[problem.options_of(forecast.types)[1]]
        self._longest = int(durations[durations < problem.horizon].max(initial=1))

    def _values(self, problem: Problem, requests: Requests, row: int, first: Ints) -> Floats:
        from rabbi_cli.estimation.kernels.reusable import play_futures

        drawn, period = self._drawn, int(requests.period[row])
        options = requests.options[row, requests.feasible[row]]
        held = int(np.minimum(problem.duration[options], _MOST_STRETCH * self._longest).max())
        window = min(_WINDOW_DURATIONS * max(self._longest, held), problem.horizon - period)
        outlook = requests.outlook(int(requests.batch_index[row]), window)
        scenarios = Scenarios(first, drawn.starts[1:], drawn.periods, drawn.types)
        actions, arrays = np.append(REJECT, options), OptionArrays.of(problem)
        return play_futures(actions, period, outlook, self._units, scenarios, arrays)
