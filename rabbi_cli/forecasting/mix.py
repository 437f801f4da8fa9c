"""Learns the mix of an episode's requests: each type's share of them, at each time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rabbi_cli.forecasting.pooling import Pooling, PoolingParams
from rabbi_cli.forecasting.runs import Runs, RunsParams
from rabbi_cli.forecasting.time_bins import TimeBins
from rabbi_cli.forecasting.weights import Weights, WeightsParams
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Floats, Ints, normalised, row_blocks, row_sums, widened

#: Episodes are handled in groups whose tables have this many entries, to stay in the cache.
ENTRIES_AT_A_TIME = 2**17

Part = TypeVar("Part")


class MixHypotheses(NamedTuple, Generic[Part]):
    """A value for each hypothesis about the traces' mix, such as its weight."""

    #: The types' overall shares and their timing are both right.
    right: Part
    #: The timing is right, but some shares are too high or too low. If a type comes far more often
    #: than that explains, the excess goes on at a steady rate.
    other_shares: Part
    #: The shares are right, but the timing is noise. The mix is the same at all times.
    no_timing: Part
    #: Nothing is right. The mix is the same at all times, and only the episode's requests show it.
    unrelated: Part
    #: As `no_timing`, but similar requests come in runs. A run then isn't taken for a new mix.
    runs: Part


@dataclass(frozen=True)
class MixParams:
    """The tuned constants with which the mix is learnt."""

    #: `unrelated` fits any steady start, so its prior is low: it should win only once the timing
    #: fails.
    priors: MixHypotheses[float] = MixHypotheses(  # noqa: RUF009
        right=0.55, other_shares=0.43, no_timing=0.005, unrelated=0.005, runs=0.01
    )
    weights: WeightsParams = field(default_factory=WeightsParams)
    pooling: PoolingParams = field(default_factory=PoolingParams)
    runs: RunsParams = field(default_factory=RunsParams)
    #: A type's count is in excess by what it has beyond this many standard deviations.
    excess_deviations: float = 2


def _relevance(timing: Floats) -> Floats:
    """Return the weight of a request, or of its absence, as evidence of its type's level.

    At times when a type is rare, its timing is mostly the blur of smoothing.
    """
    return np.minimum(timing, 1)


class _TraceMix(NamedTuple):
    """What the traces of a batch's episodes show."""

    counts: Floats  #: [episodes, n] the requests in all of them
    shares: Floats  #: [episodes, n] over the whole horizon
    timing: Floats  #: [episodes, bins, n] a type's share in a bin, divided by its overall share
    timing_error: Floats  #: [episodes, bins] the mean squared relative error of that

    @classmethod
    def of(cls, past: Floats, pooling: Pooling, windows: Sequence[Floats]) -> "_TraceMix":
        counts = past.sum(axis=1)
        shares = pooling.shares(pooling.equal_shares(counts), counts, np.ones_like(counts))
        timing = np.ones(past.shape)
        error = np.zeros(past.shape[:2])
        for rows in row_blocks(len(past), past[0].size, ENTRIES_AT_A_TIME):
            by_time, error[rows] = pooling.shares_by_time(shares[rows], past[rows], windows)
            bin_shares = normalised(past[rows].sum(axis=2))
            overall = bin_shares[:, None] @ by_time
            np.divide(by_time, overall, out=timing[rows], where=overall > 0)
        return cls(counts, shares, timing, error)

    def for_batch(self, batch_size: int) -> "_TraceMix":
        """Give each episode a row, even if they all share one."""
        return _TraceMix(*(np.broadcast_to(part, (batch_size, *part.shape[1:])) for part in self))

    def widened(self, type_count: int) -> "_TraceMix":
        """Add types that the traces lack."""
        added = type_count - self.counts.shape[1]
        return self._replace(
            counts=widened(self.counts, type_count),
            shares=widened(self.shares, type_count),
            timing=np.pad(self.timing, [(0, 0), (0, 0), (0, added)], constant_values=1),
        )


class _Evidence(NamedTuple):
    """What a hypothesis gives to `Pooling.shares`. Each part is [B, n]."""

    guess: Floats
    counts: Floats
    exposure: Floats


