"""RABBI's LP for problems with per-request values and no reusable stock.

The LP has a type for each distinct request in the history, and one more for the current request,
with a demand of 1. If the current request equals one in the history, it adds to that request's
demand instead.
"""

from functools import cache

import numpy as np

from rabbi_cli.forecasting.demand import DemandBatch
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.per_request_values import seen_values
from rabbi_cli.forecasting.sample import Sample
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.episode_programs import CurrentOptions, EpisodeProgram, EpisodePrograms
from rabbi_cli.relaxations.objective import perturbed, perturbed_for_requests, worthless
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.relaxations.program import AllocationProgram
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.arrays import Floats, Ints, in_rows, padded, sums_by
from rabbi_cli.support.streams import jitter


class SampledLP:
    """Keeps a warm-started model for each episode."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem, self._solver = problem, solver
        self._models: _Models | None = None

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        self._models = self._models or _Models(self._problem, history, self._solver)
        return self._models.planned(requests)


class _Models:
    """The models of a batch. Each array has a row for each episode."""

    def __init__(self, problem: Problem, history: History, solver: SolverName) -> None:
        self._problem, options = problem, problem.has_option.shape[1]
        self._samples = samples = history.for_each(history.sample)
        self._noise, self._size = jitter(np.arange(options), 3), max(map(len, samples))
        self._demand = None if history.exact else DemandBatch([s.demand(1) for s in samples])
        #: Whether all requests in each history differ, so that its entries are also its types.
        self._distinct = not history.exact and all(
            np.array_equal(s.demand(1).types, np.arange(len(s))) for s in samples
        )
        self._scale = np.array([sample.problem.reward.max(initial=0) for sample in samples])
        self._first_option = padded([sample.problem.first_option for sample in samples])
        self._programs = EpisodePrograms(
            history.for_each(lambda index: _program(samples[index])),
            solver,
            (options, problem.amounts.shape[1]),
            spare_rows=0,
        )

    def planned(self, requests: Requests) -> PlannedActions:
        index, has_option = requests.batch_index, self._problem.has_option.take(requests.type, 0)
        demand = self._remaining(index, requests.period, requests.number_in_period + 1)
        keys = seen_values(self._problem, requests).keys(requests.type)
        pairs = zip(index.tolist(), keys, strict=True)
        equal = np.array([self._samples[episode].find(key) for episode, key in pairs])
        known, total = np.flatnonzero(equal >= 0), np.ones(len(index))
        demand[known, equal[known]] += 1
        total[known] = demand[known, equal[known]]

        amounts, rewards = requests.amounts, requests.rewards
        adds = amounts.min(axis=2) < 0
        objective = perturbed_for_requests(rewards, self._scale[index], self._noise, adds)
        usable = has_option & ~worthless(rewards, adds) & (equal < 0)[:, None]
        past, y = self._programs.solve(
            index,
            requests.stock,
            demand,
            CurrentOptions(objective, requests.resource_index, amounts, usable),
        )
        if len(known):
            columns = self._first_option[index[known], equal[known], None] + np.arange(y.shape[1])
            y[known] = in_rows(past[known], columns * has_option[known]) * has_option[known]
        return PlannedActions.of_options(requests, y, total)

    def _remaining(self, batch_index: Ints, period: Ints, arrived: Ints) -> Floats:
        """[B, N] the result of `Sample.remaining` for each episode."""
        if self._demand is None:
            remaining = cache(self._samples[0].remaining)
            return np.array(list(map(remaining, period.tolist(), arrived.tolist())))
        rates, _ = self._demand.since(batch_index, period, arrived)
        if self._distinct:
            return rates
        rows = np.arange(0, size := len(rates) * self._size, self._size)[:, None]
        return sums_by(self._demand.types[batch_index] + rows, rates, size).reshape(len(rates), -1)


def _program(sample: Sample) -> EpisodeProgram:
    problem = sample.problem
    scale, adds = float(problem.reward.max(initial=0)), problem.option_adds
    objective = perturbed(problem.reward, scale or 1, jitter(problem.tie_keys), adds)
    return EpisodeProgram(
        AllocationProgram.static(problem), objective, ~worthless(problem.reward, adds)
    )
