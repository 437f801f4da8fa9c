"""The result tables, from the cells that have finished."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from rabbi_cli.results.plain_tables import ColumnTable, table_of, table_of_rows
from rabbi_cli.results.statistics import UNKNOWN, Sampling, mean, ratio
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.columns import (
    CELL_COLUMNS,
    DETAIL_TABLES,
    EPISODE_COLUMNS,
    REGRET_COLUMNS,
    TEXTS,
    column_name,
)
from rabbi_cli.support.tolerances import MIN_REWARD

#: Later digits depend on the order of a sum, or on a solver's path.
_STABLE_DIGITS = 12


@dataclass(frozen=True)
class CellKey:
    instance: str
    point: tuple[int | float | str, ...]  #: a value for each axis of the sweep
    scale: int
    horizon: int
    traces: float
    policy: str

    def order(self) -> tuple[object, ...]:
        point = tuple((isinstance(value, str), value) for value in self.point)
        return self.instance, point, self.scale, self.traces, self.policy

    def columns(self) -> tuple[object, ...]:
        return self.instance, self.scale, self.horizon, self.traces, self.policy


@dataclass(frozen=True)
class CellResult:
    key: CellKey
    baseline: str
    tuned: str
    fluid: float
    episodes: Sequence[int | str]
    requests: Ints
    served: Ints
    reward: Floats
    hindsight: Floats
    regret: Floats
    #: The cell's rows of the detail tables, by table name and then by column.
    details: dict[str, dict[str, Any]]


def significant(values: Floats) -> Floats:
    return np.array([float(f"{value:.{_STABLE_DIGITS}g}") for value in values.tolist()])


def difference(first: Floats, second: Floats) -> Floats:
    """Return first − second, to the precision of `significant`: 0.3 − (0.1 + 0.2) is 0."""
    size = np.maximum(np.maximum(np.abs(first), np.abs(second)), MIN_REWARD)
    grain = 10.0 ** (np.floor(np.log10(size)) + 1 - _STABLE_DIGITS)
    grains = np.rint((first - second) / grain)
    return np.where(np.abs(grains) > 1, grains, 0) * grain


def episodes_table(results: Sequence[CellResult], run: dict[str, Any]) -> ColumnTable:
    names = EPISODE_COLUMNS[len(CELL_COLUMNS) + 1 :]
    parts = [{"episode": r.episodes} | {name: getattr(r, name) for name in names} for r in results]
    return _long_table(results, parts, EPISODE_COLUMNS, run)


def detail_tables(results: Sequence[CellResult], run: dict[str, Any]) -> dict[str, ColumnTable]:
    """Return the detail tables. All the cells of a run have rows in the same ones."""
    return {
        name: _long_table(results, [r.details[name] for r in results], DETAIL_TABLES[name], run)
        for name in (results[0].details if results else ())
    }


def _long_table(
    results: Sequence[CellResult],
    parts: Sequence[dict[str, Any]],
    names: Sequence[str],
    run: dict[str, Any],
) -> ColumnTable:
    """Concatenate the cells' rows in `parts`, with the cell's key repeated on each row."""
    order = sorted(range(len(results)), key=lambda index: results[index].key.order())
    value_names, texts = names[len(CELL_COLUMNS) :], text_columns(run)
    counts = np.array([len(parts[index][value_names[0]]) for index in order], np.int64)
    keys = [(*results[index].key.columns(), *results[index].key.point) for index in order]
    cells = table_of_rows([*CELL_COLUMNS, *run["sweep"]], keys, texts)
    columns = {}
    for name in value_names:
        values = [parts[index][name] for index in order]
        columns[column_name(name, run)] = (
            list(chain(*values)) if name in ("episode", *TEXTS) else np.concatenate(values or [[]])
        )
    table = {name: cells[name].repeat(counts) for name in cells} | dict(table_of(columns, texts))
    return {name: table[name] for name in (*CELL_COLUMNS, *columns, *run["sweep"])}


def regret_table(results: Sequence[CellResult], run: dict[str, Any]) -> ColumnTable:
    rewards = {result.key.order(): result.reward for result in results}
    rows, sampling = [], Sampling.of(run)
    for result in _sorted(results):
        baseline = rewards.get((*result.key.order()[:-1], result.baseline))
        gains = None if baseline is None else difference(result.reward, baseline)
        rows.append(
            (
                *result.key.columns(),
                len(result.episodes),
                *mean(result.reward, sampling),
                float(result.hindsight.mean()),
                *mean(result.regret, sampling),
                *ratio(result.reward, result.hindsight, sampling),
                *(UNKNOWN if gains is None else mean(gains, sampling)),
                result.fluid,
                result.tuned,
                *result.key.point,
            )
        )
    return table_of_rows([*REGRET_COLUMNS, *run["sweep"]], rows, text_columns(run))


def text_columns(run: dict[str, Any]) -> set[str]:
    """Return the names of the columns, in any of the run's tables, that hold text."""
    axes = {axis for axis, kind in run["sweep"].items() if kind == "text"}
    return {
        "instance",
        "policy",
        "tuned",
        *axes,
        *["episode"] * run["log"],
        *(column_name(name, run) for name in TEXTS),
    }


def _sorted(results: Sequence[CellResult]) -> list[CellResult]:
    return sorted(results, key=lambda result: result.key.order())
