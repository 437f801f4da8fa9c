"""A result folder's tables, cut to the policies that a report shows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import pandas as pd

from rabbi_cli.support.columns import CALENDAR_TABLES, column_name
from rabbi_cli.support.formatting import format_value

_SYMBOLS = {"scale": "k", "traces": "K"}


class Tables(Protocol):
    """What is needed of `Results`."""

    @property
    def run(self) -> dict[str, Any]: ...

    @property
    def regret(self) -> pd.DataFrame: ...

    @property
    def episodes(self) -> pd.DataFrame: ...

    @property
    def weeks(self) -> pd.DataFrame | None: ...

    @property
    def occupancy(self) -> pd.DataFrame | None: ...


@dataclass(frozen=True)
class Study:
    run: dict[str, Any]
    regret: pd.DataFrame
    episodes: pd.DataFrame
    policies: list[str]  #: in the spec's order
    #: Empty but for calendars. `weeks` has the columns of `episodes` too.
    weeks: pd.DataFrame
    occupancy: pd.DataFrame

    @classmethod
    def of(cls, results: Tables, wanted: Sequence[str]) -> "Study":
        results = _with_axes_renamed(results)
        present = set(results.regret["policy"]) & set(wanted or results.run["policies"])
        tables = (results.regret, results.episodes)
        regret, episodes = (table[table["policy"].isin(present)] for table in tables)
        policies = [label for label in results.run["policies"] if label in present]
        weeks = occupancy = pd.DataFrame()
        if results.weeks is not None and results.occupancy is not None:
            weeks = episodes.merge(results.weeks)
            occupancy = results.occupancy[results.occupancy["policy"].isin(present)]
        return cls(results.run, regret, episodes, policies, weeks, occupancy)

    @property
    def unit(self) -> str:
        """What a calendar's use is counted in."""
        units = dict.fromkeys(cell["unit"] for cell in self.run["cells"] if "unit" in cell)
        return " or ".join(units)

    @property
    def dimensions(self) -> list[str]:
        """The columns that, with the policy, tell cells apart."""
        return ["instance", *self.run["sweep"], "scale", "traces"]

    @property
    def varying(self) -> list[str]:
        return [name for name in self.dimensions if self.regret[name].nunique() > 1]

    @cached_property
    def baselines(self) -> list[str]:
        """More than one where a sweep changes the baseline."""
        return list(dict.fromkeys(self._baselines.values()))

    @property
    def baseline(self) -> str:
        """What gains are measured from, for a heading that covers all rows."""
        return self.baselines[0] if len(self.baselines) == 1 else "the baseline"

    def baseline_of(self, row: Mapping[str, Any]) -> str:
        return self._baselines[self._variant(row["instance"], row)]

    @cached_property
    def _baselines(self) -> dict[tuple[str, ...], str]:
        return {
            self._variant(cell["instance"], cell["sweep"]): cell["baseline"]
            for cell in self.run["cells"]
        }

    def _variant(self, instance: str, point: Mapping[str, Any]) -> tuple[str, ...]:
        values = (
            format_value(point[axis] if kind == "text" else float(point[axis]))
            for axis, kind in self.run["sweep"].items()
        )
        return instance, *values

    @property
    def texts(self) -> list[str]:
        """The user's own names and labels that a figure may show."""
        episodes = self.episodes["episode"].unique() if self.run["log"] else ()
        pools = self.occupancy["resource"].unique() if len(self.occupancy) else ()
        return [*self.headings, *self.baselines, *episodes, *pools]

    @property
    def headings(self) -> list[str]:
        """The policies, and the names and values of what varies."""
        values = (
            format_value(value) for name in self.varying for value in self.regret[name].unique()
        )
        return [*self.policies, *self.varying, *values]

    @property
    def confidence(self) -> float:
        return self.run["confidence"]

    @property
    def level(self) -> str:
        return f"{100 * self.confidence:g}%"


@dataclass(frozen=True)
class _Renamed:
    run: dict[str, Any]
    regret: pd.DataFrame
    episodes: pd.DataFrame
    weeks: pd.DataFrame
    occupancy: pd.DataFrame


def _with_axes_renamed(results: Tables) -> Tables:
    """In the files a calendar's column gives way to an axis of its name, and here the axis does.

    The axis gains a space at its end, which no reader sees.
    """
    run, columns = results.run, {name for own in CALENDAR_TABLES.values() for name in own}
    if not run.get("calendar") or not (clashes := columns & run["sweep"].keys()):
        return results
    names = {axis: f"{axis} " for axis in clashes} | {column_name(c, run): c for c in clashes}

    def renamed(sweep: dict[str, Any]) -> dict[str, Any]:
        return {names[axis] if axis in clashes else axis: own for axis, own in sweep.items()}

    cells = [cell | {"sweep": renamed(cell["sweep"])} for cell in run["cells"]]
    tables: list[Any] = [results.regret, results.episodes, results.weeks, results.occupancy]
    run = run | {"sweep": renamed(run["sweep"]), "cells": cells}
    return _Renamed(run, *(table.rename(columns=names) for table in tables))


def groups(table: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """In the table's order. With nothing to group by, the table is the one group."""
    if by:
        for values, rows in table.groupby(list(by), sort=False):
            yield dict(zip(by, values, strict=True)), rows
    elif len(table):
        yield {}, table


def symbol(dimension: str) -> str:
    return _SYMBOLS.get(dimension, dimension)


def caption(place: dict[str, Any]) -> str:
    """Such as `rooms, k = 2, K = inf`."""
    return ", ".join(
        value
        if name in ("instance", "policy", "resource")
        else f"{symbol(name)} = {format_value(value)}"
        for name, value in place.items()
    )
