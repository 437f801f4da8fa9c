"""Convert a log's bookings to this package's times, and the estimated requests back to rows."""

from collections import Counter

import numpy as np

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.log_file import BookingRows
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.calendar.turned_away.estimate import Drawn
from rabbi_cli.readers.sheet import Column
from rabbi_cli.readers.times import A_MONDAY, Times, date_texts
from rabbi_cli.support.arrays import Floats

_ID_PREFIX = "turned-away-"
#: A log's times are whole milliseconds.
_TIME_DECIMALS = 3
#: An estimated reward is written with this many significant digits.
_REWARD_DIGITS = 5
#: The line of a file's first row, after its header.
_FIRST_LINE = 2


def seconds_at(calendar: Calendar, periods: Floats) -> Floats:
    """Convert periods to seconds since a Monday, on the calendar's uniform clock."""
    return np.round(calendar.clock(periods) - A_MONDAY, _TIME_DECIMALS)


def in_seconds(calendar: Calendar, bookings: Bookings) -> Bookings:
    """Convert the times of some bookings with `seconds_at`."""
    return bookings._replace(
        time=seconds_at(calendar, bookings.time),
        start=seconds_at(calendar, bookings.start),
        end=seconds_at(calendar, bookings.end),
        cancelled=seconds_at(calendar, bookings.cancelled),
    )


def rows_of(drawn: Drawn, log: BookingLog) -> BookingRows:
    """Return copies of a log's bookings as rows like its own, in order of time."""
    # The pool's number is no key, since it may depend on a booking that is played.
    requests = drawn.requests
    drawn = drawn.take(np.lexsort((requests.end, requests.start, drawn.source, requests.time)))
    requests = drawn.requests
    start = _stay_times(requests.start, log)
    rewards = [float(f"{reward:.{_REWARD_DIGITS}g}") for reward in requests.reward.tolist()]
    return BookingRows(
        lines=_FIRST_LINE + np.arange(requests.size),
        id=_ids(start, log.rows.id),
        time=_local_times(requests.time, log),
        start=start,
        end=_stay_times(requests.end, log),
        quantity=requests.quantity,
        reward=np.array(rewards),
        resource=log.rows.resource.only(drawn.source),
        type=log.rows.type.only(drawn.source),
        cancelled=_local_times(requests.cancelled, log).without(requests.uncancelled),
    )


def _stay_times(seconds: Floats, log: BookingLog) -> Times:
    """Convert starts or ends. Those of nights are dates, which have no UTC offset."""
    if log.calendar.nightly:
        return Times(seconds + A_MONDAY, np.full(len(seconds), np.nan))
    return _local_times(seconds, log)


def _local_times(seconds: Floats, log: BookingLog) -> Times:
    uniform = seconds + A_MONDAY
    offset = log.local_time.offsets_at(uniform)
    ahead = offset - log.calendar.utc_offset
    return Times(uniform + np.nan_to_num(ahead), np.where(np.isnan(ahead), np.nan, offset))


def _ids(start: Times, taken: Column) -> Column:
    """Number the rows of each start date, so that no id depends on the rows of another date."""
    prefix = _ID_PREFIX
    while any(text.startswith(prefix) for text in taken.texts):
        prefix = f"_{prefix}"
    rows_so_far: Counter[str] = Counter()
    ids = []
    for date in date_texts(start.clock):
        rows_so_far[date] += 1
        ids.append(f"{prefix}{date}-{rows_so_far[date]}")
    return Column.of(ids)
