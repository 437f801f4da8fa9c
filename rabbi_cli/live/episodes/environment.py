"""The environment of one live episode, whose requests and outcomes come from outside."""

import numpy as np

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.inventory import Inventory
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Actions, IncomingRequests, Requests
from rabbi_cli.simulation.environment import needs_text
from rabbi_cli.simulation.episode_environment import EpisodeEnvironment, OptionTable, return_period
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.streams import Streams
from rabbi_cli.support.tolerances import NEGLIGIBLE


class LiveEnvironment(EpisodeEnvironment):
    """A batch of one. An action that was taken elsewhere is recorded even if it doesn't fit."""

    def __init__(self, problem: Problem, streams: Streams) -> None:
        super().__init__(problem, Traces.empty(1), streams)
        self._shortfall = Shortfall(self.inventory)

    @property
    def stock(self) -> Floats:
        """[d] the current stock, which is negative where it is oversold."""
        return self._shortfall.net_level()

    def take_for_good(self, amounts: Floats) -> None:
        """Take amounts [d] that no request accounts for."""
        every_resource = np.arange(len(amounts))
        self._shortfall.take(every_resource[None], amounts[None], None)

    def record(self, requests: Requests, actions: Actions) -> Outcome:
        """Like `step`, but no response is drawn. `settle` provides it later."""
        outcome = self.problem.dynamics.outcome(requests, actions, None)
        end = return_period(requests, requests.durations, actions)
        self._shortfall.take(outcome.resource_index, outcome.amounts, end)
        return outcome

    def settle(
        self, requests: Requests, actions: Actions, responses: Ints
    ) -> tuple[Outcome, Requests | None]:
        """Record the responses to recorded actions, possibly after later requests.

        Any follow-up request is decided in the current period, with the current stock.
        Raises InputError if the outcome no longer fits.
        """
        dynamics = self.problem.dynamics
        outcome_so_far = dynamics.outcome(requests, actions, None)
        outcome = dynamics.outcome(requests, actions, responses)
        # `record` already took some of the same resources, so only the difference is taken now.
        amounts = outcome.amounts - outcome_so_far.amounts
        if not _fits(self.inventory, outcome.resource_index, amounts):
            needs = needs_text(self.problem, outcome.uses[0], self.stock)
            raise InputError(f"outcome: this outcome no longer fits the stock ({needs})")
        self._shortfall.take(outcome.resource_index, amounts, None)
        follow_up = dynamics.follow_up(requests, outcome)
        if follow_up is not None:
            self._move_to_present(follow_up)
        return outcome, follow_up

    def cancel(
        self, incoming: IncomingRequests, actions: Actions, responses: Ints | None
    ) -> tuple[Requests, Outcome]:
        """Undo the action that was taken on an earlier request, and free what it still holds."""
        requests = self._requests(incoming)
        outcome = self.problem.dynamics.outcome(requests, actions, responses)
        end = return_period(requests, requests.durations, actions)
        if end is not None:
            has_come_back = end <= self.inventory.period
            outcome.amounts[has_come_back] = 0
        # Subtracting from 0, unlike negating, never shows a policy the number -0.0.
        outcome.reward = 0 - outcome.reward
        outcome.amounts = 0 - outcome.amounts
        outcome.cancelled = True
        if not _fits(self.inventory, outcome.resource_index, outcome.amounts):
            raise InputError("release: the stock that this request added has since been used")
        self._shortfall.take(outcome.resource_index, outcome.amounts, end)
        return requests, outcome

    def add_types(self, problem: Problem) -> None:
        """Continue with a problem that has more types, listed after the existing ones."""
        self.problem = problem
        self._options = OptionTable(problem)
        self.inventory.allow_duration(problem.longest_return)

    def _move_to_present(self, requests: Requests) -> None:
        """Give an earlier request the current period and stock."""
        fits = self.inventory.fits(BATCH_OF_ONE, requests.resource_index, requests.amounts)
        requests.stock = self.inventory.level(BATCH_OF_ONE)
        requests.feasible = requests.feasible & fits
        requests.period = self.inventory.period[BATCH_OF_ONE]
        requests.number_in_period = self._number_in_period[BATCH_OF_ONE] - 1

    def _advance(self, batch_index: Ints, period: Ints) -> None:
        super()._advance(batch_index, period)
        self._shortfall.make_up()


class Shortfall:
    """What has been taken beyond the stock of an inventory for a batch of one.

    The inventory itself stays at 0, which is what a policy sees. Stock that comes back makes up the
    shortfall before it is for sale again.
    """

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        #: The amount that is lacking, by its resource and the period in which it is returned.
        self._lacking: dict[tuple[int, int | None], float] = {}

    def net_level(self) -> Floats:
        """[d] the stock less the shortfall."""
        level = self._inventory.level(BATCH_OF_ONE)[0]
        for (resource, _), amount in self._lacking.items():
            level[resource] -= amount
        return level

    def take(self, resource_index: Ints, amounts: Floats, end: Ints | None) -> None:
        """Like `Inventory.take`, but the amounts [1, q] needn't fit."""
        if not self._lacking and _fits(self._inventory, resource_index, amounts):
            self._inventory.take(BATCH_OF_ONE, resource_index, amounts, end)
            return
        until = None if end is None else int(end[0])
        for resource, amount in zip(resource_index[0].tolist(), amounts[0].tolist(), strict=True):
            self._add(resource, until, amount)
        self.make_up()

    def make_up(self) -> None:
        """Take as much of the shortfall from the inventory as it has."""
        for (resource, until), lacking in list(self._lacking.items()):
            if until is not None and until <= self._inventory.period[0]:
                del self._lacking[resource, until]
                continue
            available = float(self._inventory.level(BATCH_OF_ONE)[0, resource])
            amount = min(lacking, available)
            self._take(resource, until, amount)
            self._add(resource, until, -amount)

    def _add(self, resource: int, until: int | None, amount: float) -> None:
        """Add to the shortfall. What a negative amount has left over goes to the inventory."""
        lacking = self._lacking.pop((resource, until), 0.0) + amount
        if lacking > NEGLIGIBLE * abs(amount):
            self._lacking[resource, until] = lacking
        elif lacking < 0:
            self._take(resource, until, lacking)

    def _take(self, resource: int, until: int | None, amount: float) -> None:
        end = None if until is None else np.array([until])
        self._inventory.take(BATCH_OF_ONE, np.array([[resource]]), np.array([[amount]]), end)


def _fits(inventory: Inventory, resource_index: Ints, amounts: Floats) -> bool:
    """Whether the amounts [1, q] of one outcome fit the stock."""
    return bool(inventory.fits(BATCH_OF_ONE, resource_index[:, None], amounts[:, None]).all())
