"""Time zones, and whether a log's times all come from the same one."""

import re
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from rabbi_cli.readers.times import DAY, HOUR, YEAR, Times
from rabbi_cli.support.arrays import Floats

#: One zone changes its offset by at most this much, between summer and winter.
_LARGEST_CHANGE = HOUR
#: One zone keeps an offset for longer than this.
_SHORTEST_SEASON = 60 * DAY
#: Offsets are looked up within these times. A placeholder in the year 1 or 9999 could otherwise
#: leave the range of dates when it is shifted.
_EARLIEST = -100 * YEAR
_LATEST = 250 * YEAR


def is_zone(name: str) -> bool:
    """Return whether a name is a zone such as Europe/Lisbon, or an offset such as +05:30."""
    return bool(re.fullmatch(r"[-+][01]\d:[0-5]\d", name)) or name in available_timezones()


def zone_named(name: str) -> tzinfo:
    """Return the zone for a name that `is_zone` accepts."""
    if name.startswith(("+", "-")):
        zone = datetime.strptime(name, "%z").tzinfo
        assert zone is not None
        return zone
    return ZoneInfo(name)


def in_one_zone(columns: list[Times]) -> bool:
    """Return whether all the times could come from one time zone.

    They could if they have no UTC offset, a single offset, or a summer and a winter offset.
    """
    times = Times.joined(columns)
    times = times.take(~np.isnan(times.clock))
    has_offset = ~np.isnan(times.offset)
    if not has_offset.any():
        return True
    # Only a date without a time of day fits any time zone.
    if (times.clock[~has_offset] % DAY).any():
        return False
    times = times.take(has_offset)
    times = times.take(np.argsort(times.instant, kind="stable"))
    changes = times.clock[1:][np.diff(times.offset) != 0]
    seasons = np.diff(changes)
    return bool(np.ptp(times.offset) <= _LARGEST_CHANGE and (seasons > _SHORTEST_SEASON).all())


def in_zone(times: Times, zone: str) -> Times:
    """Convert times to a zone. A time without a UTC offset is taken to be local to it.

    If such a time occurs twice because the clocks go back, the first occurrence is used.
    """
    # pandas is slow to import, and workers import this module but don't otherwise need it.
    import pandas as pd

    def as_index(seconds: Floats) -> pd.DatetimeIndex:
        within_range = np.clip(np.nan_to_num(seconds), _EARLIEST, _LATEST)
        return pd.DatetimeIndex(np.floor(within_range).astype("datetime64[s]"))

    written = as_index(times.clock)
    is_first_occurrence = np.ones(len(written), bool)
    local = written.tz_localize(zone, ambiguous=is_first_occurrence, nonexistent="shift_forward")
    local_offset = (written - local.tz_convert(None)).total_seconds().to_numpy()
    instant = times.clock - np.where(np.isnan(times.offset), local_offset, times.offset)

    utc = as_index(instant)
    shown = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    offset = (shown - utc).total_seconds().to_numpy()
    return Times(instant + offset, offset)
