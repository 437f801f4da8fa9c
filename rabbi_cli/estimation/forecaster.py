"""Forecasts from each episode's traces and its requests so far."""

from functools import cached_property

import numpy as np

from rabbi_cli.estimation.forecast import MAX_TABLE, Forecast
from rabbi_cli.model.arrays import Floats, sums_by
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests

#: In a log, this much of a type's demand is spread over time as that of all types is.
_LOG_POOLING = 0.3


class Forecaster:
    """A model's expectation stands as it is, and so does any history with a `smoothing` of 0.

    Otherwise the requests so far join the traces, in bins of time that a Gaussian kernel smooths.
    Under a model, all types are then pooled. A log's types may come from its later episodes, so
    there only those that were seen get any demand.
    """

    def __init__(
        self, problem: Problem, history: History, batch_size: int, smoothing: float
    ) -> None:
        self._problem, self._history = problem, history
        self.learns = not history.exact and smoothing > 0
        if not self.learns:
            return
        bins = _bins(problem.horizon, smoothing)
        self._bin = np.arange(problem.horizon) * bins // problem.horizon
        self._widths = np.bincount(self._bin)
        self._seen = np.zeros((batch_size, bins, len(problem.types)), np.float32)
        centres = (self._widths.cumsum() - self._widths / 2) / problem.horizon
        gaps = centres[:, None] - np.array([centres, -centres, 2 - centres])[:, None]
        self._kernel = np.exp(-0.5 * (gaps / max(smoothing, 1e-9)) ** 2).sum(axis=0)
        self._kernel /= self._kernel.sum(axis=1, keepdims=True)
        if not history.logged:
            from rabbi_cli.estimation.pooling import Pooling

            self._pooling = Pooling(problem, self._kernel)

    def observe(self, requests: Requests) -> None:
        if self.learns:
            self._seen[requests.episode, self._bin[requests.period], requests.type] += 1

    def forecast(self, episode: int, period: int) -> Forecast:
        history, horizon = self._history, self._problem.horizon
        if history.exact:
            return self._exact
        demand = history.demand(episode)
        if not self.learns:
            return Forecast.unsmoothed(demand, horizon, history.logged)
        seen, depth = self._seen[episode], max(1, history.depth(episode))
        cells = self._bin[demand.periods] * seen.shape[1] + demand.types
        past = sums_by(cells, demand.rates * depth, seen.size).reshape(seen.shape)
        elapsed = np.bincount(self._bin[:period], minlength=len(seen))
        counts, exposure = past + seen, depth * self._widths + elapsed
        smoother = self._kernel / (self._kernel @ exposure)[:, None]
        total = smoother @ counts.sum(axis=1)
        if not history.logged:
            rates = total[:, None] * self._pooling.shares(counts, total * exposure)
            return Forecast(self._bin, np.arange(seen.shape[1]), rates, poisson=False)

        types = np.flatnonzero(counts.any(axis=0))
        pooled = np.outer(total, counts[:, types].sum(axis=0) / max(total @ exposure, 1e-100))
        rates = (1 - _LOG_POOLING) * smoother @ counts[:, types] + _LOG_POOLING * pooled
        drift = self._drift(elapsed / self._widths @ past, seen.sum(axis=0))
        return Forecast(self._bin, types, rates, poisson=True, drift=drift)

    @cached_property
    def _exact(self) -> Forecast:
        return Forecast.unsmoothed(self._history.demand(0), self._problem.horizon, poisson=False)

    @cached_property
    def _log_prices(self) -> Floats:
        """[n] the logarithm of what a type pays for one unit and one period."""
        problem, option = self._problem, self._problem.type_options[:, 0]
        size = problem.amounts.sum(axis=1) * np.minimum(problem.duration, problem.horizon)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(problem.has_option[:, 0], np.log(problem.reward / size)[option], np.nan)

    def _drift(self, before: Floats, now: Floats) -> float:
        """How prices have moved since the traces, by the counts of each type up to this period.

        The shift is shrunk by its noise, and halved: early requests say only so much of late ones.
        """
        means, noise = [], 0.0
        for counts in (before, now):
            known = np.isfinite(self._log_prices) & (counts > 0)
            prices, counts = self._log_prices[known], counts[known].astype(float)
            if counts.sum() < 5:
                return 1.0
            means.append(counts @ prices / counts.sum())
            noise += counts @ (prices - means[-1]) ** 2 / counts.sum() ** 2
        shift = means[1] - means[0]
        return float(np.exp(0.5 * shift * max(0, 1 - noise / max(shift**2, 1e-100))))


def _bins(horizon: int, smoothing: float) -> int:
    """Four to a standard deviation of the kernel."""
    return min(horizon, int(np.clip(4 / max(smoothing, 1e-9), 8, 400)))


def forecast_bytes(size: CellSize, smoothing: float) -> float:
    problem = size.problem
    return 12 * _bins(problem.horizon, smoothing) * len(problem.types) * (not size.exact)


def too_large(size: CellSize, scenarios: int = 1) -> str | None:
    """Why a policy that holds a forecast and its scenarios is skipped, if it is."""
    problem = size.problem
    if problem.horizon * min(len(problem.types), size.cells) > MAX_TABLE:
        return f"its forecast would have over {MAX_TABLE:.0e} entries"
    if scenarios * max(size.requests, problem.horizon, len(problem.reward)) > MAX_TABLE:
        return f"its scenarios would have over {MAX_TABLE:.0e} entries"
    return None
