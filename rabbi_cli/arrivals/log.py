"""Arrivals from a log of real episodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from rabbi_cli.arrivals.source import (
    EpisodeSource,
    Label,
    SourceInputs,
    SourceSpec,
    is_episode_number,
    max_finite_traces,
    no_guarantee,
)
from rabbi_cli.forecasting.history import History, SampledHistory
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.readers.request_log import read_episodes, read_log_sheet
from rabbi_cli.support.arrays import Floats, Ints, widened
from rabbi_cli.support.csv_files import unescape_formula
from rabbi_cli.support.errors import InputError, SpecError, unknown
from rabbi_cli.support.fields import Count, Positive, SpecPath
from rabbi_cli.support.formatting import counted, format_number, value_text
from rabbi_cli.support.streams import Streams


class LogSpec(SourceSpec):
    """A CSV file with the columns episode, period, type and, optionally, reward."""

    kind: Literal["log"]
    path: SpecPath
    warmup: Count | None = None
    lag: Positive = 1

    def source(self, problem: Problem, inputs: SourceInputs) -> EpisodeSource:
        if not self.path.is_file():
            raise SpecError(f"there is no file {self.path}", "path")
        labels, traces = read_episodes(inputs.read(read_log_sheet, self.path), problem)
        if inputs.imported and self.warmup is None and len(labels) <= self.lag:
            # A spec from `rabbi import` must always run, at least with policies that need no trace.
            return EpisodeLog(labels, traces, self.lag, warmup=0, too_short=True)
        warmup = self.lag * max_finite_traces(inputs.traces) if self.warmup is None else self.warmup
        return EpisodeLog(labels, traces, self.lag, warmup)


@dataclass(frozen=True, eq=False)
class EpisodeLog(EpisodeSource):
    """Episode e's traces are the episodes e − lag, e − 2·lag, … that the log holds."""

    episode_labels: tuple[str, ...]
    traces: Traces
    lag: int
    #: The number of initial episodes that are never reported. It changes no episode's result.
    warmup: int = field(compare=False)
    #: Whether no episode has a trace, so that only the policies that need none can run.
    too_short: bool = field(default=False, compare=False)

    is_log = True

    def online(self, problem: Problem, episodes: Sequence[int], streams: Streams) -> Traces:
        return self.traces.take(episodes)

    def history(
        self, problem: Problem, episodes: Sequence[int], traces: float, streams: Streams
    ) -> History:
        pasts = [self.traces.take(self._past(episode, traces)) for episode in episodes]
        appeared_earlier = self._first_episodes < np.array(episodes)[:, None]
        earlier_types = widened(appeared_earlier, len(problem.types))
        return SampledHistory.from_traces(pasts, problem, earlier_types)

    @cached_property
    def _first_episodes(self) -> Floats:
        """The episode in which each type first appears, up to the last type that appears."""
        first = np.full(self.traces.types.max(initial=0) + 1, np.inf)
        np.minimum.at(first, self.traces.types, self._episode_of_request)
        return first

    @property
    def _episode_of_request(self) -> Ints:
        return np.repeat(np.arange(len(self.labels)), self.traces.lengths)

    def _past(self, episode: int, traces: float) -> list[int]:
        """Return the episodes that are an episode's traces, the latest first."""
        latest = episode - self.lag
        last_logged = len(self.labels) - 1
        if latest > last_logged:
            # A live episode may come long after the log. Go back by whole lags until it is reached.
            latest = last_logged - (last_logged - latest) % self.lag
        earlier = range(latest, -1, -self.lag)
        return list(earlier if traces == math.inf else earlier[: int(traces)])

    def adapt(self, problem: Problem) -> Problem:
        return problem.with_undeclared_types()

    def check_scale(self, scale: int) -> None:
        if scale > 1:
            raise SpecError("a log can't be scaled")

    def reported_episodes(self, limit: int | None) -> range:
        return range(self.warmup, len(self.labels))[:limit]

    def tuning_episodes(self, first: int) -> range:
        return range(first, min(self.warmup, len(self.labels)))

    def training_episode(self, rng: np.random.Generator) -> int:
        usable = np.flatnonzero(self.traces.lengths[: self.warmup])
        if not len(usable):
            raise InputError(
                "the log's warm-up has no requests to train on; set a longer `arrivals.warmup`"
            )
        return int(rng.choice(usable))

    def first_with_traces(self, traces: float) -> int:
        return self.lag * (1 if traces == math.inf else int(traces))

    def missing_traces(self) -> str | None:
        if not self.too_short:
            return None
        return "the log is no longer than its lag, so no episode has a trace"

    def check_warmup(self, traces: float, first: int) -> None:
        if self.warmup >= len(self.labels):
            cause = (
                f"a warm-up of {self.warmup} leaves none of the log's "
                f"{counted(len(self.labels), 'episode')} to backtest; by default, the warm-up is "
                "lag × the largest finite K"
            )
            raise SpecError(cause, "warmup")
        if self.warmup < first:
            needs = f"K={format_number(traces)} with a lag of {self.lag} needs {first}"
            raise SpecError(f"a warm-up of {self.warmup} is too short: {needs}", "warmup")

    @property
    def labels(self) -> tuple[str, ...]:
        return self.episode_labels

    def label(self, episode: int) -> str:
        return self.labels[episode]

    def describe(self, episodes: range) -> str:
        return f"{super().describe(episodes)} after a warm-up of {episodes.start}"

    def find(self, label: str, reported: range) -> int:
        for name in (label, unescape_formula(label)):
            if name in self.labels:
                return self.labels.index(name)
        raise InputError(unknown("episode", label, self.labels))

    def live_label(self, given: Any) -> Label:
        if given is None:
            return str(int(self.labels[-1]) + 1) if self._numbered else None
        return value_text(given)

    def live_episode(self, label: Label) -> int | None:
        if label is None:
            return len(self.labels)
        text = str(label)
        if text in self.labels:
            return self.labels.index(text)
        if self._numbered and is_episode_number(text):
            beyond = int(text) - int(self.labels[-1])
            if beyond > 0:
                return len(self.labels) - 1 + beyond
        return None

    @cached_property
    def _numbered(self) -> bool:
        """Whether the labels are consecutive integers, so that later labels can be inferred."""
        first = int(self.labels[0]) if self.labels[0].isdecimal() else 0
        return all(label == str(number) for number, label in enumerate(self.labels, first))

    def max_requests(self, horizon: int) -> int:
        return int(self.traces.lengths.max(initial=0))

    def history_requests(self, horizon: int, traces: float) -> float:
        return min(traces, len(self.labels) / self.lag) * self.max_requests(horizon)

    def multiple_per_period(self, horizon: int) -> bool:
        return self._shares_periods

    @cached_property
    def _shares_periods(self) -> bool:
        same_period = np.diff(self.traces.periods) == 0
        same_episode = np.diff(self._episode_of_request) == 0
        return bool((same_period & same_episode).any())

    def max_reward(self, problem: Problem) -> float:
        if self.traces.rewards is None:
            return problem.max_reward
        return float(np.nanmax(self.traces.rewards, initial=problem.max_reward))

    def quarters(self, horizon: int) -> tuple[float, ...]:
        periods = self.traces.periods
        if not len(periods):
            return ()
        before = [np.count_nonzero(periods < horizon * quarter // 4) for quarter in range(5)]
        return tuple((np.diff(before) / len(periods)).tolist())

    def guarantee(self, horizon: int) -> str:
        return no_guarantee("the process that generated the log is unknown")
