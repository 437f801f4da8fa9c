"""The rewards, amounts and durations that requests have of their own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints


class Values(NamedTuple):
    """Of N requests, laid out as in `Requests`. A part is None where all have their type's."""

    rewards: Floats | None = None  #: [N, p]
    amounts: Floats | None = None  #: [N, p, q]
    durations: Ints | None = None  #: [N, p]

    @classmethod
    def joined(cls, parts: Sequence["Values"]) -> "Values":
        columns: list[Any] = list(zip(*parts, strict=True))
        return cls(*(None if own[0] is None else np.concatenate(own) for own in columns))

    def take(self, rows: Ints | slice) -> "Values":
        if self is NO_VALUES:
            return self
        parts: list[Any] = [None if part is None else part[rows] for part in self]
        return Values(*parts)

    def any(self) -> bool:
        return any(part is not None for part in self)

    def keys(self, types: Ints) -> list[bytes]:
        """One for each request, which is the same for requests with the same type and values."""
        parts = (part for part in self if part is not None)
        columns = (part.reshape(len(types), np.prod(part.shape[1:])) for part in parts)
        # Adding 0 turns −0 into 0.
        rows = np.ascontiguousarray(np.column_stack([types, *columns]) + 0.0)
        return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()


NO_VALUES = Values()


class ValueParts(NamedTuple):
    """Which of the parts of `Values` something holds for."""

    rewards: bool = False
    amounts: bool = False
    durations: bool = False


NO_VALUE_PARTS = ValueParts()
