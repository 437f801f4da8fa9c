"""The tables of `decomposition`: v_i(t, x) for each resource i and level x."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.model.customers import Customers
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.decomposition.params import DecompositionParams
from rabbi_cli.policies.decomposition.programs import (
    BACKWARD,
    FIRST,
    FORWARD,
    Claims,
    Levels,
    Programs,
    ResourceTables,
    Steps,
    level_counts,
)
from rabbi_cli.policies.decomposition.reward_bins import RewardBins
from rabbi_cli.policies.limits import CellSize
from rabbi_cli.relaxations.objective import tie_broken
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.streams import jitter

#: The size of the tables allows for a forecast of this many times the most requests in an episode.
_FORECAST_HEADROOM = 2


class ResourceValues:
    """Computes each resource's value function by sweeps over time, and keeps each episode's.

    The first sweep prices the other resources at the LP's duals. Each further round follows the
    resulting policy forward, to find the probability of each level at each time. It then sweeps
    backward, using the mean and variance of the other resources' marginal values under those
    probabilities. The rounds are averaged so that they converge.

    `exact` says that the history is a model's expectation. Only then do many rounds earn more.
    """

    def __init__(self, problem: Problem, params: DecompositionParams, exact: bool) -> None:
        self._params = params
        self._exact = exact
        self._method = _method_for(problem, params)
        self._set_problem(problem)
        self._tables: dict[int, ResourceTables] = {}
        self._working_space = np.empty(0)

    def _set_problem(self, problem: Problem) -> None:
        self._unit = problem.amount_unit
        self._in_levels = problem.in_units(self._unit)
        #: The claims of the problem's own types.
        self.claims = Claims.of(self._in_levels)

    def add_types(self, problem: Problem) -> bool:
        """Add types, and return whether the tables still have all the levels that matter."""
        old_unit = self._unit
        old_max_amount = self._in_levels.max_amount
        self._set_problem(problem)
        same_units = np.array_equal(self._unit, old_unit)
        return same_units and np.array_equal(self._in_levels.max_amount, old_max_amount)

    def claims_of(self, bins: RewardBins) -> Claims:
        """Return the claims of the types into which bins split the problem's types."""
        claims = Claims.of(bins.problem.in_units(self._unit))
        return claims._replace(reward_variance=bins.variance)

    def solve(
        self, claims: Claims, forecast: Forecast, since: int, stock: Floats, prices: Floats
    ) -> ResourceTables:
        """Compute the tables from a period on, given the stock then and the LP's duals.

        The forecast is for the types that `claims` has.
        """
        steps = Steps.of(forecast, since, self._params)
        counts = level_counts(self._in_levels, stock / self._unit, len(steps.rows))
        levels = Levels.of(counts, claims)
        # At the true duals many options tie, and rounding errors would settle those ties.
        level_prices = tie_broken(prices * self._unit, jitter(np.arange(len(prices))))
        values = self._values(Programs(claims, levels, steps, level_prices))
        expected = forecast.totals(since)
        return ResourceTables(values, levels.starts, since, steps.first_step, expected)

    def _values(self, programs: Programs) -> Floats:
        """[steps + 1, levels] the values after the first sweep and all the further rounds."""
        starts = programs.levels.starts
        values = np.zeros((len(programs.steps.rows) + 1, starts[-1]))
        probabilities, refined = self._two_tables(values.shape)
        # Each resource starts at its top level, and is worth nothing at the end.
        probabilities[0] = 0
        probabilities[0, starts[1:] - 1] = 1
        refined[-1] = 0

        sweeps = self._method.sweeps(programs)
        sweeps.run(FIRST, values, probabilities)
        for _ in range(self._rounds(programs)):
            sweeps.run(FORWARD, values, probabilities)
            sweeps.run(BACKWARD, refined, probabilities)
            values += refined
            values /= 2
        return values

    def _rounds(self, programs: Programs) -> int:
        """Return the number of rounds after the first sweep."""
        params = self._params
        if len(programs.prices) == 1:
            return 0
        budget = params.exact_pairs_budget if self._exact else params.pairs_budget
        pairs = programs.claims.pair_count(programs.steps.types)
        affordable = budget // max(pairs, 1)
        return min(max(affordable, self._method.min_rounds), params.max_rounds)

    def _two_tables(self, shape: tuple[int, ...]) -> Floats:
        """Return two reused arrays of this shape. Allocating takes a fifth of a plan's time."""
        size = 2 * math.prod(shape)
        if len(self._working_space) < size:
            self._working_space = np.empty(size)
        return self._working_space[:size].reshape(2, *shape)

    def assign(self, batch_index: Ints, tables: ResourceTables) -> None:
        """Let these episodes decide by the tables."""
        self._tables |= dict.fromkeys(batch_index.tolist(), tables)

    def loss(self, requests: Requests) -> Floats:
        """[B, p] Σ_i v_i(S_i) − v_i(S_i − a_oi), in the step after this request's."""
        from rabbi_cli.policies.decomposition.table_rows import look_up

        losses = map(
            look_up,
            [self._tables[index] for index in requests.batch_index.tolist()],
            requests.period.tolist(),
            requests.number_in_period.tolist(),
            requests.stock / self._unit,
            requests.resource_index,
            np.rint(requests.amounts / self._unit[requests.resource_index]),
        )
        return np.where(requests.feasible, list(losses), np.inf)


def table_entries(size: CellSize, params: DecompositionParams) -> float:
    """Estimate the entries in one episode's tables."""
    steps: float = size.problem.horizon
    if size.multiple_per_period:
        steps += _FORECAST_HEADROOM * size.requests / params.step_demand
    in_levels = size.problem.in_units(size.problem.amount_unit)
    levels = level_counts(in_levels, in_levels.capacity, steps).astype(float)
    working_entries = _method_for(in_levels, params).entries_per_level(in_levels)
    return float(steps * levels.sum() + working_entries * levels.max())


class _Sweeps(Protocol):
    """The sweeps of one plan."""

    def run(self, sweep: int, values: Floats, probabilities: Floats) -> None:
        """Fill in `values` or, in a FORWARD sweep, `probabilities`."""


class _Method(ABC):
    """How the programs are solved for one form of action."""

    min_rounds = 1

    def __init__(self, params: DecompositionParams) -> None:
        self._params = params

    @abstractmethod
    def sweeps(self, programs: Programs) -> _Sweeps:
        """Prepare the sweeps of one plan."""

    def entries_per_level(self, in_levels: Problem) -> int:
        """Return the size of the large working arrays, for each level of the largest resource."""
        return 0


class _ForOptions(_Method):
    def sweeps(self, programs: Programs) -> _Sweeps:
        from rabbi_cli.policies.decomposition.option_sweep import OptionSweeps

        return OptionSweeps(programs, self._params)


class _ForOffers(_Method):
    def __init__(self, params: DecompositionParams, customers: Customers) -> None:
        super().__init__(params)
        self.min_rounds = params.min_offer_rounds
        self._customers = customers

    def sweeps(self, programs: Programs) -> _Sweeps:
        from rabbi_cli.policies.decomposition.offer_sweep import OfferSweeps

        return OfferSweeps(programs, self._params, self._customers)

    def entries_per_level(self, in_levels: Problem) -> int:
        # The sweeps store the probability of each claim under the offer to each type.
        return len(in_levels.types) * len(Claims.of(in_levels).sizes)


def _method_for(problem: Problem, params: DecompositionParams) -> _Method:
    customers = problem.dynamics.customers
    if customers is None:
        return _ForOptions(params)
    return _ForOffers(params, customers)
