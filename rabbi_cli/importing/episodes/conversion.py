"""Convert a raw log into episodes: a spec with types and resources, and a log of requests."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from rabbi_cli.experiment.document import MappingNode
from rabbi_cli.experiment.errors import input_error, spec_errors
from rabbi_cli.experiment.load import MAX_BYTES
from rabbi_cli.experiment.problems import CustomSpec
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.importing.episodes.episode_calendar import EpisodeCalendar
from rabbi_cli.importing.episodes.requests import EpisodeRequests, resource_names
from rabbi_cli.importing.output import SPEC_FILE, spec_text, write_import
from rabbi_cli.importing.raw_log import RawLog
from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.model.problem import MAX_HORIZON, MAX_RESOURCES, MAX_TYPES, Option
from rabbi_cli.relaxations.program import MAX_NONZEROS, timed_nonzeros
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import MEGABYTE
from rabbi_cli.support.formatting import format_logged_number

_LOG_FILE = "requests.csv"
#: More episodes than this suggest a stray date or a mistake in --episode.
MAX_EPISODES = 100_000
#: The largest share of the booked time that may cross the edge of an episode.
_MAX_CROSSING_SHARE = 0.01
#: The largest share of the history that may be dated after the request that it informs.
_MAX_LATE_SHARE = 0.01
_FEWER_TYPES = "use fewer --type columns, a larger --reward-step or a longer --period"


@dataclass(frozen=True)
class EpisodeImport:
    """A raw log, cut into episodes."""

    raw: RawLog
    calendar: EpisodeCalendar
    requests: EpisodeRequests

    @classmethod
    def of(cls, raw: RawLog) -> "EpisodeImport":
        """Cut a log into episodes. Raises InputError if a backtest on them would be wrong."""
        fields = raw.fields
        first_start = float(fields.start.clock[fields.usable].min())
        calendar = EpisodeCalendar.of(raw.flags, first_start)
        imported = cls(raw, calendar, EpisodeRequests.of(fields, calendar))
        _refuse_too_many_episodes(imported)
        _refuse_shared_stock(imported)
        _refuse_late_history(imported)
        return imported

    @property
    def lag(self) -> int:
        """How many episodes before an episode its trace lies."""
        return int(self.raw.flags.lag or self.calendar.default_lag())

    @property
    def capacities(self) -> dict[str | None, float]:
        """Each pool's capacity. Without `--resource`, the one pool is None."""
        return self.raw.capacities(type.pool for type in self.requests.types)

    def write(self, out: Path) -> list[Path]:
        """Write spec.yaml and requests.csv. Return the backups that were made."""
        text = spec_text(self.raw, self.raw.flags, out, _sections(self), "problem.resources")
        _check_runs(self, _read_back(text, out / SPEC_FILE))
        return write_import(text, out / _LOG_FILE, _log_rows(self), self.raw)


# Logs that can't be cut into episodes


def _refuse_too_many_episodes(imported: EpisodeImport) -> None:
    requests = imported.requests
    if requests.episodes <= MAX_EPISODES:
        return
    sheet = imported.raw.fields.sheet
    label = imported.calendar.label
    first = f"{label(0)} ({sheet.line_name(requests.lines[0])})"
    last = f"{label(requests.episodes - 1)} ({sheet.line_name(requests.lines[-1])})"
    raise sheet.error(
        f"from {first} to {last} there are {requests.episodes:,} episodes, over the limit of "
        f"{MAX_EPISODES:,}; if a date is wrong, drop its row with --where"
    )


def _refuse_shared_stock(imported: EpisodeImport) -> None:
    """Each episode starts with the full capacity, so few bookings may run into the next."""
    requests = imported.requests
    cut_off = requests.periods_cut_off(imported.calendar)
    crossing_share = cut_off.sum() / requests.duration.sum()
    if crossing_share > _MAX_CROSSING_SHARE:
        place = imported.raw.fields.sheet.place(requests.lines[cut_off > 0].min())
        raise InputError(
            f"{place}: this booking runs past the end of its episode, as does "
            f"{crossing_share:.1%} of all the booked time (the limit is "
            f"{_MAX_CROSSING_SHARE:.0%}). Episodes don't share stock, so the backtest would sell "
            "units twice. Import the log as a calendar: leave out --episode, and give any --lag "
            "as a length, such as 28d"
        )


def _refuse_late_history(imported: EpisodeImport) -> None:
    """A policy sees all of its trace at once, so little of that may be booked after a request."""
    lag = imported.lag
    late_share = _late_share(imported.requests, lag)
    if late_share > _MAX_LATE_SHARE:
        raise imported.raw.fields.sheet.error(
            f"with a lag of {lag}, {late_share:.1%} of the history is dated after the request that "
            f"it informs (the limit is {_MAX_LATE_SHARE:.0%}), so policies would see the future. "
            f"Give --lag {_sufficient_lag(imported.requests, lag)}, or import the log as a "
            "calendar, without --episode"
        )


