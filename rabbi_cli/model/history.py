"""What a policy knows of demand: K past traces for each episode, or a model's expectation.

h_j(t) is the mean number of type-j requests in period t.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints, offsets, spans
from rabbi_cli.model.traces import Traces, count_types


class Demand(NamedTuple):
    """The positive entries of h, by period and then by type."""

    periods: Ints
    types: Ints
    rates: Floats

    def since(self, period: int) -> "Demand":
        first = np.searchsorted(self.periods, period)
        return Demand(self.periods[first:], self.types[first:], self.rates[first:])


class History(ABC):
    """The histories of a batch of episodes. Arguments are arrays with an entry for each episode."""

    #: Whether it is a model's expectation, which all the episodes share.
    exact: bool
    #: Whether it is a log's, where a period may hold any number of requests.
    logged: bool = False

    @abstractmethod
    def remaining(self, episode: Ints, period: Ints) -> Floats:
        """[B, n] the sum of h from the period on."""

    @abstractmethod
    def within(self, episode: Ints, period: Ints) -> Floats:
        """[B, n] h in the period."""

    @abstractmethod
    def demand(self, episode: int) -> Demand: ...

    @abstractmethod
    def traces(self, episode: int) -> list[tuple[Ints, Ints]]:
        """Each trace's periods and types."""

    def depth(self, episode: int) -> int:
        """How many traces the episode has."""
        return 0

    def remaining_demand(self, episode: Ints, period: Ints, seen: Ints) -> Floats:
        """[B, n] the demand still to come, when `seen` of this period's requests have gone by."""
        if not seen.any():
            return self.remaining(episode, period)
        now = self.within(episode, period)
        share = share_left(seen, now.sum(axis=1))
        return self.remaining(episode, period + 1) + share[:, None] * now


def share_left(seen: Ints, expected: Floats) -> Floats:
    """The share of a period's expected requests that is still to come."""
    return np.maximum(0, 1 - seen / np.maximum(expected, 1e-100))


class ExpectedHistory(History):
    """A model's expected requests, [T, n]."""

    exact = True

    def __init__(self, rates: Floats) -> None:
        self._rates = rates
        self._remaining = np.zeros((len(rates) + 1, rates.shape[1]))
        np.cumsum(rates[::-1], axis=0, out=self._remaining[-2::-1])

    def remaining(self, episode: Ints, period: Ints) -> Floats:
        return self._remaining.take(period, axis=0)

    def within(self, episode: Ints, period: Ints) -> Floats:
        return self._rates[period]

    def demand(self, episode: int) -> Demand:
        return self._demand

    def traces(self, episode: int) -> list[tuple[Ints, Ints]]:
        return []

    @cached_property
    def _demand(self) -> Demand:
        cells = np.flatnonzero(self._rates)
        return Demand(*np.divmod(cells, self._rates.shape[1]), self._rates.ravel()[cells])


class SampledHistory(History):
    """Past requests. Each episode's traces are merged by period, and the episodes laid end to end.

    Episode e's requests in period t are firsts[e] + marks[e, t] up to firsts[e] + marks[e, t + 1].
    `sources` says which of its depth[e] traces each one came from.
    """

    exact = False

    def __init__(
        self, types: Ints, sources: Ints, marks: Ints, depth: Ints, type_count: int
    ) -> None:
        self._types, self._sources, self._marks, self._depth = types, sources, marks, depth
        self._firsts = offsets(marks[:, -1])
        self._type_count = type_count
        # Whole counts from each cursor on: they follow the periods asked for, and never drift.
        self._cursor = self._firsts[:-1].copy()
        self._counts = count_types(types, self._firsts, type_count)
        self._averages = bool((depth > 1).any())

    @classmethod
    def empty(cls, episodes: int, horizon: int, type_count: int) -> "SampledHistory":
        nothing, marks = np.zeros(0, np.int64), np.zeros((episodes, horizon + 1), np.int32)
        return cls(nothing, nothing, marks, np.zeros(episodes, np.int64), type_count)

    @classmethod
    def from_grid(cls, grid: Ints, type_count: int) -> "SampledHistory":
        """From each period's type, [episodes, K, T], where `type_count` stands for no request."""
        episodes, depth, horizon = grid.shape
        grid = grid.transpose(0, 2, 1)
        came = grid < type_count
        marks = np.zeros((episodes, horizon + 1), np.int32)
        came.sum(axis=2, out=marks[:, 1:])
        for row in marks:
            row.cumsum(out=row)
        sources = np.broadcast_to(np.arange(depth, dtype=np.min_scalar_type(depth)), grid.shape)
        return cls(grid[came], sources[came], marks, np.full(episodes, depth), type_count)

    @classmethod
    def from_log(cls, pasts: Sequence[Traces], horizon: int, type_count: int) -> "SampledHistory":
        """From the traces that each episode is given."""
        types, sources = [], []
        marks = np.empty((len(pasts), horizon + 1), np.int32)
        for row, past in zip(marks, pasts, strict=True):
            order = np.argsort(past.periods, kind="stable")
            types.append(past.types[order])
            sources.append(np.repeat(np.arange(len(past), dtype=np.int32), past.lengths)[order])
            row[:] = np.searchsorted(past.periods[order], np.arange(horizon + 1))
        depth = np.array([len(past) for past in pasts])
        history = cls(np.concatenate(types), np.concatenate(sources), marks, depth, type_count)
        history.logged = True
        return history

    def remaining(self, episode: Ints, period: Ints) -> Floats:
        cursor, target = self._cursor[episode], self._index(episode, period)
        row, passed = spans(np.minimum(cursor, target), np.maximum(cursor, target))
        places = episode[row] * self._type_count + self._types[passed]
        np.add.at(self._counts.ravel(), places, np.sign(cursor - target)[row].astype(float))
        self._cursor[episode] = target
        return self._mean(self._counts.take(episode, axis=0), episode)

    def within(self, episode: Ints, period: Ints) -> Floats:
        n = self._type_count
        row, requests = spans(self._index(episode, period), self._index(episode, period + 1))
        counts = np.bincount(row * n + self._types[requests], minlength=len(episode) * n)
        return self._mean(counts.reshape(-1, n).astype(float), episode)

    def demand(self, episode: int) -> Demand:
        periods, types, _ = self._requests(episode)
        cells, counts = np.unique(periods * self._type_count + types, return_counts=True)
        return Demand(*np.divmod(cells, self._type_count), counts / max(self._depth[episode], 1))

    def traces(self, episode: int) -> list[tuple[Ints, Ints]]:
        periods, types, sources = self._requests(episode)
        return [(periods[sources == k], types[sources == k]) for k in range(self._depth[episode])]

    def depth(self, episode: int) -> int:
        return int(self._depth[episode])

    def _mean(self, counts: Floats, episode: Ints) -> Floats:
        return counts / np.maximum(self._depth[episode, None], 1) if self._averages else counts

    def _index(self, episode: Ints, period: Ints) -> Ints:
        return self._firsts[episode] + self._marks.take(episode * self._marks.shape[1] + period)

    def _requests(self, episode: int) -> tuple[Ints, Ints, Ints]:
        span = slice(self._firsts[episode], self._firsts[episode + 1])
        sizes = np.diff(self._marks[episode])
        periods = np.repeat(np.arange(len(sizes)), sizes)
        return periods, self._types[span].astype(np.int64), self._sources[span]
