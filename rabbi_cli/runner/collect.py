"""Assemble the contents of a result folder from the finished work."""

import json
import platform
from collections.abc import Iterable
from typing import Any

from rabbi_cli.experiment.load import Spec
from rabbi_cli.results.contents import FolderContents
from rabbi_cli.results.folder import FORMAT
from rabbi_cli.results.tables import detail_tables, episodes_table, regret_table
from rabbi_cli.results.upper_bounds import ADDED_STOCK, RANDOM_OUTCOMES, SPLIT_REQUESTS
from rabbi_cli.runner.grid import Cell, Grid
from rabbi_cli.runner.hashing import versions
from rabbi_cli.runner.workload import Workload
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.formatting import format_number
from rabbi_cli.support.version import __version__


def collect_results(spec: Spec, grid: Grid, workload: Workload) -> FolderContents:
    """The tables of the cells that have finished, and the record of the run."""
    cells, experiment = workload.finished(), spec.variants[0].experiment
    results = [workload.result(cell) for cell in cells]
    text_axes = {a for v in spec.variants for a, value in v.point.items() if isinstance(value, str)}
    episodes = {cell.setting: cell.variant.episodes for cell in cells}
    bounds = {setting: _upper_bound(setting, span, workload) for setting, span in episodes.items()}
    record: dict[str, Any] = {
        "format": FORMAT,
        "name": spec.name,
        "description": experiment.description,
        "complete": len(cells) == len(grid.cells),
        "planned_cells": len(grid.cells),
        "versions": {"rabbi": __version__, "python": platform.python_version()}
        | versions(grid.solvers),
        "solver": _one_or_list(grid.solvers),
        "benchmark": _one_or_list(variant.experiment.benchmark for variant in spec.variants),
        "baseline": _one_or_list(variant.baseline for variant in spec.variants),
        "confidence": experiment.confidence,
        "policies": list(dict.fromkeys(cell.entry.label for cell in grid.cells)),
        "log": any(variant.source.is_log for variant in spec.variants),
        **({"calendar": True} if any("weeks" in result.details for result in results) else {}),
        "sweep": {axis: "text" if axis in text_axes else "number" for axis in spec.axes},
        "inputs": spec.inputs,
        "cells": [
            _cell_fields(cell)
            | _methods(cell)
            | {"upper_bound": bounds[cell.setting]}
            | {"seconds": round(workload.seconds_taken(cell), 4)}
            | ({"unit": unit} if (unit := cell.setting.summary.length_unit) else {})
            | ({"tuning": _tuning(cell, workload)} if cell.entry.tuned else {})
            for cell in cells
        ],
        "skips": [_cell_fields(cell) | {"reason": reason} for cell, reason in grid.skips.items()],
    }
    tables = {"episodes": episodes_table(results, record), "regret": regret_table(results, record)}
    details = detail_tables(results, record)
    record["rows"] = {name: len(table["policy"]) for name, table in details.items()}
    run, folder = json.loads(json.dumps(record)), workload.store.folder
    return FolderContents(run, tables | details, spec.as_yaml(), folder)


def _tuning(cell: Cell, workload: Workload) -> dict[str, Any]:
    rewards, chosen = workload.tuning_rewards(cell), workload.choice(cell)
    assert chosen is not None
    edges = [edge._asdict() for edge in cell.entry.edges(chosen, rewards)]
    return {"rewards": rewards, "chosen": chosen, "edges": edges}


def _methods(cell: Cell) -> dict[str, str]:
    return {
        "solver": cell.policy_solver,
        "benchmark_solver": cell.setting.summary.benchmark_solver,
        "benchmark": cell.setting.benchmark,
        "baseline": cell.variant.baseline,
    }


def _one_or_list(names: Iterable[str]) -> str | list[str]:
    distinct = list(dict.fromkeys(names))
    return distinct if len(distinct) > 1 else distinct[0]


def _upper_bound(setting: Setting, episodes: range, workload: Workload) -> str | None:
    """Return the reason, if any, why the benchmark of these episodes is only an upper bound."""
    if not setting.problem.dynamics.certain:
        return RANDOM_OUTCOMES
    if setting.problem.adds_stock:
        return ADDED_STOCK
    return SPLIT_REQUESTS if workload.splits_requests(setting, episodes) else None


def _cell_fields(cell: Cell) -> dict[str, Any]:
    traces = cell.traces if isinstance(cell.traces, int) else format_number(cell.traces)
    return {
        "instance": cell.variant.instance,
        "scale": cell.setting.scale,
        "traces": traces,
        "policy": cell.entry.label,
        "sweep": cell.variant.point,
    }
