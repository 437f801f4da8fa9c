"""The LP on the history's demand, for the policies that decide by its prices."""

from abc import ABC, abstractmethod

import numpy as np

from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.probing import stock_before_probe
from rabbi_cli.relaxations.protocol import TypeRelaxation
from rabbi_cli.relaxations.registry import static_lp, type_lp
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints, scatter, widened
from rabbi_cli.support.tolerances import TINY


class HistoryLP(ABC):
    """RABBI's LP for a problem without durations, with the true rewards."""

    def __init__(self, problem: Problem, history: History, solver: SolverName) -> None:
        self._problem = problem
        self._history = history
        self._solver = solver

    @staticmethod
    def of(problem: Problem, history: History, solver: SolverName) -> "HistoryLP":
        """Build the LP that suits the problem."""
        if problem.has_own_values:
            return _OnSample(problem, history, solver)
        return _OnTypes(problem, history, solver)

    @abstractmethod
    def option_costs(self, requests: Requests) -> Floats:
        """[B, p] what each option's stock is worth, at the duals for the demand still to come."""

    @abstractmethod
    def prices(self, batch_index: Ints, period: Ints, stock: Floats) -> Floats:
        """[B, d] the duals, for the mean demand from a period on."""

    @abstractmethod
    def scenario_prices(
        self, batch_index: int, stock: Floats, futures: Traces, rng: np.random.Generator
    ) -> Floats:
        """[futures, d] the duals in each of an episode's futures."""

    @abstractmethod
    def start_plan(self, batch_size: int) -> None:
        """Make each episode's plan for the whole horizon, which `planned_use` then reads."""

    @abstractmethod
    def planned_use(self, batch_index: Ints, period: Ints) -> Floats:
        """[B, d] the stock that the plan uses between the period of the last call and this one."""

    def add_types(self, problem: Problem, history: History) -> None:
        """Go on with a problem that has more types, and its history."""
        self._problem = problem
        self._history = history


class _OnTypes(HistoryLP):
    """For fixed values: all episodes share the LP on the problem's own types."""

    def __init__(self, problem: Problem, history: History, solver: SolverName) -> None:
        super().__init__(problem, history, solver)
        self._lp = type_lp(problem, solver)
        #: [batch size, n] the plan's demand that was still to come at the last `planned_use`.
        self._demand: Floats = np.zeros((0, len(problem.types)))
        #: [batch size, m] the plan's sales of each option, as a share of its type's demand.
        self._share: Floats = np.zeros((0, len(problem.reward)))

    def option_costs(self, requests: Requests) -> Floats:
        stock = stock_before_probe(requests)
        demand = self._history.remaining_demand(requests)
        return requests.priced_uses(self._lp.prices(stock, demand, requests.batch_index))

    def prices(self, batch_index: Ints, period: Ints, stock: Floats) -> Floats:
        return self._lp.prices(stock, self._history.remaining(batch_index, period), batch_index)

    def scenario_prices(
        self, batch_index: int, stock: Floats, futures: Traces, rng: np.random.Generator
    ) -> Floats:
        return _prices_in(self._lp, stock, futures.counts(len(self._problem.types)))

    def start_plan(self, batch_size: int) -> None:
        problem = self._problem
        index = np.arange(batch_size)
        self._demand = self._history.remaining(index, 0)
        stock = np.tile(problem.capacity, (batch_size, 1))
        _, sales = static_lp(problem, self._solver).plan_and_sales(stock, self._demand, index)
        self._share = sales / np.maximum(self._demand[:, problem.option_type], TINY)

    def planned_use(self, batch_index: Ints, period: Ints) -> Floats:
        problem = self._problem
        demand = self._history.remaining(batch_index, period)
        passed = (self._demand[batch_index] - demand)[:, problem.option_type]
        self._demand[batch_index] = demand
        return problem.use(self._share[batch_index] * passed)

    def add_types(self, problem: Problem, history: History) -> None:
        super().add_types(problem, history)
        self._lp = type_lp(problem, self._solver)
        self._demand = widened(self._demand, len(problem.types))
        self._share = widened(self._share, len(problem.reward))


class _OnSample(HistoryLP):
    """For per-request values: each episode's LP has a type for each request in its history."""

    def __init__(self, problem: Problem, history: History, solver: SolverName) -> None:
        super().__init__(problem, history, solver)
        #: The LPs that are solved at every request. The others aren't worth their memory.
        self._kept: dict[int, StaticLP] = {}

    def option_costs(self, requests: Requests) -> Floats:
        prices = np.empty(requests.stock.shape)
        for row, index in enumerate(requests.batch_index.tolist()):
            # With the exact model as their history, all episodes have the same LP.
            key = 0 if self._history.exact else index
            if key not in self._kept:
                self._kept[key] = self._lp(index)
            sample = self._history.sample(index)
            demand = sample.remaining(requests.period[row], requests.number_in_period[row])
            prices[row] = _prices_in(self._kept[key], requests.stock[row], demand[None])[0]
        return requests.priced_uses(prices)

    def prices(self, batch_index: Ints, period: Ints, stock: Floats) -> Floats:
        prices = np.empty(stock.shape)
        for row, index in enumerate(batch_index.tolist()):
            demand = self._history.sample(index).remaining(period[row])
            prices[row] = _prices_in(self._lp(index), stock[row], demand[None])[0]
        return prices

    def scenario_prices(
        self, batch_index: int, stock: Floats, futures: Traces, rng: np.random.Generator
    ) -> Floats:
        sample = self._history.sample(batch_index)
        counts = sample.resample(futures, rng).counts(len(sample))
        return _prices_in(self._lp(batch_index), stock, counts)

    def start_plan(self, batch_size: int) -> None:
        plan_count = 1 if self._history.exact else batch_size
        #: [plans, T + 1, d]
        self._to_come = np.array([self._use_to_come(index) for index in range(plan_count)])
        #: [batch size] the period of the last `planned_use`.
        self._period = np.zeros(batch_size, np.int64)

    def planned_use(self, batch_index: Ints, period: Ints) -> Floats:
        plan = np.zeros_like(batch_index) if self._history.exact else batch_index
        before = self._period[batch_index]
        self._period[batch_index] = period
        return self._to_come[plan, before] - self._to_come[plan, period]

    def _use_to_come(self, batch_index: int) -> Floats:
        """[T + 1, d] the stock that an episode's plan uses from each period on."""
        sample = self._history.sample(batch_index)
        problem = sample.problem
        demand = sample.remaining(0)
        plan = self._lp(batch_index).plan(problem.capacity[None], demand[None], BATCH_OF_ONE)[0]
        share = plan / np.maximum(demand[problem.option_type], TINY)
        uses = scatter(problem.resource_index, problem.amounts, len(problem.resources))
        use_per_request = problem.by_type(share[:, None] * uses).sum(axis=1)
        return sample.remaining_sums(use_per_request)

    def _lp(self, batch_index: int) -> StaticLP:
        return StaticLP(self._history.sample(batch_index).problem, self._solver)


def _prices_in(lp: TypeRelaxation, stock: Floats, demands: Floats) -> Floats:
    """[demands, d] the duals for one stock, at each of several demands."""
    return lp.prices(np.tile(stock, (len(demands), 1)), demands, np.arange(len(demands)))
