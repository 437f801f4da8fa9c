"""Join a journal whose ids weren't an export's with an export that has ids."""

from rabbi_cli.live.calendar.booking import Booking
from rabbi_cli.live.calendar.events import booking_key, read_event
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.start_up import named_bookings
from rabbi_cli.live.commands import Json, Kind
from rabbi_cli.live.journal import Contents, damage_located
from rabbi_cli.readers.times import DAY
from rabbi_cli.support.log import warn


def with_free_ids(stored: Contents, export: Export) -> Contents:
    """Give a new id to each booking whose id belongs to another row of the export."""
    # Each booking's present key, by its stored one.
    keys: dict[str, str] = {}
    bookings: dict[str, Booking] = {}
    records = []
    for record in stored.records:
        with damage_located(stored.path, record["line"]):
            event = read_event(record, export.texts)
        if event.kind is Kind.REQUEST and _is_other_row(export, event.key, event.result):
            keys[event.key] = booking_key(f"{event.key} (line {record['line']})")
        key = keys.setdefault(event.key, event.key)
        bookings[key] = event.result
        records.append(record if key == event.key else _renamed(record, event.kind, key))

    renamed = [key for old, key in keys.items() if key != old]
    if renamed:
        warn(
            f"{stored.path}: the export has other rows with the ids of some bookings, which now "
            f"have new ids: {named_bookings(renamed)}."
        )
    _warn_if_logged(stored, export, bookings)
    return stored._replace(records=records)


def _is_other_row(export: Export, key: str, booking: Booking) -> bool:
    """A row with a booking's id is that booking if it starts and was made at about that time."""
    row = export.bookings.get(key)
    if row is None:
        return False
    same_start = abs(row.start - booking.start) < 1
    same_time = abs(row.time - booking.time) <= DAY / export.calendar.period
    return not (same_start and same_time)


def _renamed(record: Json, kind: Kind, key: str) -> Json:
    return record | {"key": key, "answer": record["answer"] | {kind.value: key}}


def _warn_if_logged(stored: Contents, export: Export, bookings: dict[str, Booking]) -> None:
    logged = {booking.use for booking in export.bookings.values() if booking.active}
    unmatched = {key: booking for key, booking in bookings.items() if key not in export.bookings}
    twins = [key for key, booking in unmatched.items() if booking.active and booking.use in logged]
    if twins:
        warn(
            f"{stored.path}: the journal has {named_bookings(twins)} on the same dates as a row of "
            "the log. Both hold stock; release any that is that row."
        )
