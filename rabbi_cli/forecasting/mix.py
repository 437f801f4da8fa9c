"""Learns the mix of an episode's requests: each type's share of them, at each time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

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


class MixPriors(NamedTuple):
    """The hypotheses about the traces' mix, each with its prior probability."""

    #: The types' overall shares and their timing are both right.
    right: float = 0.55
    #: The timing is right, but some shares are too high or too low. If a type comes far more often
    #: than that explains, the excess goes on at a steady rate.
    other_shares: float = 0.43
    #: The shares are right, but the timing is noise. The mix is the same at all times.
    no_timing: float = 0.005
    #: Nothing is right. The mix is the same at all times, and only the episode's requests show it.
    #: This fits any steady start, so its prior is low: it should win only once the timing fails.
    unrelated: float = 0.005
    #: As `no_timing`, but similar requests come in runs. A run then isn't taken for a new mix.
    runs: float = 0.01


#: The positions of the hypotheses: those that keep the traces' timing, and the others.
_TIMED = slice(0, 2)
_STEADY = slice(2, 4)
_RIGHT = 0
_OTHER_SHARES = 1
_NO_TIMING = 2
_RUNS = 4


@dataclass(frozen=True)
class MixParams:
    """The tuned constants with which the mix is learnt."""

    priors: MixPriors = field(default_factory=MixPriors)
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


class Mix:
    """The mix in each episode of a batch: a weighted mean over the hypotheses of `MixPriors`.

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
        #: [batch size, timed and steady hypotheses, n] the overall shares, as of the last update.
        self._shares = np.zeros((batch_size, _STEADY.stop, type_count))
        #: [batch size, bins, timed hypotheses] the sum over the types of share × timing.
        self._timed_totals = np.ones((batch_size, bins.count, _TIMED.stop))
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
        shares = self._shares[index, :, type]
        timing = self._traces.timing[index, time_bin, type]
        shares[:, _TIMED] *= timing[:, None] / self._timed_totals[index, time_bin]
        shares[:, _OTHER_SHARES] *= 1 - self._total_excess[index]
        shares[:, _OTHER_SHARES] += self._excess[index, type]
        in_runs = self._runs.observe(requests, long_run=shares[:, _NO_TIMING])
        # An undeclared type that is new since the last update favours no hypothesis.
        in_runs[shares[:, _NO_TIMING] == 0] = 0

        log_likelihood = self._weights.floored_logs(np.column_stack([shares, in_runs]))
        error = self._traces.timing_error[index, time_bin]
        log_likelihood[:, _TIMED] += self._params.weights.excused(error[:, None])
        self._weights.score(index, log_likelihood)
        self._seen[index, type] += 1
        self._seen_in_time[index, type] += _relevance(timing)
        self._seen_by_bin[index, time_bin] += 1

    def update(self, index: Ints) -> Floats:
        """[B, bins, n] the mix that these episodes expect, given their requests so far."""
        timing = self._traces.timing[index]
        guess, counts, exposure = np.stack(self._evidence(index, timing), axis=2)
        shares = self._pooling.shares(guess, counts, exposure)
        timed_totals = timing @ shares[:, _TIMED].transpose(0, 2, 1)
        # The totals are 0 while no type is known.
        timed_totals[timed_totals == 0] = 1
        weights = self._weights.updated(index)
        self._shares[index] = shares
        self._timed_totals[index] = timed_totals
        self.trust[index] = weights[:, _RIGHT]
        excess = self._updated_excess(index, timing)

        weights[:, _NO_TIMING] += weights[:, _RUNS]
        steady = weights[:, None, _STEADY] @ shares[:, _STEADY]
        steady[:, 0] += weights[:, _OTHER_SHARES, None] * excess
        weights[:, _OTHER_SHARES] *= 1 - self._total_excess[index]
        mix = (weights[:, None, _TIMED] / timed_totals) @ shares[:, _TIMED]
        mix *= timing
        mix += steady
        return mix

    def _updated_excess(self, index: Ints, timing: Floats) -> Floats:
        """[B, n] find the share of the requests so far that `other_shares` can't explain."""
        seen = self._seen[index]
        chances = self._seen_by_bin[index] / self._timed_totals[index, :, _OTHER_SHARES]
        predicted = self._shares[index, _OTHER_SHARES] * (chances[:, None] @ timing)[:, 0]
        plausible = predicted + self._params.excess_deviations * np.sqrt(predicted)
        excess = np.maximum(seen - plausible, 0) / np.maximum(row_sums(seen), 1)
        self._excess[index] = excess
        self._total_excess[index] = row_sums(excess)[:, 0]
        return excess

    def _evidence(self, index: Ints, timing: Floats) -> list[_Evidence]:
        """Return what each timed or steady hypothesis accepts, in the order of `MixPriors`."""
        past = self._traces.counts[index]
        seen = self._seen[index]
        both = past + seen
        equal = self._pooling.equal_shares(both)
        # An undeclared type that the traces lack starts as if they had one request of it.
        past_total = row_sums(past)
        past_shares = self._traces.shares[index]
        past_shares = np.where(past_shares > 0, past_shares, (equal > 0) / (past_total + 1))

        # A type that the traces place late in the horizon has had little chance to come yet.
        chances = self._seen_by_bin[index, :, None] / self._timed_totals[index]
        exposures = chances.transpose(0, 2, 1) @ (timing * _relevance(timing))
        in_time = self._seen_in_time[index]
        same_exposure = np.ones_like(seen)
        return [
            _Evidence(equal, past + in_time, past_total + exposures[:, _RIGHT]),
            _Evidence(past_shares, in_time, exposures[:, _OTHER_SHARES]),
            _Evidence(equal, both, same_exposure),
            _Evidence(equal, seen, same_exposure),
        ]

    def add_types(self, problem: Problem) -> None:
        """Go on with a problem that has more types, none of which has been seen."""
        type_count = len(problem.types)
        self._pooling = Pooling(problem, self._params.pooling)
        self._traces = self._traces.widened(type_count)
        self._runs.widen(type_count)
        self._seen = widened(self._seen, type_count)
        self._seen_in_time = widened(self._seen_in_time, type_count)
        self._excess = widened(self._excess, type_count)
        self._shares = widened(self._shares, type_count)
