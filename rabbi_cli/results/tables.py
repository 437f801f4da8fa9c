"""The result tables, made from the cells that have finished."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from rabbi_cli.results.cell_result import CellResult, difference
from rabbi_cli.results.csv_tables import table_of, table_of_rows
from rabbi_cli.results.run_record import RunRecord
from rabbi_cli.results.statistics import UNKNOWN, Sampling, mean, ratio
from rabbi_cli.support.columns import (
    CELL_COLUMNS,
    DETAIL_TABLES,
    EPISODE_COLUMNS,
    REGRET_COLUMNS,
    TEXTS,
    column_name,
)


def episodes_table(cells: Sequence[CellResult], run: RunRecord) -> pd.DataFrame:
    """Return the table of episodes.csv, which has a row for each cell and episode."""
    cells = _in_order(cells)
    parts = [_episode_rows(cell) for cell in cells]
    return _stacked(cells, parts, EPISODE_COLUMNS, run)


def regret_table(cells: Sequence[CellResult], run: RunRecord) -> pd.DataFrame:
    """Return the table of regret.csv, which has each cell's means with their intervals."""
    sampling = Sampling.of(run)
    by_key = {cell.key.order(): cell for cell in cells}
    rows = []
    for cell in _in_order(cells):
        baseline_key = replace(cell.key, policy=cell.baseline)
        baseline = by_key.get(baseline_key.order())
        rows.append(_regret_row(cell, baseline, sampling))
    return table_of_rows([*REGRET_COLUMNS, *run["sweep"]], rows, text_columns(run))


def detail_tables(cells: Sequence[CellResult], run: RunRecord) -> dict[str, pd.DataFrame]:
    """Return the detail tables by name. All the cells of a run have rows in the same ones."""
    if not cells:
        return {}
    cells = _in_order(cells)
    tables = {}
    for name in cells[0].details:
        parts = [cell.details[name] for cell in cells]
        tables[name] = _stacked(cells, parts, DETAIL_TABLES[name], run)
    return tables


def text_columns(run: RunRecord) -> set[str]:
    """Return the names of the columns, in any of the run's tables, that hold text."""
    names = {"instance", "policy", "tuned"}
    names.update(column_name(name, run["sweep"]) for name in TEXTS)
    names.update(axis for axis, kind in run["sweep"].items() if kind == "text")
    if run["log"]:
        names.add("episode")
    return names


def _in_order(cells: Sequence[CellResult]) -> list[CellResult]:
    return sorted(cells, key=lambda cell: cell.key.order())


def _episode_rows(cell: CellResult) -> dict[str, Any]:
    return {
        "episode": cell.episodes,
        "requests": cell.requests,
        "served": cell.served,
        "reward": cell.reward,
        "hindsight": cell.hindsight,
        "regret": cell.regret,
    }


def _regret_row(cell: CellResult, baseline: CellResult | None, sampling: Sampling) -> list[object]:
    """Return a cell's values of `REGRET_COLUMNS`, followed by those of the sweep's axes."""
    gain = UNKNOWN
    if baseline is not None:
        gain = mean(difference(cell.reward, baseline.reward), sampling)
    return [
        *cell.key.columns(),
        len(cell.episodes),
        *mean(cell.reward, sampling),
        float(cell.hindsight.mean()),
        *mean(cell.regret, sampling),
        *ratio(cell.reward, cell.hindsight, sampling),
        *gain,
        cell.fluid,
        cell.tuned,
        *cell.key.point,
    ]


def _stacked(
    cells: Sequence[CellResult],
    parts: Sequence[dict[str, Any]],
    columns: Sequence[str],
    run: RunRecord,
) -> pd.DataFrame:
    """Put the cells' rows below each other, with each cell's key repeated on all of its rows.

    `parts` has each cell's values of the `columns` that aren't part of its key.
    """
    axes = list(run["sweep"])
    texts = text_columns(run)
    names = [name for name in columns if name not in CELL_COLUMNS]

    values: dict[str, Any] = {}
    for name in names:
        pieces = [part[name] for part in parts]
        if name in ("episode", *TEXTS) or not pieces:
            values[column_name(name, axes)] = list(chain.from_iterable(pieces))
        else:
            values[column_name(name, axes)] = np.concatenate(pieces)

    key_rows = [(*cell.key.columns(), *cell.key.point) for cell in cells]
    keys = table_of_rows([*CELL_COLUMNS, *axes], key_rows, texts)
    row_counts = [len(part[names[0]]) for part in parts]
    repeated_keys = keys.take(keys.index.repeat(row_counts)).reset_index(drop=True)

    table = pd.concat([repeated_keys, table_of(values, texts)], axis="columns")
    return table[[*CELL_COLUMNS, *values, *axes]]
