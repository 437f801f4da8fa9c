"""A result folder's tables, cut to the policies that a report shows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import pandas as pd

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


@dataclass(frozen=True)
class Study:
    run: dict[str, Any]
    regret: pd.DataFrame
    episodes: pd.DataFrame
    policies: list[str]  #: in the spec's order

    @classmethod
    def of(cls, results: Tables, wanted: Sequence[str]) -> "Study":
        present = set(results.regret["policy"]) & set(wanted or results.run["policies"])
        tables = (results.regret, results.episodes)
        regret, episodes = (table[table["policy"].isin(present)] for table in tables)
        policies = [label for label in results.run["policies"] if label in present]
        return cls(results.run, regret, episodes, policies)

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
        return [*self.headings, *self.baselines, *episodes]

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
        value if name == "instance" else f"{symbol(name)} = {format_value(value)}"
        for name, value in place.items()
    )
