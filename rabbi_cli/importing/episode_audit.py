"""What an analyst should know about a log of episodes before trusting its backtest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rabbi_cli.importing.episodes import EpisodeImport
from rabbi_cli.model.arrays import Ints, spans
from rabbi_cli.support.formatting import counted, format_number


def summary(log: EpisodeImport) -> Iterator[str]:
    requests, calendar, lag = log.requests, log.calendar, log.lag
    yield (
        f"{counted(log.raw.rows, 'row')} read: {counted(len(requests.lines), 'request')} kept, "
        f"{counted(log.episodes, 'episode')}, {counted(len(requests.kinds), 'type')}."
    )
    yield (
        f"Episodes run from {calendar.label(0)} to {calendar.label(log.episodes - 1)}. "
        f"The lag is {lag}, which leaves {max(0, log.episodes - lag):,} to play."
    )
    yield from log.raw.counts()
    for pool, capacity in log.capacities.items():
        of = f" of {pool}" if pool else ""
        peak = peak_use(log, pool).real
        yield f"Peak use{of}: {peak:,}; its capacity is {format_number(capacity)}."
    if requests.kinds[0].duration is not None:
        yield _edge_crossing(log)
    yield from log.raw.remarks
    yield "A request's reward and duration count as known on arrival."


def warnings(log: EpisodeImport) -> Iterator[str]:
    lag = log.lag
    for pool, capacity in log.capacities.items():
        peak, of = peak_use(log, pool), f" of {pool}" if pool else ""
        if max(peak) <= capacity:
            yield f"the capacity{of} never binds: every request can be served."
        elif peak.backtest <= capacity:
            yield (
                f"the capacity{of} binds only across the edges of episodes, so this backtest "
                "serves requests that had no room; leave out --episode."
            )
    if log.episodes <= lag:
        yield (
            f"a lag of {lag} leaves no episode to play with a trace, so `rabbi run` can try only "
            "greedy; give a smaller --lag or a longer log."
        )
    elif (share := late_share(log, lag)) > 0.01:
        yield (
            f"{share:.1%} of the history is dated after the request that it informs, so the "
            "backtest looks ahead; give a larger --lag."
        )


def _edge_crossing(log: EpisodeImport) -> str:
    requests = log.requests
    beyond = requests.start + requests.duration - (requests.episode + 1) * log.calendar.length
    share = np.maximum(beyond, 0).sum() / requests.duration.sum()
    return (
        f"Use that crosses an episode's edge: {share:.1%}, in "
        f"{counted(int((beyond > 0).sum()), 'request')}. Episodes don't share stock; for a "
        "calendar, which does, leave out --episode."
    )


class Peak(NamedTuple):
    real: int  #: the most units in use at once; for plain stock, in one episode
    backtest: int  #: the same where episodes share no stock, and bookings wrap round


def peak_use(log: EpisodeImport, pool: str | None) -> Peak:
    requests, length = log.requests, log.calendar.length
    own = np.array([kind.pool == pool for kind in requests.kinds])[requests.type]
    start, duration, episode = requests.start[own], requests.duration[own], requests.episode[own]
    if requests.kinds[0].duration is None:
        most = int(np.bincount(episode, minlength=1).max())
        return Peak(most, most)
    real, end = _overlap(start, start + duration), (episode + 1) * length
    if not log.calendar.lead:
        return Peak(real, _overlap(start, np.minimum(start + duration, end)))
    laps, rest = np.divmod(duration, length)
    lap, _ = spans(0 * laps, laps)
    starts = [start, end - length, end[lap] - length]
    stops = [np.minimum(start + rest, end), np.maximum(start + rest, end) - length, end[lap]]
    return Peak(real, _overlap(np.concatenate(starts), np.concatenate(stops)))


def late_share(log: EpisodeImport, lag: int) -> float:
    """The mean share of a request's trace that is dated after the request."""
    requests = log.requests
    starts = np.searchsorted(requests.episode, np.arange(log.episodes + 1))
    late = informed = 0.0
    for episode in range(lag, log.episodes):
        asked = requests.instant[starts[episode] : starts[episode + 1]]
        trace = requests.instant[starts[episode - lag] : starts[episode - lag + 1]]
        if len(trace):
            late += float((1 - np.searchsorted(trace, asked, side="right") / len(trace)).sum())
            informed += len(asked)
    return late / max(informed, 1)


def _overlap(starts: Ints, stops: Ints) -> int:
    starts, stops = np.sort(starts), np.sort(stops)
    held = np.searchsorted(starts, starts, "right") - np.searchsorted(stops, starts, "right")
    return int(held.max(initial=0))
