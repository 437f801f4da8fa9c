"""Value each action on sampled futures (after Besbes, Kanoria and Kumar)."""

from typing import Literal

import numpy as np

from rabbi_cli.estimation.forecaster import Forecaster, forecast_bytes, too_large
from rabbi_cli.estimation.futures import Futures, PlayedFutures, SolvedFutures, ValueLPs
from rabbi_cli.model.arrays import Ints
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Step
from rabbi_cli.policies.base import (
    Briefing,
    Cost,
    Outline,
    Policy,
    PolicySpec,
    best_margin,
    unsuited,
)
from rabbi_cli.relaxations.cost import static_seconds
from rabbi_cli.support.fields import Amount, Positive

#: How many times in an episode the forecast takes in the requests so far, and the fewest requests
#: between two of those. A log's episodes differ more from their traces than a model's do.
_FORECASTS, _FORECASTS_IN_A_LOG, _LEAST_WAIT = 6, 24, 8


class Lookahead(Policy):
    """Take the action with the best reward plus mean value of the stock after it. Ties serve.

    Without durations a future's value is its hindsight LP; with them, what `adp` earns in it.
    """

    def __init__(self, briefing: Briefing, scenarios: int, smoothing: float) -> None:
        self.problem, self.streams, self.scenarios = briefing.problem, briefing.streams, scenarios
        self.forecaster = Forecaster(briefing, smoothing)
        self.lps = ValueLPs(briefing.problem, briefing.solver)
        self.futures: dict[int, Futures] = {}
        self.next_draw = np.zeros(briefing.episodes)

    def decide(self, step: Step) -> Decision:
        cost = np.full(step.options.shape, np.inf)
        for row in np.flatnonzero(step.fits.any(axis=1)).tolist():
            episode, fits = int(step.episode[row]), step.fits[row]
            if step.number[row] >= self.next_draw[episode]:
                self._draw(episode, int(step.period[row]), int(step.number[row]))
            cost[row, fits] = self.futures[episode].loss(step, row, step.options[row, fits])
        return best_margin(step, self.problem, self.problem.reward[step.options] - cost)

    def observe(self, step: Step, choice: Ints) -> None:
        self.forecaster.observe(step)

    def _draw(self, episode: int, period: int, number: int) -> None:
        forecast = self.forecaster.forecast(episode, period)
        rng = self.streams[episode : episode + 1].child(number).generator(0)
        drawn = forecast.draw(period, self.scenarios, rng)
        if self.problem.reusable:
            self.futures[episode] = PlayedFutures(self.problem, forecast, drawn, period)
        else:
            self.futures[episode] = SolvedFutures(self.problem, forecast, drawn, self.lps)
        times = _FORECASTS_IN_A_LOG if forecast.poisson else _FORECASTS
        wait = max(_LEAST_WAIT, int(forecast.totals(0).sum() / times + 0.5))
        self.next_draw[episode] = number + wait if self.forecaster.learns else np.inf


class LookaheadSpec(PolicySpec):
    """Sampled futures. The defaults are 32 `scenarios` and 0.1, or 200 and 0.05 with durations."""

    kind: Literal["lookahead"]
    scenarios: Positive | None = None
    smoothing: Amount | None = None

    def start(self, briefing: Briefing) -> Policy:
        return Lookahead(briefing, *self._settled(briefing.problem))

    def obstacle(self, outline: Outline) -> str | None:
        scenarios, _ = self._settled(outline.problem)
        return unsuited(outline.problem) or too_large(outline, scenarios)

    def cost(self, outline: Outline) -> Cost:
        problem, (scenarios, smoothing) = outline.problem, self._settled(outline.problem)
        each = 1e-6 if problem.reusable else static_seconds(problem, outline.solver) / 2
        seconds = outline.requests * (1.5e-4 + scenarios * (problem.menu.shape[1] + 1) * each)
        held = scenarios * (32 * outline.requests + 30 * len(problem.reward))
        return Cost(seconds, held + forecast_bytes(outline, smoothing))

    def _settled(self, problem: Problem) -> tuple[int, float]:
        scenarios, smoothing = (200, 0.05) if problem.reusable else (32, 0.1)
        return self.scenarios or scenarios, smoothing if self.smoothing is None else self.smoothing
