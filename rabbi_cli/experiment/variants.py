"""One instance at one point of the sweep, built and checked."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from rabbi_cli.arrivals.episodes import Episodes
from rabbi_cli.arrivals.source import EpisodeSource, SourceInputs
from rabbi_cli.arrivals.table import TableModel
from rabbi_cli.calendar.episodes import CalendarEpisodes
from rabbi_cli.calendar.log_spec import BookingsSpec
from rabbi_cli.calendar.setting import CalendarSetting
from rabbi_cli.experiment.calendar import CalendarSpec
from rabbi_cli.experiment.policy_entries import PolicyEntry, baseline_of
from rabbi_cli.experiment.problems import AirlineSpec
from rabbi_cli.experiment.schema import Experiment
from rabbi_cli.experiment.sweep import Value
from rabbi_cli.model.problem import MAX_HORIZON, MAX_REQUESTS, MAX_RESOURCES, MAX_TYPES, Problem
from rabbi_cli.readers.airline import read_airline
from rabbi_cli.readers.times import clock_text
from rabbi_cli.relaxations.program import MAX_NONZEROS, column_entries, timed_nonzeros
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.errors import SpecError, under_keys
from rabbi_cli.support.files import read_error


@dataclass(frozen=True, eq=False)
class Variant:
    instance: str
    point: dict[str, Value]
    experiment: Experiment
    settings: dict[int, Setting]  #: by scale
    entries: dict[str, PolicyEntry]
    baseline: str

    @property
    def traces(self) -> list[float]:
        return sorted(set(self.experiment.traces))

    @property
    def source(self) -> Episodes:
        return next(iter(self.settings.values())).arrivals

    @property
    def episodes(self) -> range:
        """The episodes that are reported."""
        return self.source.reported_episodes(self.experiment.episodes)


class VariantBuilder:
    """Builds a spec's variants, and reads each of its files once."""

    def __init__(self) -> None:
        #: Each data file's SHA-256.
        self.inputs: dict[str, str] = {}
        self._read = cache(self._read_and_record)

    def variants(
        self,
        experiment: Experiment,
        entries: dict[str, PolicyEntry],
        instance: str,
        named: bool,
        point: dict[str, Value],
    ) -> Iterator[Variant]:
        baseline = baseline_of(entries, experiment.baseline)
        if experiment.import_flags is not None:
            with under_keys("import"):
                experiment.import_flags.check()
        for name, settings in self._instances(experiment, instance, named):
            setting = settings[min(settings)]
            own_entries = {label: entry.for_setting(setting) for label, entry in entries.items()}
            yield Variant(name, point, experiment, settings, own_entries, baseline)

    def _instances(
        self, experiment: Experiment, instance: str, named: bool
    ) -> Iterator[tuple[str, dict[int, Setting]]]:
        """Yield the name of each instance, and its settings by scale."""
        given, arrivals = experiment.problem, experiment.arrivals
        if isinstance(given, AirlineSpec):
            if arrivals is not None:
                raise SpecError(
                    "an airline file includes its arrivals, so remove this key", "arrivals"
                )
            for path in _matching_files(given.path):
                name = instance if named and path == given.path else path.stem
                problem, probabilities = self._read(read_airline, path)
                yield name, _episode_settings(experiment, problem, TableModel(probabilities))
            return
        if arrivals is None:
            raise SpecError("this key is missing", "arrivals")
        imported = experiment.import_flags is not None
        inputs = SourceInputs(experiment.traces, experiment.episodes, imported, self._read)
        if isinstance(given, CalendarSpec) and isinstance(arrivals, BookingsSpec):
            yield instance, {1: _calendar_setting(experiment, given, arrivals, inputs)}
            return
        if isinstance(given, CalendarSpec) or isinstance(arrivals, BookingsSpec):
            cause = "a `calendar` problem and `bookings` arrivals must be used together"
            raise SpecError(cause, "arrivals", "kind")
        with under_keys("problem"):
            problem = given.build()
        with under_keys("arrivals"):
            source = arrivals.source(problem, inputs)
        yield instance, _episode_settings(experiment, problem, source)

    def _read_and_record(self, reader: Callable[[Path], Any], path: Path) -> Any:
        self.inputs[str(path.absolute())] = _sha256(path)
        return reader(path)


def common_starts(variants: Sequence[Variant]) -> dict[str, str]:
    """Return the latest default `from` of each calendar whose sweep has several.

    The default follows the lag and the traces, but only results for the same weeks can be compared.
    """
    by_instance: dict[str, list[Variant]] = {}
    for variant in variants:
        by_instance.setdefault(variant.instance, []).append(variant)
    common = {}
    for instance, points in by_instance.items():
        if not all(map(has_default_start, points)):
            continue
        sources = [point.source for point in points]
        backtests = [source.reported for source in sources if isinstance(source, CalendarEpisodes)]
        starts = {backtest.starts.first for backtest in backtests}
        # A start that leaves a point without any request would stop the whole run.
        leaves_requests = all((backtest.start_times >= max(starts)).any() for backtest in backtests)
        any_too_short = any(backtest.log.too_short for backtest in backtests)
        if len(starts) > 1 and leaves_requests and not any_too_short:
            common[instance] = clock_text(max(starts))
    return common


