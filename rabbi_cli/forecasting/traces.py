"""The requests of several episodes, in flat arrays."""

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
        periods = [episode_periods for episode_periods, _ in episodes]
        types = [episode_types for _, episode_types in episodes]
        starts = offsets(list(map(len, periods)))
        return cls(starts, _concatenated(periods), _concatenated(types), values=values)

    @classmethod
    def empty(cls, episodes: int) -> "Traces":
        """Build this many episodes that have no requests."""
        nothing = np.zeros(0, np.int64)
        return cls(starts=np.zeros(episodes + 1, np.int64), periods=nothing, types=nothing)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Ints:
        """[episodes] the number of requests in each."""
        return np.diff(self.starts)

    def span(self, episode: int) -> slice:
        """Return where an episode's requests are in the flat arrays."""
        return slice(self.starts[episode], self.starts[episode + 1])

    def take(self, episodes: Sequence[int]) -> "Traces":
        """Return only these episodes, in this order."""
        chosen = np.array(episodes, np.int64)
        firsts = self.starts[chosen]
        stops = self.starts[chosen + 1]
        _, requests = spans(firsts, stops)
        return Traces(
            starts=offsets(stops - firsts),
            periods=self.periods[requests],
            types=self.types[requests],
            rewards=None if self.rewards is None else self.rewards[requests],
            values=self.values.take(requests),
        )

    def requests_before(self, periods: Ints) -> Ints:
        """[episodes, periods] how many requests came before each of these periods."""
        periods = periods.astype(self.periods.dtype)
        if self._have_same_periods():
            in_first_episode = self.periods[self.span(0)].searchsorted(periods)
            return np.tile(in_first_episode, (len(self), 1))
        edges = pairwise(self.starts.tolist())
        return np.array([self.periods[first:stop].searchsorted(periods) for first, stop in edges])

    def _have_same_periods(self) -> bool:
        """Whether all the episodes' requests come at the same times, as with one in each period."""
        length = self.starts[1]
        if (self.lengths != length).any():
            return False
        rows = self.periods.reshape(len(self), length)
        return bool((rows == rows[0]).all())

    def mean_demand(self) -> Demand:
        """Return the demand of the average episode."""
        return Demand.merged(self.periods, self.types, np.full(len(self.types), 1 / len(self)))

    def counts(self, type_count: int) -> Floats:
        """[episodes, n] how many requests of each type arrived."""
        return count_types(self.types, self.starts, type_count)


def count_types(types: Ints, starts: Ints, type_count: int) -> Floats:
    """[episodes, n] how often each type occurs in each episode's range of `types`."""
    counts = np.empty((len(starts) - 1, type_count))
    mean_length = len(types) / max(len(counts), 1)
    for rows in row_blocks(len(counts), width=type_count + mean_length):
        block = counts[rows].ravel()
        edges = starts[rows.start : rows.stop + 1]
        # For each request, where its episode's row starts in the flattened block.
        row_starts = np.arange(0, block.size, type_count).repeat(np.diff(edges))
        block[:] = np.bincount(row_starts + types[edges[0] : edges[-1]], minlength=block.size)
    return counts


def _concatenated(parts: list[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, np.int32), *parts], dtype=np.int32)
