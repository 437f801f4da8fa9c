"""Where an episode's requests come from, and the history that a policy may know."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.model.demand import Demand
from rabbi_cli.model.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.streams import Streams
from rabbi_cli.model.traces import Traces
from rabbi_cli.model.values import NO_VALUE_PARTS, ValueParts
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import Schema
from rabbi_cli.support.formatting import counted

#: What users call an episode. The one after a log's last may have no label.
Label = int | str | None
#: A longer number wouldn't fit 64 bits.
MAX_LABEL_DIGITS = 18


class EpisodeSource(ABC):
    """Episodes are numbered by integers. Methods that take `streams` get one for each episode."""

    #: Whether all reported requests form one episode, whose results are split into several rows.
    single_episode: ClassVar[bool] = False

    @abstractmethod
    def online(self, problem: Problem, episodes: Sequence[int], streams: Streams) -> Traces:
        """The episodes' own requests."""

    @abstractmethod
    def history(
        self, problem: Problem, episodes: Sequence[int], traces: float, streams: Streams
    ) -> History:
        """The K traces of each episode. They are the first K of any larger K's."""

    def adapt(self, problem: Problem) -> Problem:
        """The problem as it is played on these episodes."""
        return problem

    @property
    def given(self) -> ValueParts:
        """The values that each request brings with it, in its history too."""
        return NO_VALUE_PARTS

    def check(self, horizon: int) -> None:  # noqa: B027
        """Raise a SpecError if the source makes no sense at this horizon."""

    def check_scale(self, scale: int) -> None:  # noqa: B027
        """Raise a SpecError if the source can't be stretched by this factor."""

    # Which episodes are used for what.

    @abstractmethod
    def reported_episodes(self, limit: int | None) -> range: ...

    @abstractmethod
    def tuning_episodes(self, first: int) -> range:
        """Episodes that are never reported. Those on record start from `first`."""

    @abstractmethod
    def training_episode(self, rng: np.random.Generator) -> int:
        """A random episode that is never reported. Raises InputError if there is none."""

    def first_with_traces(self, traces: float) -> int:
        """The first episode that has this many traces."""
        return 0

    def missing_traces(self) -> str | None:
        """Why no episode has a trace, if none has."""
        return None

    def history_warning(self) -> str | None:
        """A warning if some of the reported requests have no trace, though the run can proceed."""
        return None

    def check_warmup(self, traces: float, first: int) -> None:  # noqa: B027
        """Raise a SpecError if no episode is reported, or one before `first` is."""

    def missing_tuning(self, first: int) -> SpecError:
        """Why `tuning_episodes` has none, and what to do."""
        cause = (
            "the warm-up's episodes that have their traces, and there are none; state a longer "
            f"`warmup`, above {first}"
        )
        return SpecError(cause, "warmup")

    # What users call the episodes.

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of the episodes that are on record."""
        return ()

    @abstractmethod
    def label(self, episode: int) -> int | str: ...

    def row_labels(self, episodes: range) -> Sequence[int | str]:
        """What the rows of episodes.csv are called."""
        return list(map(self.label, episodes))

    def describe(self, episodes: range) -> str:
        """Such as `20 episodes`."""
        return counted(len(episodes), "episode")

    def reported_periods(self, horizon: int) -> int:
        """The horizon that the tables show."""
        return horizon

    @abstractmethod
    def find(self, label: str, reported: range) -> int:
        """The episode that a user asks to see. Raises InputError if there is none."""

    @abstractmethod
    def live_label(self, given: Any) -> Label:
        """The one label of the episode that a live request names, or of the default one."""

    @abstractmethod
    def live_episode(self, label: Label) -> int | None:
        """The number of the episode with a live label, if the label tells."""

    # Sizes and expectations.

    @abstractmethod
    def max_requests(self, horizon: int) -> int:
        """The most requests in one episode, or about that where they have no limit."""

    @abstractmethod
    def history_requests(self, horizon: int, traces: float) -> float:
        """The most requests in one episode's history."""

    def multiple_per_period(self, horizon: int) -> bool:
        """Whether a period may hold several requests."""
        return False

    def is_exact(self, traces: float) -> bool:
        """Whether the history for this K is the expectation itself."""
        return False

    def expected_sample_size(self, horizon: int) -> float | None:
        """About how many requests with `given` values stand for the expectation."""
        return None

    def quarters(self, horizon: int) -> tuple[float, ...]:
        """The share of the requests on record that come in each quarter of the horizon."""
        return ()

    def max_reward(self, problem: Problem) -> float:
        """The most that one request can earn."""
        return problem.max_reward

    def expected_counts(self, horizon: int) -> Floats | None:
        """[n] the expected requests of an episode, if they are known."""
        return None

    def expected_demand(self, horizon: int) -> Demand | None:
        """The same by period."""
        return None

    @abstractmethod
    def guarantee(self, horizon: int) -> str:
        """Which of the paper's constant-regret guarantees covers these arrivals."""


def most_finite_traces(traces: Sequence[float]) -> int:
    return max([1, *(int(k) for k in traces if k < math.inf)])


def no_guarantee(reason: str) -> str:
    return f"No guarantee applies: {reason}"


class SourceInputs(NamedTuple):
    """What a source may need from the rest of its spec."""

    traces: Sequence[float]
    #: The most episodes to report.
    episodes: int | None
    #: Whether `rabbi import` wrote the spec.
    imported: bool
    #: Calls a reader on a file, once for all variants, and records the file as an input.
    read: Callable[[Callable[[Path], Any], Path], Any]


class SourceSpec(Schema):
    """The `arrivals` block of a spec."""

    kind: str

    @abstractmethod
    def source(self, problem: Problem, inputs: SourceInputs) -> EpisodeSource: ...
