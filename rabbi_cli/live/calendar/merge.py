"""Join an export with the events that were decided on earlier exports.

A booking that is in both counts once. The journal's version holds as long as the export may simply
not have caught up. The export's holds if it shows something that the journal never saw.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rabbi_cli.live.calendar.events import Booking, Event, Exported, Use
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.readers.times import DAY


@dataclass
class Merged:
    """The joined bookings, and the keys of those on which the two sources don't simply agree."""

    bookings: dict[str, Booking]
    #: The export is newer than these bookings, and lacks them.
    only_in_journal: list[str] = field(default_factory=list)
    #: The export is newer than their amendment or release, and doesn't show it.
    not_exported: list[str] = field(default_factory=list)
    #: The export's version is used, although the export may be older than the journal's.
    overridden: list[str] = field(default_factory=list)
    #: The export has confirmed or overridden the journal's version, which later ones may rely on.
    settled: list[str] = field(default_factory=list)


@dataclass
class _Journalled:
    """What the journal knows of one booking."""

    booking: Booking
    #: The time of its latest event.
    changed: float
    #: What it held before each change that no export has shown yet. None stands for nothing.
    earlier_uses: set[Use | None] = field(default_factory=set)


def merged(
    export: Export, logged: Mapping[str, Booking], entries: Sequence[Event | Exported]
) -> Merged:
    """Join the export's bookings, which are `logged`, with the journal's entries."""
    result = Merged(dict(logged))
    for key, known in _journalled(export, entries).items():
        in_journal = known.booking
        export_is_newer = export.latest > known.changed
        export_is_older = export.latest < known.changed
        if key not in logged:
            result.bookings[key] = in_journal
            if in_journal.active and export_is_newer and export.has_ids:
                result.only_in_journal.append(key)
            continue

        in_export = _completed(export, logged[key], in_journal)
        if _held_use(in_export) == _held_use(in_journal):
            result.bookings[key] = in_journal._replace(time=in_export.time)
            if known.earlier_uses:
                result.settled.append(key)
        elif _may_be_behind(export, in_export, known):
            result.bookings[key] = in_journal._replace(time=in_export.time)
            if export_is_newer:
                result.not_exported.append(key)
        else:
            result.bookings[key] = in_export
            result.settled.append(key)
            if in_journal.active and in_export.active and export_is_older:
                result.overridden.append(key)
    return result


def before_events(logged: Mapping[str, Booking], events: Sequence[Event]) -> dict[str, Booking]:
    """Return the export's bookings as they were before these events, which it may already show."""
    bookings = dict(logged)
    first_events = {event.key: event for event in reversed(events)}
    for key, event in first_events.items():
        in_export = bookings.get(key)
        if event.before is None:
            bookings.pop(key, None)
        elif in_export is not None:
            bookings[key] = event.before._replace(time=in_export.time)
    return bookings


def _journalled(export: Export, entries: Sequence[Event | Exported]) -> dict[str, _Journalled]:
    """Go through the journal's entries, and return what they say of each booking."""
    journalled: dict[str, _Journalled] = {}
    for entry in entries:
        if isinstance(entry, Event):
            known = journalled.setdefault(entry.key, _Journalled(entry.result, entry.time))
            known.booking = entry.result
            known.changed = entry.time
            if entry.before is not None and not entry.is_rejected_amendment:
                known.earlier_uses.add(_held_use(entry.before))
        elif entry.key in journalled:
            known = journalled[entry.key]
            known.earlier_uses.add(_held_use(known.booking))
            known.booking = entry.booking
            # Only an older export than that one can still be behind.
            if export.latest_request >= entry.latest_request:
                known.earlier_uses.clear()
    return journalled


def _held_use(booking: Booking) -> Use | None:
    return booking.use if booking.active else None


def _may_be_behind(export: Export, in_export: Booking, known: _Journalled) -> bool:
    """Whether the export shows a booking as it was before one of the journal's changes."""
    last_heard_of = max(known.booking.time, known.changed)
    booked_again = in_export.time > last_heard_of + DAY / export.calendar.period
    return _held_use(in_export) in known.earlier_uses and not booked_again


def _completed(export: Export, in_export: Booking, in_journal: Booking) -> Booking:
    """Add what an export doesn't show: an upgrade, and a quantity if it has no such column."""
    if in_export.held is not None and in_journal.held in export.calendar.pools_for(in_export.pool):
        in_export = in_export._replace(held=in_journal.held)
    if not export.has_quantities:
        in_export = in_export._replace(quantity=in_journal.quantity)
    return in_export
