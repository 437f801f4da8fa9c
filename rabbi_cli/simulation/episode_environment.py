"""The environment of episodes that each have their own stock, which is used immediately."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.model.inventory import Inventory, SignedInventory, WideInventory
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Actions, IncomingRequests, Requests, chosen
from rabbi_cli.simulation.environment import Environment
from rabbi_cli.simulation.holdings import HiddenReturns
from rabbi_cli.simulation.stock_record import StockRecord
from rabbi_cli.support.arrays import Bools, Floats, Ints
from rabbi_cli.support.streams import Streams

#: With more resources than this, a `WideInventory` is the faster one.
_FEW_RESOURCES = 200
#: With up to this many options, padding costs less than working out each step's own columns.
_FEW_OPTIONS = 32


class EpisodeEnvironment(Environment):
    """A batch of episodes in lockstep: step i holds each one's i-th request.

    Episodes that have ended drop out of the batch.

    Args:
        problem: The problem, with its dynamics.
        episodes: Each episode's requests. In live use there are none, and they arrive by `present`.
        streams: Each episode's random numbers, for the dynamics.
        padded: Whether the requests of every step must have p columns. See
            `Policy.ignores_padding`.
    """

    #: [B] how many requests each episode has had, in all and in its current period.
    _number: Ints
    _number_in_period: Ints
    #: The durations of the waiting requests, even if they are hidden from the policy.
    _durations: Ints | None
    _record: StockRecord | None = None

    def __init__(
        self, problem: Problem, episodes: Traces, streams: Streams, padded: bool = True
    ) -> None:
        self.problem = problem
        self.episodes = episodes
        self._streams = streams
        self._lengths = episodes.lengths
        self._options = OptionTable(problem, padded)
        self._start()

    def present(self, incoming: IncomingRequests) -> Requests:
        """Make these requests the current ones. They then wait for `step`."""
        index = incoming.batch_index
        is_new_period = incoming.period != self.inventory.period[index]
        self._number_in_period[index[is_new_period]] = 0
        self._advance(index, incoming.period)
        requests = self._requests(incoming)
        self._waiting = requests
        self._durations = requests.durations
        if self._hidden is not None:
            self._hidden.advance(index, incoming.period, requests.stock)
            requests.durations = None
            requests.outlook = self._hidden.holdings.outlook
            requests.held = self._hidden.holdings.held
        self._number[index] = requests.number + 1
        self._number_in_period[index] = requests.number_in_period + 1
        return requests

    def record_stock(self) -> StockRecord:
        """Return a record of the stock, to be filled in during one run, starting at `reset`."""
        self._record = StockRecord(self.problem, self.episodes)
        return self._record

    def _advance(self, batch_index: Ints, period: Ints) -> None:
        """Move the stock on to the requests' periods. Live use adds to this step."""
        self.inventory.advance(batch_index, period)

    def _start(self) -> None:
        problem = self.problem
        batch_size = len(self.episodes)
        kind = _inventory_kind(problem)
        self.inventory: Inventory = kind(problem.capacity, problem.horizon, batch_size)
        self.inventory.allow_duration(problem.longest_return)
        own_durations = self.episodes.values.durations
        if own_durations is not None:
            returned_in_time = own_durations[own_durations < problem.horizon]
            self.inventory.allow_duration(int(returned_in_time.max(initial=0)))
        self._hidden = HiddenReturns(problem, batch_size) if problem.hidden_durations else None
        self._number = np.zeros(batch_size, np.int64)
        self._number_in_period = np.zeros(batch_size, np.int64)
        self._waiting = None

    def _next(self) -> Requests | None:
        if self._record is not None:
            self._record.read(self.inventory)
        (unfinished,) = (self._number < self._lengths).nonzero()
        if not len(unfinished):
            return None
        episodes = self.episodes
        rows = episodes.starts[unfinished] + self._number[unfinished]
        period = episodes.periods[rows].astype(np.int64)
        type = episodes.types[rows].astype(np.int64)
        logged_rewards = None if episodes.rewards is None else episodes.rewards[rows]
        values = episodes.values.take(rows)
        return self.present(IncomingRequests(unfinished, period, type, logged_rewards, values))

    def _requests(self, incoming: IncomingRequests) -> Requests:
        """Describe each request's options. A value of its own replaces that of its type."""
        index, period, type, logged_rewards, own = incoming
        problem = self.problem
        table = self._options
        has_option, options, rows = table.columns_of(type)
        resource_index = table.resource_index.take(rows, axis=0)
        amounts = table.amounts.take(rows, axis=0) if own.amounts is None else own.amounts
        rewards = table.reward.take(rows) if own.rewards is None else own.rewards
        if logged_rewards is not None:
            is_logged = ~np.isnan(logged_rewards)
            rewards = np.where(has_option & is_logged[:, None], logged_rewards[:, None], rewards)
        durations = own.durations
        if durations is None and problem.reusable:
            durations = table.duration.take(rows)

        fits = self.inventory.fits(index, resource_index, amounts) & has_option
        if problem.zero_reward_forbids and own.rewards is not None:
            fits &= rewards > 0
        return Requests(
            batch_index=index,
            period=period,
            type=type,
            number=self._number[index],
            number_in_period=self._number_in_period[index],
            options=options,
            rewards=rewards,
            resource_index=resource_index,
            amounts=amounts,
            durations=durations,
            feasible=problem.dynamics.feasible(fits),
            stock=self.inventory.level(index),
            outlook=self.inventory.outlook,
        )

    def _take(self, requests: Requests, outcome: Outcome) -> None:
        index = requests.batch_index
        end = return_period(requests, self._durations, outcome.action)
        self.inventory.take(index, outcome.resource_index, outcome.amounts, end)
        if self._hidden is not None and end is not None:
            options = chosen(requests.options, outcome.action)
            will_return = end - requests.period < FOREVER
            in_use = outcome.served & will_return
            self._hidden.add(index[in_use], options[in_use], outcome.amounts[in_use], end[in_use])

    def _stock(self, requests: Requests) -> Floats:
        return self.inventory.level(requests.batch_index)


