"""The tables of `decomposition`: v_i(t, x) for each resource i and level x."""

import math
from typing import NamedTuple

import numpy as np

from rabbi_cli.estimation.forecast import Forecast
from rabbi_cli.model.arrays import Floats, Ints, offsets
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests

#: A period of a log is cut into steps that expect at most this many requests.
_STEP_DEMAND = 0.25
#: A type is rare if no step expects this many of its requests.
_RARE = 0.04


def level_counts(problem: Problem, stock: Floats, steps: int) -> Ints:
    """[d] how many levels matter: stock beyond what a request in each step can take doesn't."""
    return np.minimum(np.floor(stock + 1e-9), problem.max_amount * steps).astype(np.int64) + 1


class _Values(NamedTuple):
    values: Floats  #: [steps + 1, levels], with the resources' levels side by side
    starts: Ints  #: [d + 1] where each resource's levels start
    since: int
    first_step: Ints  #: of each period from `since` on
    expected: Floats  #: requests in each of those periods


class ResourceValues:
    """The first sweep prices the other resources at the LP's duals. Each further round follows the
    resulting policy forward, to find how likely each level is at each time, and sweeps back with
    the mean and spread of the others' marginal values there. Rounds are averaged, to settle.
    """

    def __init__(self, problem: Problem, episodes: int) -> None:
        self._problem = problem
        self._tables: dict[int, _Values] = {}
        self._memory = np.empty(0)
        self._table_of = np.zeros(episodes, np.int64)
        # A claim is an amount of a resource. Options that make the same one share its arithmetic.
        self._amounts = np.minimum(problem.amounts, 2**40).astype(np.int64)
        used = self._amounts > 0
        pairs = np.column_stack([problem.resource_index[used], self._amounts[used]])
        distinct, claim = np.unique(pairs, axis=0, return_inverse=True)
        self._claims = np.full(used.shape, -1)
        self._claims[used] = claim.ravel()
        self._resources, self._sizes = np.ascontiguousarray(distinct.T)

    def plan(
        self,
        episodes: Ints,
        forecast: Forecast,
        since: int,
        stock: Floats,
        prices: Floats,
        rounds: int,
    ) -> None:
        from rabbi_cli.estimation.kernels.resource_sweep import BACK, FIRST, FORWARD, sweep

        problem, expected = self._problem, forecast.totals(since)
        cuts = np.maximum(1, np.ceil(expected / _STEP_DEMAND * forecast.poisson)).astype(np.int64)
        first_step = offsets(cuts)
        starts = offsets(level_counts(problem, stock, first_step[-1]))
        values = np.zeros((first_step[-1] + 1, starts[-1]))
        odds, refined = self._scratch(values.shape)
        odds[0], refined[-1] = 0, 0
        odds[0, starts[1:] - 1] = 1
        demand = (np.repeat(forecast.row[since:], cuts), np.repeat(1 / cuts, cuts), forecast.rates)
        options = (
            _strides(forecast),
            forecast.types,
            problem.first_option,
            problem.reward,
            self._claims,
        )
        arguments = (odds, starts, *demand, *options, self._resources, self._sizes, prices)

        sweep(FIRST, values, *arguments)
        for _ in range(rounds if len(problem.capacity) > 1 else 0):
            sweep(FORWARD, values, *arguments)
            sweep(BACK, refined, *arguments)
            values += refined
            values /= 2
        key = int(episodes[0]) if len(episodes) == 1 else -1
        self._tables[key] = _Values(values, starts, since, first_step, expected)
        self._table_of[episodes] = key

    def _scratch(self, shape: tuple[int, ...]) -> Floats:
        """Two arrays of this shape. Fresh memory for each plan would take a fifth of its time."""
        if len(self._memory) < (size := 2 * math.prod(shape)):
            self._memory = np.empty(size)
        return self._memory[:size].reshape(2, *shape)

    def loss(self, step: Requests) -> Floats:
        """[B, p] Σ_i v_i(S_i) − v_i(S_i − a_oi), in the step after this request's."""
        from rabbi_cli.estimation.kernels.resource_sweep import look_up

        loss, problem = np.empty(step.options.shape), self._problem
        keys = self._table_of[step.episode].tolist()
        for row, key in enumerate(keys):
            request = (step.period[row], step.seen[row], step.stock[row], step.options[row])
            look_up(loss[row], *self._tables[key], *request, problem.resource_index, self._amounts)
        return np.where(step.fits, loss, np.inf)


def _strides(forecast: Forecast) -> Ints:
    """A smoothed rate changes slowly, so a rare type needs only every second or fourth step."""
    totals = forecast.rates.sum(axis=1, keepdims=True)
    step = np.maximum(totals / _STEP_DEMAND * forecast.poisson, 1)
    most = (forecast.rates / step).max(axis=0)
    return (
        2 ** ((most < _RARE).astype(np.int64) + (most < _RARE / 2))
        if forecast.smooth
        else np.ones(len(most), np.int64)
    )
