"""The time-indexed LP that a policy re-solves when stock is reusable."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.demand import Demand, DemandBatch
from rabbi_cli.forecasting.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.relaxations.episode_programs import (
    CurrentOptions,
    EpisodeProgram,
    EpisodePrograms,
)
from rabbi_cli.relaxations.objective import (
    LARGEST_COST,
    OWN_VALUES_NOISE,
    in_solver_units,
    perturbed,
    perturbed_for_requests,
    perturbed_stock,
    power_of_ten,
    small_amounts,
)
from rabbi_cli.relaxations.planned import PlannedActions, without_padding
from rabbi_cli.relaxations.program import MAX_NONZEROS, AllocationProgram, timed_nonzeros
from rabbi_cli.solvers.protocol import RequestShape, SolverName
from rabbi_cli.support.arrays import Bools, Floats, Ints, in_rows, padded, sums_in_rows
from rabbi_cli.support.errors import EpisodeError
from rabbi_cli.support.streams import jitter

#: With per-request values, a model's expected demand is represented by this many sampled requests
#: for each expected request.
LP_ENTRIES_PER_REQUEST = 8
#: The period of padding rows, which is always in the past.
_NEVER = -1
#: A spare row's stock is capped at this, in units in which a request takes at most 1.
_AMPLE_STOCK = 2


class TimedLP:
    """Keeps a warm-started model for each episode, with an entry wherever its history has demand.

    Past periods stay in the model, with no demand and no stock. The current request gets its own
    columns if it has per-request values, or if it is counted and the history has no entry for it.
    """

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        self._problem = problem
        self._solver = solver
        self._has_own_values = problem.has_own_values
        #: The models, by whether they count the current request.
        self._models: dict[bool, _Models] = {}

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        """Return y for each request's options, summed over periods [B, p], and its type's Z [B]."""
        counted = count_current or self._has_own_values
        if counted not in self._models:
            episodes = history.for_each(partial(self._episode, history))
            self._models[counted] = _Models(self._problem, episodes, self._solver, counted)
        if self._has_own_values:
            return self._planned_for_own_values(self._models[counted], requests)
        return self._planned_for_types(self._models[counted], requests)

    def _episode(self, history: History, batch_index: int) -> "_Episode":
        problem, entries = _problem_and_entries(self._problem, history, batch_index)
        return _Episode.of(problem, entries, break_ties=True)

    def _planned_for_own_values(self, models: "_Models", requests: Requests) -> PlannedActions:
        """Each request is a type of its own, with a demand of 1."""
        arrived = requests.number_in_period + 1
        demand, _ = models.demand.since(requests.batch_index, requests.period, arrived)
        needs_columns = np.ones(len(requests), bool)
        _, y = models.solve(requests, demand, needs_columns, OWN_VALUES_NOISE)
        return PlannedActions.of_options(requests, y, np.ones(len(requests)))

    def _planned_for_types(self, models: "_Models", requests: Requests) -> PlannedActions:
        index = requests.batch_index
        arrived = requests.number_in_period + 1 if models.counted else requests.number_in_period
        demand, is_now = models.demand.since(index, requests.period, arrived)
        is_same_type = models.demand.types.take(index, axis=0) == requests.type[:, None]
        needs_columns = np.zeros(len(index), bool)
        if models.counted:
            is_current = is_now & is_same_type
            demand += is_current
            needs_columns = ~is_current.any(axis=1)
        type_demand = np.einsum("be,be->b", demand, is_same_type) + needs_columns

        # A type without demand has y = 0 in any plan.
        if type_demand.all():
            y = self._type_plan(models, requests, demand, needs_columns)
        else:
            y = np.zeros(requests.options.shape)
            (rows,) = type_demand.nonzero()
            if len(rows):
                in_demand = requests.subset(rows)
                y[rows] = self._type_plan(models, in_demand, demand[rows], needs_columns[rows])
        return PlannedActions.of_options(requests, y, type_demand)

    def _type_plan(
        self, models: "_Models", requests: Requests, demand: Floats, needs_columns: Bools
    ) -> Floats:
        """[B, p] the optimal y for the options of each request's type, summed over the periods."""
        by_column, current_y = models.solve(requests, demand, needs_columns)
        column_option = models.programs.option.take(requests.batch_index, axis=0)
        by_option = sums_in_rows(column_option, by_column, len(self._problem.reward))
        y = without_padding(self._problem, requests, in_rows(by_option, requests.options))
        return y + current_y if models.counted else y


