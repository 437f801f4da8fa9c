"""The time-indexed LP that a policy re-solves when stock is reusable."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.demand import Demand, DemandBatch
from rabbi_cli.forecasting.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.episode_programs import CurrentOptions, EpisodeProgram, EpisodePrograms
from rabbi_cli.relaxations.objective import (
    LARGEST_COST,
    in_solver_units,
    perturbed,
    perturbed_for_requests,
    perturbed_stock,
    power_of_ten,
    small_amounts,
)
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.relaxations.program import MAX_NONZEROS, AllocationProgram, timed_nonzeros
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.arrays import Bools, Floats, Ints, in_rows, padded, sums_by
from rabbi_cli.support.errors import EpisodeError
from rabbi_cli.support.streams import jitter

#: With per-request values, a model's expected demand is represented by this many sampled requests
#: for each expected request.
LP_ENTRIES_PER_REQUEST = 8
#: The period of padding rows, which is always in the past.
_NEVER = -1


class TimedLP:
    """Keeps a warm-started model for each episode, with an entry wherever its history has demand.

    Past periods stay in the model, with no demand and no stock. The current request gets its own
    columns if it has per-request values, or if it is counted and the history has no entry for it.
    """

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem, self._solver = problem, solver
        self._models: dict[bool, _Models] = {}

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        """Return y for each request's options, summed over periods [B, p], and its type's Z [B]."""
        counted = count_current or any(self._problem.own_values)
        if counted not in self._models:
            self._models[counted] = _Models(
                self._problem, history, self._solver, counted, break_ties=True
            )
        models = self._models[counted]
        demand, total, needs_columns = models.remaining_demand(requests)
        y: Floats = np.zeros(requests.options.shape)
        # A type without demand has y = 0 in any plan.
        if total.all():
            y = models.solve(requests, demand, needs_columns)
        elif len(rows := total.nonzero()[0]):
            y[rows] = models.solve(requests.subset(rows), demand[rows], needs_columns[rows])
        return PlannedActions.of_options(requests, y, total)


class TimedCosts:
    """The duals of the same LP, with the true rewards and without the current request."""

    def __init__(self, problem: Problem, history: History, solver: SolverName) -> None:
        entries = len(_problem_and_entries(problem, history, 0)[1].periods)
        if (count := timed_nonzeros(problem, entries)) > MAX_NONZEROS:
            raise EpisodeError(
                None,
                f"`costs` needs a time-indexed LP with {count:.1e} entries (limit "
                f"{MAX_NONZEROS:.0e}); use fewer traces or a shorter horizon",
            )
        self._models = _Models(problem, history, solver, counted=False, break_ties=False)

    def option_costs(self, requests: Requests) -> Floats:
        """[B, p] the sum of the duals over the resources and periods that each option occupies."""
        return self._models.option_costs(requests)


class _Model(NamedTuple):
    """One episode's LP."""

    entries: Demand
    episode: EpisodeProgram
    scale: float  #: the reward that sets the LP's scale, or 0
    small_amounts: Floats  #: [d] the amounts by which its stock is perturbed


