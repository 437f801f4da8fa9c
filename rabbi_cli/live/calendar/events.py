"""What happens in live use of a calendar. The journal has one record for each event."""

from typing import NamedTuple

from rabbi_cli.live.calendar.booking import Booking
from rabbi_cli.live.calendar.texts import BookingTexts
from rabbi_cli.live.commands import Id, Json, Kind
from rabbi_cli.readers.sheet import plain_name
from rabbi_cli.support.errors import InputError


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


def booking_key(id: Id) -> str:
    """Normalise an id to its form in the log. An export may write the number 12 as 12.0."""
    text = plain_name(str(id))
    whole, _, decimals = text.partition(".")
    return whole if decimals == "0" and whole.isdigit() else text


def unnamed_key(place: str, line: object) -> str:
    """Return the key of a booking without an id. It starts with a space, which no id does."""
    return f" line {line} of the {place}"


def key_text(key: str) -> str:
    """Name a booking in a message."""
    return key.strip() if key.startswith(" ") else repr(key)


def event_record(event: Event, answer: Json, texts: BookingTexts) -> Json:
    stated_time = event.stated_time
    return {
        "log": event.export,
        "key": event.key,
        "time": texts.time_text(event.time),
        "stated_time": None if stated_time is None else texts.time_text(stated_time),
        "before": event.before and texts.write(event.before),
        "after": event.after and texts.write(event.after),
        "answer": answer,
    }


def read_event(record: Json, texts: BookingTexts) -> Event:
    answer, before, after = record["answer"], record["before"], record["after"]
    kind, key, stated_time = Kind.of(answer), record["key"], record["stated_time"]
    if (before is None) != (kind is Kind.REQUEST) or (after is None) != (kind is Kind.RELEASE):
        raise InputError("the line's bookings don't match its answer")
    if not key.startswith(" ") and key != booking_key(answer[kind]):
        raise InputError("the line's key doesn't match its answer")
    return Event(
        kind=kind,
        key=key,
        time=texts.read_time(record["time"]),
        stated_time=None if stated_time is None else texts.read_time(stated_time),
        before=before and texts.read(before),
        after=after and texts.read(after),
        export=record["log"],
    )


def exported_record(
    bookings: dict[str, Booking], latest_request: float, texts: BookingTexts
) -> Json:
    """Return the record of what an export has settled. It has no answer."""
    written = {key: texts.write(booking) for key, booking in bookings.items()}
    return {"latest_request": texts.time_text(latest_request), "exported": written}


def read_exported(record: Json, texts: BookingTexts) -> list[Exported]:
    time = texts.read_time(record["latest_request"])
    return [Exported(key, texts.read(written), time) for key, written in record["exported"].items()]