class TimedCosts:
    """The duals of the same LP, with the true rewards and without the current request."""

    def __init__(self, problem: Problem, history: History, solver: SolverName) -> None:
        _, first_entries = _problem_and_entries(problem, history, 0)
        nonzeros = timed_nonzeros(problem, len(first_entries.periods))
        if nonzeros > MAX_NONZEROS:
            raise EpisodeError(
                None,
                f"`costs` needs a time-indexed LP with {nonzeros:.1e} entries (limit "
                f"{MAX_NONZEROS:.0e}); use fewer traces or a shorter horizon",
            )

        def episode(batch_index: int) -> _Episode:
            fixed_problem, entries = _problem_and_entries(problem, history, batch_index)
            return _Episode.of(fixed_problem, entries, break_ties=False)

        self._models = _Models(problem, history.for_each(episode), solver, counted=False)

    def option_costs(self, requests: Requests) -> Floats:
        """[B, p] the sum of the duals over the resources and periods that each option occupies."""
        return self._models.option_costs(requests)


def _problem_and_entries(
    problem: Problem, history: History, batch_index: int
) -> tuple[Problem, Demand]:
    """Return an episode's demand, and the problem with fixed values whose types it refers to."""
    if not problem.has_own_values:
        return problem, history.demand(batch_index)
    entries = history.sample_demand(batch_index, LP_ENTRIES_PER_REQUEST)
    return history.sample(batch_index).problem, entries


class _Episode(NamedTuple):
    """One episode's LP, with the demand that it was built for."""

    entries: Demand
    lp: EpisodeProgram
    scale: float  #: the reward that sets the LP's scale, or 0
    small_amounts: Floats  #: [d] the amounts by which its stock is perturbed

    @classmethod
    def of(cls, problem: Problem, entries: Demand, break_ties: bool) -> "_Episode":
        program = AllocationProgram.of(problem, entries.periods, entries.types)
        rewards = problem.reward[program.option]
        scale = _reward_scale(problem, rewards)
        if break_ties:
            noise = _noise(problem, program.option, entries.periods[program.entry])
            objective = perturbed(rewards, scale or 1, noise)
        else:
            objective = in_solver_units(rewards, scale or 1)
        lp = EpisodeProgram(program, objective, usable=objective > 0)
        present = np.bincount(entries.types, minlength=len(problem.types)) > 0
        return cls(entries, lp, scale, small_amounts(problem, present[None])[0])


def _reward_scale(problem: Problem, rewards_in_demand: Floats) -> float:
    """Unless the types are declared, only those with demand may affect the LP's scale."""
    if problem.types_declared:
        return float(problem.reward.max(initial=0))
    largest = rewards_in_demand.max(initial=0)
    return float(power_of_ten(np.array(largest))) if largest else 0.0


def _noise(problem: Problem, options: Ints, periods: Ints, family: int = 0) -> Floats:
    """The noise that breaks ties, which differs for each pair of an option and a period."""
    pair_numbers = problem.tie_keys[options] * problem.horizon + periods
    return jitter(pair_numbers, family)