class _Models:
    """The models of a batch. Each array has a row for each episode."""

    def __init__(
        self,
        problem: Problem,
        history: History,
        solver: SolverName,
        counted: bool,
        break_ties: bool,
    ) -> None:
        self._problem, self._counted, self._break_ties = problem, counted, break_ties
        self._fixed_values = not any(problem.own_values)
        models = history.for_each(partial(self._model, history))
        entries, episodes, scales, amounts = zip(*models, strict=True)
        self._scale, self._small_amounts = np.array(scales), np.array(amounts)
        self._demand = DemandBatch(entries)
        programs = [episode.program for episode in episodes]
        self._row_resource = padded([program.row_resource for program in programs])
        self._row_period = padded(list(map(_periods_of_used_rows, programs)), _NEVER)
        options, resources = problem.has_option.shape[1], len(problem.resources)
        #: [episodes, d + 1] where each resource's rows start.
        self._first_row = np.array(
            [p.row_resource.searchsorted(np.arange(resources + 1)) for p in programs]
        )
        self._max_rows = int(np.diff(self._first_row).max())
        current = options * counted, problem.amounts.shape[1] * (1 + self._max_rows)
        self._programs = EpisodePrograms(episodes, solver, current, resources * counted)
        #: All the stock that is in use is returned within this many periods.
        self._return_horizon = problem.horizon
        if not (problem.hidden_durations or problem.own_values.durations):
            self._return_horizon = problem.longest_return + 1

    def _model(self, history: History, batch_index: int) -> _Model:
        problem, entries = _problem_and_entries(self._problem, history, batch_index)
        program = AllocationProgram.of(problem, entries.periods, entries.types)
        rewards, keys = problem.reward[program.option], problem.tie_keys[program.option]
        scale = float((problem.reward if problem.types_declared else rewards).max(initial=0))
        if scale and not problem.types_declared:
            scale = float(power_of_ten(np.array(scale)))
        if self._break_ties:
            noise = jitter(keys * problem.horizon + entries.periods[program.entry])
            objective = perturbed(rewards, scale or 1, noise)
        else:
            objective = in_solver_units(rewards, scale or 1)
        present = np.bincount(entries.types, minlength=len(problem.types)) > 0
        episode = EpisodeProgram(program, objective, objective > 0)
        return _Model(entries, episode, scale, small_amounts(problem, present[None])[0])

    def remaining_demand(self, requests: Requests) -> tuple[Floats, Floats, Bools]:
        """Return the remaining demand of each entry [B, entries] and of each request's type [B].

        The third result [B] says which requests need their own columns.
        """
        index, arrived = requests.batch_index, requests.number_in_period + self._counted
        demand, now = self._demand.since(index, requests.period, arrived)
        if not self._fixed_values:
            return demand, np.ones(len(index)), np.ones(len(index), bool)
        same = self._demand.types.take(index, axis=0) == requests.type[:, None]
        needs_columns = np.zeros(len(index), bool)
        if self._counted:
            demand += (matching := now & same)
            needs_columns = ~matching.any(axis=1)
        return demand, np.einsum("be,be->b", demand, same) + needs_columns, needs_columns

    def solve(self, requests: Requests, demand: Floats, needs_columns: Bools) -> Floats:
        """[B, p] the optimal y for each request's options."""
        index, problem = requests.batch_index, self._problem
        wait, stock = self._row_stock(requests)
        current = None
        if self._counted:
            current, stock = self._current_options(requests, needs_columns, wait, stock)
        y, current_y = self._programs.solve(index, stock, demand, current)
        if not self._fixed_values:
            return current_y
        options = len(problem.reward)
        slots = self._programs.option.take(index, axis=0) + options * np.arange(len(y))[:, None]
        by_option = sums_by(slots, y, len(y) * options).reshape(len(y), options)
        y = in_rows(by_option, requests.options) * problem.has_option.take(requests.type, axis=0)
        return y + current_y if self._counted else y

    def option_costs(self, requests: Requests) -> Floats:
        """[B, p] the value of each option's amounts, at the duals of the rows that it occupies."""
        index = requests.batch_index
        demand, _ = self._demand.since(index, requests.period, requests.number_in_period)
        wait, stock = self._row_stock(requests)
        row_amounts = self._small_amounts[index[:, None], self._row_resource[index]]
        duals = self._programs.prices(index, perturbed_stock(stock, row_amounts), demand)
        prices = duals * (self._scale[index, None] / LARGEST_COST)
        rows, amounts = self._later_uses(requests, wait)
        return (in_rows(prices, rows) * amounts).sum(axis=2)

    def _row_stock(self, requests: Requests) -> tuple[Ints, Floats]:
        """[B, rows] the periods until each stock row's period, and the stock that is free then."""
        index = requests.batch_index
        wait = self._row_period.take(index, axis=0) - requests.period[:, None]
        periods = min(self._return_horizon, self._problem.horizon - int(requests.period.min()))
        outlook = requests.outlook(index, periods)
        resource = self._row_resource.take(index, axis=0)
        position = np.clip(wait, 0, periods - 1) * outlook.shape[2] + resource
        return wait, in_rows(outlook, position) * (wait >= 0)

    def _current_options(
        self, requests: Requests, needs_columns: Bools, wait: Ints, stock: Floats
    ) -> tuple[CurrentOptions, Floats]:
        """Return the current requests' columns, and the stock with the spare rows prepended.

        There is a spare row for each resource in the current period, since the LP may lack one.
        """
        problem, resources, amounts = self._problem, requests.resource_index, requests.amounts
        keys = problem.tie_keys[requests.options] * problem.horizon + requests.period[:, None]
        noise = jitter(keys, family=0 if self._fixed_values else 3)
        objective = perturbed_for_requests(
            requests.rewards, self._scale[requests.batch_index], noise
        )
        # These rows are scaled here, since a solver can't scale a row that has only these columns.
        size: Floats = np.zeros(requests.stock.shape)
        np.maximum.at(size, (np.arange(len(size))[:, None, None], resources), amounts)
        size[size == 0] = np.inf
        later_rows, later = self._later_uses(requests, wait)
        rows = np.concatenate([resources, size.shape[1] + later_rows], axis=2)
        entries = np.concatenate([amounts / in_rows(size, resources), later], axis=2)
        stock = np.concatenate([np.minimum(requests.stock / size, 2), stock], axis=1)
        usable = (objective > 0) & needs_columns[:, None]
        return CurrentOptions(objective, rows, entries, usable), stock

    def _later_uses(self, requests: Requests, wait: Ints) -> tuple[Ints, Floats]:
        """[B, p, k] the LP's rows for each option's resources, and its amounts in those rows."""
        first_row, problem = self._first_row.take(requests.batch_index, axis=0), self._problem
        first, stop = (in_rows(first_row, requests.resource_index + n)[..., None] for n in (0, 1))
        rows, shape = first + np.arange(self._max_rows), (*requests.options.shape, -1)
        amounts = (requests.amounts[..., None] * (rows < stop)).reshape(shape)
        wait = in_rows(wait, rows := np.minimum(rows, stop - 1).reshape(shape))
        if requests.durations is None:
            options = requests.options[:, :, None]
            lasting = problem.survival(options, np.arange(wait.max(initial=0) + 1))
            lasting *= np.arange(lasting.shape[2]) < problem.longest_duration[options]
            held = np.take_along_axis(lasting, np.maximum(wait, 0), axis=2)
        else:
            held = 1.0 * (wait < requests.durations[:, :, None])
        return rows, amounts * held * (wait >= 0)


def _problem_and_entries(
    problem: Problem, history: History, batch_index: int
) -> tuple[Problem, Demand]:
    """Return an episode's demand, and the problem with fixed values whose types it refers to."""
    if not any(problem.own_values):
        return problem, history.demand(batch_index)
    sample = history.sample(batch_index)
    return sample.problem, sample.demand(LP_ENTRIES_PER_REQUEST)


def _periods_of_used_rows(program: AllocationProgram) -> Ints:
    entries = np.bincount(program.matrix.indices, minlength=len(program.row_period))
    return np.where(entries[: len(program.row_period)], program.row_period, _NEVER)
