"""Build the `Setting` of a validated spec at each scale, and check that it isn't too large."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rabbi_cli.arrivals.source import EpisodeSource, SourceInputs
from rabbi_cli.arrivals.table import TableModel
from rabbi_cli.calendar.episodes import CalendarEpisodes
from rabbi_cli.calendar.log_spec import BookingsSpec
from rabbi_cli.calendar.setting import CalendarSetting
from rabbi_cli.experiment.calendar import CalendarSpec
from rabbi_cli.experiment.problems import AirlineSpec, MatchingSpec
from rabbi_cli.experiment.schema import Experiment
from rabbi_cli.model.problem import MAX_HORIZON, MAX_REQUESTS, MAX_RESOURCES, MAX_TYPES, Problem
from rabbi_cli.readers.airline import read_airline
from rabbi_cli.readers.pairs import read_pairs
from rabbi_cli.relaxations.program import MAX_NONZEROS, column_entries, timed_nonzeros
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.errors import SpecError, under_keys
from rabbi_cli.support.files import read_error

Reader = Callable[[Path], Any]
#: The solver of the LP over offers keeps tables of resources × resources.
_MAX_OFFER_RESOURCES = 1_000


class InputFiles:
    """The data files of a spec. Each is read once, however many variants name it."""

    def __init__(self) -> None:
        #: The SHA-256 of each file that was read, by its absolute path.
        self.hashes: dict[str, str] = {}
        self._contents: dict[tuple[Reader, Path], Any] = {}

    def read(self, reader: Reader, path: Path) -> Any:
        """Return what a reader makes of a file."""
        if (reader, path) not in self._contents:
            self.hashes[str(path.absolute())] = _sha256(path)
            self._contents[reader, path] = reader(path)
        return self._contents[reader, path]


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise read_error(path, error) from None


class InstanceSettings(NamedTuple):
    """One instance's setting at each scale."""

    #: The instance's name, if it is named after its file.
    file_name: str | None
    by_scale: dict[int, Setting]


def settings_of(
    experiment: Experiment, files: InputFiles, is_named: bool
) -> Iterator[InstanceSettings]:
    """Yield the instances of a spec that has no variants: one, or one for each airline file.

    `is_named` says whether the spec is an entry of `instances`, and so has a name already.
    """
    problem_spec = experiment.problem
    arrivals_spec = experiment.arrivals
    if isinstance(problem_spec, AirlineSpec):
        yield from _airline_settings(experiment, problem_spec.path, files, is_named)
        return
    if arrivals_spec is None:
        raise SpecError("this key is missing", "arrivals")
    imported = experiment.import_flags is not None
    inputs = SourceInputs(experiment.traces, experiment.episodes, imported, files.read)
    if isinstance(problem_spec, CalendarSpec) and isinstance(arrivals_spec, BookingsSpec):
        setting = _calendar_setting(experiment, problem_spec, arrivals_spec, inputs)
        yield InstanceSettings(None, {setting.scale: setting})
    elif isinstance(problem_spec, CalendarSpec) or isinstance(arrivals_spec, BookingsSpec):
        cause = "a `calendar` problem and `bookings` arrivals must be used together"
        raise SpecError(cause, "arrivals", "kind")
    else:
        with under_keys("problem"):
            if isinstance(problem_spec, MatchingSpec) and problem_spec.path is not None:
                problem = problem_spec.build_from(files.read(read_pairs, problem_spec.path))
            else:
                problem = problem_spec.build()
        with under_keys("arrivals"):
            arrivals = arrivals_spec.source(problem, inputs)
        yield InstanceSettings(None, _episode_settings(experiment, problem, arrivals))


def _airline_settings(
    experiment: Experiment, pattern: Path, files: InputFiles, is_named: bool
) -> Iterator[InstanceSettings]:
    if experiment.arrivals is not None:
        raise SpecError("an airline file includes its arrivals, so remove this key", "arrivals")
    for path in _matching_files(pattern):
        problem, probabilities = files.read(read_airline, path)
        settings = _episode_settings(experiment, problem, TableModel(probabilities))
        keeps_its_name = is_named and path == pattern
        yield InstanceSettings(None if keeps_its_name else path.stem, settings)


def _matching_files(pattern: Path) -> list[Path]:
    if pattern.is_file():
        return [pattern]
    folder = next(parent for parent in pattern.parents if parent.is_dir())
    matches = folder.glob(str(pattern.relative_to(folder)))
    paths = sorted(path for path in matches if path.is_file())
    if not paths:
        raise SpecError(f"there is no file {pattern}", "problem", "path")
    return paths


