"""Forecasts from each episode's traces and its requests so far."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.pooling import Pooling, PoolingParams
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats, Ints, sums_by, widened
from rabbi_cli.support.tolerances import ROUNDING, TINY


@dataclass(frozen=True)
class ForecasterParams:
    """The tuned constants of a smoothed forecast."""

    #: The number of time bins for each standard deviation of the kernel.
    bins_per_deviation: float = 4
    #: The limits on the total number of time bins.
    min_bins: int = 8
    max_bins: int = 400
    #: This share of an undeclared type's demand follows the time profile of all types together.
    time_pooling: float = 0.3
    #: A shift in prices is estimated only if the traces and the episode have this many requests.
    min_priced_requests: int = 5
    #: The share of that shift that is applied, since early requests are an imperfect guide to late
    #: ones.
    price_shift_weight: float = 0.5
    #: How declared types are pooled.
    pooling: PoolingParams = field(default_factory=PoolingParams)


FORECASTER = ForecasterParams()


class Forecaster:
    """Forecasts each episode's demand.

    A model's expected demand is used unchanged, and so is any history if `smoothing` is 0.
    Otherwise the requests so far are added to the traces, binned by time, and smoothed with a
    Gaussian kernel, whose standard deviation is `smoothing` times the horizon. Declared types are
    then pooled. Undeclared types may come from later episodes, so only those that have been seen
    get any demand, and they are sorted by name.
    """

    def __init__(
        self,
        problem: Problem,
        history: History,
        batch_size: int,
        smoothing: float,
        params: ForecasterParams = FORECASTER,
    ) -> None:
        self._problem = problem
        self._history = history
        self._params = params
        #: Whether an episode's own requests change its forecast.
        self.learns = not history.exact and smoothing > 0
        if self.learns:
            self._bins = _TimeBins(problem.horizon, smoothing, params)
            #: [batch size, bins, n] the requests that each episode has had so far.
            self._seen = np.zeros((batch_size, self._bins.count, len(problem.types)), np.float32)

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        """Count these requests, whether or not they were served."""
        if self.learns and not outcome.cancelled:
            time_bin = self._bins.of_period[requests.period]
            self._seen[requests.batch_index, time_bin, requests.type] += 1

    def add_types(self, problem: Problem, history: History) -> None:
        """Go on with a problem that has more types, as a live request may add one."""
        self._problem = problem
        self._history = history
        if self.learns:
            self._seen = widened(self._seen, len(problem.types))

    def forecast(self, batch_index: int, period: int) -> Forecast:
        """Return an episode's forecast, as it is made in this period."""
        if self._history.exact:
            forecast = self._exact
        elif not self.learns:
            forecast = self._unsmoothed(batch_index)
        else:
            forecast = self._smoothed(batch_index, period)
        if self._problem.types_declared:
            return forecast
        return forecast.sorted_by(self._problem.types)

    @cached_property
    def _exact(self) -> Forecast:
        return self._unsmoothed(0)

    def _unsmoothed(self, batch_index: int) -> Forecast:
        demand = self._history.demand(batch_index)
        return Forecast.unsmoothed(demand, self._problem.horizon, self._history.multiple_per_period)

    def _smoothed(self, batch_index: int, period: int) -> Forecast:
        bins = self._bins
        traces = max(1, self._history.trace_count(batch_index))
        past = self._past_counts(batch_index, traces)
        seen = self._seen[batch_index]
        elapsed = np.bincount(bins.of_period[:period], minlength=bins.count)
        evidence = _Evidence.of(past + seen, traces * bins.widths + elapsed, bins.kernel)
        if self._problem.types_declared:
            return self._pooled_over_types(evidence)

        types = np.flatnonzero(evidence.counts.any(axis=0))
        rates = self._pooled_over_time(evidence, evidence.counts[:, types])
        past_by_now = elapsed / bins.widths @ past
        price_level = self._price_level(past_by_now, seen.sum(axis=0))
        return Forecast(bins.of_period, types, rates, poisson=True, price_level=price_level)

    def _past_counts(self, batch_index: int, traces: int) -> Floats:
        """[bins, n] the requests in all of an episode's traces."""
        demand = self._history.demand(batch_index)
        _, bins, types = self._seen.shape
        flat_index = self._bins.of_period[demand.periods] * types + demand.types
        return sums_by(flat_index, demand.rates * traces, bins * types).reshape(bins, types)

    def _pooled_over_types(self, evidence: "_Evidence") -> Forecast:
        """Forecast declared types, by splitting the total rate among them."""
        total = evidence.total_rate
        shares = self._pooling.shares(evidence.counts, total * evidence.exposure)
        # The episode may have several requests in a period even if the history doesn't.
        poisson = self._history.multiple_per_period or bool(total.max() > 1 + ROUNDING)
        every_type = np.arange(shares.shape[1])
        return Forecast(self._bins.of_period, every_type, total[:, None] * shares, poisson)

    @cached_property
    def _pooling(self) -> Pooling:
        return Pooling(self._problem, self._bins.kernel, self._params.pooling)

    def _pooled_over_time(self, evidence: "_Evidence", counts: Floats) -> Floats:
        """Return rates that blend each type's own time profile with that of all the types."""
        weight = self._params.time_pooling
        shares = counts.sum(axis=0) / max(evidence.total_rate @ evidence.exposure, TINY)
        with_common_profile = np.outer(evidence.total_rate, shares)
        return (1 - weight) * evidence.smoother @ counts + weight * with_common_profile

    def _price_level(self, past_counts: Floats, seen_counts: Floats) -> float:
        """Estimate the factor by which prices have changed since the traces.

        The arguments count each type up to this period, in the traces and in the episode. The
        noisier the estimate is, the more it is shrunk towards 1.
        """
        log_prices = _log_prices(self._problem)
        before = self._mean_log_price(log_prices, past_counts)
        now = self._mean_log_price(log_prices, seen_counts)
        if before is None or now is None:
            return 1.0
        shift = now.mean - before.mean
        noise = before.variance + now.variance
        reliability = max(0, 1 - noise / max(shift**2, TINY))
        return float(np.exp(self._params.price_shift_weight * shift * reliability))

    def _mean_log_price(self, log_prices: Floats, counts: Floats) -> "_Estimate | None":
        """Estimate the mean over the counted requests, or return None if they are too few."""
        is_priced = np.isfinite(log_prices) & (counts > 0)
        log_prices = log_prices[is_priced]
        counts = counts[is_priced].astype(float)
        total = counts.sum()
        if total < self._params.min_priced_requests:
            return None
        mean = counts @ log_prices / total
        return _Estimate(mean, variance=counts @ (log_prices - mean) ** 2 / total**2)


