"""What all arrival models share. A model brings at most one request in a period."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.streams import Streams, pick
from rabbi_cli.support.errors import Fault, under
from rabbi_cli.support.fields import Schema, in_order

_BLOCK = 2**16
#: How far from 1 probabilities that were rounded by hand may sum.
_ROUNDING = 0.01 + 1e-12


class Model(ABC):
    @property
    @abstractmethod
    def type_count(self) -> int: ...

    @abstractmethod
    def chances(self, horizon: int, periods: range) -> Floats:
        """[periods, n] the chance of a request of each type, with any hidden state averaged out."""

    def check(self, horizon: int) -> None:  # noqa: B027
        """Raise a Fault if the model makes no sense at this horizon."""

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
    def build(self, types: Sequence[str]) -> Model: ...


def type_chances(
    given: Sequence[float] | Mapping[str, float], types: Sequence[str], *keys: str | int
) -> Floats:
    """One period's chances. What they leave short of 1 is a period without a request."""
    chances = np.array(in_order(given, types, "type", *keys, default=0.0))
    if (total := chances.sum()) > 1 + _ROUNDING:
        raise Fault(f"the probabilities sum to {total:.6g}, which is more than 1", *keys)
    return chances / max(1.0, total)


def chance_rows(
    rows: Sequence[Sequence[float] | Mapping[str, float]], types: Sequence[str]
) -> Floats:
    with under("probabilities"):
        return np.array([type_chances(row, types, index) for index, row in enumerate(rows)])


def distribution(given: Sequence[float], size: int, what: str, *keys: str | int) -> Floats:
    """Chances that must sum to 1."""
    chances = np.array(in_order(given, [""] * size, what, *keys))
    if abs((total := chances.sum()) - 1) > _ROUNDING:
        raise Fault(f"the probabilities sum to {total:.6g}, but must sum to 1", *keys)
    return chances / total
