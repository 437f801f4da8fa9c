"""Value each action on sampled futures (after Besbes, Kanoria and Kumar)."""

from typing import Literal

import numpy as np

from rabbi_cli.estimation.forecaster import Forecaster, forecast_bytes, too_large
from rabbi_cli.estimation.futures import Futures, PlayedFutures, SolvedFutures, ValueLPs
from rabbi_cli.model.arrays import Ints
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import (
    Cost,
    Policy,
    PolicyContext,
    PolicySpec,
    best_margin,
    common_skip_reason,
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

    def __init__(self, context: PolicyContext, scenarios: int, smoothing: float) -> None:
        self.problem, self.streams, self.scenarios = context.problem, context.streams, scenarios
        self.forecaster = Forecaster(context.problem, context.history, context.episodes, smoothing)
        self.lps = ValueLPs(context.problem, context.solver)
        self.futures: dict[int, Futures] = {}
        self.next_draw = np.zeros(context.episodes)

    def decide(self, requests: Requests) -> Decision:
        cost = np.full(requests.options.shape, np.inf)
        for row in np.flatnonzero(requests.fits.any(axis=1)).tolist():
            episode, fits = int(requests.episode[row]), requests.fits[row]
            if requests.number[row] >= self.next_draw[episode]:
                self._draw(episode, int(requests.period[row]), int(requests.number[row]))
            cost[row, fits] = self.futures[episode].loss(requests, row, requests.options[row, fits])
        return best_margin(requests, self.problem, self.problem.reward[requests.options] - cost)

    def observe(self, requests: Requests, choice: Ints) -> None:
        self.forecaster.observe(requests)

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

    def start(self, context: PolicyContext) -> Policy:
        return Lookahead(context, *self._settled(context.problem))

    def skip_reason(self, size: CellSize) -> str | None:
        scenarios, _ = self._settled(size.problem)
        return common_skip_reason(size.problem) or too_large(size, scenarios)

    def cost(self, size: CellSize) -> Cost:
        problem, (scenarios, smoothing) = size.problem, self._settled(size.problem)
        each = 1e-6 if problem.reusable else static_seconds(problem, size.solver) / 2
        seconds = size.requests * (1.5e-4 + scenarios * (problem.type_options.shape[1] + 1) * each)
        held = scenarios * (32 * size.requests + 30 * len(problem.reward))
        return Cost(seconds, held + forecast_bytes(size, smoothing))

    def _settled(self, problem: Problem) -> tuple[int, float]:
        scenarios, smoothing = (200, 0.05) if problem.reusable else (32, 0.1)
        return self.scenarios or scenarios, smoothing if self.smoothing is None else self.smoothing
