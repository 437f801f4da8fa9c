"""Episodes that each have their own stock, for uses that start at once."""

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.inventory import Inventory
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import IncomingRequests, Requests, chosen
from rabbi_cli.model.streams import Streams
from rabbi_cli.model.traces import Traces
from rabbi_cli.simulation.environment import Environment


class EpisodeEnvironment(Environment):
    """A batch of episodes in lockstep: step i holds each one's i-th request.

    Episodes that have ended drop out of the batch.

    Args:
        problem: The problem, with its dynamics.
        episodes: Each episode's requests. In live use there are none, and `present` brings them.
        streams: Each episode's random numbers, for the dynamics.
    """

    def __init__(self, problem: Problem, episodes: Traces, streams: Streams) -> None:
        self.episodes, self._streams, self._lengths = episodes, streams, episodes.lengths
        self.problem, self._options = problem, _OptionTable(problem)
        self._start()

    def present(self, incoming: IncomingRequests, stock: Floats | None = None) -> Requests:
        """Move on to these requests, which wait for `step`. `stock` overrides the own count."""
        index, period = incoming.batch_index, incoming.period
        self._number_in_period[index] *= period == self.inventory.period[index]
        self.inventory.advance(index, period)
        if stock is not None:
            self.inventory.set_level(index, stock)
        self._waiting = requests = self._requests(incoming)
        self._number[index] = requests.number + 1
        self._number_in_period[index] = requests.number_in_period + 1
        return requests

    def cancel(self, incoming: IncomingRequests, actions: Ints) -> tuple[Requests, Outcome]:
        """Undo the actions that were taken on earlier requests, and free what they still hold."""
        requests = self._requests(incoming)
        outcome = self.problem.dynamics.apply(requests, actions, self._streams)
        if (end := _end(requests, actions)) is not None:
            outcome.amounts *= (end > self.inventory.period[requests.batch_index])[:, None]
        outcome.reward, outcome.amounts = 0 - outcome.reward, 0 - outcome.amounts
        outcome.cancelled = True
        self._take(requests, outcome)
        return requests, outcome

    def add_types(self, problem: Problem) -> None:
        """Go on with a problem that has more types after the present ones."""
        self.problem, self._options = problem, _OptionTable(problem)
        self.inventory.allow_duration(problem.longest_return)

    def _start(self) -> None:
        self.inventory = Inventory(self.problem.capacity, self.problem.horizon, len(self.episodes))
        self.inventory.allow_duration(self.problem.longest_return)
        self._number, self._number_in_period = np.zeros((2, len(self.episodes)), np.int64)
        self._waiting = None

    def _next(self) -> Requests | None:
        if not len(index := (self._number < self._lengths).nonzero()[0]):
            return None
        episodes = self.episodes
        rows = episodes.starts[index] + self._number[index]
        period, type = (
            episodes.periods[rows].astype(np.int64),
            episodes.types[rows].astype(np.int64),
        )
        own = None if episodes.rewards is None else episodes.rewards[rows]
        return self.present(IncomingRequests(index, period, type, own))

    def _requests(self, incoming: IncomingRequests) -> Requests:
        (index, period, type, own), problem, table = incoming, self.problem, self._options
        rows, has_option = table.rows.take(type, axis=0), problem.has_option.take(type, axis=0)
        resource_index, amounts = table.resource_index.take(rows, 0), table.amounts.take(rows, 0)
        rewards: Floats = table.reward.take(rows)
        if own is not None:
            rewards = np.where(has_option & ~np.isnan(own)[:, None], own[:, None], rewards)
        fits = self.inventory.fits(index, resource_index, amounts) & has_option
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
            durations=table.duration.take(rows) if problem.reusable else None,
            feasible=problem.dynamics.feasible(fits),
            stock=self.inventory.level(index),
            outlook=self.inventory.outlook,
        )

    def _take(self, requests: Requests, outcome: Outcome) -> None:
        end = _end(requests, outcome.action)
        self.inventory.take(requests.batch_index, outcome.resource_index, outcome.amounts, end)

    def _stock(self, requests: Requests) -> Floats:
        return self.inventory.level(requests.batch_index)


class _OptionTable:
    """The problem's options, and after them an empty one that pads the types with fewer."""

    def __init__(self, problem: Problem) -> None:
        options, width = problem.amounts.shape
        self.rows = np.where(problem.has_option, problem.type_options, options)
        self.reward, self.duration = np.append(problem.reward, 0), np.append(problem.duration, 0)
        self.resource_index = np.vstack([problem.resource_index, np.arange(width)])
        self.amounts = np.vstack([problem.amounts, np.zeros(width)])

    def __deepcopy__(self, memo: object) -> "_OptionTable":
        return self


def _end(requests: Requests, actions: Ints) -> Ints | None:
    """[B] the period in which each action's stock comes back."""
    if requests.durations is None:
        return None
    return requests.period + chosen(requests.durations, actions)
