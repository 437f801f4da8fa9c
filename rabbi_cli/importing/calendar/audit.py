"""The summary and warnings that `rabbi import` prints for a calendar."""

from collections.abc import Iterator

import numpy as np

from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.loads import load
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.importing.calendar.conversion import CalendarImport
from rabbi_cli.importing.raw_log import RawLog
from rabbi_cli.readers.times import DAY, WEEK, date_text
from rabbi_cli.support.formatting import counted, format_number

#: A shorter lag is suggested when the lag leaves less than this much time to backtest.
_MIN_BACKTEST_SPAN = 4 * WEEK


def summary(imported: CalendarImport) -> Iterator[str]:
    raw, log, backtest = imported.raw, imported.log, imported.backtest
    kept = f"{counted(raw.rows, 'row')} read: {counted(log.bookings.size, 'request')} kept"
    cancelled = np.count_nonzero(~log.bookings.uncancelled)
    yield f"{kept}, {cancelled:,} of them cancelled." if raw.flags.cancelled else f"{kept}."
    yield (
        f"Start dates run from {date_text(log.start_clock.min())} to "
        f"{date_text(log.start_clock.max())}. "
        f"Policies forecast demand from the requests made {imported.blocks['arrivals']['lag']} "
        f"earlier (the lag). The backtest covers {backtest.describe()}."
    )
    if log.has_until and raw.flags.until is None:
        yield (
            f"Start dates from {date_text(log.complete_until)} on were still being booked when the "
            "log ended, so they aren't backtested (see --until)."
        )
    yield from raw.counts()
    yield from _cancellations_left_out(raw)
    yield from _odd_cancellations(raw, log)
    for pool, capacity, peak in _peaks(backtest):
        yield (
            f"Peak use{_of_pool(log, pool)}: {format_number(peak)} "
            f"{'unit' if peak == 1 else 'units'} at once; the capacity is "
            f"{format_number(capacity)}."
        )
    yield from raw.remarks
    yield "The backtest assumes that a request's reward and duration are known when it is made."


def warnings(imported: CalendarImport) -> Iterator[str]:
    log, backtest = imported.log, imported.backtest
    span = log.start_clock.max() - log.first_start
    complete = min(span, log.complete_until - log.first_start)
    shorter = f"such as --lag {_shorter_lag(complete, log.lag)}"
    if span < log.lag:
        effect = ", so `rabbi run` can backtest only the greedy policy" if log.too_short else ""
        advice = f"Give a shorter --lag, {shorter}, or use a longer log."
        yield f"{log.too_short_for_lag()}{effect}. {advice}"
    elif log.lag > WEEK and 0 < complete - log.lag < _MIN_BACKTEST_SPAN:
        yield (
            "the log is barely longer than the lag, so little of it is left to backtest. "
            f"Give a shorter --lag, {shorter}."
        )
    elif missing_history := log.missing_history():
        yield f"{missing_history}; give a later --from."
    if not backtest.starts_within.any():
        before, later = (
            (" and before --until", " or a later --until") if log.has_until else ("", "")
        )
        yield (
            f"no request starts on or after the --from date{before}, so there is nothing to "
            f"backtest; give an earlier --from{later}."
        )
        return
    if missing_requests := backtest.missing_requests():
        remedy = "Give an earlier --from"
        if imported.raw.flags.backtest_from is None:
            remedy = (
                f"Those before {date_text(log.first_with_trace)} have no trace. Give a shorter "
                f"--lag, {shorter}, or use a longer log"
            )
        yield f"{missing_requests}. No earlier start date is backtested. {remedy}."
    if not backtest.requests.uncancelled.any():
        yield (
            "every request in the backtest was cancelled, so no policy can earn anything; "
            "check --cancelled."
        )


def _shorter_lag(span: float, lag: int) -> str:
    """Suggest about a quarter of the span in whole weeks, or a day if a week wouldn't do."""
    if span <= WEEK or lag <= WEEK:
        return "1d"
    weeks = max(1, int(span / 4 // WEEK))
    return f"{7 * weeks}d"


def notes(imported: CalendarImport) -> Iterator[str]:
    """Say where the capacity is enough, as a real one is. That suits live use, but no backtest."""
    log, backtest = imported.log, imported.backtest
    kept = backtest.requests.uncancelled
    if not kept.any():
        return
    upgrades = {better for _, better in log.calendar.upgrades}
    caveat = ""
    if not kept.all() and log.calendar.overbooking_cost is None:
        caveat = (
            " Without --overbooking-cost, a booking that is later cancelled can still block "
            "another request."
        )
    bookings = "bookings" if kept.all() else "bookings that weren't cancelled"
    for pool, capacity, peak in _peaks(backtest):
        if 0 < peak <= capacity and pool not in upgrades:
            remedy = f"give a --capacity below the peak use of {format_number(peak)}"
            yield (
                f"the capacity{_of_pool(log, pool)} is enough for all the {bookings}.{caveat} A "
                "log of accepted bookings doesn't show the requests that were turned away. To "
                f"compare policies, {remedy if peak > 1 else 'add those requests to the log'}."
            )


def _peaks(backtest: Backtest) -> Iterator[tuple[str, float, float]]:
    """Yield each pool, its capacity, and the peak use by uncancelled backtested bookings."""
    log = backtest.log
    bookings = backtest.requests if backtest.starts_within.any() else log.bookings
    kept = bookings.take(bookings.uncancelled)
    for index, pool in enumerate(log.problem.resources):
        in_pool = kept.take(kept.pool == index)
        peak = float(load(in_pool.start, in_pool.end, in_pool.quantity).values.max())
        yield pool, float(log.problem.capacity[index]), peak


def _of_pool(log: BookingLog, pool: str) -> str:
    return f" of {pool}" if log.calendar.pooled else ""


def _cancellations_left_out(raw: RawLog) -> Iterator[str]:
    """Exports often clear a cancelled booking's price or quantity."""
    fields = raw.fields
    lines = fields.sheet.lines[~fields.usable & ~np.isnan(fields.cancelled.clock)]
    if len(lines):
        yield (
            f"Cancellations among the rows left out: {raw.count(lines)}. In the backtest they "
            "never hold stock before they are cancelled, and policies see too few cancellations. "
            "To keep them, compute what they were booked for with --column."
        )


def _odd_cancellations(raw: RawLog, log: BookingLog) -> Iterator[str]:
    """Count the cancellation dates that are implausible, but too near to be placeholders."""
    rows = log.rows
    for description, odd in (
        (
            "before they were booked (treated as cancelled immediately)",
            rows.time.since(rows.cancelled) >= DAY,
        ),
        ("after the booking ended (they earn nothing)", rows.cancelled.since(rows.end) >= DAY),
    ):
        if odd.any():
            yield f"Rows that were cancelled {description}: {raw.count(rows.lines[odd])}."
