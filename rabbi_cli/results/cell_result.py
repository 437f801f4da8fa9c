"""What one cell of a run, which is one policy in one case, contributes to the result tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.formatting import assignments, format_number
from rabbi_cli.support.tolerances import MIN_REWARD

#: Results are kept to this many digits. Later ones depend on the order of a sum, or on a solver's
#: path.
_STABLE_DIGITS = 12
#: The maximum number of rows for a cell in types.csv. With more types than this, the last row pools
#: the rarest ones.
_MAX_TYPES = 50
#: The name of that last row.
POOLED = "(other)"


@dataclass(frozen=True)
class CellKey:
    """The values that identify a cell in the tables."""

    instance: str
    point: tuple[int | float | str, ...]  #: a value for each axis of the sweep
    scale: int
    horizon: int
    traces: float
    policy: str

    def order(self) -> tuple[object, ...]:
        """Return the cell's sort key. On an axis of the sweep, numbers come before texts."""
        point = tuple((isinstance(value, str), value) for value in self.point)
        return self.instance, point, self.scale, self.traces, self.policy

    def columns(self) -> tuple[object, ...]:
        """Return the cell's values of `CELL_COLUMNS`."""
        return self.instance, self.scale, self.horizon, self.traces, self.policy


@dataclass(frozen=True)
class CellResult:
    """The results of a finished cell. Each array has an entry for each episode."""

    key: CellKey
    #: The label of the policy over which gains are measured.
    baseline: str
    #: The parameters that tuning chose, or "" if the policy isn't tuned.
    tuned: str
    #: The LP's value on the expected demand.
    fluid: float
    #: The episodes' numbers, or their labels in a log.
    episodes: Sequence[int | str]
    requests: Ints
    served: Ints
    reward: Floats
    hindsight: Floats
    regret: Floats
    #: The cell's rows of the detail tables, by table name and then by column.
    details: dict[str, dict[str, Any]]


def case_name(instance: str, point: Mapping[str, object], scale: int, traces: float) -> str:
    """Name a case for a message, as in `small, seed=3, k=2, K=inf`."""
    parts = [instance, assignments(point), f"k={scale}", f"K={format_number(traces)}"]
    return ", ".join(part for part in parts if part)


def significant(values: Floats) -> Floats:
    """Round values to the digits that are the same however they were computed."""
    return np.array([float(f"{value:.{_STABLE_DIGITS}g}") for value in values.tolist()])


def difference(first: Floats, second: Floats) -> Floats:
    """Return first − second, to the precision of `significant`: 0.3 − (0.1 + 0.2) is 0."""
    larger = np.maximum(np.abs(first), np.abs(second))
    magnitude = np.floor(np.log10(np.maximum(larger, MIN_REWARD)))
    last_digit = 10.0 ** (magnitude + 1 - _STABLE_DIGITS)
    steps = np.rint((first - second) / last_digit)
    # Equal values may have been rounded one step apart.
    steps = np.where(np.abs(steps) > 1, steps, 0)
    return steps * last_digit


def type_rows(
    names: Sequence[str], requests: Floats, served: Floats, reward: Floats
) -> dict[str, Any]:
    """Return a cell's rows of types.csv, in the problem's order.

    All policies see the same requests, so the same types are pooled for each.
    """
    columns = {"requests": requests, "served": served, "reward": reward}
    if len(names) <= _MAX_TYPES:
        return {"type": names} | columns

    commonest_first = np.argsort(-requests, kind="stable")
    kept = np.sort(commonest_first[: _MAX_TYPES - 1])
    pooled = commonest_first[_MAX_TYPES - 1 :]
    kept_names = [names[type] for type in kept]
    pooled_name = POOLED
    while pooled_name in kept_names:
        pooled_name += "_"

    rows: dict[str, Any] = {"type": [*kept_names, pooled_name]}
    for name, column in columns.items():
        rows[name] = np.append(column[kept], column[pooled].sum())
    return rows


def stock_rows(resources: Sequence[str], periods: Ints, stock: Floats) -> dict[str, Any]:
    """Return a cell's rows of stock.csv, from `stock` [periods, d]."""
    return {
        "resource": np.repeat(np.array(resources, object), len(periods)),
        "period": np.tile(periods, len(resources)),
        "stock": stock.T.ravel(),
    }
