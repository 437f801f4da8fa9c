"""Forecasts each episode's demand from its traces, and learns from its requests so far."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.mix import ENTRIES_AT_A_TIME, Mix, MixParams
from rabbi_cli.forecasting.rate_table import RateTables
from rabbi_cli.forecasting.seen_values import SeenValues
from rabbi_cli.forecasting.time_bins import BinParams, TimeBins
from rabbi_cli.forecasting.volume import Volume, VolumeParams
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Bools, Floats, Ints, row_blocks

#: A model's expectation counts as this many traces.
_TRACES_IN_A_MODEL = 10**6


@dataclass(frozen=True)
class ForecasterParams:
    """The tuned constants of the forecast."""

    bins: BinParams = field(default_factory=BinParams)
    #: The traces are smoothed over this share of the horizon, and then over ever narrower widths,
    #: down to about a bin. Each width adds only the detail that the traces support.
    widest_smoothing: float = 0.18
    narrowing: float = 3
    narrowest_in_bins: float = 0.3
    volume: VolumeParams = field(default_factory=VolumeParams)
    mix: MixParams = field(default_factory=MixParams)

    #: The requests between two updates are at most this share of those so far, and this many times
    #: the square root of all that the episode expects.
    gap_share: float = 1 / 2
    gap_per_root: float = 2.5
    #: But they are at least this many for each expected type, within these limits. A few requests
    #: say little about many types, and an update takes longer.
    min_gap_per_type: float = 1 / 2
    min_gap_limits: tuple[int, int] = (4, 32)
    #: A model's expectation is used unchanged until the weight on its being right is below this.
    min_trust: float = 0.05

    def smoothings(self, bins: TimeBins) -> list[float]:
        """Return the widths over which traces are smoothed, from the widest on."""
        widths = [self.widest_smoothing]
        while widths[-1] / self.narrowing >= self.narrowest_in_bins / bins.count:
            widths.append(widths[-1] / self.narrowing)
        return widths


FORECASTER = ForecasterParams()


class Forecaster:
    """Forecasts each episode's demand as a `Volume` times a `Mix`, which both learn from it.

    `smoothing` fixes the width over which the traces are smoothed. If it is 0, the history is used
    unchanged, and nothing is learnt.
    """

    def __init__(
        self,
        problem: Problem,
        history: History,
        batch_size: int,
        smoothing: float | None = None,
        params: ForecasterParams = FORECASTER,
    ) -> None:
        self._problem = problem
        self._history = history
        self._params = params
        self._values = SeenValues(problem, history, batch_size)
        #: Whether an episode's own requests can change its forecast.
        self.learns = smoothing != 0
        #: [batch size] whether each episode's forecast is its history, unchanged.
        self.uses_history = np.full(batch_size, history.exact or not self.learns)
        #: [batch size] how many requests each episode has had, and after how many it is updated.
        self._count = np.zeros(batch_size, np.int64)
        self._next_update = np.zeros(batch_size, np.int64)
        if self.learns:
            self._start_learning(None if history.exact else smoothing)

    def _start_learning(self, smoothing: float | None) -> None:
        problem = self._problem
        params = self._params
        batch_size = len(self._count)
        bins = TimeBins(problem.horizon, params.bins.count(problem))
        widths = params.smoothings(bins) if smoothing is None else [smoothing]
        windows = [bins.window(width) for width in widths]
        past, traces = _past_counts(self._history, bins, batch_size)
        poisson = self._history.multiple_per_period
        totals = past.sum(axis=2)
        self._volume = Volume(
            totals, traces, self._history.exact, poisson, batch_size, bins, windows, params.volume
        )
        self._mix = Mix(problem, past, batch_size, bins, windows, params.mix)
        self._rates = RateTables(bins.edges, batch_size, len(problem.types))
        start = np.zeros(batch_size, np.int64)
        self._update(np.arange(batch_size), period=start, arrived=start)

    def learn(self, requests: Requests) -> Bools:
        """Count these requests before they are decided. Returns which forecasts were updated."""
        # A request that has been probed is shown again.
        is_new = requests.number >= self._count[requests.batch_index]
        if not (self.learns and is_new.any()):
            return np.zeros(len(requests), bool)
        new = requests if is_new.all() else requests.subset(is_new)
        self._count[new.batch_index] += 1
        self._volume.observe(new)
        self._mix.observe(new)
        self._values.observe(new)

        index = requests.batch_index
        is_due: Bools = self._count[index] >= self._next_update[index]
        if is_due.any():
            arrived = requests.number_in_period[is_due] + 1
            self._update(index[is_due], requests.period[is_due], arrived)
        return is_due

    def _update(self, index: Ints, period: Ints, arrived: Ints) -> None:
        volume = self._volume.update(index, period, arrived)
        for rows in self._groups(index):
            rates = self._mix.update(index[rows])
            rates *= volume[rows, :, None]
            self._rates.fill(index[rows], rates)
        if self._history.exact:
            trust = np.minimum(self._volume.trust[index], self._mix.trust[index])
            self.uses_history[index] = trust >= self._params.min_trust
        self._next_update[index] = self._next_count(index, period)

    def _groups(self, index: Ints) -> Iterator[slice]:
        return row_blocks(len(index), self._rates[0].size, ENTRIES_AT_A_TIME)

    def _next_count(self, index: Ints, period: Ints) -> Ints:
        """[B] the number of requests at which these episodes are next updated."""
        params = self._params
        count = self._count[index]
        to_come = self._rates.remaining(index, period)
        in_all = count + to_come.sum(axis=1)
        by_root = params.gap_per_root * np.sqrt(in_all)
        longest = np.minimum(params.gap_share * count, by_root)
        by_types = params.min_gap_per_type * np.count_nonzero(to_come, axis=1)
        shortest = np.clip(by_types, *params.min_gap_limits)
        # At the multiples of a power of two, most episodes of a batch are updated in the same step.
        gap = 2 ** np.log2(np.maximum(longest, shortest)).astype(np.int64)
        next_count = (count // gap + 1) * gap
        # An update isn't worth its time just before the end.
        is_near_end = in_all - next_count < gap / 2
        return next_count + gap * is_near_end

    def add_types(self, problem: Problem, history: History) -> bool:
        """Go on with a problem that has more types, and return whether that is possible.

        It isn't for declared types, which all have a share of the forecast from the start.
        """
        if self.learns and problem.types_declared:
            return False
        self._problem = problem
        self._history = history
        if self.learns:
            self._mix.add_types(problem)
            self._rates.widen(len(problem.types))
        return True

    def remaining(self, batch_index: Ints, period: Ints) -> Floats:
        """[B, n] the requests that are expected from a period on."""
        if self.uses_history[batch_index].all():
            return self._history.remaining(batch_index, period)
        learnt = self._rates.remaining(batch_index, period)
        return self._unless_unchanged(learnt, self._history.remaining, batch_index, period)

    def within(self, batch_index: Ints, period: Ints) -> Floats:
        """[B, n] the requests that are expected in a period."""
        if self.uses_history[batch_index].all():
            return self._history.within(batch_index, period)
        learnt = self._rates.within(batch_index, period)
        return self._unless_unchanged(learnt, self._history.within, batch_index, period)

    def _unless_unchanged(
        self,
        learnt: Floats,
        of_history: Callable[[Ints, Ints], Floats],
        batch_index: Ints,
        period: Ints,
    ) -> Floats:
        """Replace the rows of the episodes that use their history unchanged."""
        unchanged = self.uses_history[batch_index]
        if unchanged.any():
            learnt[unchanged] = of_history(batch_index[unchanged], period[unchanged])
        return learnt

    def forecast(self, batch_index: int) -> Forecast:
        """Return an episode's latest forecast."""
        forecast = self._in_any_order(batch_index)
        if self._problem.types_declared:
            return forecast
        # The order of undeclared types may depend on later episodes.
        return forecast.sorted_by(self._problem.types)

    def distance_from(self, earlier: Forecast, batch_index: int, period: int) -> float:
        """Return the `Forecast.distance` of an episode's latest forecast from an earlier one."""
        latest = self._in_any_order(batch_index)
        return latest.distance(earlier, period, len(self._problem.types))

    def _in_any_order(self, batch_index: int) -> Forecast:
        if self.uses_history[batch_index]:
            return self._history.forecast(batch_index)
        poisson = bool(self._volume.is_poisson[batch_index])
        forecast = Forecast.of_table(self._rates, batch_index, poisson)
        return replace(forecast, sample=self._values.sample(batch_index))


def _past_counts(history: History, bins: TimeBins, batch_size: int) -> tuple[Floats, Floats]:
    """Return the requests in the traces [episodes, bins, n], and how many traces there are.

    All the episodes share one row for a model's expectation.
    """
    if history.exact:
        index = np.zeros(1, np.int64)
        traces = np.array([_TRACES_IN_A_MODEL], float)
    else:
        index = np.arange(batch_size)
        traces = np.array([history.trace_count(episode) for episode in range(batch_size)], float)
    remaining = np.stack([history.remaining(index, edge) for edge in bins.edges], axis=1)
    means = np.maximum(remaining[:, :-1] - remaining[:, 1:], 0)
    return means * traces[:, None, None], traces
