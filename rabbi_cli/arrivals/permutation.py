"""A fixed set of requests in random order."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rabbi_cli.arrivals.model import ModelSpec, OnePerPeriod
from rabbi_cli.arrivals.source import no_guarantee
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import Count, ListOrMapping, in_order
from rabbi_cli.support.streams import Streams


class PermutationSpec(ModelSpec):
    """A fixed number of requests of each type, one per period. Scale k multiplies the counts."""

    kind: Literal["permutation"]
    counts: ListOrMapping[Count]

    def build(self, problem: Problem) -> OnePerPeriod:
        counts = in_order(self.counts, problem.types, "type", "counts", default=0)
        total = sum(counts)
        if total > problem.horizon:
            cause = f"the counts sum to {total:,}, but the horizon has {problem.horizon:,} periods"
            raise SpecError(f"{cause}, with at most one request in each", "counts")
        return Permutation(np.array([*counts, problem.horizon - total]))


@dataclass(frozen=True, eq=False)
class Permutation(OnePerPeriod):
    """Every episode has the same requests, and only their periods are random."""

    #: [n + 1] the count of each type at scale 1, then the number of periods without a request.
    counts: Ints

    @property
    def type_count(self) -> int:
        return len(self.counts) - 1

    def rates(self, horizon: int, periods: range) -> Floats:
        return np.tile(self.counts[:-1] / self.counts.sum(), (len(periods), 1))

    def expected_counts(self, horizon: int) -> Floats:
        return self.counts[:-1] * (horizon / self.counts.sum())

    def sample(self, horizon: int, streams: Streams) -> Ints:
        grid = self.empty_grid(horizon, streams)
        scaled_counts = self.counts * horizon // self.counts.sum()
        grid[:] = np.repeat(np.arange(len(self.counts)), scaled_counts)
        for stream, row in enumerate(grid):
            streams.generator(stream).shuffle(row)
        return grid

    def guarantee(self, horizon: int) -> str:
        return no_guarantee("in a random order, the periods aren't independent")
