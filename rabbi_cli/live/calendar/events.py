"""Bookings, their keys, and the events that make and change them in live use of a calendar."""

import math
from typing import NamedTuple

from rabbi_cli.live.commands import Id, Kind
from rabbi_cli.readers.sheet import plain_name
from rabbi_cli.support.formatting import counted

#: The maximum number of bookings that a warning names.
_MAX_NAMED = 100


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
        """Whether it has been cancelled, in the export or by a release."""
        return self.cancelled < math.inf

    @property
    def active(self) -> bool:
        """Whether it holds stock."""
        return self.held is not None and self.cancelled == math.inf

    @property
    def use(self) -> Use:
        """The stock that it asks for. A change to any other value takes and frees nothing."""
        return Use(self.pool, self.start, self.end, self.quantity)

    def is_within(self, other: "Booking") -> bool:
        """Whether it needs no more time and no more units than the other."""
        in_interval = other.start <= self.start and self.end <= other.end
        return in_interval and self.quantity <= other.quantity


class Event(NamedTuple):
    """A request, which has only `after`; a release, which has only `before`; or an amendment."""

    kind: Kind
    key: str
    time: float  #: when it was decided
    stated_time: float | None  #: the time that its line gave, if any
    #: The booking as the event found it. If that was cancelled, it holds no pool.
    before: Booking | None
    #: The booking that was asked for, at the time of the event. If rejected, it holds no pool.
    after: Booking | None
    export: str  #: the fingerprint of the export and the stock on which it was decided

    @property
    def is_rejected_amendment(self) -> bool:
        """Whether it asked for a change, and left the booking as it was."""
        return self.kind is Kind.AMEND and self.after is not None and self.after.held is None

    @property
    def result(self) -> Booking:
        """The booking as the event leaves it. It keeps the time at which it was made."""
        if self.before is None:
            assert self.after is not None
            return self.after
        if self.after is None:
            return self.before._replace(cancelled=self.time)
        if self.is_rejected_amendment:
            return self.before
        return self.after._replace(time=self.before.time)


class Exported(NamedTuple):
    """An export has confirmed or overridden the journal's version of a booking."""

    key: str
    booking: Booking
    latest_request: float  #: of that export, which shows whether another is older


def nights(start: float, end: float) -> tuple[float, float]:
    """Return the start and the end of the nights between two times, which are at least one."""
    first_night = math.floor(start)
    last_morning = max(math.floor(end), first_night + 1)
    return float(first_night), float(last_morning)


def booking_key(id: Id) -> str:
    """Normalise an id to its form in the log. An export may write the number 12 as 12.0."""
    text = plain_name(str(id))
    whole, _, decimals = text.partition(".")
    return whole if decimals == "0" and whole.isdigit() else text


def unnamed_key(place: str, line: object) -> str:
    """Return the key of a booking without an id. It starts with a space, which no id does."""
    return f" line {line} of the {place}"


def is_unnamed(key: str) -> bool:
    """Whether a key is that of a booking without an id."""
    return key.startswith(" ")


def key_text(key: str) -> str:
    """Name a booking in a message."""
    return key.strip() if is_unnamed(key) else repr(key)


def named_bookings(keys: list[str]) -> str:
    """Count and name some bookings in a message, as in `2 bookings ('a', 'b')`."""
    names = [key_text(key) for key in keys[:_MAX_NAMED]]
    if len(keys) > _MAX_NAMED:
        names.append("...")
    return f"{counted(len(keys), 'booking')} ({', '.join(names)})"
