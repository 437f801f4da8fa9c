"""Time zones, and whether a log's times are on one clock."""

import re

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.support.times import DAY, Times


def is_zone(name: str) -> bool:
    """Whether it is a zone such as Europe/Lisbon, or a fixed offset such as +05:30."""
    from zoneinfo import available_timezones

    return bool(re.fullmatch(r"[-+][01]\d:[0-5]\d", name)) or name in available_timezones()


def on_one_clock(columns: list[Times]) -> bool:
    """Whether all times are on one place's clock: no offset, one, or a summer and a winter one."""
    clock, offset = np.concatenate(columns, axis=1)
    clock, offset = clock[~np.isnan(clock)], offset[~np.isnan(clock)]
    if (bare := np.isnan(offset)).all():
        return True
    # A plain date is on any clock.
    if (clock[bare] % DAY).any():
        return False
    clock, offset = clock[~bare], offset[~bare]
    order = np.argsort(clock - offset, kind="stable")
    changes = clock[order][1:][np.diff(offset[order]) != 0]
    return bool(np.ptp(offset) <= 3600 and (np.diff(changes) > 60 * DAY).all())


def in_zone(times: Times, zone: str) -> Times:
    """A time without an offset is on the zone's clock; an hour that comes twice is its first."""
    import pandas as pd

    def index(seconds: Floats) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(np.floor(np.nan_to_num(seconds)).astype("datetime64[s]"))

    naive, first = index(times.clock), np.ones(len(times.clock), bool)
    local = naive.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    lead = (naive - local.tz_convert(None)).total_seconds().to_numpy()
    instant = times.clock - np.where(np.isnan(times.offset), lead, times.offset)
    utc = index(instant)
    shown = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    offset = (shown - utc).total_seconds().to_numpy()
    return Times(instant + offset, offset)