def _calendar_setting(
    experiment: Experiment, calendar: CalendarSpec, arrivals: BookingsSpec, inputs: SourceInputs
) -> CalendarSetting:
    if experiment.history:
        raise SpecError(
            "a calendar uses its own bookings as history, so remove this key", "history"
        )
    flags = experiment.import_flags
    with under_keys("problem"):
        problem = calendar.build(zone=flags.timezone if flags else None)
    with under_keys("arrivals"):
        log = arrivals.read_log(problem, inputs)
    with under_keys("problem"):
        calendar.check_changes(log.problem)
    if max(experiment.scaling) > 1:
        raise SpecError("a calendar can't be scaled", "scaling")
    _check_problem(experiment, problem)
    with under_keys("arrivals"):
        _check_requests(log.problem, log.requests.bookings.size, scale=1)
    if flags is not None:
        log = replace(log, estimated_for=flags.estimated_for)
    episodes = CalendarEpisodes(log)
    return CalendarSetting(
        problem=log.problem,
        arrivals=episodes,
        history_source=episodes,
        scale=1,
        **_shared_fields(experiment),
    )


def _episode_settings(
    experiment: Experiment, written: Problem, arrivals: EpisodeSource
) -> dict[int, Setting]:
    """Return the setting at each scale. `written` is the problem as the spec has it."""
    with under_keys("scaling"):
        arrivals.check_scale(max(experiment.scaling))
    _check_problem(experiment, written)
    with under_keys("arrivals"):
        problem = arrivals.adapt(written)
    with under_keys("history"):
        history_source = _history_source(experiment, written, arrivals)

    shared_fields = _shared_fields(experiment)
    settings: dict[int, Setting] = {}
    for scale in sorted(set(experiment.scaling)):
        with under_keys("arrivals"):
            # Adapt again after scaling: durations affect what is scaled, and the values that a
            # function provides may depend on the horizon.
            scaled = arrivals.adapt(problem.scaled(scale))
            _check_source(arrivals, scaled, scale)
        with under_keys("history"):
            _check_source(history_source, scaled, scale)
        if problem.reusable:
            _check_timed_lp(scaled, arrivals.max_requests(scaled.horizon), scale)
        settings[scale] = EpisodeSetting(
            problem=scaled,
            arrivals=arrivals,
            history_source=history_source,
            scale=scale,
            **shared_fields,
        )
    return settings


def _history_source(
    experiment: Experiment, written: Problem, arrivals: EpisodeSource
) -> EpisodeSource:
    if experiment.history is None:
        return arrivals
    model = experiment.history.build(written)
    if model.given != arrivals.given:
        raise SpecError(
            "must provide the same kinds of per-request values (`reward`, `uses`, `duration`) as "
            "`arrivals`"
        )
    return model


def _shared_fields(experiment: Experiment) -> dict[str, Any]:
    """Return the fields that all the settings of an experiment share."""
    return {
        "seed": experiment.seed,
        "solver": experiment.solver,
        "benchmark": experiment.benchmark,
        "time_limit": experiment.time_limit,
        "generator": experiment.generate.fingerprint() if experiment.generate else b"",
    }


def _check_problem(experiment: Experiment, problem: Problem) -> None:
    """Check that a problem is within the limits at every scale, and suits the benchmark."""
    horizon = problem.horizon * max(experiment.scaling)
    if horizon > MAX_HORIZON:
        cause = f"a scaled horizon of {horizon:,} is over the limit of {MAX_HORIZON:,}"
        if problem.horizon > MAX_HORIZON:
            raise SpecError(cause, "problem", "horizon")
        raise SpecError(cause, "scaling")
    _check_count(len(problem.types), MAX_TYPES, "types")
    max_resources = _MAX_OFFER_RESOURCES if problem.dynamics.customers else MAX_RESOURCES
    _check_count(len(problem.resources), max_resources, "resources")
    if not problem.dynamics.certain and experiment.benchmark == "integer":
        raise SpecError(
            f"a {problem.dynamics.name} problem supports only `benchmark: lp`", "benchmark"
        )


def _check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise SpecError(f"{count:,} {what} are over the limit of {limit:,}", "problem")


def _check_source(source: EpisodeSource, problem: Problem, scale: int) -> None:
    source.check(problem.horizon)
    _check_requests(problem, source.max_requests(problem.horizon), scale)


def _check_requests(problem: Problem, requests: int, scale: int) -> None:
    episode = f"at scale {scale}, an episode"
    if requests > MAX_REQUESTS:
        raise SpecError(
            f"{episode} has up to {requests:.3g} requests; the limit is {MAX_REQUESTS:,}"
        )
    entries = requests * column_entries(problem)
    if entries > MAX_NONZEROS:
        raise SpecError(
            f"{episode} has per-request values, so the hindsight LP would have "
            f"{entries:.3g} entries; the limit is {MAX_NONZEROS:,}"
        )


def _check_timed_lp(problem: Problem, requests: int, scale: int) -> None:
    if timed_nonzeros(problem, requests, hindsight=True) > MAX_NONZEROS:
        cause = f"at scale {scale}, the hindsight LP would have over {MAX_NONZEROS:,} entries"
        raise SpecError(cause, "problem", "horizon")
