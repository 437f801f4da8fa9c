"""Select and tune one cell of a spec, for a replay, live use or Gymnasium."""

from collections.abc import Iterable
from typing import NamedTuple

from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.policy_entries import label_for
from rabbi_cli.experiment.schema import trace_count
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.results.store import Store
from rabbi_cli.runner.executors.inline import InlineExecutor
from rabbi_cli.runner.grid import (
    Case,
    Cell,
    cells_of,
    check_solver,
    check_tuning,
    unused_parameter_errors,
)
from rabbi_cli.runner.scheduler import Scheduler
from rabbi_cli.runner.workload import Workload
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.errors import InputError, SpecError, unknown
from rabbi_cli.support.log import warn


class Selection(NamedTuple):
    """The case to use. The defaults are the spec's only instance, smallest scale and largest K."""

    instance: str | None = None
    scale: int | None = None
    traces: float | str | None = None


def pick_setting(spec: Spec, selection: Selection) -> Case:
    """Return the case that a user has selected. Raise InputError if that isn't exactly one."""
    variant = _pick_variant(spec, selection.instance)

    scale = min(variant.settings) if selection.scale is None else selection.scale
    if scale not in variant.settings:
        raise InputError(f"{spec.source}: {unknown('scale', scale, map(str, variant.settings))}")

    try:
        traces = variant.traces[-1] if selection.traces is None else trace_count(selection.traces)
        variant.source.check_traces(traces)
    except (ValueError, SpecError) as error:
        raise InputError(f"--traces: {error}") from None

    check_solver(spec)
    return Case(variant, variant.settings[scale], traces)


def pick_policy(
    spec: Spec, policy: str | None, variant: Variant, setting: Setting, traces: float
) -> Cell:
    """Return a policy's cell in a case from `pick_setting`. Raise InputError if it can't run."""
    if policy:
        policy = label_for(policy, variant.entries)
    label = _choose_name(spec, "policy", policy, variant.entries)
    cell = Cell(variant, setting, traces, variant.entries[label])
    reason = cell.skip_reason()
    if reason:
        raise InputError(f"{spec.source}: {label} doesn't support {cell.case}: {reason}")
    check_tuning(spec, cell)
    return cell


def pick_cell(spec: Spec, policy: str | None, selection: Selection) -> Cell:
    """Return the cell that a user has selected. Raise InputError unless `run` would run it."""
    cell = pick_policy(spec, policy, *pick_setting(spec, selection))
    check_suitable(spec, cell, only_warn=spec.has_stored_policies)
    return cell


def check_suitable(spec: Spec, cell: Cell, only_warn: bool) -> None:
    """Refuse a policy that a run would skip for its caveat, or whose parameter has no effect.

    A parameter that has an effect in another of the spec's cells is allowed. `only_warn` is for
    stored results and journals, which must open with the policy that they were made with.
    """
    label = cell.entry.label
    errors = []
    caveat = cell.caveat()
    if caveat:
        errors.append(InputError(f"{spec.source}: {label} doesn't suit {cell.case}: {caveat}"))
    if not spec.narrowed:
        others = (other for other in cells_of(spec) if other.entry.label == label)
        errors += unused_parameter_errors(spec, [cell, *others])
    for error in errors:
        if not only_warn:
            raise error
        warn(f"{error}.")


def tuned_policy(spec: Spec, cell: Cell) -> PolicySpec:
    """Tune a cell's policy in this process, and return the candidate that `run` would choose."""
    workload = Workload([cell], Store(None))
    scheduler = Scheduler(workload.missing(only_tuning=True), InlineExecutor())
    for task, result in scheduler.results():
        workload.record(spec, task, result)
    return cell.entry.candidates[workload.choice(cell) or ""]


def _pick_variant(spec: Spec, instance: str | None) -> Variant:
    names = [variant.instance for variant in spec.variants]
    name = _choose_name(spec, "instance", instance, names)
    points = [variant for variant in spec.variants if variant.instance == name]
    if len(points) > 1:
        flags = " ".join(f"--set {axis}=VALUE" for axis in spec.axes)
        raise InputError(f"{spec.source}: the spec has a sweep; choose one point with {flags}")
    return points[0]


def _choose_name(spec: Spec, what: str, given: str | None, known: Iterable[str]) -> str:
    """Return the given name if it is known, or the only known name if none is given."""
    names = list(dict.fromkeys(known))
    if given is None and len(names) > 1:
        raise InputError(f"{spec.source}: choose one with --{what}: {'; '.join(names)}")
    if given is not None and given not in names:
        raise InputError(f"{spec.source}: {unknown(what, given, names)}")
    return given or names[0]
