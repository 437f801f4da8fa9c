"""Time zones, and whether a log's times all come from the same one."""

import re
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from rabbi_cli.readers.times import DAY, YEAR, Times
from rabbi_cli.support.arrays import Floats


def is_zone(name: str) -> bool:
    """Return whether a name is a zone such as Europe/Lisbon, or an offset such as +05:30."""
    return bool(re.fullmatch(r"[-+][01]\d:[0-5]\d", name)) or name in available_timezones()


def zone_named(name: str) -> tzinfo:
    """Return the zone for a name that `is_zone` accepts."""
    if name[0] in "+-":
        zone = datetime.strptime(name, "%z").tzinfo
        assert zone is not None
        return zone
    return ZoneInfo(name)


def in_one_zone(columns: list[Times]) -> bool:
    """Return whether all the times could come from one time zone.

    They could if they have no UTC offset, a single offset, or a summer and a winter offset.
    """
    clock, offset = np.concatenate(columns, axis=1)
    clock, offset = clock[~np.isnan(clock)], offset[~np.isnan(clock)]
    if (no_offset := np.isnan(offset)).all():
        return True
    # A date without a time of day fits any time zone.
    if (clock[no_offset] % DAY).any():
        return False
    clock, offset = clock[~no_offset], offset[~no_offset]
    order = np.argsort(clock - offset, kind="stable")
    changes = clock[order][1:][np.diff(offset[order]) != 0]
    return bool(np.ptp(offset) <= 3600 and (np.diff(changes) > 60 * DAY).all())


def in_zone(times: Times, zone: str) -> Times:
    """Convert times to a zone. A time without a UTC offset is taken to be local to it.

    If such a time occurs twice because the clocks go back, the first occurrence is used.
    """
    import pandas as pd

    def index(seconds: Floats) -> pd.DatetimeIndex:
        # A placeholder in the year 1 or 9999 could leave the range of dates when it is shifted.
        within_range = np.clip(np.nan_to_num(seconds), -100 * YEAR, 250 * YEAR)
        return pd.DatetimeIndex(np.floor(within_range).astype("datetime64[s]"))

    naive, first = index(times.clock), np.ones(len(times.clock), bool)
    local = naive.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    local_offset = (naive - local.tz_convert(None)).total_seconds().to_numpy()
    instant = times.clock - np.where(np.isnan(times.offset), local_offset, times.offset)
    utc = index(instant)
    shown = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    offset = (shown - utc).total_seconds().to_numpy()
    return Times(instant + offset, offset)
