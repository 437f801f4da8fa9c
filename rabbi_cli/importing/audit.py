"""What an analyst should know about an imported log before trusting its backtest."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.importing.log import RawLog
from rabbi_cli.model.arrays import Ints, spans


class Peak(NamedTuple):
    real: int  #: the most units in use at once; for plain stock, in one episode
    backtest: int  #: the same where episodes share no stock, and bookings wrap round


def peak_use(log: RawLog, pool: str | None) -> Peak:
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


def late_share(log: RawLog, lag: int) -> float:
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
