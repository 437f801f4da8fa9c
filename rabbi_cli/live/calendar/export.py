"""The bookings of a calendar's log, from which live use starts."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.log_file import BookingRows
from rabbi_cli.calendar.log_spec import BookingsSpec
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.importing.left_out import LeftOutRows
from rabbi_cli.live.calendar.clock import event_times, recent_times
from rabbi_cli.live.calendar.events import Booking, booking_key, unnamed_key
from rabbi_cli.live.calendar.records import BookingTexts
from rabbi_cli.live.journal import content_hash
from rabbi_cli.live.left_out import left_out_of, refuse_unreadable
from rabbi_cli.readers.times import DAY, WEEK, YEAR
from rabbi_cli.support.arrays import Bools, Floats

#: Enough digits to distinguish the exports that one journal refers to.
_HASH_DIGITS = 12
#: A row whose end is unknown may last as long as any other, and at least this many seconds.
_LONG_BOOKING = 4 * WEEK


class _Row(NamedTuple):
    """A booking, and where the export has it."""

    id: str  #: may be empty
    line: int
    booking: Booking


class Export:
    """The log's rows and those that the import left out. Each holds the pool that it asked for.

    Raises InputError if it isn't known what a row holds, and the row may still be active.
    """

    def __init__(self, spec: Spec, variant: Variant, log: BookingLog) -> None:
        flags = variant.experiment.import_flags
        self.flags = flags
        self.log = log
        self.problem = log.problem
        self.calendar = log.calendar
        #: Whether the rows have ids. Without `--id`, an import only numbers them by their lines.
        self.has_ids = bool(log.rows.id[0]) if flags is None else flags.id is not None
        self.has_quantities = flags is None or flags.quantity is not None
        self.texts = BookingTexts(log, flags.timezone if flags else None)
        self.log_hash = _log_hash(spec)

        rows = list(_log_rows(log))
        left_out = left_out_of(variant.experiment)
        if left_out is not None:
            rows += self._left_out_rows(left_out)
        #: The time of the latest request or cancellation.
        self.latest = float(event_times(self.calendar, (row.booking for row in rows))[-1])
        self.latest_request = max(row.booking.time for row in rows)
        #: Every booking by its key.
        self.bookings = self._by_key(rows)
        if left_out is not None and any(left_out.unreadable.texts):
            refuse_unreadable(left_out, self._may_be_active(left_out))

        #: Changes whenever the bookings or the pools that they are placed in may have changed.
        self.fingerprint = self._fingerprint(left_out)

    def _fingerprint(self, left_out: LeftOutRows | None) -> str:
        capacities = self.problem.capacity.tolist()
        stock: list[object] = [self.problem.resources, capacities, self.calendar.upgrades]
        if self.calendar.capacity_changes:
            # Without any, the fingerprint is the one that the journals of earlier releases have.
            stock.append(repr(self.calendar.capacity_changes))
        other_rows = [] if left_out is None else list(left_out.records())
        return content_hash([self.log_hash, other_rows, stock])[:_HASH_DIGITS]

    def _by_key(self, rows: list[_Row]) -> dict[str, Booking]:
        """Index the bookings. If several have the same id, it names the first that is active."""
        bookings: dict[str, Booking] = {}
        for position, row in enumerate(rows):
            booking = self._without_future_cancellation(row.booking)
            if self.has_ids and row.id:
                key = booking_key(row.id)
            else:
                key = unnamed_key("log", row.id or row.line)
            if key in bookings:
                spare_key = unnamed_key("log", f"{row.line} ({position})")
                if booking.active and not bookings[key].active:
                    bookings[spare_key] = bookings[key]
                else:
                    key = spare_key
            bookings[key] = booking
        return bookings

    def _without_future_cancellation(self, booking: Booking) -> Booking:
        """Undo a cancellation that is dated in the future. It hasn't happened."""
        in_future = self.latest < booking.cancelled < math.inf
        return booking._replace(cancelled=math.inf) if in_future else booking

    def _left_out_rows(self, left_out: LeftOutRows) -> Iterator[_Row]:
        """Yield the rows that hold stock, and those that show that a booking holds none."""
        rows = left_out.rows
        calendar = self.calendar
        pools = left_out.pools(self.problem.resources)
        start, end = calendar.interval(rows.start, rows.end)
        length = rows.end.since(rows.start)
        takes_stock = left_out.takes_stock
        # `interval` gives a stay at least one night, but one without any length has none.
        end = np.where(length == 0, start, end)
        time = calendar.periods(rows.time)
        # A row without a time was made by its start, and by the end of the log.
        latest_possible = np.fmin(start, self.log.bookings.time[-1])
        time = np.where(np.isnan(time), latest_possible, time)
        cancelled = calendar.cancellations(rows.cancelled, time)
        offsets = _start_offsets(self.log, rows)

        for row, pool in enumerate(pools):
            if left_out.unreadable[row] and cancelled[row] == math.inf:
                continue
            booking = Booking(
                time=float(time[row]),
                start=float(start[row]),
                end=float(end[row]),
                quantity=float(rows.quantity[row]),
                reward=float(np.nan_to_num(rows.reward[row])),
                pool=pool,
                category=rows.type[row],
                held=pool if takes_stock[row] and pool in self.problem.resources else None,
                cancelled=float(cancelled[row]),
                utc_offset=offsets[row],
            )
            yield _Row(rows.id[row], int(rows.lines[row]), booking)

    def _may_be_active(self, left_out: LeftOutRows) -> Bools:
        """Return which rows may hold stock from now on, as far as their readable values show."""
        rows = left_out.rows
        calendar = self.calendar
        time = calendar.periods(rows.time)
        start = calendar.periods(rows.start)
        end = calendar.periods(rows.end)
        surely_passed = recent_times(calendar, self.bookings.values())[0]
        is_over = self._latest_possible_end(time, start, end) <= surely_passed
        is_cancelled = calendar.cancellations(rows.cancelled, time) <= self.latest
        is_empty = (rows.quantity <= 0) | (end == start)
        return ~(is_over | is_cancelled | is_empty)

    def _latest_possible_end(self, time: Floats, start: Floats, end: Floats) -> Floats:
        """Bound each row's end by the best of its values that could be read, or return NaN."""
        known = self.log.bookings
        period = self.calendar.period
        longest_stay = max((known.end - known.start).max(), _LONG_BOOKING / period)
        furthest_ahead = max((known.end - known.time).max(), longest_stay + YEAR / period)
        bound = end + DAY / period
        bound = np.where(np.isnan(bound), start + longest_stay, bound)
        return np.where(np.isnan(bound), time + furthest_ahead, bound)


