"""The rows of `rabbi replay` for a calendar."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.bookings import NO_POOL

_TIMES = ("time", "start", "end")


def booking_rows(backtest: Backtest, pools: Iterable[int]) -> Iterator[list[Any]]:
    """Yield a header and a row per played request, given the pool that each got, or NO_POOL.

    Rejected and cancelled requests earn nothing.
    """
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

    yield ["id", *_TIMES, "quantity", "option", "reward"]
    for *booking, reward, pool in zip(ids, *times, quantities, rewards, pools, strict=True):
        if pool == NO_POOL:
            yield [*booking, "reject", 0.0]
        else:
            yield [*booking, options[pool], reward]
