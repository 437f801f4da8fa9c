"""The rows of `rabbi replay` for a calendar."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rabbi_cli.calendar.backtest import decisions
from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.runner.jobs import PolicyJob

_TIMES = ("time", "start", "end")


def calendar_rows(job: PolicyJob, episode: int) -> Iterator[list[Any]]:
    """Yield a header and a row per backtested request. Rejected and cancelled ones earn nothing."""
    log = job.setting.bookings
    backtested = np.flatnonzero(log.backtested(episode))
    rows, requests = log.rows.take(backtested), log.played(episode)
    # A stay that spans the backtest's beginning is played from there on.
    start = rows.start._replace(clock=np.maximum(rows.start.clock, log.starts(episode).first))
    rows = replace(rows, start=start)
    names = log.problem.resources if log.calendar.pooled else ("accept",)
    ids = [id or str(line) for id, line in zip(rows.texts("id"), rows.lines.tolist(), strict=True)]
    yield ["id", *_TIMES, "quantity", "option", "reward"]
    for *texts, quantity, reward, (pool, _) in zip(
        ids,
        *map(rows.texts, _TIMES),
        requests.quantity.tolist(),
        (requests.reward * requests.uncancelled).tolist(),
        decisions(job.setting, job.policy, episode, job.traces),
        strict=True,
    ):
        yield [*texts, quantity, *(("reject", 0.0) if pool == NO_POOL else (names[pool], reward))]
