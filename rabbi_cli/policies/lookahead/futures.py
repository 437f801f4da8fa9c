"""The sampled futures of `lookahead`, and what taking stock now costs in them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Held, Requests
from rabbi_cli.policies.adp.unit_values import unit_values
from rabbi_cli.policies.kernel_arguments import CurrentActions, OptionArrays, Scenarios
from rabbi_cli.relaxations.static import ValueLP
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.arrays import Floats, Ints, spans
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: A future is simulated for this many times the longest duration. The current request may extend
#: the longest duration, by at most the second factor.
_WINDOW_DURATIONS, _MAX_STRETCH = 3, 10


class DrawnFutures(NamedTuple):
    traces: Traces
    types: Ints  #: the types that can occur in the futures
    price_level: float  #: as in `Forecast`


class Futures(ABC):
    """One episode's sampled futures.

    `problem` defines their types. With per-request values, it is the problem of a `Sample`.
    """

    def __init__(self, problem: Problem, drawn: DrawnFutures) -> None:
        self._price_level, self._drawn = drawn.price_level, drawn.traces
        self._bases = np.arange(len(self._drawn)) * problem.horizon
        self._keys = np.repeat(self._bases, self._drawn.lengths) + self._drawn.periods

    def loss(self, problem: Problem, requests: Requests, row: int) -> Floats:
        """Return the futures' mean loss of value for each feasible option of one request."""
        # Each future's first requests in this period represent those that have already arrived.
        now, later = np.searchsorted(self._keys, self._bases + requests.period[row] + [[0], [1]])
        first = np.minimum(now + requests.number_in_period[row] + 1, later)
        values = self._values(problem, requests, row, first)
        return self._price_level * (values[0] - values[1:]).mean(axis=1)

    @abstractmethod
    def _values(self, problem: Problem, requests: Requests, row: int, first: Ints) -> Floats:
        """[1 + options, futures] the values from request `first` on, after each action.

        Rejecting is the first action.
        """


class ValueLPs:
    """The hindsight LP, restricted to a forecast's types. In a log, these are a small subset.

    It belongs to one episode, unless it is `shared` by a batch.
    """

    def __init__(self, solver: SolverName, shared: bool) -> None:
        self._solver, self.shared = solver, shared
        self._last: tuple[bytes, ValueLP] | None = None

    def on(self, problem: Problem, types: Ints) -> ValueLP:
        if self._last is None or self._last[0] != types.tobytes():
            part = problem.only_types(types)
            self._last = types.tobytes(), ValueLP(part, self._solver, part.reward)
        return self._last[1]


class SolvedFutures(Futures):
    """Values each future by its hindsight LP."""

    def __init__(self, problem: Problem, drawn: DrawnFutures, lps: ValueLPs) -> None:
        super().__init__(problem, drawn)
        types, traces, column = drawn.types, drawn.traces, np.zeros(len(problem.types), np.int64)
        column[types], self._shared = np.arange(len(types)), lps.shared
        self._lp = lps.on(problem, types) if problem.has_option[types].any() else None
        self._columns, self._cursor = column[traces.types], traces.starts[:-1]
        self._counts = traces.counts(len(problem.types))[:, types]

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
        ids = np.tile(
            self._shared * requests.batch_index[row] * futures + np.arange(futures), actions
        )
        return self._lp.value(stock, counts, ids).reshape(actions, futures)


class SimulatedFutures(Futures):
    """Values each future by what `adp` earns in it. Each future draws its own hidden durations."""

    def __init__(
        self, problem: Problem, drawn: DrawnFutures, demand: Demand, rng: np.random.Generator
    ) -> None:
        super().__init__(problem, drawn)
        self._units, self._rng = unit_values(problem, demand, theta=1), rng
        self._options = OptionArrays.of(problem)
        durations = problem.duration[problem.options_of(drawn.types)[1]]
        self._longest = int(durations[durations < problem.horizon].max(initial=1))
        self._durations: Ints = np.zeros((0, 0), np.int64)
        if problem.hidden_durations:
            options = problem.type_options[drawn.traces.types]
            self._durations = _durations(problem, options, rng.random((len(options), 1)))

    def _values(self, problem: Problem, requests: Requests, row: int, first: Ints) -> Floats:
        from rabbi_cli.policies.adp.recursions import simulate_futures

        drawn, period, feasible = self._drawn, int(requests.period[row]), requests.feasible[row]
        # Rejecting is represented by the first feasible option, with amounts of 0.
        actions = np.append(feasible.argmax(), np.flatnonzero(feasible))
        options, amounts = requests.options[row, actions], requests.amounts[row, actions]
        amounts[0], seen = 0, requests.durations
        durations = (problem.duration[options] if seen is None else seen[row, actions])[:, None]
        held = min(int(durations.max()), _MAX_STRETCH * self._longest)
        window = min(_WINDOW_DURATIONS * max(self._longest, held), problem.horizon - period)
        if requests.held is None:
            outlooks = requests.outlook(int(requests.batch_index[row]), window)[None]
        else:
            durations = _durations(problem, options[:, None], self._rng.random(len(first)))
            in_use = requests.held(int(requests.batch_index[row]))
            outlooks = requests.stock[row] + self._returns(problem, in_use, len(first), window)
        choices = CurrentActions(requests.resource_index[row, actions], amounts, durations)
        scenarios = Scenarios(first, drawn.starts[1:], drawn.periods, drawn.types, self._durations)
        return simulate_futures(choices, period, outlooks, self._units, scenarios, self._options)

    def _returns(self, problem: Problem, held: Held, futures: int, window: int) -> Floats:
        """[futures, window, d] the stock returned by each period, given each allocation's age."""
        lasted = problem.survival(held.options, held.ages)
        share = 1 - lasted * (1 - self._rng.random((futures, len(lasted))))
        wait = np.clip(_durations(problem, held.options, share) - held.ages, 1, window)
        returns = np.zeros((futures, window + 1, len(problem.resources)))
        np.add.at(returns, (np.arange(futures)[:, None], wait), held.uses)
        return returns[:, :window].cumsum(axis=1)


def _durations(problem: Problem, options: Ints, share: Floats) -> Ints:
    """The options' hidden durations at these quantiles."""
    draws = problem.draws
    assert draws is not None
    share = np.clip(share, NEGLIGIBLE, 1 - NEGLIGIBLE)
    return draws.quantile(draws.duration[options], share, problem.duration[options]).astype(
        np.int64
    )
