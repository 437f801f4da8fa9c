"""The constants of `lookahead` in episodes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LookaheadParams:
    """How futures are drawn and valued. Of these, a spec can set only `scenarios`."""

    #: The number of futures.
    scenarios: int = 32
    #: New futures are drawn this many times per episode, but at least `min_wait` requests apart.
    draws: int = 2
    min_wait: int = 8
    #: They are also drawn once the forecast has moved this far, in `Forecast.distance`.
    max_distance: float = 0.05

    #: A loss may be off the kept prices by this multiple of the square root of the share of time
    #: that has gone since, plus this multiple of the share of the stock that has gone or would go.
    price_drift: float = 0.25
    price_slope: float = 1.0
    #: An episode with fewer requests than this takes little time, so no prices are kept in it.
    short_episode: int = 32
    #: In a large matching, prices last for this share of the requests to come, or of the units
    #: in stock if those are fewer.
    price_life: float = 1 / 12
    #: There, the price of a resource that no request wants is lowered by this share of a reward.
    load_weight: float = 0.05

    #: A future is simulated for this many times the longest duration.
    window_durations: int = 3
    #: The current request may extend the longest duration by at most this factor.
    max_stretch: int = 10


#: The defaults without durations, where each future is solved.
FOR_SOLVED_FUTURES = LookaheadParams()
#: The defaults with durations. A simulated future is cheaper and noisier than a solved one.
FOR_SIMULATED_FUTURES = LookaheadParams(scenarios=200, draws=6)
