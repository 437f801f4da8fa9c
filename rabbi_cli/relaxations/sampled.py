"""RABBI's LP for problems with per-request values and no reusable stock.

The LP has a type for each distinct request in the history, and one more for the current request,
with a demand of 1. If the current request equals one in the history, it adds to that request's
demand instead.
"""

from functools import cache

import numpy as np

from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.per_request_values import seen_values
from rabbi_cli.forecasting.sample import Sample
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.episode_programs import (
    CurrentOptions,
    EpisodeProgram,
    EpisodePrograms,
)
from rabbi_cli.relaxations.objective import (
    OWN_VALUES_NOISE,
    perturbed,
    perturbed_for_requests,
    worthless,
)
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.relaxations.program import AllocationProgram
from rabbi_cli.solvers.protocol import RequestShape, SolverName
from rabbi_cli.support.arrays import Bools, Ints, in_rows, padded
from rabbi_cli.support.streams import jitter


class SampledLP:
    """Keeps a warm-started model for each episode."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem = problem
        self._solver = solver
        self._models: _Models | None = None

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        if self._models is None:
            self._models = _Models(self._problem, history, self._solver)
        return self._models.planned(requests, history)


class _Models:
    """The models of a batch. Each array has a row for each episode."""

    def __init__(self, problem: Problem, history: History, solver: SolverName) -> None:
        self._problem = problem
        samples = history.for_each(history.sample)
        self._samples = samples
        self._scale = np.array([sample.problem.reward.max(initial=0) for sample in samples])
        self._first_option = padded([sample.problem.first_option for sample in samples])

        current = RequestShape(problem.has_option.shape[1], problem.amounts.shape[1])
        self._noise = jitter(np.arange(current.columns), OWN_VALUES_NOISE)
        # Episodes that share a sample share its program.
        episodes = list(map(cache(_program), samples))
        self._programs = EpisodePrograms(episodes, solver, current, spare_rows=0)

    def planned(self, requests: Requests, history: History) -> PlannedActions:
        """Return y for each request's options, and the demand for requests that equal it."""
        index = requests.batch_index
        has_option = self._problem.has_option.take(requests.type, axis=0)
        demand = history.remaining_in_samples(requests)

        # A request that is in the history adds to that type's demand, and needs no columns.
        equal_type = self._equal_types(requests)
        is_new = equal_type < 0
        seen = np.flatnonzero(~is_new)
        seen_type = equal_type[seen]
        demand[seen, seen_type] += 1
        own_demand = np.ones(len(index))
        own_demand[seen] = demand[seen, seen_type]

        current = self._current_options(requests, has_option & is_new[:, None])
        history_y, y = self._programs.solve(index, requests.stock, demand, current)
        if len(seen):
            first_column = self._first_option[index[seen], seen_type]
            columns = np.where(has_option[seen], first_column[:, None] + np.arange(y.shape[1]), 0)
            y[seen] = np.where(has_option[seen], in_rows(history_y[seen], columns), 0.0)
        return PlannedActions.of_options(requests, y, own_demand)

    def _equal_types(self, requests: Requests) -> Ints:
        """[B] the type in the episode's sample that equals each request, or −1."""
        keys = seen_values(self._problem, requests).keys(requests.type)
        pairs = zip(requests.batch_index.tolist(), keys, strict=True)
        return np.array([self._samples[index].find(key) for index, key in pairs])

    def _current_options(self, requests: Requests, needs_column: Bools) -> CurrentOptions:
        adds = requests.amounts.min(axis=2) < 0
        scales = self._scale[requests.batch_index]
        objective = perturbed_for_requests(requests.rewards, scales, self._noise, adds)
        usable = needs_column & ~worthless(requests.rewards, adds)
        return CurrentOptions(objective, requests.resource_index, requests.amounts, usable)


def _program(sample: Sample) -> EpisodeProgram:
    problem = sample.problem
    scale = float(problem.reward.max(initial=0))
    adds = problem.option_adds
    objective = perturbed(problem.reward, scale or 1, jitter(problem.tie_keys), adds)
    usable = ~worthless(problem.reward, adds)
    return EpisodeProgram(AllocationProgram.static(problem), objective, usable)
