"""From a run's tables to the `Study` that figures and reports are made from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import MEASURES, Study, dimensions_of, groups
from rabbi_cli.results.migrations import upgraded
from rabbi_cli.results.statistics import UNKNOWN, Sampling, mean
from rabbi_cli.support.columns import DETAIL_TABLES, REPORT_TABLES, column_name
from rabbi_cli.support.formatting import natural_key

_COLUMNS = {name for own in (DETAIL_TABLES | REPORT_TABLES).values() for name in own}


def study_of(run: dict[str, Any], tables: dict[str, pd.DataFrame], wanted: Sequence[str]) -> Study:
    """With the `wanted` policies or, if none is named, all."""
    run, names = _with_axes_renamed(upgraded(run))
    present = set(tables["regret"]["policy"]) & set(wanted or run["policies"])
    policies = [label for label in run["policies"] if label in present]
    own = {name: pd.DataFrame() for name in DETAIL_TABLES} | {
        name: _in_order(table.rename(columns=names), dimensions_of(run), policies)
        for name, table in tables.items()
    }
    if "weeks" in tables:
        own["weeks"] = own["episodes"].merge(own["weeks"])
    return Study(run, policies, summary=_across_instances(own["regret"], run, policies), **own)


def _with_axes_renamed(run: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """In the files a column gives way to an axis of its name, and in a study the axis does.

    Also returns the tables' new names for their columns.
    """
    clashes = _COLUMNS & run["sweep"].keys()

    def renamed(sweep: dict[str, Any]) -> dict[str, Any]:
        return {axis + " " * (axis in clashes): own for axis, own in sweep.items()}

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


def _across_instances(
    regret: pd.DataFrame, run: dict[str, Any], policies: list[str]
) -> pd.DataFrame:
    """The instance is the unit of each interval. One with a hindsight of 0 doesn't count."""
    if regret["instance"].nunique() < 2 or regret["ratio"].isna().all():
        return pd.DataFrame()
    _, *others = dimensions = dimensions_of(run)
    wins = regret["regret"] == regret.groupby(dimensions)["regret"].transform("min")
    rows = []
    for place, cells in groups(regret.dropna(subset="ratio"), [*others, "policy"]):
        row = place | {"instances": len(cells), "wins": int(wins[cells.index].sum())}
        for name in MEASURES:
            values = cells[name].dropna().to_numpy(float)
            estimate = mean(values, Sampling(run["confidence"])) if len(values) else UNKNOWN
            row |= dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))
        rows.append(row | {"horizon": cells["horizon"].mean()})
    return _in_order(pd.DataFrame(rows), others, policies)
