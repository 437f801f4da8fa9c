"""Import a raw export as episodes: a spec with types and resources, and a log of requests."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from rabbi_cli.experiment.document import MappingNode
from rabbi_cli.experiment.errors import input_error, spec_errors
from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.experiment.load import MAX_BYTES
from rabbi_cli.experiment.problems import CustomSpec
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.importing.episodes.episode_calendar import EpisodeCalendar
from rabbi_cli.importing.episodes.requests import RawRequests, episode_requests, resource_names
from rabbi_cli.importing.output import pool_capacities, spec_text, write_import
from rabbi_cli.importing.raw_log import RawLog
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.model.problem import MAX_HORIZON, MAX_RESOURCES, MAX_TYPES
from rabbi_cli.readers.sheet import Sheet
from rabbi_cli.relaxations.program import MAX_NONZEROS, timed_nonzeros
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import MEGABYTE
from rabbi_cli.support.formatting import format_logged_number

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


_FEWER_TYPES = "use fewer --type columns, a larger --reward-step or a longer --period"
#: More episodes than this suggest a stray date or a mistake in --episode.
MAX_EPISODES = 100_000


@dataclass(frozen=True)
class EpisodeImport:
    raw: RawLog
    calendar: EpisodeCalendar
    requests: RawRequests

    @classmethod
    def of(cls, raw: RawLog) -> "EpisodeImport":
        calendar = EpisodeCalendar.of(raw.flags, raw.fields.first_start())
        log = cls(raw, calendar, episode_requests(raw.fields, calendar))
        if log.episodes > MAX_EPISODES:
            first, last, lines = (
                calendar.label(0),
                calendar.label(log.episodes - 1),
                log.requests.lines,
            )
            line_name = raw.fields.sheet.line_name
            raise raw.fields.sheet.error(
                f"from {first} ({line_name(lines[0])}) to {last} ({line_name(lines[-1])}) there "
                f"are {log.episodes:,} episodes, over the limit of {MAX_EPISODES:,}; if a date is "
                "wrong, drop its row with --where"
            )
        check_fits_episodes(log.requests, calendar, log.lag, raw.fields.sheet)
        return log

    @property
    def flags(self) -> ImportFlags:
        return self.raw.flags

    @property
    def episodes(self) -> int:
        return int(self.requests.episode[-1]) + 1

    @property
    def lag(self) -> int:
        return int(self.flags.lag or self.calendar.default_lag())

    @property
    def capacities(self) -> dict[str | None, float]:
        return pool_capacities(self.flags, [type.pool for type in self.requests.types])


def write_episodes(log: EpisodeImport, out: Path) -> list[Path]:
    """Write spec.yaml and requests.csv. Return the backups that were made."""
    spec, text = out / "spec.yaml", spec_text(log.raw, out, _blocks(log), "problem.resources")
    try:
        document = parse_yaml(text, str(spec))
        if len(text.encode()) > MAX_BYTES:
            raise InputError(f"{spec}: over the limit of {MAX_BYTES // MEGABYTE} MB")
    except InputError as error:
        raise InputError(f"{error}; {_FEWER_TYPES}") from None
    _check_runs(log, document)
    return write_import(text, out / "requests.csv", _request_rows(log), log.raw)


def _check_runs(log: EpisodeImport, document: MappingNode) -> None:
    """Raise now any error that `rabbi run` would raise for the problem.

    A policy that is too large is no error, because `rabbi run` skips it.
    """
    try:
        problem = CustomSpec.model_validate(document["problem"]).build()
    except pydantic.ValidationError as error:
        raise input_error(
            log.raw.fields.sheet.source, MappingNode(), spec_errors(error)[:1]
        ) from None
    max_requests = int(np.bincount(log.requests.episode).max())
    if problem.reusable and (entries := timed_nonzeros(problem, max_requests)) > MAX_NONZEROS:
        raise InputError(
            f"with {max_requests:,} requests in one episode, the hindsight LP would have "
            f"{entries:.1e} entries, over the limit of {MAX_NONZEROS:.0e}; use a longer --period "
            "or a shorter --episode"
        )


def _blocks(log: EpisodeImport) -> dict[str, Any]:
    reusable = not log.flags.start and bool(log.flags.end or log.flags.duration)
    return {
        "arrivals": {"kind": "log", "path": "requests.csv", "lag": log.lag},
        "traces": [1],
        "policies": [
            "greedy",
            "rabbi",
            {"kind": "rabbi", "count_current": True},
            "adp" if reusable else "decomposition",
            "lookahead",
        ],
        "import": None,
        "problem": _problem(log),
    }


def _problem(log: EpisodeImport) -> dict[str, Any]:
    calendar, types = log.calendar, log.requests.types
    resources = {
        name: capacity
        for pool, capacity in log.capacities.items()
        for name in resource_names(pool, calendar)
    }
    for what, count, limit, advice in (
        ("types", len(types), MAX_TYPES, _FEWER_TYPES),
        ("resources", len(resources), MAX_RESOURCES, "use a longer --period or fewer pools"),
        ("periods", calendar.horizon, MAX_HORIZON, "use a longer --period"),
    ):
        if count > limit:
            raise InputError(
                f"the problem would have {count:,} {what}, over the limit of {limit:,}; {advice}"
            )
    names, indices, blocks = list(resources), {name: i for i, name in enumerate(resources)}, {}
    for type in types:
        option = type.option(calendar, indices)
        uses = {names[index]: amount for index, amount in option.uses.items()}
        held = {} if option.duration == FOREVER else {"duration": option.duration}
        blocks[type.name] = {"reward": option.reward, "uses": uses, **held}
    return {"kind": "custom", "horizon": calendar.horizon, "resources": resources, "types": blocks}


def _request_rows(log: EpisodeImport) -> Iterator[tuple[object, ...]]:
    requests, width = log.requests, 4 if log.flags.reward else 3
    names = np.array([type.name for type in requests.types], object)
    starts = np.searchsorted(requests.episode, np.arange(log.episodes + 1)).tolist()
    yield ("episode", "period", "type", "reward")[:width]
    for episode in range(log.episodes):
        label, span = log.calendar.label(episode), slice(starts[episode], starts[episode + 1])
        if span.start == span.stop:
            yield (label, "", "", "")[:width]
            continue
        # 15 significant digits preserve the input and drop floating-point noise.
        rewards = list(map(format_logged_number, requests.reward[span].tolist()))
        cells = zip(
            requests.period[span].tolist(), names[requests.type[span]], rewards, strict=True
        )
        yield from ((label, *row)[:width] for row in cells)
