"""The summary and warnings that `rabbi import` prints for a log of episodes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rabbi_cli.importing.episodes.conversion import EpisodeImport, periods_beyond_episode
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.formatting import counted, format_number


def summary(log: EpisodeImport) -> Iterator[str]:
    requests, calendar, lag = log.requests, log.calendar, log.lag
    yield (
        f"{counted(log.raw.rows, 'row')} read: {counted(len(requests.lines), 'request')} kept, "
        f"{counted(log.episodes, 'episode')}, {counted(len(requests.types), 'type')}."
    )
    yield (
        f"Episodes run from {calendar.label(0)} to {calendar.label(log.episodes - 1)}. "
        f"Policies forecast demand from the requests {counted(lag, 'episode')} earlier (the lag), "
        f"which leaves {counted(max(0, log.episodes - lag), 'episode')} to backtest."
    )
    yield from log.raw.counts()
    for pool, capacity in log.capacities.items():
        of = f" of {pool}" if pool else ""
        peak = counted(peak_use(log, pool).real, "unit")
        when = "in one episode" if requests.types[0].duration is None else "at once"
        yield f"Peak use{of}: {peak} {when}; the capacity is {format_number(capacity)}."
    if requests.types[0].duration is not None:
        yield _edge_crossing(log)
    yield from log.raw.remarks
    yield "The backtest assumes that a request's reward and duration are known when it is made."


def notes(log: EpisodeImport) -> Iterator[str]:
    """Say where the capacity is enough, as a real one is. That suits live use, but no backtest."""
    for pool, capacity in log.capacities.items():
        if max(peak_use(log, pool)) <= capacity:
            of = f" of {pool}" if pool else ""
            yield f"the capacity{of} is never exceeded, so every request can be served."


def warnings(log: EpisodeImport) -> Iterator[str]:
    lag = log.lag
    for pool, capacity in log.capacities.items():
        peak, of = peak_use(log, pool), f" of {pool}" if pool else ""
        if peak.backtest <= capacity < peak.real:
            yield (
                f"the capacity{of} is exceeded only when bookings from different episodes overlap. "
                "Episodes don't share stock, so this backtest serves requests for which there was "
                "no room; import without --episode."
            )
    if log.episodes <= lag:
        yield (
            f"with a lag of {lag}, no episode has an earlier one to forecast from, so `rabbi run` "
            "can backtest only the greedy policy; give a smaller --lag, or use a longer log."
        )


def _edge_crossing(log: EpisodeImport) -> str:
    beyond = periods_beyond_episode(log.requests, log.calendar)
    share = beyond.sum() / log.requests.duration.sum()
    return (
        f"Booked time that is cut off at the end of its episode: {share:.1%}, in "
        f"{counted(int((beyond > 0).sum()), 'request')}. To keep it, import without --episode."
    )


class Peak(NamedTuple):
    real: int  #: the maximum units in use at once, or per episode if stock isn't reusable
    backtest: int  #: the same maximum when episodes share no stock


def peak_use(log: EpisodeImport, pool: str | None) -> Peak:
    requests, length = log.requests, log.calendar.length
    in_pool = np.array([type.pool == pool for type in requests.types])[requests.type]
    start, duration, episode = (
        requests.start[in_pool],
        requests.duration[in_pool],
        requests.episode[in_pool],
    )
    if requests.types[0].duration is None:
        peak = int(np.bincount(episode, minlength=1).max())
        return Peak(peak, peak)
    end, episode_end = start + duration, (episode + 1) * length
    return Peak(_max_overlap(start, end), _max_overlap(start, np.minimum(end, episode_end)))


def _max_overlap(starts: Ints, stops: Ints) -> int:
    starts, stops = np.sort(starts), np.sort(stops)
    held = np.searchsorted(starts, starts, "right") - np.searchsorted(stops, starts, "right")
    return int(held.max(initial=0))
