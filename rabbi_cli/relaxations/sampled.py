"""RABBI's LP where requests have their own values.

It has a type for each distinct request of the history, and one more for the request at hand, whose
demand is 1. A request that equals one of the history's adds to that one's demand instead.
"""

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.demand import Demand
from rabbi_cli.model.history import History
from rabbi_cli.model.own_values import seen_values, with_a_type_each
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.model.sample import Sample
from rabbi_cli.model.streams import jitter
from rabbi_cli.model.values import Values
from rabbi_cli.relaxations.objective import perturbed, worthless
from rabbi_cli.relaxations.planned import Planned
from rabbi_cli.relaxations.program import Program
from rabbi_cli.relaxations.timed import TimedModel
from rabbi_cli.solvers.choice import ScaledSolver
from rabbi_cli.solvers.protocol import ONE_WARM_START, SolverName

#: With durations, a model's expectation enters with this many requests for each that it expects.
LP_ENTRIES_PER_REQUEST = 8


class SampledLP:
    """Without durations: one warm model for each episode."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem, self._solver = problem, solver
        self._models: dict[int, _Model] = {}

    def planned(self, requests: Requests, history: History, count_current: bool) -> Planned:
        y, total = np.zeros(requests.options.shape), np.ones(len(requests))
        keys = seen_values(self._problem, requests).keys(requests.type)
        sizes, uses = np.diff(self._problem.first_option)[requests.type], requests.uses
        for row, index in enumerate(requests.batch_index.tolist()):
            sample, size = history.sample(index), sizes[row]
            if index not in self._models:
                self._models[index] = _Model(sample, self._solver, requests.options.shape[1])
            demand = sample.remaining(requests.period[row], requests.number_in_period[row] + 1)
            model, stock = self._models[index], requests.stock[row]
            if (equal := sample.find(keys[row])) is not None:
                total[row] = demand[equal] = demand[equal] + 1
                y[row, :size] = model.plan_for_type(stock, demand, equal)
            elif size:
                options = requests.rewards[row, :size], uses[row, :size]
                y[row, :size] = model.plan_for_new(stock, demand, *options)
        return Planned.of_options(requests, y, total)


class _Model:
    """The last p columns are the options of the request at hand. Several share the last row."""

    def __init__(self, sample: Sample, solver: SolverName, options: int) -> None:
        self._problem = problem = sample.problem
        self._program, self._options = Program.static(problem), options
        self._scale = float(problem.reward.max(initial=0))
        adds = problem.option_adds
        objective = perturbed(problem.reward, self._scale or 1, jitter(problem.tie_keys), adds)
        self._worthless = np.flatnonzero(worthless(problem.reward, adds))
        self._own_noise, self._own_row = jitter(np.arange(options), 3), np.ones(int(options > 1))
        own = sparse.csc_array(np.ones((len(self._own_row), options)))
        matrix = sparse.csc_array(sparse.block_diag([self._program.matrix, own], format="csc"))
        self._solver = ScaledSolver(solver, np.append(objective, np.zeros(options)), matrix)

    def plan_for_type(self, stock: Floats, demand: Floats, type: int) -> Floats:
        first, last = self._problem.first_option[type : type + 2]
        return self._solve(stock, demand, np.zeros(self._options))[first:last]

    def plan_for_new(self, stock: Floats, demand: Floats, rewards: Floats, uses: Floats) -> Floats:
        """For a request with these rewards [options] and uses [options, d]."""
        size, adds = len(rewards), uses.min(axis=1) < 0
        scale = self._scale or np.abs(rewards).max() or 1
        objective = perturbed(rewards, scale, self._own_noise[:size], adds)
        self._solver.replace_last_columns(objective, uses)
        upper = np.zeros(self._options)
        upper[-size:] = ~worthless(rewards, adds)
        return self._solve(stock, demand, upper)[-size:]

    def _solve(self, stock: Floats, demand: Floats, own_upper: Floats) -> Floats:
        rhs, upper = self._program.bounds(stock, demand)
        upper[self._worthless] = 0
        rhs, upper = np.concatenate([rhs, self._own_row]), np.concatenate([upper, own_upper])
        return self._solver.solve(rhs[None], upper[None], ONE_WARM_START).x[0]


class SampledTimedLP:
    """With durations: a time-indexed LP that is built for each request."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem, self._solver = problem, solver
        self._demands: dict[int, Demand] = {}

    def planned(self, requests: Requests, history: History, count_current: bool) -> Planned:
        problem, y = self._problem, np.zeros(requests.options.shape)
        seen, sizes = seen_values(problem, requests), np.diff(problem.first_option)[requests.type]
        for row in np.flatnonzero(sizes).tolist():
            index, period = int(requests.batch_index[row]), int(requests.period[row])
            later = self._demand(history, index).since(period, requests.number_in_period[row] + 1)
            sample, at_hand = history.sample(index), slice(row, row + 1)
            types: Ints = np.append(requests.type[at_hand], sample.types[later.types])
            values = Values.joined([seen.take(at_hand), sample.values.take(later.types)])
            entries = Demand(
                np.append(period, later.periods), np.arange(len(types)), np.append(1, later.rates)
            )
            model = TimedModel(with_a_type_each(problem, types, values), self._solver, entries)
            outlook = requests.outlook(index, problem.horizon - period)
            y[row, : sizes[row]] = model.solve(period, outlook, entries.rates)[: sizes[row]]
        return Planned.of_options(requests, y, np.ones(len(requests)))

    def _demand(self, history: History, batch_index: int) -> Demand:
        if (key := 0 if history.exact else batch_index) not in self._demands:
            self._demands[key] = history.sample(key).demand(LP_ENTRIES_PER_REQUEST)
        return self._demands[key]
