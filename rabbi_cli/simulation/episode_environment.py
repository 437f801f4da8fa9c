"""The environment of episodes that each have their own stock, which is used immediately."""

import numpy as np

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.model.inventory import Inventory, SignedInventory
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Actions, IncomingRequests, Requests, chosen
from rabbi_cli.simulation.environment import Environment
from rabbi_cli.simulation.holdings import HiddenReturns
from rabbi_cli.simulation.stock_record import StockRecord
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.streams import Streams


class EpisodeEnvironment(Environment):
    """A batch of episodes in lockstep: step i holds each one's i-th request.

    Episodes that have ended drop out of the batch.

    Args:
        problem: The problem, with its dynamics.
        episodes: Each episode's requests. In live use there are none, and they arrive by `present`.
        streams: Each episode's random numbers, for the dynamics.
    """

    _number: Ints
    _number_in_period: Ints
    #: The durations of the waiting requests, even if they are hidden from the policy.
    _durations: Ints | None
    _record: StockRecord | None = None

    def __init__(self, problem: Problem, episodes: Traces, streams: Streams) -> None:
        self.episodes, self._streams, self._lengths = episodes, streams, episodes.lengths
        self.problem, self._options = problem, OptionTable(problem)
        self._start()

    def present(self, incoming: IncomingRequests) -> Requests:
        """Make these requests the current ones. They then wait for `step`."""
        index, period = incoming.batch_index, incoming.period
        self._number_in_period[index] *= period == self.inventory.period[index]
        self._advance(index, period)
        self._waiting = requests = self._requests(incoming)
        self._durations = requests.durations
        if self._hidden is not None:
            self._hidden.advance(index, period, requests.stock)
            holdings = self._hidden.holdings
            requests.durations, requests.outlook, requests.held = (
                None,
                holdings.outlook,
                holdings.held,
            )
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
        problem, batch_size = self.problem, len(self.episodes)
        kind = SignedInventory if problem.may_add_stock else Inventory
        self.inventory: Inventory = kind(problem.capacity, problem.horizon, batch_size)
        self.inventory.allow_duration(problem.longest_return)
        if (durations := self.episodes.values.durations) is not None:
            self.inventory.allow_duration(
                int(durations[durations < problem.horizon].max(initial=0))
            )
        self._hidden = HiddenReturns(problem, batch_size) if problem.hidden_durations else None
        self._number, self._number_in_period = np.zeros((2, len(self.episodes)), np.int64)
        self._waiting = None

    def _next(self) -> Requests | None:
        if self._record is not None:
            self._record.read(self.inventory)
        if not len(index := (self._number < self._lengths).nonzero()[0]):
            return None
        episodes = self.episodes
        rows = episodes.starts[index] + self._number[index]
        period, type = (
            episodes.periods[rows].astype(np.int64),
            episodes.types[rows].astype(np.int64),
        )
        logged_rewards = None if episodes.rewards is None else episodes.rewards[rows]
        return self.present(
            IncomingRequests(index, period, type, logged_rewards, episodes.values.take(rows))
        )

    def _requests(self, incoming: IncomingRequests) -> Requests:
        index, period, type, logged_rewards, values = incoming
        problem, table = self.problem, self._options
        rows, has_option = table.rows.take(type, axis=0), problem.has_option.take(type, axis=0)
        resource_index, (rewards, amounts, durations) = table.resource_index.take(rows, 0), values
        rewards = table.reward.take(rows) if rewards is None else rewards
        amounts = table.amounts.take(rows, 0) if amounts is None else amounts
        if durations is None and problem.reusable:
            durations = table.duration.take(rows)
        if logged_rewards is not None:
            rewards = np.where(
                has_option & ~np.isnan(logged_rewards)[:, None], logged_rewards[:, None], rewards
            )
        fits = self.inventory.fits(index, resource_index, amounts) & has_option
        if problem.zero_reward_forbids and values.rewards is not None:
            fits &= rewards > 0
        return Requests(
            batch_index=index,
            period=period,
            type=type,
            number=self._number[index],
            number_in_period=self._number_in_period[index],
            options=problem.type_options.take(type, axis=0),
            rewards=rewards,
            resource_index=resource_index,
            amounts=amounts,
            durations=durations,
            feasible=problem.dynamics.feasible(fits),
            stock=self.inventory.level(index),
            outlook=self.inventory.outlook,
        )

    def _take(self, requests: Requests, outcome: Outcome) -> None:
        index, end = requests.batch_index, return_period(requests, self._durations, outcome.action)
        self.inventory.take(index, outcome.resource_index, outcome.amounts, end)
        if self._hidden is not None and end is not None:
            options, in_use = (
                chosen(requests.options, outcome.action),
                outcome.served & (end < FOREVER + requests.period),
            )
            self._hidden.add(index[in_use], options[in_use], outcome.amounts[in_use], end[in_use])

    def _stock(self, requests: Requests) -> Floats:
        return self.inventory.level(requests.batch_index)


class OptionTable:
    """The problem's options, followed by an empty one that pads the types with fewer options."""

    def __init__(self, problem: Problem) -> None:
        options, width = problem.amounts.shape
        self.rows = np.where(problem.has_option, problem.type_options, options)
        self.reward, self.duration = np.append(problem.reward, 0), np.append(problem.duration, 0)
        self.resource_index = np.vstack([problem.resource_index, np.arange(width)])
        self.amounts = np.vstack([problem.amounts, np.zeros(width)])

    def __deepcopy__(self, memo: object) -> "OptionTable":
        return self


def return_period(requests: Requests, durations: Ints | None, actions: Actions) -> Ints | None:
    """Return the period [B] in which each action's stock is returned."""
    return None if durations is None else requests.period + chosen(durations, actions)
