"""The tables of `decomposition`: v_i(t, x) for each resource i and level x."""

import math
from collections.abc import Callable

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.kernel_arguments import Claims, ResourceTables, StepDemand
from rabbi_cli.policies.limits import CellSize
from rabbi_cli.policies.per_request_rewards import RewardBins
from rabbi_cli.relaxations.objective import tie_broken
from rabbi_cli.solvers.offers.assortments import search_arrays
from rabbi_cli.support.arrays import Floats, Ints, offsets
from rabbi_cli.support.streams import jitter
from rabbi_cli.support.tolerances import ROUNDING

#: A period with Poisson demand is split into steps that expect at most this many requests.
_STEP_DEMAND = 0.25
#: A type is rare if no step expects this many of its requests.
_RARE = 0.04
#: Amounts are capped here. Larger ones would fit in no table, and could overflow an integer.
_MAX_AMOUNT = 2**40


def table_entries(size: CellSize) -> float:
    """Estimate the entries in one episode's tables, allowing for a forecast of twice the demand."""
    steps = size.problem.horizon + 2 * size.requests / _STEP_DEMAND * size.multiple_per_period
    problem = size.problem.in_units(size.problem.amount_unit)
    levels = _level_counts(problem, problem.capacity, steps).astype(float)
    # A sweep over offers stores the probability of each claim, for each type and level.
    claims = len(_claims_of(problem).sizes) if problem.dynamics.customers else 0
    return float(steps * levels.sum() + len(problem.types) * claims * levels.max())


class ResourceValues:
    """Computes each resource's value function by sweeps over time.

    The first sweep prices the other resources at the LP's duals. Each further round follows the
    resulting policy forward, to find the probability of each level at each time. It then sweeps
    backward, using the mean and variance of the other resources' marginal values under those
    probabilities. The rounds are averaged so that they converge.

    A level is one `Problem.amount_unit` of the resource.
    """

    def __init__(self, problem: Problem, batch_size: int) -> None:
        self._use(problem)
        self._tables: dict[int, ResourceTables] = {}
        self._memory = np.empty(0)

    def add_types(self, problem: Problem) -> bool:
        """Add types, and return whether the tables still have all the levels that matter."""
        before, unit = self._problem, self._unit
        self._use(problem)
        same_units = (self._unit == unit).all()
        return bool(same_units and (self._problem.max_amount == before.max_amount).all())

    def use_bins(self, bins: RewardBins) -> None:
        """Treat the forecasts that are passed from now on as forecasts for these bins."""
        claims = _claims_of(bins.problem.in_units(self._unit))
        self._claims = claims._replace(variance=bins.variance)

    def solve(
        self, forecast: Forecast, since: int, stock: Floats, prices: Floats, rounds: int
    ) -> ResourceTables:
        from rabbi_cli.policies.decomposition.resource_sweep import BACK, FIRST, FORWARD

        problem, expected = self._problem, forecast.totals(since)
        # At the true duals many options tie, and rounding errors would settle those ties.
        prices = tie_broken(prices * self._unit, jitter(np.arange(len(prices))))
        stock = stock / self._unit
        cuts = np.maximum(1, np.ceil(expected / _STEP_DEMAND * forecast.poisson)).astype(np.int64)
        first_step = offsets(cuts)
        starts = offsets(_level_counts(problem, stock, first_step[-1]))
        values = np.zeros((first_step[-1] + 1, starts[-1]))
        probabilities, refined = self._scratch(values.shape)
        probabilities[0], refined[-1] = 0, 0
        probabilities[0, starts[1:] - 1] = 1

        rows, lengths = np.repeat(forecast.row[since:], cuts), np.repeat(1 / cuts, cuts)
        demand = StepDemand(rows, lengths, forecast.rates, forecast.types, _strides(forecast))
        arguments = (probabilities, starts, demand, self._claims, prices)
        sweep = self._sweep()
        sweep(FIRST, values, *arguments)
        for _ in range(rounds if len(problem.capacity) > 1 else 0):
            sweep(FORWARD, values, *arguments)
            sweep(BACK, refined, *arguments)
            values += refined
            values /= 2
        return ResourceTables(values, starts, since, first_step, expected)

    def assign(self, batch_index: Ints, tables: ResourceTables) -> None:
        self._tables |= dict.fromkeys(batch_index.tolist(), tables)

    def loss(self, requests: Requests) -> Floats:
        """[B, p] Σ_i v_i(S_i) − v_i(S_i − a_oi), in the step after this request's."""
        from rabbi_cli.policies.decomposition.resource_sweep import look_up

        tables = map(self._tables.__getitem__, requests.batch_index.tolist())
        times = requests.period.tolist(), requests.number_in_period.tolist()
        amounts = np.rint(requests.amounts / self._unit[requests.resource_index])
        uses = requests.stock / self._unit, requests.resource_index, amounts
        return np.where(requests.feasible, list(map(look_up, tables, *times, *uses)), np.inf)

    def _use(self, problem: Problem) -> None:
        self._unit = problem.amount_unit
        self._problem = problem.in_units(self._unit)
        self._claims = _claims_of(self._problem)

    def _sweep(self) -> Callable[..., None]:
        if (customers := self._problem.dynamics.customers) is None:
            from rabbi_cli.policies.decomposition.resource_sweep import sweep

            return sweep
        from rabbi_cli.policies.decomposition.offer_sweep import sweep_offers

        search = search_arrays(customers, self._problem.has_option.shape[1])
        return lambda *arguments: sweep_offers(*arguments, search)

    def _scratch(self, shape: tuple[int, ...]) -> Floats:
        """Return two reused arrays of this shape. Allocating takes a fifth of a plan's time."""
        if len(self._memory) < (size := 2 * math.prod(shape)):
            self._memory = np.empty(size)
        return self._memory[:size].reshape(2, *shape)


def _claims_of(problem: Problem) -> Claims:
    amounts = np.minimum(problem.amounts, _MAX_AMOUNT).astype(np.int64)
    used, base = amounts > 0, _MAX_AMOUNT + 1
    distinct, claim = np.unique(
        (problem.resource_index * base + amounts)[used], return_inverse=True
    )
    of_option = np.full(used.shape, -1)
    of_option[used] = claim
    resources, sizes = np.divmod(distinct, base)
    variance = np.zeros(len(problem.reward))
    return Claims(problem.first_option, problem.reward, of_option, resources, sizes, variance)


def _level_counts(problem: Problem, stock: Floats, steps: float) -> Ints:
    """[d] the number of stock levels, ignoring stock that one request per step couldn't use up."""
    return np.minimum(np.floor(stock + ROUNDING), problem.max_amount * steps).astype(np.int64) + 1


def _strides(forecast: Forecast) -> Ints:
    """Return each type's stride in steps.

    A smoothed rate changes slowly, so a rare type is visited only every second or fourth step.
    """
    if not forecast.smooth:
        return np.ones(len(forecast.types), np.int64)
    totals = forecast.rates.sum(axis=1, keepdims=True)
    peak = (forecast.rates / np.maximum(totals / _STEP_DEMAND * forecast.poisson, 1)).max(axis=0)
    return 2 ** ((peak < _RARE).astype(np.int64) + (peak < _RARE / 2))