def bin_count(horizon: int, smoothing: float, params: ForecasterParams = FORECASTER) -> int:
    """Return the number of time bins into which a smoothed forecast splits the horizon."""
    wanted = params.bins_per_deviation / max(smoothing, ROUNDING)
    return min(horizon, int(np.clip(wanted, params.min_bins, params.max_bins)))


class _TimeBins:
    """The horizon in bins of about equal width, and the kernel that smooths over them."""

    def __init__(self, horizon: int, smoothing: float, params: ForecasterParams) -> None:
        self.count = bin_count(horizon, smoothing, params)
        #: [T] each period's bin.
        self.of_period = np.arange(horizon) * self.count // horizon
        #: [bins] the number of periods in each.
        self.widths = np.bincount(self.of_period)

        centres = (self.widths.cumsum() - self.widths / 2) / horizon
        # Each bin is also mirrored at both ends of the horizon, so that the ends lose no weight.
        with_mirror_images = np.array([centres, -centres, 2 - centres])
        gaps = centres[:, None] - with_mirror_images[:, None]
        weights = np.exp(-0.5 * (gaps / max(smoothing, ROUNDING)) ** 2).sum(axis=0)
        #: [bins, bins] the weight of each bin (column) in the estimate for each bin (row).
        self.kernel = weights / weights.sum(axis=1, keepdims=True)


class _Evidence(NamedTuple):
    """What one episode's traces and its requests so far show, by time bin."""

    counts: Floats  #: [bins, n] the requests
    exposure: Ints  #: [bins] the number of periods in which they could have come
    smoother: Floats  #: [bins, bins] the matrix that turns counts into smoothed rates
    total_rate: Floats  #: [bins] the smoothed rate of all the types together

    @classmethod
    def of(cls, counts: Floats, exposure: Ints, kernel: Floats) -> "_Evidence":
        smoother = kernel / (kernel @ exposure)[:, None]
        return cls(counts, exposure, smoother, total_rate=smoother @ counts.sum(axis=1))


class _Estimate(NamedTuple):
    mean: float
    variance: float  #: that of the estimated mean


def _log_prices(problem: Problem) -> Floats:
    """[n] the logarithm of the reward of each type's first option, per unit and period."""
    size = problem.amounts.sum(axis=1) * np.minimum(problem.duration, problem.horizon)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_option = np.log(problem.reward / size)
    return np.where(problem.has_option[:, 0], by_option[problem.type_options[:, 0]], np.nan)
