"""Build the `Study` that figures and reports are made from, given a run's tables."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import Study, dimensions_of
from rabbi_cli.results.across_instances import summary_of
from rabbi_cli.results.baseline import with_baseline
from rabbi_cli.results.migrations import upgraded
from rabbi_cli.results.run_record import RunRecord
from rabbi_cli.support.columns import DETAIL_TABLES, REPORT_TABLES, column_name
from rabbi_cli.support.formatting import natural_key

#: An axis of the sweep may have the name of one of these columns.
_COLUMNS = set(chain(*DETAIL_TABLES.values(), *REPORT_TABLES.values()))


def study_of(
    run: RunRecord,
    tables: dict[str, pd.DataFrame],
    wanted: Sequence[str],
    baseline: str | None = None,
) -> Study:
    """Return the study of the `wanted` policies, or of all policies if none is named.

    Gains are measured against `baseline` if it is given, and otherwise as they were in the run.
    """
    run, tables = _with_axes_renamed(upgraded(run), tables)
    if baseline is not None:
        run, tables = with_baseline(run, tables, baseline)
    shown = set(tables["regret"]["policy"]) & set(wanted or run["policies"])
    policies = [label for label in run["policies"] if label in shown]

    ordered = {name: pd.DataFrame() for name in (*DETAIL_TABLES, "summary")}
    for name, table in tables.items():
        ordered[name] = _in_order(table, dimensions_of(run), policies)
    if "weeks" in tables:
        ordered["weeks"] = ordered["episodes"].merge(ordered["weeks"])
    study = Study(run, policies, **ordered)

    summary = summary_of(study, tables["episodes"])
    if summary.empty:
        return study
    return replace(study, summary=_in_order(summary, study.summary_dimensions, policies))


def _with_axes_renamed(
    run: RunRecord, tables: dict[str, pd.DataFrame]
) -> tuple[RunRecord, dict[str, pd.DataFrame]]:
    """Return a run and its tables, with new names for the sweep's axes that clash with a column.

    In the files, the column is renamed to avoid such a clash. In a study, the column keeps its
    usual name and the axis gets a trailing space.
    """
    clashes = _COLUMNS.intersection(run["sweep"])
    new_names = {}
    for name in clashes:
        new_names[name] = f"{name} "
        new_names[column_name(name, run["sweep"])] = name
    tables = {name: table.rename(columns=new_names) for name, table in tables.items()}

    cells = [cell | {"sweep": _renamed(cell["sweep"], clashes)} for cell in run["cells"]]
    run = run | {"sweep": _renamed(run["sweep"], clashes), "cells": cells}
    return run, tables


def _renamed(by_axis: dict[str, Any], clashes: Collection[str]) -> dict[str, Any]:
    return {f"{axis} " if axis in clashes else axis: value for axis, value in by_axis.items()}


def _in_order(table: pd.DataFrame, dimensions: list[str], policies: list[str]) -> pd.DataFrame:
    """Return these policies' rows, in the natural order of the cases and then in theirs."""
    table = table[table["policy"].isin(policies)]
    orders = {name: sorted(table[name].unique(), key=natural_key) for name in dimensions}
    orders["policy"] = policies
    ranks = [pd.Index(values).get_indexer(table[name]) for name, values in orders.items()]
    # `lexsort` takes the main key last.
    return table.take(np.lexsort(ranks[::-1])).reset_index(drop=True)