class _Shares(NamedTuple):
    """Each type's overall share under each hypothesis. `runs` uses that of `no_timing`."""

    right: Floats
    other_shares: Floats
    no_timing: Floats
    unrelated: Floats


class _Totals(NamedTuple):
    """The sum over the types of share × timing, under the hypotheses that keep the timing.

    Each is [episodes, bins]. A type's share in a bin is its share × timing, divided by this.
    """

    right: Floats
    other_shares: Floats


class Mix:
    """The mix in each episode of a batch: a weighted mean over the `MixHypotheses`.

    `past` [episodes or 1, bins, n] counts the requests in all of each episode's traces.
    """

    def __init__(
        self,
        problem: Problem,
        past: Floats,
        batch_size: int,
        bins: TimeBins,
        windows: Sequence[Floats],
        params: MixParams,
    ) -> None:
        type_count = len(problem.types)
        self._params = params
        self._bins = bins
        self._pooling = Pooling(problem, params.pooling)
        self._traces = _TraceMix.of(past, self._pooling, windows).for_batch(batch_size)
        self._runs = Runs(batch_size, type_count, params.runs)
        self._weights = Weights(params.priors, batch_size, params.weights)

        #: The episodes' own requests: by type, by type with each weighed by `_relevance`, and
        #: by bin.
        self._seen = np.zeros((batch_size, type_count))
        self._seen_in_time = np.zeros((batch_size, type_count))
        self._seen_by_bin = np.zeros((batch_size, bins.count))
        #: The shares [batch size, n] and their totals, as of the last update.
        self._shares = _Shares(*np.zeros((len(_Shares._fields), batch_size, type_count)))
        self._totals = _Totals(*np.ones((len(_Totals._fields), batch_size, bins.count)))
        #: [batch size, n] the share that each type has in excess of `other_shares`, and their sum.
        self._excess = np.zeros((batch_size, type_count))
        self._total_excess = np.zeros(batch_size)
        #: [batch size] the weight of the hypothesis that the traces are right.
        self.trust = np.ones(batch_size)

    def observe(self, requests: Requests) -> None:
        """Score each hypothesis by the share that it gave to these requests, and count them."""
        index = requests.batch_index
        type = requests.type
        time_bin = self._bins.of_period[requests.period]
        timing = self._traces.timing[index, time_bin, type]
        likelihoods = self._likelihoods(requests, time_bin, timing)
        log_likelihood = self._weights.floored_logs(np.column_stack(likelihoods))

        excused = self._params.weights.excused(self._traces.timing_error[index, time_bin])
        columns = MixHypotheses(*log_likelihood.T)
        columns.right[:] += excused
        columns.other_shares[:] += excused
        self._weights.score(index, log_likelihood)

        self._seen[index, type] += 1
        self._seen_in_time[index, type] += _relevance(timing)
        self._seen_by_bin[index, time_bin] += 1

    def _likelihoods(
        self, requests: Requests, time_bin: Ints, timing: Floats
    ) -> MixHypotheses[Floats]:
        """[B] the share that each hypothesis gave to each request's type, at its time."""
        index = requests.batch_index
        own_type = index, requests.type
        now = index, time_bin
        shares = _Shares(*(part[own_type] for part in self._shares))
        right = shares.right * (timing / self._totals.right[now])
        in_time = shares.other_shares * (timing / self._totals.other_shares[now])
        other_shares = in_time * (1 - self._total_excess[index]) + self._excess[own_type]
        runs = self._runs.observe(requests, long_run=shares.no_timing)
        # An undeclared type that is new since the last update favours no hypothesis.
        runs[shares.no_timing == 0] = 0
        return MixHypotheses(right, other_shares, shares.no_timing, shares.unrelated, runs)

    def update(self, index: Ints) -> Floats:
        """[B, bins, n] the mix that these episodes expect, given their requests so far."""
        timing = self._traces.timing[index]
        shares = self._estimated_shares(index, timing)
        timed_shares = np.stack([shares.right, shares.other_shares], axis=1)
        totals = timing @ timed_shares.transpose(0, 2, 1)
        # The totals are 0 while no type is known.
        totals[totals == 0] = 1
        self._keep(index, shares, _Totals(*totals.transpose(2, 0, 1)))
        excess = self._updated_excess(index, timing)
        weights = MixHypotheses(*self._weights.updated(index).T)
        self.trust[index] = weights.right

        # The part of the mix that is the same at all times. Runs don't show in the long run.
        steady_weights = np.column_stack([weights.no_timing + weights.runs, weights.unrelated])
        steady_shares = np.stack([shares.no_timing, shares.unrelated], axis=1)
        steady = steady_weights[:, None] @ steady_shares
        steady[:, 0] += weights.other_shares[:, None] * excess

        # The part that follows the traces' timing.
        weight_without_excess = weights.other_shares * (1 - self._total_excess[index])
        timed_weights = np.column_stack([weights.right, weight_without_excess])
        mix = (timed_weights[:, None] / totals) @ timed_shares
        mix *= timing
        mix += steady
        return mix

    def _keep(self, index: Ints, shares: _Shares, totals: _Totals) -> None:
        for kept, new in zip((*self._shares, *self._totals), (*shares, *totals), strict=True):
            kept[index] = new

    def _updated_excess(self, index: Ints, timing: Floats) -> Floats:
        """[B, n] find the share of the requests so far that `other_shares` can't explain."""
        seen = self._seen[index]
        scaled_counts = self._seen_by_bin[index] / self._totals.other_shares[index]
        exposure = (scaled_counts[:, None] @ timing)[:, 0]
        predicted = self._shares.other_shares[index] * exposure
        plausible = predicted + self._params.excess_deviations * np.sqrt(predicted)
        excess = np.maximum(seen - plausible, 0) / np.maximum(row_sums(seen), 1)
        self._excess[index] = excess
        self._total_excess[index] = row_sums(excess)[:, 0]
        return excess

    def _estimated_shares(self, index: Ints, timing: Floats) -> _Shares:
        """[B, n] estimate the shares from the evidence that each hypothesis accepts."""
        past = self._traces.counts[index]
        seen = self._seen[index]
        both = past + seen
        equal = self._pooling.equal_shares(both)
        # An undeclared type that the traces lack starts as if they had one request of it.
        past_total = row_sums(past)
        past_shares = self._traces.shares[index]
        past_shares = np.where(past_shares > 0, past_shares, (equal > 0) / (past_total + 1))

        in_time = self._seen_in_time[index]
        right_exposure, other_exposure = self._exposures(index, timing)
        same_exposure = np.ones_like(seen)
        right = _Evidence(equal, past + in_time, past_total + right_exposure)
        other_shares = _Evidence(past_shares, in_time, other_exposure)
        no_timing = _Evidence(equal, both, same_exposure)
        unrelated = _Evidence(equal, seen, same_exposure)

        # One call for all the hypotheses is faster than one for each.
        guess, counts, exposure = np.stack([right, other_shares, no_timing, unrelated], axis=2)
        shares = self._pooling.shares(guess, counts, exposure)
        return _Shares(*shares.swapaxes(0, 1))

    def _exposures(self, index: Ints, timing: Floats) -> Floats:
        """[2, B, n] each type's exposure so far, under `right` and under `other_shares`.

        A type that the traces place late in the horizon has had little chance to come yet.
        """
        totals = np.stack([part[index] for part in self._totals], axis=2)
        scaled_counts = self._seen_by_bin[index, :, None] / totals
        exposures = scaled_counts.transpose(0, 2, 1) @ (timing * _relevance(timing))
        return exposures.swapaxes(0, 1)

    def add_types(self, problem: Problem) -> None:
        """Go on with a problem that has more types, none of which has been seen."""
        type_count = len(problem.types)
        self._pooling = Pooling(problem, self._params.pooling)
        self._traces = self._traces.widened(type_count)
        self._runs.widen(type_count)
        self._seen = widened(self._seen, type_count)
        self._seen_in_time = widened(self._seen_in_time, type_count)
        self._excess = widened(self._excess, type_count)
        self._shares = _Shares(*(widened(part, type_count) for part in self._shares))
