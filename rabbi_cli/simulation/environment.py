"""Where requests meet the stock, in a simulation and in live use alike."""

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.inventory import Stock
from rabbi_cli.model.problem import ACCEPT, PROBE, REJECT, Problem
from rabbi_cli.model.requests import Step
from rabbi_cli.policies.base import EpisodeError


class Desk:
    """Owns the stock of a batch of episodes: it presents requests, and checks every action."""

    def __init__(self, problem: Problem, episodes: int) -> None:
        self.problem, self.stock = problem, Stock(problem, episodes)
        self.period, self._number, self._seen = np.zeros((3, episodes), np.int64)

    def present(self, episode: Ints, period: Ints, type: Ints) -> Step:
        period, type = period.astype(np.int64), type.astype(np.int64)
        seen = self._seen[episode] * (period == self.period[episode])
        self.period[episode], self._seen[episode] = period, seen
        self.stock.advance(episode, period)
        options = self.problem.menu.take(type, axis=0)
        fits = self.stock.fits(episode, options) & self.problem.offered.take(type, axis=0)
        if self.problem.hidden is not None:
            fits[:, PROBE] &= fits[:, ACCEPT]
        number, stock = self._number[episode], self.stock.level(episode)
        return Step(episode, number, period, seen, type, options, fits, stock, self.stock.outlook)

    def settle(self, step: Step, choice: Ints) -> Floats:
        """Take what the choices use, and return their rewards."""
        rows = np.flatnonzero(choice != REJECT)
        options, fits = step.options[rows, choice[rows]], step.fits[rows, choice[rows]]
        if not fits.all():
            raise self._overspent(step, rows[fits.argmin()], options[fits.argmin()])
        self.stock.take(step.episode[rows], options)
        self._number[step.episode] += 1
        self._seen[step.episode] += 1
        rewards = np.zeros(len(step))
        rewards[rows] = self.problem.reward[options]
        return rewards

    def _overspent(self, step: Step, row: int, option: int) -> EpisodeError:
        problem = self.problem
        stock = ", ".join(
            f"{problem.resources[i]}: needs {amount:g}, has {step.stock[row, i]:g}"
            for i, amount in zip(problem.needs[option], problem.amounts[option], strict=True)
            if amount
        )
        return EpisodeError(
            int(step.episode[row]),
            f"the option {problem.option_names[option]!r}, chosen for a request of type "
            f"{problem.types[step.type[row]]!r} in period {step.period[row]}, doesn't fit the "
            f"stock ({stock})",
        )
