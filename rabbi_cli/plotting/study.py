"""A run's tables, restricted to the policies that are shown."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from rabbi_cli.support.formatting import format_value

#: The columns of `regret` that can be plotted, each of which has a confidence interval.
MEASURES = ("regret", "ratio", "reward", "gain")
#: This many instances or more are treated as a sample and summarized. Fewer are shown one by one.
_MANY_INSTANCES = 5
#: The dimensions that the field has a letter for.
_SYMBOLS = {"scale": "k", "traces": "K", "horizon": "T"}
#: The columns whose values are names, which a caption can give without saying what they name.
_NAMED = ("instance", "policy", "resource")

#: A hyphen that starts a number or its exponent. One within a name or a date doesn't match.
_MINUS = re.compile(r"(?<![\w)\]-])-(?=\.?\d|inf\b)|(?<=\de)-(?=\d\d\b)")

#: A relative tolerance far above the rounding error of the tables, which have 10 digits.
_ROUNDING_TOLERANCE = 1e-7


class Group(NamedTuple):
    """The rows of a table that have the same values in some columns."""

    key: dict[str, Any]  #: those values, by column
    rows: pd.DataFrame


@dataclass(frozen=True)
class Study:
    """A run's tables. A case has one value for each dimension, and one cell for each policy.

    The tables are sorted in the natural order of the cases, and then in the spec's order of
    policies. A table that the run doesn't have is empty. A sweep axis with the same name as a
    column gets a trailing space.
    """

    run: dict[str, Any]
    policies: list[str]
    regret: pd.DataFrame
    episodes: pd.DataFrame
    #: Given several instances: the means of `regret` across them, with `instances` and `wins`.
    summary: pd.DataFrame
    types: pd.DataFrame
    stock: pd.DataFrame
    weeks: pd.DataFrame  #: with the columns of `episodes` too
    occupancy: pd.DataFrame

    @property
    def unit(self) -> str:
        """The unit in which a calendar's use of stock is counted, such as "night" or "hour"."""
        units = dict.fromkeys(cell["unit"] for cell in self.run["cells"] if "unit" in cell)
        return " or ".join(units)

    @cached_property
    def has_control_variate(self) -> bool:
        """Whether any regret differs from the hindsight optimum minus the reward."""
        hindsight = self.episodes["hindsight"]
        reward = self.episodes["reward"]
        difference = hindsight - reward - self.episodes["regret"]
        size = hindsight.abs() + reward.abs()
        return bool((difference.abs() > _ROUNDING_TOLERANCE * size).any())

    @cached_property
    def has_upper_bound(self) -> bool:
        """Whether some case's benchmark is known to be only an upper bound."""
        return any(cell.get("upper_bound") for cell in self.run["cells"])

    @property
    def benchmark(self) -> str:
        """What the column `hindsight` is called."""
        return "upper bound" if self.has_upper_bound else "hindsight optimum"

    @property
    def has_weeks(self) -> bool:
        """Whether the run has a calendar's tables, with a row for each week."""
        return len(self.weeks) > 0

    @property
    def episode(self) -> str:
        """The word for a row of `episodes`: "week" for a calendar, and otherwise "episode"."""
        return "week" if self.has_weeks else "episode"

    @property
    def dimensions(self) -> list[str]:
        """The columns that identify a case."""
        return dimensions_of(self.run)

    @property
    def summary_dimensions(self) -> list[str]:
        """All the dimensions except the instance."""
        return self.dimensions[1:]

    @cached_property
    def cells_with_ratio(self) -> pd.DataFrame:
        """The rows of `regret` with a nonzero hindsight optimum, which are those with a ratio."""
        return self.regret.dropna(subset="ratio")

    @cached_property
    def varying(self) -> list[str]:
        """The dimensions that have more than one value."""
        return [name for name in self.dimensions if self.regret[name].nunique() > 1]

    def varying_except(self, *names: str) -> list[str]:
        """Return the other dimensions that have more than one value."""
        return [name for name in self.varying if name not in names]

    @cached_property
    def many_instances(self) -> bool:
        """Whether there are enough instances to summarize them as a sample."""
        return bool(self.cells_with_ratio["instance"].nunique() >= _MANY_INSTANCES)

    @cached_property
    def horizon_dimensions(self) -> list[str]:
        """The dimensions that change the horizon, with the scale first and the instance last."""
        names = ("scale", *self.run["sweep"], "instance")
        return [name for name in names if name in self.varying and self._changes_horizon(name)]

    def _changes_horizon(self, dimension: str) -> bool:
        otherwise_equal = self.regret.groupby([*self.varying_except(dimension), "policy"])
        return bool(otherwise_equal["horizon"].nunique().max() > 1)

    @cached_property
    def baselines(self) -> list[str]:
        """The baselines' labels. There are several if a sweep changes the baseline."""
        return list(dict.fromkeys(self._baselines.values()))

    @property
    def baseline(self) -> str:
        """The name of the baseline, for a heading that covers all rows."""
        return self.baselines[0] if len(self.baselines) == 1 else "the baseline"

    def baseline_of(self, row: Mapping[str, Any]) -> str:
        """Return the label of the baseline that a table's row is compared with."""
        return self._baselines[self._variant(row["instance"], row)]

    @cached_property
    def _baselines(self) -> dict[tuple[str, ...], str]:
        return {
            self._variant(cell["instance"], cell["sweep"]): cell["baseline"]
            for cell in self.run["cells"]
        }

    def record_of(self, row: Mapping[str, Any]) -> dict[str, Any]:
        """Return the record in run.json of the cell that a table's row belongs to."""
        return self._records[self._cell(row, row)]

    @cached_property
    def _records(self) -> dict[tuple[object, ...], dict[str, Any]]:
        return {self._cell(cell, cell["sweep"]): cell for cell in self.run["cells"]}

    def _cell(self, row: Mapping[str, Any], point: Mapping[str, Any]) -> tuple[object, ...]:
        """Return a key for a cell, which is the same from a table as from run.json."""
        variant = self._variant(row["instance"], point)
        return *variant, row["scale"], float(row["traces"]), row["policy"]

    def _variant(self, instance: str, point: Mapping[str, Any]) -> tuple[str, ...]:
        """Return a key for an instance at a point of the sweep, in which 1 equals 1.0."""
        values = []
        for axis, kind in self.run["sweep"].items():
            value = point[axis] if kind == "text" else float(point[axis])
            values.append(format_value(value))
        return instance, *values

    @property
    def texts(self) -> list[str]:
        """The user's own names and labels that a figure may show."""
        columns = [(self.occupancy, "resource"), (self.stock, "resource"), (self.types, "type")]
        if self.run["log"]:
            columns.append((self.episodes, "episode"))
        texts = [*self.headings, *self.baselines]
        for table, column in columns:
            if len(table):
                texts.extend(table[column].unique())
        return texts

    @property
    def headings(self) -> list[str]:
        """The policies' labels, and the names and values of the dimensions that vary."""
        headings = [*self.policies, *self.varying]
        for name in self.varying:
            headings += [format_value(value) for value in self.regret[name].unique()]
        return headings

    @property
    def confidence(self) -> float:
        """The level of the confidence intervals, such as 0.95."""
        return self.run["confidence"]

    @property
    def level(self) -> str:
        """The level of the confidence intervals as a text, such as "95%"."""
        return f"{100 * self.confidence:g}%"