def _log_hash(spec: Spec) -> str:
    """Hash a spec's data files, except for the turned-away requests, which hold no stock."""
    hashes = dict(spec.inputs)
    for variant in spec.variants:
        arrivals = variant.experiment.arrivals
        if isinstance(arrivals, BookingsSpec) and arrivals.turned_away is not None:
            hashes.pop(str(arrivals.turned_away.absolute()), None)
    return content_hash(sorted(hashes.values()))


def _log_rows(log: BookingLog) -> Iterator[_Row]:
    rows = log.bookings
    types = [log.types[type] for type in rows.type.tolist()]
    pools = [type.pool for type in types]
    columns = {
        "time": rows.time.tolist(),
        "start": rows.start.tolist(),
        "end": rows.end.tolist(),
        "quantity": rows.quantity.tolist(),
        "reward": rows.reward.tolist(),
        "pool": pools,
        "category": [type.category for type in types],
        "held": pools,
        "cancelled": rows.cancelled.tolist(),
        "utc_offset": _start_offsets(log, log.rows),
    }
    bookings = map(Booking, *(columns[name] for name in Booking._fields))
    return map(_Row, log.rows.texts("id"), log.rows.lines.tolist(), bookings)


def _start_offsets(log: BookingLog, rows: BookingRows) -> list[float]:
    """In a log, a time without a UTC offset has the calendar's."""
    offsets = rows.start.offset
    return np.where(np.isnan(offsets), log.calendar.utc_offset, offsets).tolist()
