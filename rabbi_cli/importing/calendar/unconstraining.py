"""`--unconstrain`: what the estimate needs from an import, and what the import says about it."""

from collections.abc import Iterator

import numpy as np

from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.bookings import NO_POOL, Bookings
from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.turned_away.log_estimate import LogEstimate, estimate_log
from rabbi_cli.importing.left_out import LeftOutRows
from rabbi_cli.importing.raw_log import RawLog
from rabbi_cli.readers.times import clock_text
from rabbi_cli.support.formatting import counted, joined, readable


def estimate_for(raw: RawLog, log: BookingLog) -> LogEstimate:
    """Estimate what a log turned away. The rows that were left out of it may have filled it too."""
    free_bookings = [_holding_stock(part, log) for part in raw.holding_rows]
    return estimate_log(log, Bookings.joined(free_bookings))


def _holding_stock(left_out: LeftOutRows, log: BookingLog) -> Bookings:
    """Return those of some rows of which it is known what stock they held."""
    rows = left_out.rows
    calendar = log.calendar
    pools = log.problem.resources
    index_of = {pool: index for index, pool in enumerate(pools)}
    pool = np.array([index_of.get(name, NO_POOL) for name in left_out.pools(pools)], np.int64)

    start, end = calendar.interval(rows.start, rows.end)
    time = calendar.periods(rows.time)
    # A row without a time was made by its start.
    time = np.where(np.isnan(time), start, time)
    bookings = Bookings.empty(len(rows))._replace(
        time=time,
        start=start,
        end=end,
        quantity=rows.quantity,
        pool=pool,
        cancelled=calendar.cancellations(rows.cancelled, time),
    )
    return bookings.take(left_out.takes_stock & (pool != NO_POOL))


def summary(estimate: LogEstimate, backtest: Backtest) -> Iterator[str]:
    """Yield the lines that say how much demand the estimate added."""
    log = backtest.log
    if not len(estimate.rows):
        is_overfull = estimate.overfull_in_history or estimate.overfull_in_backtest
        cause = "" if is_overfull else " The log was seldom or never full."
        yield f"Turned away, as estimated: no requests.{cause}"
        return
    requests = log.requests
    is_kept = requests.bookings.uncancelled
    use = requests.bookings.use * log.calendar.units_per_period
    added = use[is_kept & requests.is_turned_away].sum()
    booked = use[is_kept & ~requests.is_turned_away].sum()
    in_history = np.count_nonzero(estimate.rows.start.clock < backtest.starts.first)
    yield (
        f"Turned away, as estimated: {counted(len(estimate.rows), 'request')}, of which "
        f"{in_history:,} start before the backtest. After cancellations they add {readable(added)} "
        f"{log.calendar.unit}s to the {readable(booked)} that were booked."
    )
    if estimate.has_cheap:
        yield (
            "Rates were higher where dates were fuller, so cheap requests seem to have been "
            "refused early. The log can't show how many, and that part of the estimate is assumed."
        )


def warnings(estimate: LogEstimate, log: BookingLog) -> Iterator[str]:
    """Warn of the dates and pools whose bookings weren't limited by the capacity."""
    first = clock_text(log.reported.first)
    for pools, dates in (
        (estimate.overfull_in_history, f"before {first}"),
        (estimate.overfull_in_backtest, f"from {first} on"),
    ):
        if pools:
            names = joined([log.problem.resources[pool] for pool in pools])
            of_pools = f" of {names}" if log.calendar.pooled else ""
            yield (
                f"--unconstrain: the bookings{of_pools} that start {dates} are far above the "
                "capacity, so that isn't what limited them, and no requests are estimated for "
                "those dates. Give the real --capacity. To backtest a smaller one, change "
                "`problem.capacity` after the import."
            )