class _Models:
    """The models of a batch. Each array has a row for each episode."""

    def __init__(
        self, problem: Problem, episodes: Sequence[_Episode], solver: SolverName, counted: bool
    ) -> None:
        self._problem = problem
        #: Whether the LP has room for the current request.
        self.counted = counted
        self.demand = DemandBatch([episode.entries for episode in episodes])
        self._scale = np.array([episode.scale for episode in episodes])
        self._small_amounts = np.array([episode.small_amounts for episode in episodes])

        programs = [episode.lp.program for episode in episodes]
        resources = len(problem.resources)
        self._row_resource = padded([program.row_resource for program in programs])
        self._row_period = padded([_periods_of_used_rows(program) for program in programs], _NEVER)
        #: [episodes, d + 1] where each resource's rows start.
        self._first_row = np.array(
            [program.row_resource.searchsorted(np.arange(resources + 1)) for program in programs]
        )
        #: The most rows that one resource has.
        self._max_rows = int(np.diff(self._first_row).max())

        lps = [episode.lp for episode in episodes]
        if counted:
            # Each amount of an option is in a spare row, and in its resource's other rows.
            entries = problem.amounts.shape[1] * (1 + self._max_rows)
            current = RequestShape(problem.has_option.shape[1], entries)
            self.programs = EpisodePrograms(lps, solver, current, spare_rows=resources)
        else:
            self.programs = EpisodePrograms(lps, solver, RequestShape(0, 0), spare_rows=0)

        #: All the stock that is in use is returned within this many periods.
        self._return_horizon = problem.horizon
        if not (problem.hidden_durations or problem.own_values.durations):
            self._return_horizon = problem.longest_return + 1

    def solve(
        self, requests: Requests, demand: Floats, needs_columns: Bools, noise_family: int = 0
    ) -> tuple[Floats, Floats]:
        """Return y for the programs' columns, and y for the current requests' columns.

        `needs_columns` marks the requests that no entry of `demand` stands for.
        """
        index = requests.batch_index
        wait, stock = self._row_stock(requests)
        if not self.counted:
            return self.programs.solve(index, stock, demand, None)

        # There is a spare row for each resource in the current period, since the LP may lack one.
        # These rows are scaled here, since a solver can't scale a row that has only these columns.
        unit = _largest_amounts(requests)
        spare_stock = np.minimum(requests.stock / unit, _AMPLE_STOCK)
        spare_amounts = requests.amounts / in_rows(unit, requests.resource_index)
        later_rows, later_amounts = self._later_uses(requests, wait)
        spare_rows = unit.shape[1]
        rows = np.concatenate([requests.resource_index, spare_rows + later_rows], axis=2)
        amounts = np.concatenate([spare_amounts, later_amounts], axis=2)

        noise = _noise(self._problem, requests.options, requests.period[:, None], noise_family)
        objective = perturbed_for_requests(requests.rewards, self._scale[index], noise)
        usable = (objective > 0) & needs_columns[:, None]
        current = CurrentOptions(objective, rows, amounts, usable)
        stock = np.concatenate([spare_stock, stock], axis=1)
        return self.programs.solve(index, stock, demand, current)

    def option_costs(self, requests: Requests) -> Floats:
        """[B, p] the value of each option's amounts, at the duals of the rows that it occupies."""
        index = requests.batch_index
        demand, _ = self.demand.since(index, requests.period, requests.number_in_period)
        wait, stock = self._row_stock(requests)
        row_amounts = self._small_amounts[index[:, None], self._row_resource[index]]
        duals = self.programs.prices(index, perturbed_stock(stock, row_amounts), demand)
        prices = duals * (self._scale[index, None] / LARGEST_COST)
        rows, amounts = self._later_uses(requests, wait)
        return (in_rows(prices, rows) * amounts).sum(axis=2)

    def _row_stock(self, requests: Requests) -> tuple[Ints, Floats]:
        """[B, rows] the periods until each stock row's period, and the stock that is free then."""
        index = requests.batch_index
        wait = self._row_period.take(index, axis=0) - requests.period[:, None]
        periods_left = self._problem.horizon - int(requests.period.min())
        periods = min(self._return_horizon, periods_left)
        # Each episode's outlook is a table of periods by resources, which is read as one row.
        outlook = requests.outlook(index, periods)
        resource = self._row_resource.take(index, axis=0)
        position = np.clip(wait, 0, periods - 1) * outlook.shape[2] + resource
        return wait, np.where(wait >= 0, in_rows(outlook, position), 0.0)

    def _later_uses(self, requests: Requests, wait: Ints) -> tuple[Ints, Floats]:
        """[B, p, k] the LP's rows for each option's resources, and its amounts in those rows."""
        first_rows = self._first_row.take(requests.batch_index, axis=0)
        first = in_rows(first_rows, requests.resource_index)[..., None]
        stop = in_rows(first_rows, requests.resource_index + 1)[..., None]
        # A resource with fewer rows repeats its last one, with an amount of 0.
        padded_rows = first + np.arange(self._max_rows)
        shape = (*requests.options.shape, -1)
        rows = np.minimum(padded_rows, stop - 1).reshape(shape)
        amounts = np.where(padded_rows < stop, requests.amounts[..., None], 0.0).reshape(shape)
        return rows, amounts * self._still_held(requests, in_rows(wait, rows))

    def _still_held(self, requests: Requests, wait: Ints) -> Floats:
        """[B, p, k] the probability that each option holds its stock so many periods from now."""
        if requests.durations is not None:
            is_held = (wait >= 0) & (wait < requests.durations[:, :, None])
            return is_held.astype(float)
        options = requests.options[:, :, None]
        ages = np.arange(wait.max(initial=0) + 1)
        may_last = ages < self._problem.longest_duration[options]
        survival = np.where(may_last, self._problem.survival(options, ages), 0.0)
        held = np.take_along_axis(survival, np.maximum(wait, 0), axis=2)
        return np.where(wait >= 0, held, 0.0)


def _largest_amounts(requests: Requests) -> Floats:
    """[B, d] the most that an option takes of each resource, or infinity if none takes any."""
    largest = np.zeros(requests.stock.shape)
    row = np.arange(len(largest))[:, None, None]
    np.maximum.at(largest, (row, requests.resource_index), requests.amounts)
    largest[largest == 0] = np.inf
    return largest


def _periods_of_used_rows(program: AllocationProgram) -> Ints:
    """The period of each stock row, or _NEVER for a row that no column uses."""
    stock_rows = len(program.row_period)
    nonzeros = np.bincount(program.matrix.indices, minlength=stock_rows)[:stock_rows]
    return np.where(nonzeros > 0, program.row_period, _NEVER)
