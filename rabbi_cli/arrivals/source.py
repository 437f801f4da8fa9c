"""Where an episode's requests come from, and the history that a policy may know."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.arrivals.episodes import Episodes
from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import NO_VALUE_PARTS, ValueParts
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.fields import Schema
from rabbi_cli.support.streams import Streams

#: An episode's name as users see it. The episode after the end of a log may have no label.
Label = int | str | None
#: A longer number might not fit in 64 bits.
_MAX_LABEL_DIGITS = 18


class EpisodeSource(Episodes):
    """Episodes that each have their own stock. A method that takes `streams` gets one for each."""

    @abstractmethod
    def online(self, problem: Problem, episodes: Sequence[int], streams: Streams) -> Traces:
        """Return the requests that arrive in these episodes."""

    @abstractmethod
    def history(
        self, problem: Problem, episodes: Sequence[int], traces: float, streams: Streams
    ) -> History:
        """Return the K traces of each episode. They are the first K traces for any larger K too."""

    def adapt(self, problem: Problem) -> Problem:
        """Return the problem, adjusted for running it on these episodes."""
        return problem

    @property
    def given(self) -> ValueParts:
        """Which per-request values the source provides, in both episodes and histories."""
        return NO_VALUE_PARTS

    def check(self, horizon: int) -> None:
        """Raise a SpecError if the source makes no sense at this horizon."""

    def check_scale(self, scale: int) -> None:
        """Raise a SpecError if the source can't be stretched by this factor."""

    @abstractmethod
    def training_episode(self, rng: np.random.Generator) -> int:
        """Return a random episode that is never reported. Raise InputError if there is none."""

    # The labels of the episodes.

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of the episodes in the log, if the source is one."""
        return ()

    @abstractmethod
    def live_label(self, given: Any) -> Label:
        """Return the canonical label of the episode that a live request names, or the default."""

    @abstractmethod
    def live_episode(self, label: Label) -> int | None:
        """Return the number of the episode with this live label, or None if it is unknown."""

    # Sizes and expectations.

    @abstractmethod
    def max_requests(self, horizon: int) -> int:
        """Return the maximum number of requests in an episode, or an estimate if unbounded."""

    @abstractmethod
    def history_requests(self, horizon: int, traces: float) -> float:
        """Return the maximum number of requests in one episode's history."""

    def multiple_per_period(self, horizon: int) -> bool:
        """Return whether a period may have several requests."""
        return False

    def is_exact(self, traces: float) -> bool:
        """Return whether the history for this K is the expected demand, rather than traces."""
        return False

    def expected_sample_size(self, horizon: int) -> float | None:
        """Estimate how many requests with per-request values represent the expected demand."""
        return None

    def quarters(self, horizon: int) -> tuple[float, ...]:
        """Return the share of the logged requests that arrive in each quarter of the horizon."""
        return ()

    def max_reward(self, problem: Problem) -> float:
        """Return the maximum reward of one request."""
        return problem.max_reward

    def expected_counts(self, horizon: int) -> Floats | None:
        """Return the expected number of requests of each type in an episode, or None if unknown."""
        return None

    def expected_demand(self, horizon: int) -> Demand | None:
        """Return the expected requests of each type by period, or None if unknown."""
        return None

    @abstractmethod
    def guarantee(self, horizon: int) -> str:
        """Say which of the paper's constant-regret guarantees covers these arrivals."""


def is_episode_number(label: str) -> bool:
    """Whether a label is a whole number from 0 on that isn't too large for an episode."""
    return label.isdecimal() and len(label) <= _MAX_LABEL_DIGITS


def max_finite_traces(traces: Sequence[float]) -> int:
    """Return the largest K other than infinity, or 1. It sets a log's default warm-up."""
    return max((int(count) for count in traces if 1 <= count < math.inf), default=1)


def no_guarantee(reason: str) -> str:
    """Return the result of `guarantee` for arrivals that none of the paper's results covers."""
    return f"No guarantee applies: {reason}"


class SourceInputs(NamedTuple):
    """What a source may need from the rest of its spec."""

    traces: Sequence[float]
    #: The maximum number of episodes to report.
    episodes: int | None
    #: Whether `rabbi import` wrote the spec.
    imported: bool
    #: Calls a reader on a file, once for all variants, and records the file as an input.
    read: Callable[[Callable[[Path], Any], Path], Any]


class SourceSpec(Schema):
    """The `arrivals` section of a spec."""

    kind: str

    @abstractmethod
    def source(self, problem: Problem, inputs: SourceInputs) -> EpisodeSource:
        """Build the source for a problem. Raise a SpecError if the two don't fit."""
