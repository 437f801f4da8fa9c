"""Build the `Study` that figures and reports are made from, given a run's tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import Study, dimensions_of
from rabbi_cli.results.migrations import upgraded
from rabbi_cli.results.summary import summary_of
from rabbi_cli.support.columns import DETAIL_TABLES, REPORT_TABLES, column_name
from rabbi_cli.support.formatting import natural_key

_COLUMNS = {name for names in (DETAIL_TABLES | REPORT_TABLES).values() for name in names}


def study_of(run: dict[str, Any], tables: dict[str, pd.DataFrame], wanted: Sequence[str]) -> Study:
    """Return the study of the `wanted` policies, or of all policies if none is named."""
    run, names = _with_axes_renamed(upgraded(run))
    present = set(tables["regret"]["policy"]) & set(wanted or run["policies"])
    policies = [label for label in run["policies"] if label in present]
    tables = {name: table.rename(columns=names) for name, table in tables.items()}
    frames = {name: pd.DataFrame() for name in (*DETAIL_TABLES, "summary")} | {
        name: _in_order(table, dimensions_of(run), policies) for name, table in tables.items()
    }
    if "weeks" in tables:
        frames["weeks"] = frames["episodes"].merge(frames["weeks"])
    study = Study(run, policies, **frames)
    if (summary := summary_of(study, tables["episodes"])).empty:
        return study
    return replace(study, summary=_in_order(summary, study.summary_dimensions, policies))


def _with_axes_renamed(run: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Rename the sweep axes that clash with a column. Return the run and the columns' new names.

    In the files, the column is renamed to avoid such a clash. In a study, the column keeps its
    usual name and the axis gets a trailing space.
    """
    clashes = _COLUMNS & run["sweep"].keys()

    def renamed(sweep: dict[str, Any]) -> dict[str, Any]:
        return {f"{axis} " if axis in clashes else axis: value for axis, value in sweep.items()}

    names = {axis: f"{axis} " for axis in clashes} | {column_name(c, run): c for c in clashes}
    cells = [cell | {"sweep": renamed(cell["sweep"])} for cell in run["cells"]]
    return run | {"sweep": renamed(run["sweep"]), "cells": cells}, names


def _in_order(table: pd.DataFrame, dimensions: list[str], policies: list[str]) -> pd.DataFrame:
    table = table[table["policy"].isin(policies)]
    orders = {name: sorted(table[name].unique(), key=natural_key) for name in dimensions}
    ranks = [
        pd.Index(values).get_indexer(table[name])
        for name, values in (orders | {"policy": policies}).items()
    ]
    return table.take(np.lexsort(ranks[::-1])).reset_index(drop=True)
