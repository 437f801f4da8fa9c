"""One booking of a live calendar."""

import math
from typing import NamedTuple


class Use(NamedTuple):
    """The stock that a booking asks for."""

    pool: str
    start: float
    end: float
    quantity: float


class Booking(NamedTuple):
    """A request and what became of it. Times are in periods, and `end` is exclusive."""

    time: float  #: when it was made
    start: float
    end: float
    quantity: float
    reward: float
    pool: str  #: the requested pool
    category: str
    held: str | None = None  #: the pool that it was given, if any
    cancelled: float = math.inf
    utc_offset: float = math.nan  #: the one that its start was given with, if any

    @property
    def is_cancelled(self) -> bool:
        return self.cancelled < math.inf

    @property
    def active(self) -> bool:
        """Whether it holds stock."""
        return self.held is not None and self.cancelled == math.inf

    @property
    def use(self) -> Use:
        return Use(self.pool, self.start, self.end, self.quantity)

    def is_within(self, other: "Booking") -> bool:
        """Whether it needs no more time and no more units than the other."""
        in_interval = other.start <= self.start and self.end <= other.end
        return in_interval and self.quantity <= other.quantity


def nights(start: float, end: float) -> tuple[float, float]:
    """Return the nights between two times, and at least one."""
    first = math.floor(start)
    return float(first), float(max(math.floor(end), first + 1))
