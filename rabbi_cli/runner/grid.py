"""The cells of a spec: those that will run, and those that are skipped."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from rabbi_cli.experiment.import_flags import unread_settings
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.policy_entries import PolicyEntry
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.forecasting.forecast import MAX_TABLE
from rabbi_cli.policies.limits import CellSize
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.results.cell_result import CellKey, case_name
from rabbi_cli.runner.hashing import versions
from rabbi_cli.runner.jobs import sample_bytes
from rabbi_cli.runner.precision import StoppingRule
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.errors import InputError, SpecError

#: The maximum number of requests in one episode's traces. Drawing that many takes about 1 GB.
_MAX_HISTORY = 10**8
#: The maximum memory for a history with per-request values. An LP on it takes as much again.
_MAX_SAMPLE_BYTES = 5 * 10**8


class Case(NamedTuple):
    """What policies are compared on: an instance at a point of the sweep, a scale k, and K."""

    variant: Variant
    setting: Setting
    traces: float

    def __str__(self) -> str:
        variant = self.variant
        return case_name(variant.instance, variant.point, self.setting.scale, self.traces)

    @property
    def stopping_rule(self) -> StoppingRule | None:
        """The rule that ends the case, if the spec has a `precision`."""
        experiment = self.variant.experiment
        if experiment.precision is None:
            return None
        return StoppingRule(experiment.precision, experiment.confidence, len(self.variant.episodes))


@dataclass(frozen=True, eq=False)
class Cell:
    """One policy on one case."""

    variant: Variant
    setting: Setting
    traces: float
    entry: PolicyEntry

    def __str__(self) -> str:
        return f"{self.entry.label} on {self.case}"

    @property
    def case(self) -> Case:
        """The case that the policy runs on."""
        return Case(self.variant, self.setting, self.traces)

    @property
    def key(self) -> CellKey:
        """What identifies the cell's rows in the result tables."""
        return CellKey(
            self.variant.instance,
            tuple(self.variant.point.values()),
            self.setting.scale,
            self.setting.summary.horizon,
            self.traces,
            self.entry.label,
        )

    @property
    def traces_used(self) -> float:
        """How many of the K traces the cell's policy reads."""
        return max(policy.traces_used(self.traces) for policy in self._candidates)

    @property
    def policy_solver(self) -> SolverName:
        """The solver of the cell's policy or, if that solves no LPs, of its benchmark."""
        summary = self.setting.summary
        solves_lps = any(policy.solves_lps(self.traces) for policy in self._candidates)
        return summary.policy_solver if solves_lps else summary.benchmark_solver

    @property
    def lacks_history(self) -> bool:
        """Whether K is 0, and some candidate can't do without a history."""
        return self.traces == 0 and any(policy.needs_history() for policy in self._candidates)

    @property
    def tuning_episodes(self) -> range:
        """The episodes on which the policy's candidates are compared, if it is tuned."""
        first = self.setting.history_source.first_with_traces(self.traces)
        return self.setting.arrivals.tuning_episodes(first)

    def skip_reason(self) -> str | None:
        """Return the reason why some candidate can't run on the case, or None if all can."""
        if self.lacks_history:
            return "it needs at least one trace, and `traces: 0` gives it no history"
        for policy in self._candidates:
            size = self._size_for(policy)
            too_large = _too_large(size) if policy.solves_lps(self.traces) else None
            reason = too_large or policy.skip_reason(size)
            if reason:
                return reason
        return None

    def caveat(self) -> str | None:
        """Return the reason, if any, why some candidate's result would mislead."""
        for policy in self._candidates:
            reason = policy.caveat(self._size_for(policy))
            if reason:
                return reason
        return None

    def unused_parameters(self) -> dict[str, str]:
        """Return the parameters that have no effect on any candidate, each with the reason."""
        first, *others = (
            policy.unused_parameters(self._size_for(policy)) for policy in self._candidates
        )
        for other in others:
            first = {key: reason for key, reason in first.items() if key in other}
        return first

    @property
    def _candidates(self) -> Iterable[PolicySpec]:
        return self.entry.candidates.values()

    def _size_for(self, policy: PolicySpec) -> CellSize:
        return self.setting.cell_size(policy.traces_used(self.traces))


def _too_large(size: CellSize) -> str | None:
    """Return the reason, if any, why a case's history is too large for any policy."""
    if size.exact and size.demand_entries > MAX_TABLE:
        return f"the model's table of periods × types has over {MAX_TABLE:.0e} entries"
    if size.history_requests > _MAX_HISTORY:
        return f"an episode's traces would hold over {_MAX_HISTORY:.0e} requests"
    if sample_bytes(size) > _MAX_SAMPLE_BYTES:
        return f"its history would hold {size.sample_size:.1e} requests with per-request values"
    return None


@dataclass(frozen=True)
class Grid:
    """The cells of a spec that will run, and the reason for each cell that is skipped."""

    cells: list[Cell]
    skips: dict[Cell, str]
    #: What would be an error in a spec that wasn't stored with its results.
    warnings: list[str]

    @property
    def solvers(self) -> list[SolverName]:
        """The solvers that the cells really use, each once."""
        names: list[SolverName] = []
        for cell in self.cells:
            names += [cell.setting.summary.benchmark_solver, cell.policy_solver]
        return list(dict.fromkeys(names))


