"""The summary, notes and warnings that `rabbi import` prints for a calendar."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.bookings import Bookings, booking_unit
from rabbi_cli.calendar.inventory import Capacity
from rabbi_cli.calendar.loads import Steps, load
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.turned_away.fullness import is_sold_out
from rabbi_cli.calendar.turned_away.params import TurnedAwayParams
from rabbi_cli.importing.calendar import unconstraining
from rabbi_cli.importing.calendar.conversion import CalendarImport
from rabbi_cli.importing.raw_log import RawLog
from rabbi_cli.readers.times import DAY, WEEK, date_text
from rabbi_cli.support.formatting import counted, format_number

#: A shorter lag is suggested when the lag leaves less than this much time to backtest.
_MIN_BACKTEST_SPAN = 4 * WEEK
#: The suggested lag fits about this many times into the log.
_LAGS_PER_LOG = 4


def summary(imported: CalendarImport) -> Iterator[str]:
    """Yield the lines that say what was read, and what the backtest will cover."""
    raw = imported.raw
    log = imported.log
    kept = f"{counted(raw.rows, 'row')} read: {counted(log.bookings.size, 'request')} kept"
    if raw.flags.cancelled:
        kept += f", {np.count_nonzero(~log.bookings.uncancelled):,} of them cancelled"
    yield f"{kept}."
    yield (
        f"Start dates run from {date_text(log.start_clock.min())} to "
        f"{date_text(log.start_clock.max())}. "
        f"Policies forecast demand from the requests made {imported.arrivals['lag']} "
        f"earlier (the lag). The backtest covers {imported.backtest.describe()}."
    )
    if log.has_until and raw.flags.until is None:
        yield (
            f"Start dates from {date_text(log.complete_until)} on were still being booked when the "
            "log ended, so they aren't backtested (see --until)."
        )
    yield from raw.counts()
    yield from _cancellations_left_out(raw)
    yield from _odd_cancellations(raw, log)
    for use in _peak_uses(imported.backtest):
        units = "unit" if use.peak == 1 else "units"
        yield (
            f"Peak use{_of_pool(log, use.pool)}: {format_number(use.peak)} {units} at once; the "
            f"capacity is {_capacity_text(use.capacity)}."
        )
        if use.capacity_varies and use.first_excess is not None:
            yield (
                f"The bookings{_of_pool(log, use.pool)} exceed that date's capacity first on "
                f"{date_text(use.first_excess)}, and by up to {format_number(use.excess)}."
            )
    if imported.estimate is not None:
        yield from unconstraining.summary(imported.estimate, imported.backtest)
    yield from raw.assumptions()


def notes(imported: CalendarImport) -> Iterator[str]:
    """Yield a note for each pool whose capacity is enough for every booking.

    A real capacity is, and suits live use. But in a backtest it leaves policies nothing to gain,
    unless the requests that were turned away are added.
    """
    log = imported.log
    backtest = imported.backtest
    uncancelled = backtest.requests.uncancelled
    if not uncancelled.any() or backtest.is_turned_away.any():
        return
    has_cancellations = not uncancelled.all()
    bookings = "bookings that weren't cancelled" if has_cancellations else "bookings"
    caveat = ""
    if has_cancellations and log.calendar.overbooking_cost is None:
        caveat = (
            " Without --overbooking-cost, a booking that is later cancelled can still block "
            "another request."
        )
    upgrades = {better for _, better in log.calendar.upgrades}
    for use in _peak_uses(backtest):
        if use.peak > 0 and use.fits and use.pool not in upgrades:
            yield (
                f"the capacity{_of_pool(log, use.pool)} is enough for all the {bookings}.{caveat} "
                "A log of accepted bookings doesn't show the requests that were turned away. "
                f"{_how_to_compare(imported, use)}"
            )


def _how_to_compare(imported: CalendarImport, use: "_PeakUse") -> str:
    """Say how to give the policies something to decide in a pool that has room for everything."""
    if use.sold_out and imported.estimate is None:
        return (
            "This one sold out on some dates. To compare policies, give --unconstrain to estimate "
            "them, or add those requests to the log."
        )
    if use.capacity_varies:
        remedy = "give a smaller --capacity, or add those requests to the log"
    elif use.peak > 1:
        remedy = f"give a --capacity below the peak use of {format_number(use.peak)}"
    else:
        remedy = "add those requests to the log"
    return f"To compare policies, {remedy}."


def warnings(imported: CalendarImport) -> Iterator[str]:
    """Yield the reasons why the backtest would say little, each with its remedy."""
    backtest = imported.backtest
    yield from _history_warnings(imported.log)
    if imported.estimate is not None:
        yield from unconstraining.warnings(imported.estimate, imported.log)
    if not backtest.starts_within.any():
        yield _nothing_to_backtest(imported.log)
        return
    missing_requests = backtest.missing_requests()
    if missing_requests:
        yield f"{missing_requests}. No earlier start date is backtested. {_start_earlier(imported)}"
    if not backtest.requests.uncancelled.any():
        yield (
            "every request in the backtest was cancelled, so no policy can earn anything; "
            "check --cancelled."
        )


def _history_warnings(log: BookingLog) -> Iterator[str]:
    """Warn if the lag leaves too little of the log, or the backtest starts without a history."""
    left_to_backtest = _complete_span(log) - log.lag
    if _span(log) < log.lag:
        effect = ", so `rabbi run` can backtest only the greedy policy" if log.too_short else ""
        yield f"{log.too_short_for_lag()}{effect}. {_give_a_shorter_lag(log)}, or use a longer log."
    elif log.lag > WEEK and 0 < left_to_backtest < _MIN_BACKTEST_SPAN:
        yield (
            "the log is barely longer than the lag, so little of it is left to backtest. "
            f"{_give_a_shorter_lag(log)}."
        )
    else:
        missing_history = log.missing_history()
        if missing_history:
            yield f"{missing_history}; give a later --from."


def _nothing_to_backtest(log: BookingLog) -> str:
    dates = "on or after the --from date"
    remedy = "give an earlier --from"
    if log.has_until:
        dates += " and before --until"
        remedy += " or a later --until"
    return f"no request starts {dates}, so there is nothing to backtest; {remedy}."


def _start_earlier(imported: CalendarImport) -> str:
    """Say how to make the backtest start earlier."""
    if imported.raw.flags.backtest_from is not None:
        return "Give an earlier --from."
    return (
        f"Those before {date_text(imported.log.first_with_trace)} have no trace. "
        f"{_give_a_shorter_lag(imported.log)}, or use a longer log."
    )


def _give_a_shorter_lag(log: BookingLog) -> str:
    """Suggest a lag of whole weeks, or of a day if a week wouldn't do."""
    span = _complete_span(log)
    if span <= WEEK or log.lag <= WEEK:
        days = 1
    else:
        weeks = max(1, int(span / _LAGS_PER_LOG // WEEK))
        days = 7 * weeks
    return f"Give a shorter --lag, such as --lag {days}d"


def _span(log: BookingLog) -> float:
    """Return the seconds from the first start to the last."""
    return log.start_clock.max() - log.first_start


def _complete_span(log: BookingLog) -> float:
    """Return the part of that span that was no longer being booked when the log ended."""
    return min(_span(log), log.complete_until - log.first_start)


class _PeakUse(NamedTuple):
    """How the uncancelled bookings use a pool."""

    pool: str
    capacity: Steps
    #: The most units that the backtested ones hold at once, and whether all of those have room.
    peak: float
    fits: bool
    #: The local time at which the whole log first exceeds the capacity, if it does.
    first_excess: float | None
    excess: float  #: the most units by which it does
    sold_out: bool  #: whether the whole log ever fills the capacity, or all but

    @property
    def capacity_varies(self) -> bool:
        return len(self.capacity.times) > 1


def _peak_uses(backtest: Backtest) -> Iterator[_PeakUse]:
    """Yield each pool's use. If no booking is backtested, all count as if they were."""
    log = backtest.log
    backtested = log.bookings
    if backtest.starts_within.any():
        backtested = backtest.requests.take(~backtest.is_turned_away)
    capacity = Capacity(log.problem)
    unit = booking_unit(log.bookings.quantity)
    for index, pool in enumerate(log.problem.resources):
        held_in_backtest = _uncancelled_load(backtested, index)
        held = _uncancelled_load(log.bookings, index)
        exceeded = capacity.exceeded(index, held)
        first_excess = None
        if exceeded is not None:
            first_excess = float(log.local_time.clock(np.array(exceeded.start)))
        free = capacity.free(index, held)
        units = capacity.at(index, free.times)
        sold_out = is_sold_out(held.at(free.times), units, unit, TurnedAwayParams())
        yield _PeakUse(
            pool=pool,
            capacity=capacity.over_time(index),
            peak=float(held_in_backtest.values.max()),
            fits=capacity.exceeded(index, held_in_backtest) is None,
            first_excess=first_excess,
            excess=-float(free.values.min()),
            sold_out=bool(sold_out.any()),
        )


def _uncancelled_load(bookings: Bookings, pool: int) -> Steps:
    in_pool = bookings.take(bookings.uncancelled & (bookings.pool == pool))
    return load(in_pool.start, in_pool.end, in_pool.quantity)


def _capacity_text(capacity: Steps) -> str:
    fewest = format_number(capacity.values.min())
    most = format_number(capacity.values.max())
    return most if fewest == most else f"{fewest} to {most}, depending on the date"


def _of_pool(log: BookingLog, pool: str) -> str:
    return f" of {pool}" if log.calendar.pooled else ""


def _cancellations_left_out(raw: RawLog) -> Iterator[str]:
    """Count the cancelled rows that are unusable. Exports often clear their price or quantity."""
    fields = raw.fields
    is_cancelled = ~np.isnan(fields.cancellations.times.clock)
    lines = fields.sheet.lines[is_cancelled & ~fields.usable]
    if len(lines):
        yield (
            f"Cancellations among the rows left out: {raw.count(lines)}. In the backtest they "
            "never hold stock before they are cancelled, and policies see too few cancellations. "
            "To keep them, compute what they were booked for with --column."
        )


def _odd_cancellations(raw: RawLog, log: BookingLog) -> Iterator[str]:
    """Count the cancellation dates that are implausible, but too near to be placeholders."""
    rows = log.rows
    too_early = rows.lines[rows.time.since(rows.cancelled) >= DAY]
    if len(too_early):
        yield (
            "Rows that were cancelled before they were booked (treated as cancelled immediately): "
            f"{raw.count(too_early)}."
        )
    too_late = rows.lines[rows.cancelled.since(rows.end) >= DAY]
    if len(too_late):
        yield (
            "Rows that were cancelled after the booking ended (they earn nothing): "
            f"{raw.count(too_late)}."
        )
