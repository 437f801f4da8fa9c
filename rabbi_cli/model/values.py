"""Per-request rewards, amounts and durations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints


class Values(NamedTuple):
    """The values of N requests, laid out as in `Requests`.

    A part is None if every request has the value of its type.
    """

    rewards: Floats | None = None  #: [N, p]
    amounts: Floats | None = None  #: [N, p, q]
    durations: Ints | None = None  #: [N, p]

    @classmethod
    def joined(cls, parts: Sequence["Values"]) -> "Values":
        columns: list[Any] = list(zip(*parts, strict=True))
        return cls(*(None if column[0] is None else np.concatenate(column) for column in columns))

    def take(self, rows: Ints | slice) -> "Values":
        if self is NO_VALUES:
            return self
        parts: list[Any] = [None if part is None else part[rows] for part in self]
        return Values(*parts)

    def any(self) -> bool:
        return any(part is not None for part in self)

    def keys(self, types: Ints) -> list[bytes]:
        """A key for each request, which is the same for requests with equal types and values."""
        parts = (part for part in self if part is not None)
        columns = (part.reshape(len(types), np.prod(part.shape[1:])) for part in parts)
        # Adding 0 turns −0 into 0.
        rows = np.ascontiguousarray(np.column_stack([types, *columns]) + 0.0)
        return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()


NO_VALUES = Values()


class ValueParts(NamedTuple):
    """A flag for each part of `Values`."""

    rewards: bool = False
    amounts: bool = False
    durations: bool = False


NO_VALUE_PARTS = ValueParts()
