"""Warnings that a calendar's log lacks the past or the future that live use needs."""

import numpy as np

from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.readers.times import DAY, date_text
from rabbi_cli.support.log import warn


def warn_if_no_forecast(log: BookingLog, now: float, source: str) -> None:
    """Warn if the history is too short to have a trace for the coming start dates."""
    if log.local_time.clock(np.array(now)) < log.first_with_trace:
        warn(
            f"{source}: there is no forecast for start dates before "
            f"{date_text(log.first_with_trace)}, because the log has no trace for them: it begins "
            f"on {date_text(log.first_start)}, and the lag is {log.lag / DAY:g}d. No stock is "
            "saved for later requests on those dates. Import a longer log, or give a shorter --lag."
        )


def warn_if_future_is_missing(log: BookingLog, source: str) -> None:
    """Warn if the log seems to have only past bookings, so that the coming dates look free."""
    cause = log.missing_future()
    if cause is not None:
        warn(
            f"{source}: {cause}. If the export leaves out the bookings to come, their dates look "
            "free here. Export those too, and import again."
        )
