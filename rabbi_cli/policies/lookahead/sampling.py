"""Drawing the futures of `lookahead`, whose requests have their types' values or their own."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.relaxations.static import ValueLP
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.arrays import Ints


class DrawnFutures(NamedTuple):
    """One episode's futures, as they were drawn from a forecast."""

    #: It defines the futures' types. With per-request values, it is the problem of a `Sample`.
    problem: Problem
    types: Ints  #: the types that can occur in the futures
    traces: Traces
    forecast: Forecast
    first_period: int


class FuturesLP(NamedTuple):
    """The hindsight LP of an episode's futures, with a demand for each of `DrawnFutures.types`."""

    lp: ValueLP | None  #: None if none of those types has an option
    warm_start_ids: Ints  #: one for each future


class Sampler(ABC):
    """Draws the futures of a batch's episodes, and provides what is needed to value them."""

    def __init__(self, scenarios: int) -> None:
        self._scenarios = scenarios

    @abstractmethod
    def draw(
        self,
        problem: Problem,
        forecast: Forecast,
        period: int,
        rng: np.random.Generator,
    ) -> DrawnFutures:
        """Draw an episode's futures from a period on."""

    @abstractmethod
    def mean_demand(self, drawn: DrawnFutures) -> Demand:
        """Return the demand that a policy expects when it is simulated in the futures."""

    @abstractmethod
    def lp(self, drawn: DrawnFutures, batch_index: int) -> FuturesLP:
        """Return the LP that solves an episode's futures."""


class _WithTypesValues(Sampler):
    """A future's requests have the values of their types, so all the episodes share one LP."""

    def __init__(self, context: PolicyContext, scenarios: int) -> None:
        super().__init__(scenarios)
        self._shared_lp = _LatestLP(context.solver)

    def draw(
        self,
        problem: Problem,
        forecast: Forecast,
        period: int,
        rng: np.random.Generator,
    ) -> DrawnFutures:
        traces = forecast.draw_stratified(period, self._scenarios, rng)
        return DrawnFutures(problem, forecast.types, traces, forecast, period)

    def mean_demand(self, drawn: DrawnFutures) -> Demand:
        return drawn.forecast.demand(drawn.first_period)

    def lp(self, drawn: DrawnFutures, batch_index: int) -> FuturesLP:
        first_id = batch_index * self._scenarios
        return FuturesLP(self._shared_lp.of(drawn), first_id + np.arange(self._scenarios))


class _WithOwnValues(Sampler):
    """A future's requests are resampled from the episode's history, so each episode has an LP."""

    def __init__(self, context: PolicyContext, scenarios: int) -> None:
        super().__init__(scenarios)
        self._own_lps = [_LatestLP(context.solver) for _ in range(context.batch_size)]

    def draw(
        self,
        problem: Problem,
        forecast: Forecast,
        period: int,
        rng: np.random.Generator,
    ) -> DrawnFutures:
        sample = forecast.sample
        assert sample is not None
        traces = sample.resample(forecast.draw_stratified(period, self._scenarios, rng), rng)
        return DrawnFutures(sample.problem, np.arange(len(sample)), traces, forecast, period)

    def mean_demand(self, drawn: DrawnFutures) -> Demand:
        return drawn.traces.mean_demand()

    def lp(self, drawn: DrawnFutures, batch_index: int) -> FuturesLP:
        return FuturesLP(self._own_lps[batch_index].of(drawn), np.arange(self._scenarios))


def sampler_for(context: PolicyContext, scenarios: int) -> Sampler:
    """Return the sampler that suits the problem, and that draws this many futures at a time."""
    if context.problem.has_own_values:
        return _WithOwnValues(context, scenarios)
    return _WithTypesValues(context, scenarios)


class _LatestLP:
    """The hindsight LP on only the types that futures can have. In a log, these are a small subset.

    It is kept, with its warm starts, for as long as those types stay the same.
    """

    def __init__(self, solver: SolverName) -> None:
        self._solver = solver
        self._problem: Problem | None = None
        self._types: Ints = np.zeros(0, np.int64)
        self._lp: ValueLP | None = None

    def of(self, drawn: DrawnFutures) -> ValueLP | None:
        """Return the LP for some futures, which is the previous one if they have its types."""
        if not drawn.problem.option_counts[drawn.types].any():
            return None
        if self._problem is not drawn.problem or not np.array_equal(self._types, drawn.types):
            problem = drawn.problem.only_types(drawn.types)
            self._lp = ValueLP(problem, self._solver, problem.reward)
            self._problem = drawn.problem
            self._types = drawn.types
        return self._lp
