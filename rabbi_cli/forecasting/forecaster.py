"""Forecasts each episode's demand from its traces, and learns from its requests so far."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from rabbi_cli.forecasting.binned_history import BinnedHistory
from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.mix import ENTRIES_AT_A_TIME, Mix, MixParams
from rabbi_cli.forecasting.rate_table import RateTables
from rabbi_cli.forecasting.seen_values import SeenValues
from rabbi_cli.forecasting.time_bins import BinParams, TimeBins
from rabbi_cli.forecasting.update_gaps import GapParams
from rabbi_cli.forecasting.volume import Volume, VolumeParams
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.arrays import Bools, Floats, Ints, row_blocks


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
    gaps: GapParams = field(default_factory=GapParams)
    #: A model's expectation is used unchanged until the weight on its being right is below this.
    min_trust: float = 0.05

    def smoothings(self, bins: TimeBins) -> list[float]:
        """Return the widths over which traces are smoothed, from the widest on."""
        widths = [self.widest_smoothing]
        while widths[-1] / self.narrowing >= self.narrowest_in_bins / bins.count:
            widths.append(widths[-1] / self.narrowing)
        return widths


FORECASTER = ForecasterParams()


class Forecaster(ABC):
    """Forecasts the demand in each episode of a batch. A policy shows it each request."""

    def __init__(self, problem: Problem, history: History) -> None:
        self._problem = problem
        self._history = history

    @abstractmethod
    def learn(self, requests: Requests) -> Bools:
        """Count these requests before they are decided. Returns which forecasts were updated."""

    @abstractmethod
    def remaining(self, batch_index: Ints, period: Ints) -> Floats:
        """[B, n] the requests that are expected from a period on."""

    @abstractmethod
    def within(self, batch_index: Ints, period: Ints) -> Floats:
        """[B, n] the requests that are expected in a period."""

    @abstractmethod
    def _latest(self, batch_index: int) -> Forecast:
        """Return an episode's latest forecast, with its types in any order."""

    def forecast(self, batch_index: int) -> Forecast:
        """Return an episode's latest forecast."""
        return self._latest(batch_index).in_stable_order(self._problem)

    def distance_from(self, earlier: Forecast, batch_index: int, period: int) -> float:
        """Return the `Forecast.distance` of an episode's latest forecast from an earlier one."""
        return self._latest(batch_index).distance(earlier, period, len(self._problem.types))

    def add_types(self, problem: Problem, history: History) -> bool:
        """Go on with a problem that has more types, and return whether that is possible."""
        self._problem = problem
        self._history = history
        return True


class HistoryForecaster(Forecaster):
    """Expects exactly the history's demand, and learns nothing."""

    def learn(self, requests: Requests) -> Bools:
        return np.zeros(len(requests), bool)

    def remaining(self, batch_index: Ints, period: Ints) -> Floats:
        return self._history.remaining(batch_index, period)

    def within(self, batch_index: Ints, period: Ints) -> Floats:
        return self._history.within(batch_index, period)

    def _latest(self, batch_index: int) -> Forecast:
        return self._history.forecast(batch_index)


class LearningForecaster(Forecaster):
    """Forecasts each episode's demand as a `Volume` times a `Mix`, which both learn from it.

    `smoothing` fixes the width over which traces are smoothed. A model's expectation isn't
    affected by it, and is used unchanged for as long as the episode agrees with it.
    """

    def __init__(
        self,
        problem: Problem,
        history: History,
        batch_size: int,
        smoothing: float | None = None,
        params: ForecasterParams = FORECASTER,
    ) -> None:
        super().__init__(problem, history)
        self._params = params
        bins = TimeBins(problem.horizon, params.bins.count(problem))
        widths = params.smoothings(bins) if smoothing is None or history.exact else [smoothing]
        windows = [bins.window(width) for width in widths]
        past = BinnedHistory.of(history, bins, batch_size)
        self._volume = Volume(past, batch_size, bins, windows, params.volume)
        self._mix = Mix(problem, past.counts, batch_size, bins, windows, params.mix)
        self._values = SeenValues(problem, history, batch_size)
        self._rates = RateTables(bins.edges, batch_size, len(problem.types))
        #: [batch size] whether each episode's forecast is its history, unchanged.
        self.uses_history = np.full(batch_size, history.exact)
        #: [batch size] how many requests each episode has had, and after how many it is updated.
        self._count = np.zeros(batch_size, np.int64)
        self._next_update = np.zeros(batch_size, np.int64)
        start = np.zeros(batch_size, np.int64)
        self._update(np.arange(batch_size), period=start, arrived=start)

    def learn(self, requests: Requests) -> Bools:
        index = requests.batch_index
        # A request that has been probed is shown again.
        is_new = requests.number >= self._count[index]
        if not is_new.any():
            return np.zeros(len(requests), bool)
        new = requests if is_new.all() else requests.subset(is_new)
        self._count[new.batch_index] += 1
        self._volume.observe(new)
        self._mix.observe(new)
        self._values.observe(new)

        is_due: Bools = self._count[index] >= self._next_update[index]
        if is_due.any():
            arrived = requests.number_in_period[is_due] + 1
            self._update(index[is_due], requests.period[is_due], arrived)
        return is_due

    def _update(self, index: Ints, period: Ints, arrived: Ints) -> None:
        volume = self._volume.update(index, period, arrived)
        for rows in row_blocks(len(index), self._rates[0].size, ENTRIES_AT_A_TIME):
            rates = self._mix.update(index[rows])
            rates *= volume[rows, :, None]
            self._rates.fill(index[rows], rates)
        if self._history.exact:
            trust = np.minimum(self._volume.trust[index], self._mix.trust[index])
            self.uses_history[index] = trust >= self._params.min_trust
        to_come = self._rates.remaining(index, period)
        self._next_update[index] = self._params.gaps.next_update(self._count[index], to_come)

    def add_types(self, problem: Problem, history: History) -> bool:
        # Declared types all have a share of the forecast from the start, which a new one lacks.
        if problem.types_declared:
            return False
        self._mix.add_types(problem)
        self._rates.widen(len(problem.types))
        return super().add_types(problem, history)

    def remaining(self, batch_index: Ints, period: Ints) -> Floats:
        return self._demand(self._rates.remaining, self._history.remaining, batch_index, period)

    def within(self, batch_index: Ints, period: Ints) -> Floats:
        return self._demand(self._rates.within, self._history.within, batch_index, period)

    def _demand(
        self,
        learnt: Callable[[Ints, Ints], Floats],
        of_history: Callable[[Ints, Ints], Floats],
        batch_index: Ints,
        period: Ints,
    ) -> Floats:
        """[B, n] the learnt demand, or the history's in the episodes that use that unchanged."""
        unchanged = self.uses_history[batch_index]
        if unchanged.all():
            return of_history(batch_index, period)
        demand = learnt(batch_index, period)
        if unchanged.any():
            demand[unchanged] = of_history(batch_index[unchanged], period[unchanged])
        return demand

    def _latest(self, batch_index: int) -> Forecast:
        if self.uses_history[batch_index]:
            return self._history.forecast(batch_index)
        poisson = bool(self._volume.is_poisson[batch_index])
        forecast = Forecast.of_table(self._rates, batch_index, poisson)
        return replace(forecast, sample=self._values.sample(batch_index))
