"""Assemble a run's tables and its record from the finished work."""

import json
import math
import platform
from collections.abc import Iterable
from typing import Any

from rabbi_cli.experiment.load import Spec
from rabbi_cli.results.results import Results
from rabbi_cli.results.run_record import (
    ADDED_STOCK,
    FORMAT,
    RANDOM_OUTCOMES,
    SPLIT_REQUESTS,
    PrecisionRecord,
    RunRecord,
)
from rabbi_cli.results.tables import detail_tables, episodes_table, regret_table
from rabbi_cli.runner.grid import Case, Cell, Grid
from rabbi_cli.runner.hashing import versions
from rabbi_cli.runner.precision import Width, rounded_up
from rabbi_cli.runner.workload import Workload
from rabbi_cli.support.formatting import format_number, rounded
from rabbi_cli.support.version import __version__


def collect_results(spec: Spec, grid: Grid, workload: Workload) -> Results:
    """Return the tables of the cells that have finished, and the record of the run."""
    cells = workload.finished()
    results = [workload.result(cell) for cell in cells]
    has_weeks = any("weeks" in result.details for result in results)
    run = _run_record(spec, grid, workload, cells, has_weeks)
    details = detail_tables(results, run)
    run["rows"] = {name: len(table) for name, table in details.items()}
    return Results(
        # This gives the record the same types as when it is read back from its file.
        run=json.loads(json.dumps(run)),
        episodes=episodes_table(results, run),
        regret=regret_table(results, run),
        spec_yaml=spec.as_yaml(),
        folder=workload.store.folder,
        **details,
    )


def _run_record(
    spec: Spec, grid: Grid, workload: Workload, finished: list[Cell], has_weeks: bool
) -> RunRecord:
    experiment = spec.variants[0].experiment
    own_versions = {"rabbi": __version__, "python": platform.python_version()}
    run: RunRecord = {
        "format": FORMAT,
        "name": spec.name,
        "description": experiment.description,
        "complete": len(finished) == len(grid.cells),
        "planned_cells": len(grid.cells),
        "versions": own_versions | versions(grid.solvers),
        "solver": _one_or_list(grid.solvers),
        "benchmark": _one_or_list(variant.experiment.benchmark for variant in spec.variants),
        "baseline": _one_or_list(variant.baseline for variant in spec.variants),
        "confidence": experiment.confidence,
        "policies": list(dict.fromkeys(cell.entry.label for cell in grid.cells)),
        "log": any(variant.source.is_log for variant in spec.variants),
    }
    if has_weeks:
        run["calendar"] = True
    run["sweep"] = {axis: _kind_of_axis(spec, axis) for axis in spec.axes}
    run["inputs"] = spec.inputs
    run["cells"] = _cell_records(finished, workload)
    run["skips"] = [_cell_key(cell) | {"reason": reason} for cell, reason in grid.skips.items()]
    return run


def _one_or_list(names: Iterable[str]) -> str | list[str]:
    distinct = list(dict.fromkeys(names))
    return distinct if len(distinct) > 1 else distinct[0]


def _kind_of_axis(spec: Spec, axis: str) -> str:
    has_text = any(isinstance(variant.point.get(axis), str) for variant in spec.variants)
    return "text" if has_text else "number"


def _cell_records(cells: list[Cell], workload: Workload) -> list[dict[str, Any]]:
    cases = {cell.case for cell in cells}
    upper_bound_of = {case: _upper_bound(case, workload) for case in cases}
    records = []
    for cell in cells:
        summary = cell.setting.summary
        record = _cell_key(cell) | {
            "solver": cell.policy_solver,
            "benchmark_solver": summary.benchmark_solver,
            "benchmark": cell.setting.benchmark,
            "baseline": cell.variant.baseline,
            "upper_bound": upper_bound_of[cell.case],
            "seconds": round(workload.seconds_taken(cell), 4),
        }
        if summary.length_unit:
            record["unit"] = summary.length_unit
        if cell.entry.tuned:
            record["tuning"] = _tuning_record(cell, workload)
        looks = workload.looks[cell.case]
        if looks.rule is not None:
            width = looks.widths[cell.entry.label]
            record["precision"] = _precision_record(looks.rule.precision, looks.looked_at, width)
        records.append(record)
    return records


def _cell_key(cell: Cell) -> dict[str, Any]:
    # JSON has no number for infinity.
    traces = cell.traces if isinstance(cell.traces, int) else format_number(cell.traces)
    return {
        "instance": cell.variant.instance,
        "scale": cell.setting.scale,
        "traces": traces,
        "policy": cell.entry.label,
        "sweep": cell.variant.point,
    }


def _upper_bound(case: Case, workload: Workload) -> str | None:
    """Return the reason, if any, why a case's benchmark is only an upper bound."""
    problem = case.setting.problem
    if not problem.dynamics.certain:
        return RANDOM_OUTCOMES
    if problem.adds_stock:
        return ADDED_STOCK
    return SPLIT_REQUESTS if workload.splits_requests(case) else None


def _precision_record(target: float, episodes: int, width: Width) -> PrecisionRecord:
    # JSON has no number for infinity.
    has_estimate = not width.is_precise and math.isfinite(width.episodes_needed)
    return {
        "target": target,
        "episodes": episodes,
        "share": rounded(width.share) if math.isfinite(width.share) else None,
        "reached": width.is_precise,
        "episodes_needed": rounded_up(width.episodes_needed) if has_estimate else None,
    }


def _tuning_record(cell: Cell, workload: Workload) -> dict[str, Any]:
    rewards = workload.tuning_rewards(cell)
    chosen = workload.choice(cell)
    assert chosen is not None
    edges = [edge._asdict() for edge in cell.entry.edges(chosen, rewards)]
    return {"rewards": rewards, "chosen": chosen, "edges": edges}
