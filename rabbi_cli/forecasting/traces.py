"""The requests of episodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.model.requests import NO_VALUES, Values
from rabbi_cli.support.arrays import Floats, Ints, offsets, row_blocks, spans


@dataclass(frozen=True, eq=False)
class Traces:
    """Concatenated episodes. Episode e's requests are starts[e]:starts[e + 1], in arrival order.

    `rewards` holds the per-request rewards that a log gives, and NaN where it gives none. `values`
    holds the values that were drawn for each request or provided by a user's function.
    """

    starts: Ints
    periods: Ints
    types: Ints
    rewards: Floats | None = None
    values: Values = NO_VALUES

    @classmethod
    def from_grid(cls, grid: Ints, type_count: int) -> "Traces":
        """Build from each period's type, [episodes, T], where `type_count` means no request."""
        arrived = grid < type_count
        periods = np.broadcast_to(np.arange(grid.shape[1], dtype=np.int32), grid.shape)
        return cls(offsets(arrived.sum(axis=1)), periods[arrived], grid[arrived])

    @classmethod
    def of(cls, episodes: Sequence[tuple[Ints, Ints]], values: Values = NO_VALUES) -> "Traces":
        """Build from each episode's periods and types."""
        periods, types = (
            np.concatenate(
                [np.zeros(0, np.int32), *(episode[part] for episode in episodes)], dtype=np.int32
            )
            for part in range(2)
        )
        return cls(
            offsets([len(episode) for episode, _ in episodes]), periods, types, values=values
        )

    @classmethod
    def empty(cls, episodes: int) -> "Traces":
        return cls(np.zeros(episodes + 1, np.int64), *np.zeros((2, 0), np.int64))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Ints:
        return np.diff(self.starts)

    def span(self, episode: int) -> slice:
        return slice(self.starts[episode], self.starts[episode + 1])

    def take(self, episodes: Sequence[int]) -> "Traces":
        chosen = np.array(episodes, np.int64)
        return self._between(self.starts[chosen], self.starts[chosen + 1])

    def _between(self, firsts: Ints, stops: Ints) -> "Traces":
        _, requests = spans(firsts, stops)
        rewards = None if self.rewards is None else self.rewards[requests]
        starts = offsets(stops - firsts)
        values = self.values.take(requests)
        return Traces(starts, self.periods[requests], self.types[requests], rewards, values)

    def requests_before(self, periods: Ints) -> Ints:
        """[episodes, periods] how many requests came before each of these periods."""
        periods, length = periods.astype(self.periods.dtype), self.starts[1]
        if (self.lengths == length).all():
            # If every period has a request, all the episodes have the same answer.
            rows = self.periods.reshape(len(self), length)
            if (rows == rows[0]).all():
                return np.tile(rows[0].searchsorted(periods), (len(self), 1))
        edges = pairwise(self.starts.tolist())
        return np.array([self.periods[first:stop].searchsorted(periods) for first, stop in edges])

    def mean_demand(self) -> Demand:
        return Demand.merged(self.periods, self.types, np.full(len(self.types), 1 / len(self)))

    def counts(self, type_count: int) -> Floats:
        """[episodes, n] how many requests of each type arrived."""
        return count_types(self.types, self.starts, type_count)


def count_types(types: Ints, starts: Ints, type_count: int) -> Floats:
    counts = np.empty((len(starts) - 1, type_count))
    for rows in row_blocks(len(counts), type_count + len(types) / max(len(counts), 1)):
        edges, size = starts[rows.start : rows.stop + 1], counts[rows].size
        firsts = np.arange(0, size, type_count).repeat(np.diff(edges))
        counts[rows].ravel()[:] = np.bincount(firsts + types[edges[0] : edges[-1]], minlength=size)
    return counts
