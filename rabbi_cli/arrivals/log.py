"""Arrivals that really happened."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rabbi_cli.model.traces import Traces
from rabbi_cli.support.fields import Count, Located, Positive, Schema


class LogSpec(Schema):
    """A CSV file with the columns episode, period, type and, optionally, reward."""

    kind: Literal["log"]
    path: Located
    warmup: Count | None = None
    lag: Positive = 1


@dataclass(frozen=True, eq=False)
class EpisodeLog:
    labels: tuple[str, ...]
    traces: Traces
    lag: int

    def past(self, episode: int, depth: float) -> list[int]:
        """The episodes e − lag, e − 2·lag, … that the log holds, up to `depth` of them."""
        beyond = max(1, -(-(episode - len(self.labels) + 1) // self.lag))
        earlier = range(episode - beyond * self.lag, -1, -self.lag)
        return list(earlier[: int(min(depth, len(earlier)))])

    @cached_property
    def crowded(self) -> bool:
        """Whether any period holds several requests."""
        episodes = np.repeat(np.arange(len(self.labels)), self.traces.lengths)
        return bool(((np.diff(self.traces.periods) == 0) & (np.diff(episodes) == 0)).any())