def _inventory_kind(problem: Problem) -> type[Inventory]:
    if problem.may_add_stock:
        return SignedInventory
    return WideInventory if len(problem.resources) > _FEW_RESOURCES else Inventory


class _Columns(NamedTuple):
    """The options of some types, as a row for each type."""

    has_option: Bools
    options: Ints  #: each option's index among all m, padded with 0
    rows: Ints  #: each option's row in the `OptionTable`, padded with that of the empty option


class OptionTable:
    """The problem's options, followed by an empty one that pads the types with fewer options.

    Unless it is `padded`, a batch of types may get only the columns that those types need.
    """

    def __init__(self, problem: Problem, padded: bool = True) -> None:
        self._problem = problem
        # Per-request values, hidden durations, probes and offers are laid out in all p columns.
        needs_all_columns = (
            problem.has_own_values or problem.hidden_durations or not problem.dynamics.certain
        )
        self._is_padded = padded or needs_all_columns
        self._of_all_types = None
        if problem.max_options <= _FEW_OPTIONS:
            self._of_all_types = self._columns(np.arange(len(problem.types)), problem.max_options)

        width = problem.amounts.shape[1]
        self.reward = np.append(problem.reward, 0)
        self.duration = np.append(problem.duration, 0)
        self.resource_index = np.vstack([problem.resource_index, np.arange(width)])
        self.amounts = np.vstack([problem.amounts, np.zeros(width)])

    def columns_of(self, types: Ints) -> tuple[Bools, Ints, Ints]:
        """Return the fields of `_Columns` for a batch of types."""
        if self._of_all_types is not None:
            has_option, options, rows = self._of_all_types
            return has_option.take(types, 0), options.take(types, 0), rows.take(types, 0)
        if self._is_padded:
            return self._columns(types, self._problem.max_options)
        return self._columns(types, self._problem.option_counts[types].max(initial=1))

    def _columns(self, types: Ints, width: int) -> _Columns:
        problem = self._problem
        empty_option = len(problem.reward)
        column = np.arange(width)
        has_option = column < problem.option_counts[types, None]
        options = problem.first_option[types, None] + column
        rows = np.where(has_option, options, empty_option)
        return _Columns(has_option, np.where(has_option, options, 0), rows)

    def __deepcopy__(self, memo: object) -> "OptionTable":
        # It never changes, so the copy of an episode that a dry run makes can share it.
        return self


def return_period(requests: Requests, durations: Ints | None, actions: Actions) -> Ints | None:
    """Return the period [B] in which each action's stock is returned."""
    return None if durations is None else requests.period + chosen(durations, actions)