def cells_of(spec: Spec) -> Iterator[Cell]:
    """Yield every cell, including those that will be skipped."""
    for variant in spec.variants:
        for setting in variant.settings.values():
            for traces in variant.traces:
                for entry in variant.entries.values():
                    yield Cell(variant, setting, traces, entry)


def make_grid(spec: Spec) -> Grid:
    """Build the grid, and check everything that can be checked before the run starts."""
    refuse_import_settings(spec)
    _check_comparable(spec)

    cells = []
    skips = {}
    for cell in cells_of(spec):
        reason = cell.skip_reason() or cell.caveat() or _missing_history(cell)
        if reason:
            skips[cell] = reason
        else:
            check_episodes(spec, cell)
            cells.append(cell)
    _check_policies_can_run(spec, cells, skips)

    errors = unused_parameter_errors(spec, cells)
    if errors and not spec.has_stored_policies:
        raise errors[0]
    return Grid(cells, skips, warnings=[str(error) for error in errors])


def refuse_import_settings(spec: Spec) -> None:
    """Raise InputError if `--set` changes a key that only `rabbi import` or live use reads."""
    message = next(unread_settings(spec.document, spec.settings, live=False), None)
    if message is not None:
        raise InputError(message)


def check_solver(spec: Spec) -> None:
    """Check that the spec's solvers work, by asking for their versions."""
    versions(spec.solvers)


def check_episodes(spec: Spec, cell: Cell) -> None:
    """Raise InputError unless a log's warm-up leaves a cell its traces and its episodes."""
    first = cell.setting.history_source.first_with_traces(cell.traces_used)
    try:
        cell.setting.arrivals.check_warmup(cell.traces, first)
    except SpecError as invalid:
        raise spec.error(invalid.cause, "arrivals", *invalid.keys) from None
    check_tuning(spec, cell)


def check_tuning(spec: Spec, cell: Cell) -> None:
    """Raise InputError if a cell's policy is tuned, but there are no episodes to tune it on."""
    if cell.entry.tuned and not cell.tuning_episodes:
        first = cell.setting.history_source.first_with_traces(cell.traces)
        missing = cell.setting.arrivals.missing_tuning(first)
        cause = f"{cell.entry.label} is tuned on {missing.cause}"
        raise spec.error(cause, "arrivals", *missing.keys)


def unused_parameter_errors(spec: Spec, cells: Iterable[Cell]) -> list[InputError]:
    """Return an error for each parameter that is given, but has no effect in any of the cells."""
    # Both are keyed by a policy's label and the parameter.
    errors: dict[tuple[str, str], InputError] = {}
    used = set()
    for cell in cells:
        if not cell.entry.given:
            continue
        reasons = cell.unused_parameters()
        for key in cell.entry.given:
            parameter = (cell.entry.label, key)
            if key not in reasons:
                used.add(parameter)
            elif parameter not in errors:
                keys = ("tune", key) if key in cell.entry.tuned else (key,)
                cause = f"`{key}` has no effect: {reasons[key]}"
                errors[parameter] = _policy_error(spec, cell, cause, *keys)
    return [error for parameter, error in errors.items() if parameter not in used]


def _check_comparable(spec: Spec) -> None:
    """Raise InputError if the rows of episodes.csv would be of different sorts."""
    if len({variant.source.is_one_episode for variant in spec.variants}) > 1:
        cause = "a calendar's weeks can't be compared with episodes; give it a spec of its own"
        raise spec.error(cause, "instances")


def _check_policies_can_run(spec: Spec, cells: list[Cell], skips: dict[Cell, str]) -> None:
    """Raise InputError if no cell runs, or if a policy supports none of the spec's cases.

    The latter is allowed in a spec from `rabbi import`, which lists the same policies whatever the
    size of the log. A policy that only has a caveat, or only lacks a history, is skipped without an
    error.
    """
    running = {cell.entry.label for cell in cells}
    # The lack of a history comes last, since any other reason says more about a policy.
    for cell in sorted(skips, key=lambda skipped: skipped.lacks_history):
        label = cell.entry.label
        if label in running:
            continue
        is_imported = cell.variant.experiment.import_flags is not None
        is_supported = cell.skip_reason() is None
        may_be_skipped = is_imported or is_supported or cell.lacks_history
        if not running or not may_be_skipped:
            cause = f"{label} can't run on any case of this spec: {skips[cell]}"
            raise _policy_error(spec, cell, cause)


def _missing_history(cell: Cell) -> str | None:
    return cell.setting.history_source.missing_traces() if cell.traces_used else None


def _policy_error(spec: Spec, cell: Cell, cause: str, *keys: str) -> InputError:
    """Return an error that points at a cell's entry in `policies`, or at some keys in it."""
    index = list(cell.variant.entries).index(cell.entry.label)
    return spec.error(cause, "policies", index, *keys)
