"""Learns the volume of an episode's requests: how many each period has, of all types together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rabbi_cli.forecasting.binned_history import BinnedHistory
from rabbi_cli.forecasting.shrinkage import Shrinkage, binomial_variance
from rabbi_cli.forecasting.time_bins import TimeBins
from rabbi_cli.forecasting.weights import Weights, WeightsParams
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats, Ints, row_sums
from rabbi_cli.support.tolerances import TINY

Part = TypeVar("Part")


class VolumeHypotheses(NamedTuple, Generic[Part]):
    """A value for each hypothesis about the traces' volume, such as its weight."""

    #: Its level and its timing are both right.
    right: Part
    #: The timing is right, but the level is too high or too low.
    other_level: Part
    #: Nothing is right. Requests come at a steady rate, which only the episode's own show.
    unrelated: Part
    #: Both are right in the long run, but there are bursts and lulls that the traces don't show.
    drifting: Part


@dataclass(frozen=True)
class VolumeParams:
    """The tuned constants with which the volume is learnt."""

    #: `unrelated` fits any steady start, so its prior is low: it should win only once the timing
    #: fails.
    priors: VolumeHypotheses[float] = VolumeHypotheses(  # noqa: RUF009
        right=0.8, other_level=0.158, unrelated=0.002, drifting=0.04
    )
    weights: WeightsParams = field(default_factory=WeightsParams)
    timing: Shrinkage = Shrinkage(standard_errors=0.5)  # noqa: RUF009
    #: If the traces' level is wrong, it still counts as this many of the episode's requests.
    level_requests: float = 8
    #: If they are unrelated, the first guess is that the horizon has at least this many requests.
    least_requests: float = 100
    #: The episode's requests count less by the traces' dispersion to this power. It is above 1,
    #: since bursts that show between adjacent bins usually come with longer swings.
    dispersion_power: float = 2
    #: If the rate drifts, a period's weight among the recent ones falls by a factor of e in this
    #: share of the horizon. The deviation from the long-run rate does in the second share.
    memory: float = 0.05
    reversion: float = 0.15


