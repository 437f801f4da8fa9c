"""Durations as programs write them in a table, such as 1:30, 2 days 04:00:00 or PT90M."""

import math
import re

import pandas as pd

from rabbi_cli.readers.date_text import time_of_day

#: The forms that pandas reads correctly. It also accepts others, but takes `P1M` for a minute and
#: `PT1.5H` for five hours, as `test_pandas_misreads_these_durations` shows.
_SAFE_FORMS = re.compile(
    r"-?\d+ days?"
    r"|(-?\d+ days?,? ?)?[-+]?\d+:\d\d:\d\d(\.\d+)?"
    r"|P(?=.*\d)(\d+[WD])?(T(\d+H)?(\d+M)?(\d+(\.\d+)?S)?)?"
)
#: The comma in 0:02:59,5.
_DECIMAL_COMMA = re.compile(r",(?=\d+$)")
#: The days in Slurm's 1-02:00:00.
_SLURM_DAYS = re.compile(r"^(\d+)-(?=\d+:)")
#: A duration with one colon, such as 2:30, 1 days 02:30 or 02:30.5.
_TWO_PARTS = re.compile(r"(?P<days>.* )?(?P<sign>[-+]?)(?P<clock>\d+:\d\d)(?P<fraction>\.\d+)?")


def duration_in_seconds(text: str, minutes_first: bool = False) -> float:
    """Return the seconds in a duration, or NaN if the text isn't one.

    2:30 means hours and minutes, or minutes and seconds if `minutes_first` is set.
    """
    text = _DECIMAL_COMMA.sub(".", text)
    text = _SLURM_DAYS.sub(r"\1 days ", text)
    text = _with_three_parts(text, minutes_first)
    if not _SAFE_FORMS.fullmatch(text):
        return math.nan
    try:
        return pd.Timedelta(text).total_seconds()
    except (ValueError, OverflowError):
        return math.nan


def duration_or_time_of_day(text: str, minutes_first: bool = False) -> float:
    """Return the seconds in a duration, or since midnight for a time of day such as 9:10 PM."""
    duration = duration_in_seconds(text, minutes_first)
    return time_of_day(text) if math.isnan(duration) else duration


def has_two_parts(text: str) -> bool:
    """Return whether a duration is like 02:30, which may be in hours or in minutes."""
    return bool(re.fullmatch(r"\d+:\d\d", text))


def _with_three_parts(text: str, minutes_first: bool) -> str:
    """Complete a duration such as 2:30 with its hours or its seconds."""
    match = _TWO_PARTS.fullmatch(text)
    if match is None:
        return text
    # Hours follow days, and only seconds have a fraction.
    ends_with_seconds = not match["days"] and (minutes_first or match["fraction"])
    if not ends_with_seconds:
        return f"{text}:00"
    fraction = match["fraction"] or ""
    return f"{match['sign']}0:{match['clock']}{fraction}"
