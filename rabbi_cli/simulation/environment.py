"""Where requests meet the stock, in a simulation and in live use alike."""

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.inventory import Inventory
from rabbi_cli.model.problem import ACCEPT, PROBE, REJECT, Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.base import EpisodeError


class Environment:
    """Owns the stock of a batch of episodes: it presents requests, and checks every action."""

    def __init__(self, problem: Problem, episodes: int) -> None:
        self.problem, self.stock = problem, Inventory(problem, episodes)
        self.period, self._number, self._seen = np.zeros((3, episodes), np.int64)

    def present(self, episode: Ints, period: Ints, type: Ints) -> Requests:
        period, type = period.astype(np.int64), type.astype(np.int64)
        seen = self._seen[episode] * (period == self.period[episode])
        self.period[episode], self._seen[episode] = period, seen
        self.stock.advance(episode, period)
        options = self.problem.type_options.take(type, axis=0)
        fits = self.stock.fits(episode, options) & self.problem.has_option.take(type, axis=0)
        if self.problem.hidden is not None:
            fits[:, PROBE] &= fits[:, ACCEPT]
        number, stock = self._number[episode], self.stock.level(episode)
        return Requests(
            episode, number, period, seen, type, options, fits, stock, self.stock.outlook
        )

    def settle(self, requests: Requests, choice: Ints) -> Floats:
        """Take what the choices use, and return their rewards."""
        rows = np.flatnonzero(choice != REJECT)
        options, fits = requests.options[rows, choice[rows]], requests.fits[rows, choice[rows]]
        if not fits.all():
            raise self._overspent(requests, rows[fits.argmin()], options[fits.argmin()])
        self.stock.take(requests.episode[rows], options)
        self._number[requests.episode] += 1
        self._seen[requests.episode] += 1
        rewards = np.zeros(len(requests))
        rewards[rows] = self.problem.reward[options]
        return rewards

    def _overspent(self, requests: Requests, row: int, option: int) -> EpisodeError:
        problem = self.problem
        stock = ", ".join(
            f"{problem.resources[i]}: needs {amount:g}, has {requests.stock[row, i]:g}"
            for i, amount in zip(
                problem.resource_index[option], problem.amounts[option], strict=True
            )
            if amount
        )
        return EpisodeError(
            int(requests.episode[row]),
            f"the option {problem.option_names[option]!r}, chosen for a request of type "
            f"{problem.types[requests.type[row]]!r} in period {requests.period[row]}, doesn't fit the "
            f"stock ({stock})",
        )