class Volume:
    """The volume in each episode of a batch: a weighted mean over the `VolumeHypotheses`."""

    def __init__(
        self,
        history: BinnedHistory,
        batch_size: int,
        bins: TimeBins,
        windows: Sequence[Floats],
        params: VolumeParams,
    ) -> None:
        self._params = params
        self._bins = bins
        #: [batch size] whether a period may have several requests. An episode's may, even if those
        #: of its traces can't.
        self.is_poisson = np.full(batch_size, history.multiple_per_period)
        self._weights = Weights(params.priors, batch_size, params.weights)
        by_bin = (batch_size, bins.count)
        past = history.counts.sum(axis=2)

        #: [batch size] how many requests are as much evidence as one of a Poisson process.
        dispersion = np.ones(len(past)) if history.exact else _dispersion(past, bins)
        self._dispersion = np.broadcast_to(dispersion**params.dispersion_power, batch_size)
        self._past_total = np.broadcast_to(past.sum(axis=1), batch_size)
        past_rates, error = self._smoothed(history, windows)
        #: [batch size, bins] the smoothed requests per period in the traces.
        self._past_rates = np.broadcast_to(past_rates, by_bin)
        #: [batch size, bins] the log likelihood that is excused for each request.
        self._excused = np.broadcast_to(params.weights.excused(error), by_bin)

        #: Each episode's last update: its period, and the requests and each bin's periods by then.
        self._period = np.zeros(batch_size, np.int64)
        self._seen = np.zeros(batch_size)
        self._elapsed = np.zeros(by_bin)
        #: Those requests with the recent ones weighing more, and what the traces expected of that.
        self._recent = np.zeros(batch_size)
        self._recent_expected = np.zeros(batch_size)
        #: The requests in each bin since the last update.
        self._new = np.zeros(by_bin)

        #: [batch size, hypotheses, bins] the rates as of the last update, and their weighted mean.
        self._rates = np.zeros((batch_size, len(params.priors), bins.count))
        self._mean_rates = np.zeros(by_bin)
        #: [batch size] the weight of the hypothesis that the traces are right.
        self.trust = np.ones(batch_size)

    def _smoothed(self, history: BinnedHistory, windows: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Correct a steady rate by the counts, smoothed with each of the windows in turn.

        Returns the rates [rows, bins], and their squared relative errors.
        """
        past = history.counts.sum(axis=2)
        poisson = history.multiple_per_period
        periods = history.traces[:, None] * self._bins.widths
        # Without traces, this is one request in each period.
        steady = np.maximum(past.sum(axis=1), 1) / np.maximum(periods.sum(axis=1), 1)
        rates = np.broadcast_to(steady[:, None], past.shape)
        error = np.zeros(past.shape)
        for window in windows:
            seen = np.einsum("ab,eb->ea", window, past)
            predicted = np.einsum("ab,eb->ea", window, periods * rates)
            trials = np.einsum("ab,eb->ea", window, periods)
            variance = predicted if poisson else binomial_variance(predicted, trials)
            factors = self._params.timing.factors(seen, predicted, variance)
            rates = rates * factors.mean
            error += factors.variance
        return rates, error

    def observe(self, requests: Requests) -> None:
        """Count these requests."""
        self._new[requests.batch_index, self._bins.of_period[requests.period]] += 1
        self.is_poisson[requests.batch_index] |= requests.number_in_period > 0

    def update(self, index: Ints, period: Ints, arrived: Ints) -> Floats:
        """[B, bins] the requests that these episodes expect per period, given those so far.

        `arrived` of the current period's requests have been counted.
        """
        elapsed = np.maximum(self._elapsed_by(index, period, arrived), self._elapsed[index])
        new_periods = elapsed - self._elapsed[index]
        self._score(index, new_periods)
        self._count_new(index, period, new_periods)

        rates = np.stack(self._hypotheses(index), axis=1)
        most = np.where(self.is_poisson[index], np.inf, 1)
        rates = np.minimum(rates, most[:, None, None])
        weights = self._weights.updated(index)
        mean_rates = np.einsum("eh,ehb->eb", weights, rates)
        self._rates[index] = rates
        self._mean_rates[index] = mean_rates
        self.trust[index] = VolumeHypotheses(*weights.T).right
        return mean_rates

    def _elapsed_by(self, index: Ints, period: Ints, arrived: Ints) -> Floats:
        """[B, bins] the periods so far. The current one counts by its share that has arrived."""
        time_bin = self._bins.of_period[period]
        expected = np.maximum(self._mean_rates[index, time_bin], TINY)
        elapsed = self._bins.elapsed(period).astype(float)
        elapsed[np.arange(len(index)), time_bin] += np.minimum(arrived / expected, 1)
        return elapsed

    def _score(self, index: Ints, new_periods: Floats) -> None:
        """Score each hypothesis by the Poisson likelihood of the requests since the last update."""
        rates = self._rates[index]
        log_rates = self._weights.floored_logs(rates)
        arrivals = np.einsum("ehb,eb->eh", log_rates, self._new[index])
        expected = np.einsum("ehb,eb->eh", rates, new_periods)
        log_likelihood = arrivals - expected
        excused = row_sums(self._excused[index] * self._new[index])[:, 0]
        columns = VolumeHypotheses(*log_likelihood.T)
        columns.right[:] += excused
        columns.other_level[:] += excused
        self._weights.score(index, log_likelihood / self._dispersion[index, None])

    def _count_new(self, index: Ints, period: Ints, new_periods: Floats) -> None:
        new = self._new[index].sum(axis=1)
        memory = self._params.memory * self._bins.horizon
        kept = np.exp(-(period - self._period[index]) / memory)
        self._recent[index] = kept * self._recent[index] + new
        expected = (self._past_rates[index] * new_periods).sum(axis=1)
        self._recent_expected[index] = kept * self._recent_expected[index] + expected
        self._period[index] = period
        self._seen[index] += new
        self._elapsed[index] += new_periods
        self._new[index] = 0

    def _hypotheses(self, index: Ints) -> VolumeHypotheses[Floats]:
        """[B, bins] the requests per period that each hypothesis expects."""
        past_rates = self._past_rates[index]
        dispersion = self._dispersion[index]
        seen = self._seen[index] / dispersion
        elapsed = self._elapsed[index] / dispersion[:, None]
        expected = (past_rates * elapsed).sum(axis=1)

        # A level is the ratio of the requests seen to those expected. The traces add to both.
        past_total = np.maximum(self._past_total[index], 1)
        right = (seen + past_total) / (expected + past_total)
        level_requests = np.minimum(self._params.level_requests, past_total)
        other_level = (seen + level_requests) / (expected + level_requests)

        # A steady rate starts from one request, at the mean gap between those of the traces. But
        # traces that are almost empty mustn't hold it down.
        past_requests = (past_rates * self._bins.widths).sum(axis=1)
        gap = self._bins.horizon / np.maximum(past_requests, self._params.least_requests)
        unrelated = (seen + 1) / (elapsed.sum(axis=1) + gap)

        # A drifting level starts at that of the recent requests, and reverts to the traces'.
        prior = level_requests * dispersion
        recent = (self._recent[index] + prior) / (self._recent_expected[index] + prior)
        ahead = np.maximum(self._bins.centres - self._period[index, None], 0)
        recent_weight = np.exp(-ahead / (self._params.reversion * self._bins.horizon))
        drifting = 1 + recent_weight * (recent[:, None] - 1)
        return VolumeHypotheses(
            right=right[:, None] * past_rates,
            other_level=other_level[:, None] * past_rates,
            unrelated=np.broadcast_to(unrelated[:, None], past_rates.shape),
            drifting=drifting * past_rates,
        )


def _dispersion(past: Floats, bins: TimeBins) -> Floats:
    """[episodes] the variance of the traces' counts over their mean, but at least 1.

    Real requests come in bursts, such as a group's, so a busy week says less than it seems to. The
    variance is estimated from how each two adjacent bins share their requests.
    """
    both = past[:, :-1] + past[:, 1:]
    even_share = bins.widths[:-1] / (bins.widths[:-1] + bins.widths[1:])
    squared_errors = (past[:, :-1] - even_share * both) ** 2
    variances = both * even_share * (1 - even_share)
    return np.maximum(squared_errors.sum(axis=1) / (variances.sum(axis=1) + TINY), 1)
