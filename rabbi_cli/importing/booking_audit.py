"""What an analyst should know about an imported calendar before trusting its backtest."""

from collections.abc import Iterator

import numpy as np

from rabbi_cli.arrivals.booking_log import REPORTED, BookingLog
from rabbi_cli.importing.bookings import CalendarImport
from rabbi_cli.model.bookings import Bookings
from rabbi_cli.model.loads import load
from rabbi_cli.support.formatting import counted, format_number
from rabbi_cli.support.times import DAY, WEEK, date_text

#: A shorter lag is suggested when the default leaves less than this to play.
_LEAST_PLAYED = 4 * WEEK
#: The share of the played requests that may start after the log's last request without a warning.
_MANY_UNFINISHED = 0.01


def summary(imported: CalendarImport) -> Iterator[str]:
    raw, log = imported.raw, imported.log
    kept = f"{counted(raw.rows, 'row')} read: {counted(log.bookings.size, 'request')} kept"
    cancelled = np.count_nonzero(~log.bookings.kept)
    yield kept + f", {cancelled:,} of them cancelled" * bool(raw.flags.cancelled) + "."
    yield (
        f"Starts run from {date_text(log.first_start)} to {date_text(log.start_clock.max())}. The "
        f"lag is {imported.blocks['arrivals']['lag']}, and the backtest plays "
        f"{log.describe(range(1))}."
    )
    yield from raw.counts()
    yield from _odd_cancellations(log)
    for pool, capacity, peak in _peaks(log):
        figures = f"{format_number(peak)}; its capacity is {format_number(capacity)}"
        yield f"Peak use{_of(log, pool)}: {figures}."
    yield from raw.remarks
    yield "A request's reward and duration count as known on arrival."


def warnings(imported: CalendarImport) -> Iterator[str]:
    log = imported.log
    span = log.start_clock.max() - log.first_start
    shorter = f"such as --lag {7 * max(1, int(span / 4 // WEEK)) if span > WEEK else 1}d"
    if span < log.lag:
        only = ", so `rabbi run` can try only greedy" * log.too_short
        yield f"{log.too_short_for_lag()}{only}. Give a shorter --lag, {shorter}, or a longer log."
    elif log.lag > WEEK and span - log.lag < _LEAST_PLAYED:
        yield f"the log is barely longer than its lag. To play more, shorten it, {shorter}."
    elif missing_history := log.missing_history():
        yield f"{missing_history}; give a later --from."
    if not log.played(REPORTED).any():
        yield "no request starts from --from on, so nothing can be played; give an earlier one."
        return
    yield from _unfinished_weeks(log)
    yield from _loose_capacities(log)


def _loose_capacities(log: BookingLog) -> Iterator[str]:
    kept = log.bookings.kept[log.played(REPORTED)]
    if not kept.any():
        yield "every played request was cancelled, so nothing can be earned; check --cancelled."
        return
    upgrades = {better for _, better in log.calendar.upgrades}
    caveat = ""
    if not kept.all() and log.calendar.overbooking_cost is None:
        caveat = " Without an --overbooking-cost, one that cancels later can still keep one out."
    for pool, capacity, peak in _peaks(log):
        if 0 < peak <= capacity and pool not in upgrades:
            yield (
                f"the capacity{_of(log, pool)} never binds for the bookings that weren't "
                f"cancelled.{caveat} A log of accepted bookings lacks those that were turned away; "
                "to compare policies, give a --capacity below the peak use of "
                f"{format_number(peak)}."
            )


def _unfinished_weeks(log: BookingLog) -> Iterator[str]:
    """A policy keeps stock for requests that such a log can't hold yet, and is punished for it."""
    latest, played = float(log.rows.time.clock.max()), log.played(REPORTED)
    if (log.start_clock[played] > latest + DAY).mean() > _MANY_UNFINISHED:
        whole = int((log.mondays(REPORTED) + WEEK <= latest + DAY).sum())
        advice = f" To backtest only the weeks before, run it with --set episodes={whole}."
        yield (
            f"starts after {date_text(latest)}, the log's last request, aren't fully booked yet, "
            f"which favours greedy.{advice * bool(whole)}"
        )


def _peaks(log: BookingLog) -> Iterator[tuple[str, float, float]]:
    """Each pool, its capacity, and the most that played bookings hold."""
    played = log.played(REPORTED)
    kept: Bookings = log.bookings.take((played | ~played.any()) & log.bookings.kept)
    for index, pool in enumerate(log.problem.resources):
        own = kept.take(kept.pool == index)
        peak = float(load(own.start, own.end, own.quantity).values.max())
        yield pool, float(log.problem.capacity[index]), peak


def _of(log: BookingLog, pool: str) -> str:
    return f" of {pool}" if log.calendar.pooled else ""


def _odd_cancellations(log: BookingLog) -> Iterator[str]:
    """A placeholder such as 1900-01-01 or 9999-12-31 would cancel every booking."""
    rows = log.rows
    for description, odd in (
        ("before they were made (cancelled at once)", rows.time.since(rows.cancelled) >= DAY),
        ("after their use ended (they earn nothing)", rows.cancelled.since(rows.end) >= DAY),
    ):
        if odd.any():
            first = np.min(rows.lines[odd])
            yield f"Rows that were cancelled {description}: {odd.sum():,} (first at line {first})."
