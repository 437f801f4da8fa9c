"""One cell of a spec, picked out and tuned, for a replay or for live use."""

import logging
from collections.abc import Iterable

from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.policy_entries import label_for
from rabbi_cli.experiment.schema import trace_count
from rabbi_cli.policies.base import PolicySpec
from rabbi_cli.runner.failures import run_error
from rabbi_cli.runner.grid import Cell, check_tuning
from rabbi_cli.runner.run import check_solver
from rabbi_cli.runner.tasks import execute
from rabbi_cli.runner.workload import Workload
from rabbi_cli.support.errors import Failure, InputError, unknown


def pick_cell(
    spec: Spec,
    policy: str | None,
    instance: str | None = None,
    scale: int | None = None,
    traces: float | str | None = None,
) -> Cell:
    """What isn't named is the spec's only one, its smallest scale or its largest K."""
    instance = _one(spec, "instance", instance, (variant.instance for variant in spec.variants))
    variant, *others = (variant for variant in spec.variants if variant.instance == instance)
    if others:
        flags = " ".join(f"--set {axis}=VALUE" for axis in spec.axes)
        raise InputError(f"{spec.source}: it has a sweep; choose one point of it with {flags}")
    label = _one(spec, "policy", policy and label_for(policy, variant.entries), variant.entries)
    if scale is not None and scale not in variant.settings:
        raise InputError(f"{spec.source}: {unknown('scale', scale, map(str, variant.settings))}")
    try:
        depth = variant.traces[-1] if traces is None else trace_count(traces)
    except ValueError as error:
        raise InputError(f"--traces: {error}") from None
    cell = Cell(
        variant, variant.settings[scale or min(variant.settings)], depth, variant.entries[label]
    )
    if reason := cell.skip_reason():
        raise InputError(f"{spec.source}: {label} can't serve {cell.place}: {reason}")
    if caveat := cell.caveat():
        logging.getLogger("rabbi").warning(f"warning: {label} doesn't suit {cell.place}: {caveat}.")
    check_tuning(spec, cell)
    check_solver(spec)
    return cell


def tuned_policy(spec: Spec, cell: Cell) -> PolicySpec:
    """The candidate that `run` would choose."""
    workload = Workload([cell])
    for task in workload.tuning(cell):
        if isinstance(answer := execute(task), Failure):
            raise run_error(spec, cell, task, answer)
        workload.done[task.key] = answer
    return cell.entry.candidates[workload.choice(cell) or ""]


def _one(spec: Spec, what: str, given: str | None, known: Iterable[str]) -> str:
    names = list(dict.fromkeys(known))
    if given is None and len(names) > 1:
        raise InputError(f"{spec.source}: choose one with --{what}: {'; '.join(names)}")
    if given is not None and given not in names:
        raise InputError(f"{spec.source}: {unknown(what, given, names)}")
    return given or names[0]
