"""Refuse a log whose backtest would be wrong if it were cut into episodes."""

from bisect import bisect_left

import numpy as np

from rabbi_cli.importing.episode_calendar import EpisodeCalendar
from rabbi_cli.importing.requests import RawRequests
from rabbi_cli.readers.sheet import Sheet
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.errors import InputError

#: The largest share of the booked time that may cross the edge of an episode, and the largest
#: share of the history that may be dated after the request that it informs.
_MAX_CROSSING_SHARE = _MAX_LATE_SHARE = 0.01


def check_fits_episodes(
    requests: RawRequests, calendar: EpisodeCalendar, lag: int, sheet: Sheet
) -> None:
    """Raise InputError if the episodes would share stock, or their traces would show the future."""
    beyond = periods_beyond_episode(requests, calendar)
    crossing_share = beyond.sum() / requests.duration.sum()
    if crossing_share > _MAX_CROSSING_SHARE:
        raise InputError(
            f"{sheet.place(requests.lines[beyond > 0].min())}: this booking runs past the end of "
            f"its episode, as does {crossing_share:.1%} of all the booked time (the limit is "
            f"{_MAX_CROSSING_SHARE:.0%}). Episodes don't share stock, so the backtest would sell "
            "units twice. Import the log as a calendar: leave out --episode, and give any --lag "
            "as a length, such as 28d"
        )
    late_share = _late_share(requests, lag)
    if late_share > _MAX_LATE_SHARE:
        raise sheet.error(
            f"with a lag of {lag}, {late_share:.1%} of the history is dated after the request that "
            f"it informs (the limit is {_MAX_LATE_SHARE:.0%}), so policies would see the future. "
            f"Give --lag {_sufficient_lag(requests, lag)}, or import the log as a calendar, "
            "without --episode"
        )


def periods_beyond_episode(requests: RawRequests, calendar: EpisodeCalendar) -> Ints:
    """For each request, return how many of its periods lie after the end of its episode."""
    episode_end = (requests.episode + 1) * calendar.length
    return np.maximum(requests.start + requests.duration - episode_end, 0)


def _late_share(requests: RawRequests, lag: int) -> float:
    """Return the mean share of a request's trace that is dated after the request."""
    episodes = int(requests.episode[-1]) + 1
    starts = np.searchsorted(requests.episode, np.arange(episodes + 1))
    late = informed = 0.0
    for episode in range(lag, episodes):
        asked = requests.instant[starts[episode] : starts[episode + 1]]
        trace = requests.instant[starts[episode - lag] : starts[episode - lag + 1]]
        if len(trace):
            late += float((1 - np.searchsorted(trace, asked, side="right") / len(trace)).sum())
            informed += len(asked)
    return late / max(informed, 1)


def _sufficient_lag(requests: RawRequests, lag: int) -> int:
    """Return a longer lag that is within the limit. One as long as the log always is."""
    longer = range(lag + 1, int(requests.episode[-1]) + 2)
    first = bisect_left(longer, True, key=lambda lag: _late_share(requests, lag) <= _MAX_LATE_SHARE)
    return longer[first]
