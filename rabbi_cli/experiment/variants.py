"""One instance at one point of the sweep, built and checked."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from rabbi_cli.arrivals.base import ArrivalModel
from rabbi_cli.arrivals.log import EpisodeLog, LogSpec
from rabbi_cli.arrivals.table import TableModel
from rabbi_cli.experiment.edits import Value
from rabbi_cli.experiment.policy_entries import PolicyEntry, baseline_of
from rabbi_cli.experiment.problems import AirlineSpec
from rabbi_cli.experiment.schema import Experiment
from rabbi_cli.model.problem import MAX_HORIZON, MAX_RESOURCES, MAX_TYPES, Problem
from rabbi_cli.readers.airline import read_airline
from rabbi_cli.readers.request_log import read_episodes, read_log_sheet
from rabbi_cli.relaxations.program import MAX_NONZEROS, timed_nonzeros
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.errors import InputError, SpecError, under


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
    def log(self) -> EpisodeLog | None:
        arrivals = next(iter(self.settings.values())).arrivals
        return arrivals if isinstance(arrivals, EpisodeLog) else None

    @property
    def lacks_history(self) -> bool:
        """Whether it is an imported log that ends before any of its episodes has a trace."""
        given, log = self.experiment.arrivals, self.log
        if self.experiment.recipe is None or not isinstance(given, LogSpec) or log is None:
            return False
        return given.warmup is None and len(log.labels) <= log.lag

    @property
    def warmup(self) -> int:
        """How many of a log's first episodes serve only as history."""
        if not isinstance(log := self.experiment.arrivals, LogSpec) or self.lacks_history:
            return 0
        finite = [int(traces) for traces in self.traces if traces < math.inf]
        return log.lag * max([1, *finite]) if log.warmup is None else log.warmup

    @property
    def episodes(self) -> range:
        if self.log is None:
            return range(self.experiment.episodes or 100)
        return range(self.warmup, len(self.log.labels))[: self.experiment.episodes]


class Builder:
    """Builds a spec's variants, and reads each of its files once."""

    def __init__(self) -> None:
        self.inputs: dict[str, str] = {}
        self._airline, self._sheet = cache(read_airline), cache(read_log_sheet)

    def variants(
        self,
        experiment: Experiment,
        entries: dict[str, PolicyEntry],
        instance: str,
        named: bool,
        point: dict[str, Value],
    ) -> Iterator[Variant]:
        baseline = baseline_of(entries, experiment.baseline)
        if experiment.recipe is not None:
            with under("import"):
                experiment.recipe.check()
        for name, problem, arrivals in self._instances(experiment, instance, named):
            settings = _settings(experiment, problem, arrivals)
            yield Variant(name, point, experiment, settings, entries, baseline)

    def _instances(
        self, experiment: Experiment, instance: str, named: bool
    ) -> Iterator[tuple[str, Problem, ArrivalModel | EpisodeLog]]:
        given, arrivals = experiment.problem, experiment.arrivals
        if isinstance(given, AirlineSpec):
            if arrivals is not None:
                raise SpecError("an airline file brings its own arrivals", "arrivals")
            for path in self._files(given.path, "problem"):
                name = instance if named and path == given.path else path.stem
                problem, chances = self._airline(path)
                yield name, problem, TableModel(chances)
            return
        if arrivals is None:
            raise SpecError("this key is missing", "arrivals")
        with under("problem"):
            problem = given.build()
        if isinstance(arrivals, LogSpec):
            if not arrivals.path.is_file():
                raise SpecError(f"there is no file {arrivals.path}", "arrivals", "path")
            (path,) = self._files(arrivals.path, "arrivals")
            yield (
                instance,
                problem,
                EpisodeLog(*read_episodes(self._sheet(path), problem), arrivals.lag),
            )
        else:
            with under("arrivals"):
                model = arrivals.build(problem.types)
            yield instance, problem, model

    def _files(self, pattern: Path, block: str) -> list[Path]:
        folder = next(parent for parent in pattern.parents if parent.is_dir())
        matches = [pattern] if pattern.is_file() else folder.glob(str(pattern.relative_to(folder)))
        if not (paths := sorted(filter(Path.is_file, matches))):
            raise SpecError(f"there is no file {pattern}", block, "path")
        for path in paths:
            if str(path.absolute()) not in self.inputs:
                self.inputs[str(path.absolute())] = _sha256(path)
        return paths


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}") from None


def _settings(
    experiment: Experiment, problem: Problem, arrivals: ArrivalModel | EpisodeLog
) -> dict[int, Setting]:
    _check_sizes(experiment, problem, arrivals)
    with under("history"):
        past = experiment.history.build(problem.types) if experiment.history else arrivals
    solving = experiment.solver, experiment.benchmark, experiment.time_limit
    settings = {}
    for scale in sorted(set(experiment.scaling)):
        setting = Setting(problem.scaled(scale), arrivals, past, experiment.seed, scale, *solving)
        for key, model in (("arrivals", arrivals), ("history", past)):
            with under(key):
                if isinstance(model, ArrivalModel):
                    model.check(setting.problem.horizon)
        if (
            problem.reusable
            and timed_nonzeros(setting.problem, setting.most_requests()) > MAX_NONZEROS
        ):
            cause = f"at scale {scale}, the hindsight's LP would have over {MAX_NONZEROS:,} entries"
            raise SpecError(cause, "problem", "horizon")
        settings[scale] = setting
    return settings


def _check_sizes(
    experiment: Experiment, problem: Problem, arrivals: ArrivalModel | EpisodeLog
) -> None:
    scale = max(experiment.scaling)
    if isinstance(arrivals, EpisodeLog) and scale > 1:
        raise SpecError("a log can't be scaled", "scaling")
    if (horizon := problem.horizon * scale) > MAX_HORIZON:
        keys = ("problem", "horizon") if problem.horizon > MAX_HORIZON else ("scaling",)
        raise SpecError(
            f"a scaled horizon of {horizon:,} is over the limit of {MAX_HORIZON:,}", *keys
        )
    if len(problem.types) > MAX_TYPES or len(problem.resources) > MAX_RESOURCES:
        raise SpecError(f"over {MAX_TYPES:,} types or {MAX_RESOURCES:,} resources", "problem")
    if problem.hidden is not None and experiment.benchmark == "integer":
        raise SpecError("a probing problem's benchmark is an LP", "benchmark")
