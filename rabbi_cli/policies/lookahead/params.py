"""The constants of `lookahead` in episodes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LookaheadParams:
    """How futures are drawn and simulated. A spec can set only `scenarios` and `smoothing`."""

    #: The number of futures.
    scenarios: int = 32
    #: The forecast's smoothing over time, as a share of the horizon.
    smoothing: float = 0.1
    #: How many times per episode the forecast is updated with the requests so far.
    updates: int = 6
    #: The same for a Poisson forecast. It is meant for real episodes, which differ more from their
    #: traces than simulated episodes do.
    poisson_updates: int = 24
    #: The minimum number of requests between two updates.
    min_wait: int = 8
    #: A future is simulated for this many times the longest duration.
    window_durations: int = 3
    #: The current request may extend the longest duration by at most this factor.
    max_stretch: int = 10


#: The defaults without durations, where each future is solved.
FOR_SOLVED_FUTURES = LookaheadParams()
#: The defaults with durations. A simulated future is cheaper and noisier than a solved one.
FOR_SIMULATED_FUTURES = LookaheadParams(scenarios=200, smoothing=0.05)
