"""The base classes of the arrival models."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rabbi_cli.arrivals.source import (
    EpisodeSource,
    Label,
    SourceInputs,
    SourceSpec,
    is_episode_number,
    no_guarantee,
)
from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.history import ExpectedHistory, History, SampledHistory
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints, widened
from rabbi_cli.support.errors import EpisodeError, InputError
from rabbi_cli.support.formatting import value_text
from rabbi_cli.support.streams import Streams, pick

#: How many numbers are drawn at a time: few enough to stay in the processor's cache.
_BLOCK = 2**16
#: The number of episodes for a spec without `episodes`.
_DEFAULT_EPISODES = 100
#: Reported episodes count from 0. Tuning uses the 50 before them, and training earlier ones.
_TUNING_EPISODES = range(-50, 0)
_TRAINING_EPISODES = range(-(2**62), _TUNING_EPISODES.start)


class ArrivalModel(EpisodeSource):
    """A new model needs `type_count`, `rates` and `draw`. Most derive from `OnePerPeriod`."""

    @property
    @abstractmethod
    def type_count(self) -> int:
        """n: the number of types that the model can draw."""

    @abstractmethod
    def rates(self, horizon: int, periods: range) -> Floats:
        """Return the expected requests [periods, n] of each type, averaged over hidden states."""

    @abstractmethod
    def draw(self, horizon: int, streams: Streams) -> Traces:
        """Draw one episode from each stream."""

    def online(self, problem: Problem, episodes: Sequence[int], streams: Streams) -> Traces:
        return self.draw(problem.horizon, streams)

    def history(
        self, problem: Problem, episodes: Sequence[int], traces: float, streams: Streams
    ) -> History:
        if self.is_exact(traces):
            history = self.expected_history(problem)
        elif traces == 0:
            history = SampledHistory.empty(len(episodes), problem.horizon, len(problem.types))
        else:
            history = self.sampled_history(problem, int(traces), streams)
        history.multiple_per_period = self.multiple_per_period(problem.horizon)
        return history

    def expected_history(self, problem: Problem) -> History:
        """Return the history for `traces: inf`."""
        # In live use, the problem may have gained types that the model doesn't have.
        rows, row = self.rows_of(problem.horizon, range(problem.horizon))
        return ExpectedHistory(widened(rows, len(problem.types)), row)

    def sampled_history(self, problem: Problem, traces: int, streams: Streams) -> History:
        """Draw this many traces for each episode, from children of the episode's stream."""
        pasts = []
        for index in range(len(streams)):
            trace_streams = streams[index : index + 1].children(traces)
            try:
                pasts.append(self.draw(problem.horizon, trace_streams))
            except EpisodeError as error:
                raise EpisodeError(index, f"in one of its traces, {error}") from None
        return SampledHistory.from_traces(pasts, problem)

    def reported_episodes(self, limit: int | None) -> range:
        return range(limit or _DEFAULT_EPISODES)

    def tuning_episodes(self, first: int) -> range:
        return _TUNING_EPISODES

    def training_episode(self, rng: np.random.Generator) -> int:
        return int(rng.integers(_TRAINING_EPISODES.start, _TRAINING_EPISODES.stop))

    def label(self, episode: int) -> int:
        return episode

    def find(self, label: str, reported: range) -> int:
        is_number = is_episode_number(label.removeprefix("-"))
        if not (is_number and _TUNING_EPISODES.start <= int(label) < reported.stop):
            raise InputError(f"expected a number from 0 to {reported[-1]}, found {label!r}")
        return int(label)

    def live_label(self, given: Any) -> Label:
        text = "0" if given is None else value_text(given)
        if not is_episode_number(text):
            raise InputError(
                f"episode: with an arrival model, expected a whole number ≥ 0, found {given!r}"
            )
        return int(text)

    def live_episode(self, label: Label) -> int:
        return int(label or 0)

    def max_requests(self, horizon: int) -> int:
        return horizon

    def history_requests(self, horizon: int, traces: float) -> float:
        return 0 if self.is_exact(traces) else traces * self.max_requests(horizon)

    def is_exact(self, traces: float) -> bool:
        return traces == math.inf

    def expected_counts(self, horizon: int) -> Floats | None:
        by_block = []
        for periods in self.blocks(horizon):
            rows, row = self.rows_of(horizon, periods)
            by_block.append(np.bincount(row) @ rows)
        return np.sum(by_block, axis=0)

    def expected_demand(self, horizon: int) -> Demand | None:
        return Demand.of_table(self.rates(horizon, range(horizon)))

    def guarantee(self, horizon: int) -> str:
        # β is the smallest probability of any type in any period.
        beta = math.inf
        for periods in self.blocks(horizon):
            rows, _ = self.rows_of(horizon, periods)
            beta = min(beta, float(rows.min()))
        if beta == 0:
            return no_guarantee("β = 0, since some type has probability zero in some period")
        return f"Proposition 4.3 applies: arrivals are independent, with β = {beta:.4g}"

    def rows_of(self, horizon: int, periods: range) -> tuple[Floats, Ints]:
        """Return rows of probabilities, which periods may share, and each period's row index."""
        return self.rates(horizon, periods), np.arange(len(periods))

    def blocks(self, horizon: int, width: int = 1) -> Iterator[range]:
        """Split the horizon into blocks whose rows, or `width` numbers a period, fit in cache."""
        size = max(1, _BLOCK // max(width, self._period_size))
        return (range(start, min(start + size, horizon)) for start in range(0, horizon, size))

    @property
    def _period_size(self) -> int:
        """How many numbers `rows_of` stores for each period."""
        return self.type_count


class OnePerPeriod(ArrivalModel):
    """A model with at most one request per period. Override `sample` if periods are dependent."""

    def sample(self, horizon: int, streams: Streams) -> Ints:
        """Draw each period's type independently, as [streams, T]. Type n means no request."""
        grid = self.empty_grid(horizon, streams)
        for periods in self.blocks(horizon, len(streams)):
            rows, row = self.rows_of(horizon, periods)
            grid[:, periods.start : periods.stop] = pick(rows, row, streams.block(periods))
        return grid

    def draw(self, horizon: int, streams: Streams) -> Traces:
        return Traces.from_grid(self.sample(horizon, streams), self.type_count)

    def sampled_history(self, problem: Problem, traces: int, streams: Streams) -> History:
        grid = self.sample(problem.horizon, streams.children(traces))
        grid = grid.reshape(len(streams), traces, problem.horizon)
        return SampledHistory.from_grid(grid, self.type_count, len(problem.types))

    def empty_grid(self, horizon: int, streams: Streams) -> Ints:
        """[streams, T] room for the result of `sample`, in the smallest integers that suffice."""
        return np.empty((len(streams), horizon), np.min_scalar_type(self.type_count))


class ModelSpec(SourceSpec):
    """The section of a spec that defines an arrival model, as its `arrivals` or its `history`."""

    @abstractmethod
    def build(self, problem: Problem) -> ArrivalModel:
        """Build the model for a problem's types. Raise a SpecError if the two don't fit."""

    def source(self, problem: Problem, inputs: SourceInputs) -> EpisodeSource:
        return self.build(problem)
