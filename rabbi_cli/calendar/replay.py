"""The rows of `rabbi replay` for a calendar."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.hindsight import Allocation
from rabbi_cli.readers.times import date_texts

_TIMES = ("time", "start", "end")
_COLUMNS = ("id", *_TIMES, "quantity", "option", "reward")


def booking_rows(
    backtest: Backtest, pools: Iterable[int], best: Allocation | None, monday: str | None
) -> Iterator[list[Any]]:
    """Yield a header and a row per played request.

    Args:
        backtest: The requests.
        pools: The pool that each request got, or NO_POOL.
        best: The hindsight optimum, if each row is to end with the share that it accepts.
        monday: The week whose requests are shown, or None for all.
    """
    header = list(_COLUMNS)
    rows = _decisions(backtest, pools)
    if best is not None:
        header.append("hindsight")
        shares = best.served(backtest.requests.size).tolist()
        rows = ([*row, share] for row, share in zip(rows, shares, strict=True))
    if monday is not None:
        week = date_texts(backtest.mondays).index(monday)
        rows = compress(rows, backtest.weeks == week)
    yield header
    yield from rows


def _decisions(backtest: Backtest, pools: Iterable[int]) -> Iterator[list[Any]]:
    """Yield each request's values of `_COLUMNS`. Rejected and cancelled requests earn nothing."""
    log = backtest.log
    requests = backtest.requests
    rows = log.requests.rows.take(np.flatnonzero(backtest.is_played))
    # A stay that spans the backtest's beginning is played from there on.
    start = rows.start._replace(clock=np.maximum(rows.start.clock, backtest.starts.first))
    rows = replace(rows, start=start)
    ids = [id or str(line) for id, line in zip(rows.texts("id"), rows.lines.tolist(), strict=True)]
    times = [rows.texts(name) for name in _TIMES]
    quantities = requests.quantity.tolist()
    rewards = np.where(requests.uncancelled, requests.reward, 0).tolist()
    options = log.problem.resources if log.calendar.pooled else ("accept",)

    for *booking, reward, pool in zip(ids, *times, quantities, rewards, pools, strict=True):
        if pool == NO_POOL:
            yield [*booking, "reject", 0.0]
        else:
            yield [*booking, options[pool], reward]
