"""Which journals a calendar can continue.

A record says what was booked, whatever decided it. So the capacities, the policy and the other
settings may change, and so may the export if it has ids.
"""

from rabbi_cli.live.calendar.events import Booking, booking_key, named_bookings
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.migrations import from_episodes, from_format_3
from rabbi_cli.live.calendar.records import is_exported, read_event
from rabbi_cli.live.commands import Json, Kind
from rabbi_cli.live.journal import FORMAT, HEADER_START, JournalContents
from rabbi_cli.readers.times import DAY
from rabbi_cli.support.log import warn


def continued(stored: JournalContents, export: Export) -> JournalContents:
    """Return a journal as it will go on. Raises InputError if it can't."""
    times = "nights" if export.calendar.nightly else "exact times"
    # Only a log without ids is named, since no other log can take its place.
    log = None if export.has_ids else export.log_hash
    continuing = stored._replace(header=HEADER_START | {"calendar": times, "log": log})

    found = stored.header
    if not found:
        return continuing
    if "calendar" not in found:
        continuing = continuing._replace(records=from_episodes(stored, export))
        return _joined_by_id(continuing, export)
    if not stored.records:
        return continuing
    if not export.has_ids and found["log"] != log:
        raise stored.error(
            "the journal is for another log, and without ids the two can't be joined. Import the "
            "export with --id. If it has no ids, go back to the earlier export or, once one has "
            "all of the journal's bookings, move the journal away"
        )
    if found["format"] < FORMAT:
        continuing = continuing._replace(records=from_format_3(stored))
    elif found["calendar"] != times:
        raise stored.error(
            f"the journal's bookings are for {found['calendar']}, and this calendar's are for "
            f"{times}. Import the export with the earlier --period"
        )
    export_has_gained_ids = found["log"] != log
    return _joined_by_id(continuing, export) if export_has_gained_ids else continuing


def _joined_by_id(stored: JournalContents, export: Export) -> JournalContents:
    """Prepare a journal whose ids weren't an export's, for an export that may have ids.

    Each booking whose id belongs to another row of the export is given a new id.
    """
    # Each booking's present key, by its stored one.
    keys: dict[str, str] = {}
    bookings: dict[str, Booking] = {}

    def with_present_key(record: Json) -> Json:
        if is_exported(record):
            # An export without ids has only settled its own rows, whose keys no id can have.
            return record
        event = read_event(record, export.texts)
        if event.kind is Kind.REQUEST and _is_other_row(export, event.key, event.result):
            keys[event.key] = booking_key(f"{event.key} (line {record['line']})")
        key = keys.setdefault(event.key, event.key)
        bookings[key] = event.result
        return record if key == event.key else _renamed(record, event.kind, key)

    records = stored.replay(with_present_key)
    renamed = [key for stored_key, key in keys.items() if key != stored_key]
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


def _warn_if_logged(stored: JournalContents, export: Export, bookings: dict[str, Booking]) -> None:
    """Name the journal's bookings that may be rows of the export under another id, or none."""
    logged = {booking.use for booking in export.bookings.values() if booking.active}
    unmatched = {key: booking for key, booking in bookings.items() if key not in export.bookings}
    twins = [key for key, booking in unmatched.items() if booking.active and booking.use in logged]
    if twins:
        warn(
            f"{stored.path}: the journal has {named_bookings(twins)} on the same dates as a row of "
            "the log. Both hold stock; release any that is that row."
        )
