"""Forecasts from each episode's traces and its requests so far."""

from functools import cached_property

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.history import History
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats, sums_by, widened
from rabbi_cli.support.tolerances import ROUNDING, TINY

#: This share of an undeclared type's demand follows the time profile of all types together.
_TIME_POOLING = 0.3
#: A shift in prices is estimated from at least this many requests. Only this share of the shift is
#: applied, since early requests are an imperfect guide to late ones.
_MIN_REQUESTS, _SHIFT_WEIGHT = 5, 0.5
#: The number of time bins per standard deviation of the kernel, and the range of the total number.
_BINS_PER_SD, _BINS_RANGE = 4, (8, 400)


class Forecaster:
    """Forecasts each episode's demand.

    A model's expected demand is used unchanged, and so is any history if `smoothing` is 0.
    Otherwise the requests so far are added to the traces, binned by time, and smoothed with a
    Gaussian kernel. Declared types are then pooled. Undeclared types may come from later episodes,
    so only those that have been seen get any demand, and they are sorted by name.
    """

    def __init__(
        self, problem: Problem, history: History, batch_size: int, smoothing: float
    ) -> None:
        self._problem, self._history = problem, history
        self.learns = not history.exact and smoothing > 0
        if not self.learns:
            return
        bins = bin_count(problem.horizon, smoothing)
        self._bin = np.arange(problem.horizon) * bins // problem.horizon
        self._widths = np.bincount(self._bin)
        self._seen = np.zeros((batch_size, bins, len(problem.types)), np.float32)
        centres = (self._widths.cumsum() - self._widths / 2) / problem.horizon
        gaps = centres[:, None] - np.array([centres, -centres, 2 - centres])[:, None]
        self._kernel = np.exp(-0.5 * (gaps / max(smoothing, ROUNDING)) ** 2).sum(axis=0)
        self._kernel /= self._kernel.sum(axis=1, keepdims=True)
        if problem.types_declared:
            from rabbi_cli.forecasting.pooling import Pooling

            self._pooling = Pooling(problem, self._kernel)

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        if self.learns and not outcome.cancelled:
            self._seen[requests.batch_index, self._bin[requests.period], requests.type] += 1

    def add_types(self, problem: Problem, history: History) -> None:
        self._problem, self._history = problem, history
        if self.learns:
            self._seen = widened(self._seen, len(problem.types))

    def forecast(self, batch_index: int, period: int) -> Forecast:
        forecast, problem = self._estimate(batch_index, period), self._problem
        return forecast if problem.types_declared else forecast.sorted_by(problem.types)

    def _estimate(self, batch_index: int, period: int) -> Forecast:
        problem, history = self._problem, self._history
        if history.exact:
            return self._exact
        demand = history.demand(batch_index)
        if not self.learns:
            return Forecast.unsmoothed(demand, problem.horizon, history.multiple_per_period)
        seen, traces = self._seen[batch_index], max(1, history.trace_count(batch_index))
        index = self._bin[demand.periods] * seen.shape[1] + demand.types
        past = sums_by(index, demand.rates * traces, seen.size).reshape(seen.shape)
        elapsed = np.bincount(self._bin[:period], minlength=len(seen))
        counts, exposure = past + seen, traces * self._widths + elapsed
        smoother = self._kernel / (self._kernel @ exposure)[:, None]
        total = smoother @ counts.sum(axis=1)
        if problem.types_declared:
            rates = total[:, None] * self._pooling.shares(counts, total * exposure)
            # The episode may have several requests in a period even if the history doesn't.
            poisson = history.multiple_per_period or total.max() > 1 + ROUNDING
            return Forecast(self._bin, np.arange(seen.shape[1]), rates, bool(poisson))

        types = np.flatnonzero(counts.any(axis=0))
        pooled = np.outer(total, counts[:, types].sum(axis=0) / max(total @ exposure, TINY))
        rates = (1 - _TIME_POOLING) * smoother @ counts[:, types] + _TIME_POOLING * pooled
        price_level = self._price_level(elapsed / self._widths @ past, seen.sum(axis=0))
        return Forecast(self._bin, types, rates, poisson=True, price_level=price_level)

    @cached_property
    def _exact(self) -> Forecast:
        history, horizon = self._history, self._problem.horizon
        return Forecast.unsmoothed(history.demand(0), horizon, history.multiple_per_period)

    def _log_prices(self) -> Floats:
        """[n] the logarithm of each type's reward per unit and period."""
        problem, option = self._problem, self._problem.type_options[:, 0]
        size = problem.amounts.sum(axis=1) * np.minimum(problem.duration, problem.horizon)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(problem.has_option[:, 0], np.log(problem.reward / size)[option], np.nan)

    def _price_level(self, before: Floats, now: Floats) -> float:
        """Estimate the factor by which prices have changed since the traces.

        `before` and `now` count each type up to this period, in the traces and in the episode. The
        noisier the estimate is, the more it is shrunk towards 1.
        """
        means, noise, log_prices = [], 0.0, self._log_prices()
        for counts in (before, now):
            known = np.isfinite(log_prices) & (counts > 0)
            prices, counts = log_prices[known], counts[known].astype(float)
            if counts.sum() < _MIN_REQUESTS:
                return 1.0
            means.append(counts @ prices / counts.sum())
            noise += counts @ (prices - means[-1]) ** 2 / counts.sum() ** 2
        shift = means[1] - means[0]
        return float(np.exp(_SHIFT_WEIGHT * shift * max(0, 1 - noise / max(shift**2, TINY))))


def bin_count(horizon: int, smoothing: float) -> int:
    return min(horizon, int(np.clip(_BINS_PER_SD / max(smoothing, ROUNDING), *_BINS_RANGE)))
