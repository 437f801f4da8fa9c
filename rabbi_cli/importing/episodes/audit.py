"""The summary, notes and warnings that `rabbi import` prints for a log of episodes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rabbi_cli.importing.episodes.conversion import EpisodeImport
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.formatting import counted, format_number


def summary(imported: EpisodeImport) -> Iterator[str]:
    """Yield the lines that say what was read, and what the backtest will cover."""
    requests = imported.requests
    label = imported.calendar.label
    backtested = max(0, requests.episodes - imported.lag)
    yield (
        f"{counted(imported.raw.rows, 'row')} read: {counted(len(requests.lines), 'request')} "
        f"kept, {counted(requests.episodes, 'episode')}, {counted(len(requests.types), 'type')}."
    )
    yield (
        f"Episodes run from {label(0)} to {label(requests.episodes - 1)}. Policies forecast demand "
        f"from the requests {counted(imported.lag, 'episode')} earlier (the lag), which leaves "
        f"{counted(backtested, 'episode')} to backtest."
    )
    yield from imported.raw.counts()
    when = "at once" if requests.have_durations else "in one episode"
    for pool, capacity in imported.capacities.items():
        peak = counted(_peak_use(imported, pool).real, "unit")
        yield f"Peak use{_of_pool(pool)}: {peak} {when}; the capacity is {format_number(capacity)}."
    if requests.have_durations:
        yield _time_cut_off(imported)
    yield from imported.raw.assumptions()


def notes(imported: EpisodeImport) -> Iterator[str]:
    """Yield a note for each pool whose capacity is enough for every request.

    A real capacity is, and suits live use. But in a backtest it leaves policies nothing to decide.
    """
    for pool, capacity in imported.capacities.items():
        peak = _peak_use(imported, pool)
        if max(peak.real, peak.backtest) <= capacity:
            yield f"the capacity{_of_pool(pool)} is never exceeded, so every request can be served."


def warnings(imported: EpisodeImport) -> Iterator[str]:
    """Yield the reasons why the backtest would mislead or say little, each with its remedy."""
    for pool, capacity in imported.capacities.items():
        peak = _peak_use(imported, pool)
        if peak.backtest <= capacity < peak.real:
            yield (
                f"the capacity{_of_pool(pool)} is exceeded only when bookings from different "
                "episodes overlap. Episodes don't share stock, so this backtest serves requests "
                "for which there was no room; import without --episode."
            )
    if imported.requests.episodes <= imported.lag:
        yield (
            f"with a lag of {imported.lag}, no episode has an earlier one to forecast from, so "
            "`rabbi run` can backtest only the greedy policy; give a smaller --lag, or use a "
            "longer log."
        )


def _of_pool(pool: str | None) -> str:
    return f" of {pool}" if pool else ""


def _time_cut_off(imported: EpisodeImport) -> str:
    cut_off = imported.requests.periods_cut_off(imported.calendar)
    share = cut_off.sum() / imported.requests.duration.sum()
    requests = counted(int(np.count_nonzero(cut_off)), "request")
    return (
        f"Booked time that is cut off at the end of its episode: {share:.1%}, in {requests}. To "
        "keep it, import without --episode."
    )


class _PeakUse(NamedTuple):
    real: int  #: the maximum units in use at once, or per episode if stock isn't reusable
    backtest: int  #: the same maximum when episodes share no stock


def _peak_use(imported: EpisodeImport, pool: str | None) -> _PeakUse:
    requests = imported.requests
    type_is_in_pool = np.array([type.pool == pool for type in requests.types])
    in_pool = type_is_in_pool[requests.type]
    if not requests.have_durations:
        peak = int(np.bincount(requests.episode[in_pool], minlength=1).max())
        return _PeakUse(real=peak, backtest=peak)
    start = requests.start[in_pool]
    end = start + requests.duration[in_pool]
    end_in_backtest = end - requests.periods_cut_off(imported.calendar)[in_pool]
    return _PeakUse(real=_max_overlap(start, end), backtest=_max_overlap(start, end_in_backtest))


def _max_overlap(starts: Ints, ends: Ints) -> int:
    """Return the most intervals that overlap, which they do just as one of them starts."""
    starts = np.sort(starts)
    started = np.searchsorted(starts, starts, "right")
    ended = np.searchsorted(np.sort(ends), starts, "right")
    return int((started - ended).max(initial=0))
