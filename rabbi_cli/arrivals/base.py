"""What all arrival models share. A model brings at most one request in a period."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.streams import Streams, pick
from rabbi_cli.support.fields import Schema

_BLOCK = 2**16


class ArrivalModel(ABC):
    @property
    @abstractmethod
    def type_count(self) -> int: ...

    @abstractmethod
    def chances(self, horizon: int, periods: range) -> Floats:
        """[periods, n] the chance of a request of each type, with any hidden state averaged out."""

    def check(self, horizon: int) -> None:  # noqa: B027
        """Raise a SpecError if the model makes no sense at this horizon."""

    def sample(self, horizon: int, streams: Streams) -> Ints:
        """[streams, T] each period's type, or n for no request. Here, periods are independent."""
        grid = self.empty_grid(horizon, streams)
        for periods in self.blocks(horizon, len(streams)):
            drawn = pick(*self.rows_of(horizon, periods), streams.block(periods))
            grid[:, periods.start : periods.stop] = drawn
        return grid

    def total(self, horizon: int) -> Floats:
        """[n] the expected requests of an episode."""
        parts = (self.rows_of(horizon, periods) for periods in self.blocks(horizon))
        return np.sum([np.bincount(row) @ rows for rows, row in parts], axis=0)

    def least_chance(self, horizon: int) -> float:
        parts = (self.rows_of(horizon, periods) for periods in self.blocks(horizon))
        return min(float(rows.min()) for rows, _ in parts)

    def rows_of(self, horizon: int, periods: range) -> tuple[Floats, Ints]:
        """The periods' chances as rows, which a model may share among them, and each one's row."""
        return self.chances(horizon, periods), np.arange(len(periods))

    def blocks(self, horizon: int, width: int = 1) -> Iterator[range]:
        """The horizon in pieces small enough to hold their rows, or `width` numbers a period."""
        size = max(1, _BLOCK // max(width, self._period_size))
        return (range(start, min(start + size, horizon)) for start in range(0, horizon, size))

    @property
    def _period_size(self) -> int:
        """How many numbers `rows_of` takes for each period."""
        return self.type_count

    def empty_grid(self, horizon: int, streams: Streams) -> Ints:
        return np.empty((len(streams), horizon), np.min_scalar_type(self.type_count))


class ModelSpec(Schema):
    kind: str

    @abstractmethod
    def build(self, types: Sequence[str]) -> ArrivalModel: ...
