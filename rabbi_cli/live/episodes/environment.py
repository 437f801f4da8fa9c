"""The environment of one live episode, whose requests and outcomes come from outside."""

import numpy as np

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.live.episodes.shortfall import Shortfall
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Actions, IncomingRequests, Requests
from rabbi_cli.simulation.environment import needs_text
from rabbi_cli.simulation.episode_environment import EpisodeEnvironment, OptionTable, return_period
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.streams import Streams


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
        self._shortfall.take(np.arange(len(amounts))[None], amounts[None], None)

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
        dynamics, inventory, index = self.problem.dynamics, self.inventory, BATCH_OF_ONE
        begun, outcome = (dynamics.outcome(requests, actions, r) for r in (None, responses))
        # `record` already took some of the same resources, so only the difference is taken now.
        resources, amounts = outcome.resource_index, outcome.amounts - begun.amounts
        if not inventory.fits(index, resources[:, None], amounts[:, None]).all():
            needs = needs_text(self.problem, outcome.uses[0], self.stock)
            raise InputError(f"outcome: this outcome no longer fits the stock ({needs})")
        self._shortfall.take(resources, amounts, None)
        if (follow_up := dynamics.follow_up(requests, outcome)) is not None:
            fits = inventory.fits(index, follow_up.resource_index, follow_up.amounts)
            follow_up.stock, follow_up.feasible = inventory.level(index), follow_up.feasible & fits
            follow_up.period = inventory.period[index]
            follow_up.number_in_period = self._number_in_period[index] - 1
        return outcome, follow_up

    def cancel(
        self, incoming: IncomingRequests, actions: Actions, responses: Ints | None
    ) -> tuple[Requests, Outcome]:
        """Undo the action that was taken on an earlier request, and free what it still holds."""
        requests = self._requests(incoming)
        outcome = self.problem.dynamics.outcome(requests, actions, responses)
        if (end := return_period(requests, requests.durations, actions)) is not None:
            outcome.amounts *= (end > self.inventory.period)[:, None]
        outcome.reward, outcome.amounts = 0 - outcome.reward, 0 - outcome.amounts
        outcome.cancelled = True
        resources, amounts = outcome.resource_index, outcome.amounts
        if not self.inventory.fits(BATCH_OF_ONE, resources[:, None], amounts[:, None]).all():
            raise InputError("release: the stock that this request added has since been used")
        self._shortfall.take(resources, amounts, end)
        return requests, outcome

    def add_types(self, problem: Problem) -> None:
        """Continue with a problem that has more types, listed after the existing ones."""
        self.problem, self._options = problem, OptionTable(problem)
        self.inventory.allow_duration(problem.longest_return)

    def _advance(self, batch_index: Ints, period: Ints) -> None:
        super()._advance(batch_index, period)
        self._shortfall.make_up()
