"""What a policy is asked, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rabbi_cli.support.arrays import Bools, Floats, Ints, scatter

#: The action that takes no option.
REJECT = -1
#: The actions of a batch: option indices [B], or Boolean masks [B, p] if an action is a set.
Actions = NDArray[Any]


class ValueParts(NamedTuple):
    """A flag for each part of `Values`."""

    rewards: bool = False
    amounts: bool = False
    durations: bool = False


NO_VALUE_PARTS = ValueParts()


class Values(NamedTuple):
    """The per-request values of N requests, laid out as in `Requests`.

    A part is None if every request has the value of its type.
    """

    rewards: Floats | None = None  #: [N, p]
    amounts: Floats | None = None  #: [N, p, q]
    durations: Ints | None = None  #: [N, p]

    @classmethod
    def joined(cls, groups: Sequence["Values"]) -> "Values":
        """Concatenate the values of several groups of requests, which have the same parts."""
        parts: list[Any] = []
        for arrays in zip(*groups, strict=True):
            parts.append(None if arrays[0] is None else np.concatenate(arrays))
        return cls(*parts)

    @property
    def parts(self) -> ValueParts:
        """Which parts have a value for each request."""
        return ValueParts(*(part is not None for part in self))

    def any(self) -> bool:
        """Whether any part has a value for each request."""
        return any(self.parts)

    def take(self, rows: Ints | slice | int) -> "Values":
        """Return the values of only these requests."""
        if self is NO_VALUES:
            return self
        parts: list[Any] = [None if part is None else part[rows] for part in self]
        return Values(*parts)

    def keys(self, types: Ints) -> list[bytes]:
        """A key for each request, which is the same for requests with equal types and values."""
        columns: list[NDArray[Any]] = [types]
        for part in self:
            if part is not None:
                columns.append(part.reshape(len(types), np.prod(part.shape[1:])))
        # Adding 0 turns −0 into 0.
        rows = np.ascontiguousarray(np.column_stack(columns) + 0.0)
        row_bytes = rows.shape[1] * rows.itemsize
        return rows.view(f"V{row_bytes}").ravel().tolist()


NO_VALUES = Values()


class IncomingRequests(NamedTuple):
    """One request from each of B episodes, before its options and the stock are looked up."""

    batch_index: Ints
    period: Ints
    type: Ints
    #: The per-request rewards, with NaN where a request has its type's reward.
    reward: Floats | None = None
    values: Values = NO_VALUES


class Held(NamedTuple):
    """The H active allocations of one episode."""

    options: Ints  #: [H] each one's index among all of the problem's options
    ages: Ints  #: [H] the periods since it started
    uses: Floats  #: [H, d]


@dataclass(slots=True)
class Requests:
    """One request from each of B episodes, with its own rewards and amounts.

    Each has up to p options, and an option takes from up to q of the d resources. A type with fewer
    options is padded with options that earn nothing, use nothing and are never feasible.
    """

    batch_index: Ints  #: [B] the episode's position in the batch
    period: Ints  #: [B]
    type: Ints  #: [B]
    number: Ints  #: [B] the number of earlier requests in the episode
    number_in_period: Ints  #: [B] the number of earlier requests in the period
    options: Ints  #: [B, p] each option's index among all of the problem's options
    rewards: Floats  #: [B, p]
    resource_index: Ints  #: [B, p, q] the resources that each option takes from
    amounts: Floats  #: [B, p, q] how much it takes from each
    durations: Ints | None  #: [B, p] in periods; None if hidden, or if no stock is reusable
    feasible: Bools  #: [B, p]
    stock: Floats  #: [B, d] the available stock
    outlook: Callable[[Any, int], Floats]  #: `Inventory.outlook`, or `Holdings.outlook`
    revealed: Floats | None = None  #: [B] the values that probes revealed, when deciding again
    revealed_index: Ints | None = None  #: [B] which of its type's values each one is
    held: Callable[[int], Held] | None = None  #: `Holdings.held`, where durations are hidden

    def __len__(self) -> int:
        return len(self.batch_index)

    @property
    def uses(self) -> Floats:
        """[B, p, d] the amounts, with a column for every resource."""
        return scatter(self.resource_index, self.amounts, self.stock.shape[1])

    @property
    def start(self) -> Ints | Floats | None:
        """[B] when each allocation would start, in periods. None if no stock is reusable."""
        if self.durations is None and self.held is None:
            return None
        return self.period

    @property
    def end(self) -> Ints | Floats | None:
        """[B] when the longest option would return its stock. None if that isn't known."""
        return None if self.durations is None else self.period + self.durations.max(axis=1)

    def of_resources(self, table: Floats) -> Floats:
        """[B, p, q] the entries of a table [B, d] for the resources that each option takes."""
        return table[np.arange(len(self))[:, None, None], self.resource_index]

    def priced_uses(self, prices: Floats) -> Floats:
        """[B, p] the value of the stock that each option takes, at the prices [B, d]."""
        return (self.of_resources(prices) * self.amounts).sum(axis=2)

    def subset(self, rows: Bools | Ints) -> Self:
        """Return only some of the requests, given by a mask or by their indices."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        fields = [getattr(self, name) for name in self.__match_args__]
        taken: list[Any] = [
            field.take(rows, axis=0) if isinstance(field, np.ndarray) else field for field in fields
        ]
        return type(self)(*taken)


def chosen(table: NDArray[Any], actions: Ints) -> NDArray[Any]:
    """From a table [B, p, ...], each row's entry for its action. For REJECT it is arbitrary."""
    if table.shape[1] == 1:
        return table[:, 0]
    return table[np.arange(len(actions)), actions]


@dataclass(slots=True)
class Decision:
    """A policy's actions, with the scores that `rabbi replay` and `rabbi decide` show.

    Args:
        actions: [B] for each request, the index of one of its options, or `REJECT`. For
            `choice`, a Boolean mask [B, p] of the products to offer.
        scores: [B, p] a score for each option, or [B, p + 1] with the score for rejecting last.
            Scores that aren't finite are left out.

    Example:
        >>> import numpy as np
        >>> margins = np.array([[2.0, -1.0], [-3.0, -1.0]])
        >>> best = np.where(margins.max(axis=1) >= 0, margins.argmax(axis=1), REJECT)
        >>> Decision(best, margins).actions
        array([ 0, -1])
    """

    actions: Actions
    scores: Floats | None = None