def _late_share(requests: EpisodeRequests, lag: int) -> float:
    """Return the mean share of a request's trace that is dated after the request."""
    times = [requests.instant[episode] for episode in requests.by_episode()]
    total_share = 0.0
    requests_with_trace = 0
    for trace, asked in zip(times, times[lag:], strict=False):
        if len(trace):
            known_share = np.searchsorted(trace, asked, side="right") / len(trace)
            total_share += float((1 - known_share).sum())
            requests_with_trace += len(asked)
    return total_share / max(requests_with_trace, 1)


def _sufficient_lag(requests: EpisodeRequests, lag: int) -> int:
    """Return a longer lag that is within the limit. One as long as the log always is."""

    def is_sufficient(longer_lag: int) -> bool:
        return _late_share(requests, longer_lag) <= _MAX_LATE_SHARE

    longer_lags = range(lag + 1, requests.episodes + 1)
    first_sufficient = bisect_left(longer_lags, True, key=is_sufficient)
    return longer_lags[first_sufficient]


# The spec


def _sections(imported: EpisodeImport) -> dict[str, Any]:
    """Return the spec's sections. The long list of types goes last, below the flags."""
    is_reusable = imported.requests.have_durations and not imported.raw.flags.start
    return {
        "arrivals": {"kind": "log", "path": _LOG_FILE, "lag": imported.lag},
        "traces": [1],
        "policies": [
            "greedy",
            "rabbi",
            {"kind": "rabbi", "count_current": True},
            "adp" if is_reusable else "decomposition",
            "lookahead",
        ],
        "import": None,
        "problem": _problem_section(imported),
    }


def _problem_section(imported: EpisodeImport) -> dict[str, Any]:
    calendar = imported.calendar
    types = imported.requests.types
    resources = {}
    for pool, capacity in imported.capacities.items():
        for name in resource_names(pool, calendar):
            resources[name] = capacity
    _check_limit(len(types), "types", MAX_TYPES, _FEWER_TYPES)
    _check_limit(len(resources), "resources", MAX_RESOURCES, "use a longer --period or fewer pools")
    _check_limit(calendar.horizon, "periods", MAX_HORIZON, "use a longer --period")

    names = list(resources)
    index_of = {name: index for index, name in enumerate(names)}
    return {
        "kind": "custom",
        "horizon": calendar.horizon,
        "resources": resources,
        "types": {type.name: _type_entry(type.option(calendar, index_of), names) for type in types},
    }


def _type_entry(option: Option, resources: list[str]) -> dict[str, Any]:
    uses = {resources[index]: amount for index, amount in option.uses.items()}
    entry = {"reward": option.reward, "uses": uses}
    if option.duration != FOREVER:
        entry["duration"] = option.duration
    return entry


def _check_limit(count: int, what: str, limit: int, advice: str) -> None:
    if count > limit:
        raise InputError(
            f"the problem would have {count:,} {what}, over the limit of {limit:,}; {advice}"
        )


def _read_back(text: str, spec: Path) -> MappingNode:
    """Parse the spec as `rabbi run` will. Only too many types can make that fail."""
    try:
        document = parse_yaml(text, str(spec))
    except InputError as error:
        raise InputError(f"{error}; {_FEWER_TYPES}") from None
    if len(text.encode()) > MAX_BYTES:
        raise InputError(f"{spec}: over the limit of {MAX_BYTES // MEGABYTE} MB; {_FEWER_TYPES}")
    return document


def _check_runs(imported: EpisodeImport, document: MappingNode) -> None:
    """Raise any error that `rabbi run` would raise for the problem, before anything is written.

    A policy that is too large is no error, because `rabbi run` skips it.
    """
    try:
        problem = CustomSpec.model_validate(document["problem"]).build()
    except pydantic.ValidationError as error:
        source = imported.raw.fields.sheet.source
        raise input_error(source, MappingNode(), spec_errors(error)[:1]) from None
    if not problem.reusable:
        return
    max_requests = int(np.bincount(imported.requests.episode).max())
    entries = timed_nonzeros(problem, max_requests)
    if entries > MAX_NONZEROS:
        raise InputError(
            f"with {max_requests:,} requests in one episode, the hindsight LP would have "
            f"{entries:.1e} entries, over the limit of {MAX_NONZEROS:.0e}; use a longer --period "
            "or a shorter --episode"
        )


# The log


def _log_rows(imported: EpisodeImport) -> Iterator[tuple[object, ...]]:
    """Yield the header and the rows of requests.csv. An empty episode has only its label."""
    requests = imported.requests
    type_names = np.array([type.name for type in requests.types], object)
    columns = {"period": requests.period.tolist(), "type": type_names[requests.type].tolist()}
    if imported.raw.flags.reward:
        columns["reward"] = list(map(format_logged_number, requests.reward.tolist()))
    yield ("episode", *columns)
    for episode, span in enumerate(requests.by_episode()):
        label = imported.calendar.label(episode)
        if span.start == span.stop:
            yield (label, *("" for _ in columns))
        for cells in zip(*(column[span] for column in columns.values()), strict=True):
            yield (label, *cells)
