"""The summary and warnings that `rabbi import` prints for a calendar."""

from collections.abc import Iterator

import numpy as np

from rabbi_cli.arrivals.booking_log import REPORTED, BookingLog
from rabbi_cli.importing.bookings import CalendarImport
from rabbi_cli.model.bookings import Bookings
from rabbi_cli.model.loads import load
from rabbi_cli.support.formatting import counted, format_number
from rabbi_cli.support.times import DAY, WEEK, date_text

#: A shorter lag is suggested when the lag leaves less than this much time to backtest.
_MIN_BACKTEST_SPAN = 4 * WEEK
#: Warn if a larger share of the backtested requests start after the log's last request was made.
_MAX_UNFINISHED_SHARE = 0.01


def summary(imported: CalendarImport) -> Iterator[str]:
    raw, log = imported.raw, imported.log
    kept = f"{counted(raw.rows, 'row')} read: {counted(log.bookings.size, 'request')} kept"
    cancelled = np.count_nonzero(~log.bookings.uncancelled)
    yield f"{kept}, {cancelled:,} of them cancelled." if raw.flags.cancelled else f"{kept}."
    yield (
        f"Start dates run from {date_text(log.first_start)} to {date_text(log.start_clock.max())}. "
        f"Policies forecast demand from the requests made {imported.blocks['arrivals']['lag']} "
        f"earlier (the lag). The backtest covers {log.describe(range(1))}."
    )
    yield from raw.counts()
    yield from _odd_cancellations(log)
    for pool, capacity, peak in _peaks(log):
        yield (
            f"Peak use{_of_pool(log, pool)}: {format_number(peak)} "
            f"{'unit' if peak == 1 else 'units'} at once; the capacity is "
            f"{format_number(capacity)}."
        )
    yield from raw.remarks
    yield "The backtest assumes that a request's reward and duration are known when it is made."


def warnings(imported: CalendarImport) -> Iterator[str]:
    log = imported.log
    span = log.start_clock.max() - log.first_start
    shorter = f"such as --lag {7 * max(1, int(span / 4 // WEEK)) if span > WEEK else 1}d"
    if span < log.lag:
        effect = ", so `rabbi run` can backtest only the greedy policy" if log.too_short else ""
        advice = f"Give a shorter --lag, {shorter}, or use a longer log."
        yield f"{log.too_short_for_lag()}{effect}. {advice}"
    elif log.lag > WEEK and span - log.lag < _MIN_BACKTEST_SPAN:
        yield (
            "the log is barely longer than the lag, so little of it is left to backtest. "
            f"Give a shorter --lag, {shorter}."
        )
    elif missing_history := log.missing_history():
        yield f"{missing_history}; give a later --from."
    if not log.backtested(REPORTED).any():
        yield (
            "no request starts on or after the --from date, so there is nothing to backtest; "
            "give an earlier --from."
        )
        return
    yield from _unfinished_weeks(log)
    yield from _loose_capacities(log)


def _loose_capacities(log: BookingLog) -> Iterator[str]:
    kept = log.bookings.uncancelled[log.backtested(REPORTED)]
    if not kept.any():
        yield (
            "every request in the backtest was cancelled, so no policy can earn anything; "
            "check --cancelled."
        )
        return
    upgrades = {better for _, better in log.calendar.upgrades}
    caveat = ""
    if not kept.all() and log.calendar.overbooking_cost is None:
        caveat = (
            " Without --overbooking-cost, a booking that is later cancelled can still block "
            "another request."
        )
    bookings = "bookings" if kept.all() else "bookings that weren't cancelled"
    for pool, capacity, peak in _peaks(log):
        if 0 < peak <= capacity and pool not in upgrades:
            remedy = f"give a --capacity below the peak use of {format_number(peak)}"
            yield (
                f"the capacity{_of_pool(log, pool)} is enough for all the {bookings}.{caveat} A "
                "log of accepted bookings doesn't show the requests that were turned away. To "
                f"compare policies, {remedy if peak > 1 else 'add those requests to the log'}."
            )


def _unfinished_weeks(log: BookingLog) -> Iterator[str]:
    """Warn if the log ends before its last weeks have received all their requests.

    A policy that saves stock for the missing requests then looks worse than it is.
    """
    latest, backtested = float(log.rows.time.clock.max()), log.backtested(REPORTED)
    if (log.start_clock[backtested] > latest + DAY).mean() > _MAX_UNFINISHED_SHARE:
        complete = int((log.mondays(REPORTED) + WEEK <= latest + DAY).sum())
        advice = (
            f" To backtest only the earlier weeks, add --set episodes={complete} to `rabbi run`."
        )
        yield (
            f"the log's last request was made on {date_text(latest)}, so later start dates are "
            "still missing some of their requests. This favours the greedy policy, which saves "
            f"nothing for later requests.{advice if complete else ''}"
        )


def _peaks(log: BookingLog) -> Iterator[tuple[str, float, float]]:
    """Yield each pool, its capacity, and the peak use by uncancelled backtested bookings."""
    backtested = log.backtested(REPORTED)
    kept: Bookings = log.bookings.take((backtested | ~backtested.any()) & log.bookings.uncancelled)
    for index, pool in enumerate(log.problem.resources):
        in_pool = kept.take(kept.pool == index)
        peak = float(load(in_pool.start, in_pool.end, in_pool.quantity).values.max())
        yield pool, float(log.problem.capacity[index]), peak


def _of_pool(log: BookingLog, pool: str) -> str:
    return f" of {pool}" if log.calendar.pooled else ""


def _odd_cancellations(log: BookingLog) -> Iterator[str]:
    """Count implausible cancellation dates.

    A placeholder such as 1900-01-01 or 9999-12-31 would cancel every booking.
    """
    rows = log.rows
    for description, odd in (
        (
            "before they were booked (treated as cancelled immediately)",
            rows.time.since(rows.cancelled) >= DAY,
        ),
        ("after the booking ended (they earn nothing)", rows.cancelled.since(rows.end) >= DAY),
    ):
        if odd.any():
            first = np.min(rows.lines[odd])
            yield f"Rows that were cancelled {description}: {odd.sum():,} (first at line {first})."