def dimensions_of(run: Mapping[str, Any]) -> list[str]:
    """Return the columns that, together with the policy, identify a cell."""
    return ["instance", *run["sweep"], "scale", "traces"]


def groups(table: pd.DataFrame, by: Sequence[str]) -> Iterator[Group]:
    """Yield the groups in the table's order. If `by` is empty, the whole table is one group."""
    if by:
        for values, rows in table.groupby(list(by), sort=False):
            yield Group(dict(zip(by, values, strict=True)), rows)
    elif len(table):
        yield Group({}, table)


def given_name(axis: str) -> str:
    """An axis of the sweep as the spec names it."""
    return axis.removesuffix(" ")


def symbol(dimension: str) -> str:
    """Return a dimension's letter, or its name if it has none."""
    return _SYMBOLS.get(dimension, given_name(dimension))


def shown(value: object) -> str:
    """Format a dimension's value for display."""
    return "∞" if value == float("inf") else format_value(value)


def with_minus(text: str) -> str:
    """Give the negative numbers in a text a minus sign in place of a hyphen."""
    return _MINUS.sub("−", text)


def caption(key_values: dict[str, Any]) -> str:
    """Return a caption such as `rooms, k = 2, K = ∞`.

    A name without letters is preceded by its dimension, as in `instance 3`.
    """
    parts = []
    for name, value in key_values.items():
        if name not in _NAMED:
            parts.append(f"{symbol(name)} = {shown(value)}")
        elif any(character.isalpha() for character in value):
            parts.append(value)
        else:
            parts.append(f"{name} {value}")
    return ", ".join(parts)