def has_default_start(variant: Variant) -> bool:
    """Whether a variant is a calendar whose spec doesn't give `arrivals.from`."""
    arrivals = variant.experiment.arrivals
    return isinstance(arrivals, BookingsSpec) and arrivals.backtest_from is None


def _matching_files(pattern: Path) -> list[Path]:
    folder = next(parent for parent in pattern.parents if parent.is_dir())
    matches = [pattern] if pattern.is_file() else folder.glob(str(pattern.relative_to(folder)))
    if not (paths := sorted(filter(Path.is_file, matches))):
        raise SpecError(f"there is no file {pattern}", "problem", "path")
    return paths


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise read_error(path, error) from None


def _calendar_setting(
    experiment: Experiment, calendar: CalendarSpec, arrivals: BookingsSpec, inputs: SourceInputs
) -> CalendarSetting:
    if experiment.history:
        raise SpecError(
            "a calendar uses its own bookings as history, so remove this key", "history"
        )
    with under_keys("problem"):
        problem = calendar.build()
    with under_keys("arrivals"):
        log = arrivals.read_log(problem, inputs)
    if max(experiment.scaling) > 1:
        raise SpecError("a calendar can't be scaled", "scaling")
    _check_sizes(experiment, problem)
    with under_keys("arrivals"):
        _check_requests(log.problem, log.bookings.size, scale=1)
    episodes = CalendarEpisodes(log)
    return CalendarSetting(
        problem=log.problem,
        arrivals=episodes,
        history_source=episodes,
        scale=1,
        **_methods(experiment),
    )


def _methods(experiment: Experiment) -> dict[str, Any]:
    """Return the fields that all the settings of an experiment share."""
    return {
        "seed": experiment.seed,
        "solver": experiment.solver,
        "benchmark": experiment.benchmark,
        "time_limit": experiment.time_limit,
        "generator": experiment.generate.fingerprint() if experiment.generate else b"",
    }


def _episode_settings(
    experiment: Experiment, written: Problem, arrivals: EpisodeSource
) -> dict[int, Setting]:
    with under_keys("scaling"):
        arrivals.check_scale(max(experiment.scaling))
    _check_sizes(experiment, written)
    with under_keys("arrivals"):
        problem = arrivals.adapt(written)
    with under_keys("history"):
        past = experiment.history.build(written) if experiment.history else arrivals
        if past.given != arrivals.given:
            cause = (
                "must provide the same kinds of per-request values (`reward`, `uses`, "
                "`duration`) as `arrivals`"
            )
            raise SpecError(cause)
    methods = _methods(experiment)
    settings: dict[int, Setting] = {}
    for scale in sorted(set(experiment.scaling)):
        with under_keys("arrivals"):
            # Adapt again after scaling: durations affect what is scaled, and the values that a
            # function provides may depend on the horizon.
            scaled = arrivals.adapt(problem.scaled(scale))
        for key, source in (("arrivals", arrivals), ("history", past)):
            with under_keys(key):
                source.check(scaled.horizon)
                _check_requests(scaled, source.max_requests(scaled.horizon), scale)
        requests = arrivals.max_requests(scaled.horizon)
        if problem.reusable and timed_nonzeros(scaled, requests, hindsight=True) > MAX_NONZEROS:
            cause = f"at scale {scale}, the hindsight LP would have over {MAX_NONZEROS:,} entries"
            raise SpecError(cause, "problem", "horizon")
        settings[scale] = EpisodeSetting(
            problem=scaled, arrivals=arrivals, history_source=past, scale=scale, **methods
        )
    return settings


def _check_requests(problem: Problem, requests: int, scale: int) -> None:
    at = f"at scale {scale}, an episode"
    if requests > MAX_REQUESTS:
        raise SpecError(f"{at} has up to {requests:.3g} requests; the limit is {MAX_REQUESTS:,}")
    if (numbers := requests * column_entries(problem)) > MAX_NONZEROS:
        raise SpecError(
            f"{at} has per-request values, so the hindsight LP would have "
            f"{numbers:.3g} entries; the limit is {MAX_NONZEROS:,}"
        )


def _check_sizes(experiment: Experiment, problem: Problem) -> None:
    scale = max(experiment.scaling)
    if (horizon := problem.horizon * scale) > MAX_HORIZON:
        keys = ("problem", "horizon") if problem.horizon > MAX_HORIZON else ("scaling",)
        raise SpecError(
            f"a scaled horizon of {horizon:,} is over the limit of {MAX_HORIZON:,}", *keys
        )
    for what, limit in (("types", MAX_TYPES), ("resources", MAX_RESOURCES)):
        if (count := len(getattr(problem, what))) > limit:
            raise SpecError(f"{count:,} {what} are over the limit of {limit:,}", "problem")
    if not problem.dynamics.certain and experiment.benchmark == "integer":
        raise SpecError(
            f"a {problem.dynamics.name} problem supports only `benchmark: lp`", "benchmark"
        )
