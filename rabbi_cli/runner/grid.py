"""The cells of a spec: those that will run, and those that are skipped."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from rabbi_cli.experiment.import_flags import unread_settings
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.policy_entries import PolicyEntry
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.forecasting.forecast import MAX_TABLE
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.results.cell_result import CellKey
from rabbi_cli.runner.hashing import versions
from rabbi_cli.runner.jobs import sample_bytes
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.errors import InputError, SpecError
from rabbi_cli.support.formatting import assignments, format_number

#: The maximum number of requests in one episode's traces. Drawing that many takes about 1 GB.
_MAX_HISTORY = 10**8
#: The maximum memory for a history with per-request values. An LP on it takes as much again.
_MAX_SAMPLE_BYTES = 5 * 10**8


@dataclass(frozen=True, eq=False)
class Cell:
    variant: Variant
    setting: Setting
    traces: float
    entry: PolicyEntry

    def __str__(self) -> str:
        return f"{self.entry.label} on {self.description}"

    @property
    def description(self) -> str:
        parts = [self.variant.instance, assignments(self.variant.point)]
        return ", ".join(
            [*filter(None, parts), f"k={self.setting.scale}, K={format_number(self.traces)}"]
        )

    @property
    def key(self) -> CellKey:
        variant, scale = self.variant, self.setting.scale
        horizon = self.setting.summary.horizon
        point = tuple(variant.point.values())
        return CellKey(variant.instance, point, scale, horizon, self.traces, self.entry.label)

    @property
    def traces_used(self) -> float:
        """How many of the K traces the cell's policy reads."""
        return max(policy.traces_used(self.traces) for policy in self.entry.candidates.values())

    @property
    def policy_solver(self) -> SolverName:
        """The solver of the cell's policy or, if that reads no traces, of its benchmark."""
        summary = self.setting.summary
        return summary.policy_solver if self.traces_used else summary.benchmark_solver

    @property
    def tuning_episodes(self) -> range:
        first = self.setting.history_source.first_with_traces(self.traces)
        return self.setting.arrivals.tuning_episodes(first)

    def skip_reason(self) -> str | None:
        reasons = (self._skip_reason(policy) for policy in self.entry.candidates.values())
        return next(filter(None, reasons), None)

    def caveat(self) -> str | None:
        reasons = (
            policy.caveat(self.setting.cell_size(policy.traces_used(self.traces)))
            for policy in self.entry.candidates.values()
        )
        return next(filter(None, reasons), None)

    def unused_parameters(self) -> dict[str, str]:
        """Return the parameters that have no effect on any candidate, each with the reason."""
        first, *others = (
            policy.unused_parameters(self.setting.cell_size(policy.traces_used(self.traces)))
            for policy in self.entry.candidates.values()
        )
        return {key: why for key, why in first.items() if all(key in other for other in others)}

    def _skip_reason(self, policy: PolicySpec) -> str | None:
        traces = policy.traces_used(self.traces)
        size = self.setting.cell_size(traces)
        if size.exact and size.demand_entries > MAX_TABLE:
            return f"the model's table of periods × types has over {MAX_TABLE:.0e} entries"
        if size.history_requests > _MAX_HISTORY:
            return f"an episode's traces would hold over {_MAX_HISTORY:.0e} requests"
        if sample_bytes(size) > _MAX_SAMPLE_BYTES:
            return f"its history would hold {size.sample_size:.1e} requests with per-request values"
        return policy.skip_reason(size)


@dataclass(frozen=True)
class Grid:
    cells: list[Cell]
    skips: dict[Cell, str]
    #: What would be an error in a spec that wasn't stored with its results.
    warnings: list[str] = field(default_factory=list)

    @property
    def solvers(self) -> list[SolverName]:
        """The solvers that the cells really use, each once."""
        names: list[SolverName] = []
        for cell in self.cells:
            names += [cell.setting.summary.benchmark_solver, cell.policy_solver]
        return list(dict.fromkeys(names))


def make_grid(spec: Spec) -> Grid:
    """Build the grid, and check everything that can be checked before the run starts.

    A policy that can't run on any case is an error, except in a spec from `rabbi import`, which
    lists the same policies whatever the size of the log. A policy that only has a caveat is skipped
    without an error.
    """
    refuse_import_settings(spec)
    if len({variant.source.is_one_episode for variant in spec.variants}) > 1:
        cause = "a calendar's weeks can't be compared with episodes; give it a spec of its own"
        raise spec.error(cause, "instances")
    grid = Grid([], {})
    for cell in cells_of(spec):
        if reason := cell.skip_reason() or cell.caveat() or _missing_history(cell):
            grid.skips[cell] = reason
        else:
            check_episodes(spec, cell)
            grid.cells.append(cell)
    supported = {cell.entry.label for cell in grid.cells}
    for cell, reason in grid.skips.items():
        label, imported = cell.entry.label, cell.variant.experiment.import_flags is not None
        if not supported or (label not in supported and not imported and cell.skip_reason()):
            index = list(cell.variant.entries).index(label)
            cause = f"{label} can't run on any case of this spec: {reason}"
            raise spec.error(cause, "policies", index)
    for error in unused_parameter_errors(spec, grid.cells):
        if not spec.has_stored_policies:
            raise error
        grid.warnings.append(str(error))
    return grid


def unused_parameter_errors(spec: Spec, cells: Iterable[Cell]) -> list[InputError]:
    """Return an error for each parameter that is given, but has no effect in any of the cells."""
    unused: dict[tuple[str, str], tuple[Cell, str]] = {}
    used = set()
    for cell in (cell for cell in cells if cell.entry.given):
        reasons = cell.unused_parameters()
        for key in cell.entry.given:
            if key in reasons:
                unused.setdefault((cell.entry.label, key), (cell, reasons[key]))
            else:
                used.add((cell.entry.label, key))
    errors = []
    for (label, key), (cell, reason) in unused.items():
        if (label, key) not in used:
            index = list(cell.variant.entries).index(label)
            keys = ("tune", key) if key in cell.entry.tuned else (key,)
            cause = f"`{key}` has no effect: {reason}"
            errors.append(spec.error(cause, "policies", index, *keys))
    return errors


def refuse_import_settings(spec: Spec) -> None:
    for message in unread_settings(spec.document, spec.settings, live=False):
        raise InputError(message)


def _missing_history(cell: Cell) -> str | None:
    return cell.setting.history_source.missing_traces() if cell.traces_used else None


def cells_of(spec: Spec) -> Iterator[Cell]:
    """Yield every cell, including those that will be skipped."""
    for variant in spec.variants:
        for setting in variant.settings.values():
            for traces in variant.traces:
                for entry in variant.entries.values():
                    yield Cell(variant, setting, traces, entry)


def check_episodes(spec: Spec, cell: Cell) -> None:
    first = cell.setting.history_source.first_with_traces(cell.traces_used)
    try:
        cell.setting.arrivals.check_warmup(cell.traces, first)
    except SpecError as invalid:
        raise spec.error(invalid.cause, "arrivals", *invalid.keys) from None
    check_tuning(spec, cell)


def check_solver(spec: Spec) -> None:
    """Check that the spec's solvers work, by asking for their versions."""
    versions(spec.solvers)


def check_tuning(spec: Spec, cell: Cell) -> None:
    if cell.entry.tuned and not cell.tuning_episodes:
        first = cell.setting.history_source.first_with_traces(cell.traces)
        missing = cell.setting.arrivals.missing_tuning(first)
        cause = f"{cell.entry.label} is tuned on {missing.cause}"
        raise spec.error(cause, "arrivals", *missing.keys)
