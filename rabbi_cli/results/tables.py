"""The tables `episodes` and `regret`, from the cells that have finished."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.results.statistics import UNKNOWN, mean, ratio
from rabbi_cli.support.columns import CELL_COLUMNS, EPISODE_COLUMNS, REGRET_COLUMNS
from rabbi_cli.support.tolerances import LEAST_REWARD

if TYPE_CHECKING:
    import pandas as pd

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


def significant(values: Floats) -> Floats:
    return np.array([float(f"{value:.{_STABLE_DIGITS}g}") for value in values.tolist()])


def difference(first: Floats, second: Floats) -> Floats:
    """first − second, to the digits that `significant` left them: 0.3 − (0.1 + 0.2) is 0."""
    size = np.maximum(np.maximum(np.abs(first), np.abs(second)), LEAST_REWARD)
    grain = 10.0 ** (np.floor(np.log10(size)) + 1 - _STABLE_DIGITS)
    grains = np.rint((first - second) / grain)
    return np.where(np.abs(grains) > 1, grains, 0) * grain


def episodes_table(results: Sequence[CellResult], run: dict[str, Any]) -> "pd.DataFrame":
    from rabbi_cli.results.frames import frame_of

    results, texts = _sorted(results), text_columns(run)
    counts = np.array([len(result.episodes) for result in results], np.int64)
    keys = [(*result.key.columns(), *result.key.point) for result in results]
    table = _frame([*CELL_COLUMNS, *run["sweep"]], keys, texts)
    table = table.take(np.repeat(np.arange(len(results)), counts)).reset_index(drop=True)
    columns: dict[str, Any] = {"episode": [e for result in results for e in result.episodes]}
    for name in EPISODE_COLUMNS[len(CELL_COLUMNS) + 1 :]:
        columns[name] = np.concatenate([getattr(result, name) for result in results] or [[]])
    return table.join(frame_of(columns, texts))[[*EPISODE_COLUMNS, *run["sweep"]]]


def regret_table(results: Sequence[CellResult], run: dict[str, Any]) -> "pd.DataFrame":
    rewards = {result.key.order(): result.reward for result in results}
    rows, confidence = [], run["confidence"]
    for result in _sorted(results):
        baseline = rewards.get((*result.key.order()[:-1], result.baseline))
        gains = None if baseline is None else difference(result.reward, baseline)
        rows.append(
            (
                *result.key.columns(),
                len(result.episodes),
                *mean(result.reward, confidence),
                float(result.hindsight.mean()),
                *mean(result.regret, confidence),
                *ratio(result.reward, result.hindsight, confidence),
                *(UNKNOWN if gains is None else mean(gains, confidence)),
                result.fluid,
                result.tuned,
                *result.key.point,
            )
        )
    return _frame([*REGRET_COLUMNS, *run["sweep"]], rows, text_columns(run))


def text_columns(run: dict[str, Any]) -> set[str]:
    """Those of either table that hold text, by the run's record."""
    axes = {axis for axis, kind in run["sweep"].items() if kind == "text"}
    return {"instance", "policy", "tuned", *axes, *["episode"] * run["log"]}


def _sorted(results: Sequence[CellResult]) -> list[CellResult]:
    return sorted(results, key=lambda result: result.key.order())


def _frame(names: list[str], rows: Sequence[Sequence[object]], texts: set[str]) -> "pd.DataFrame":
    from rabbi_cli.results.frames import frame_of

    return frame_of({name: [row[i] for row in rows] for i, name in enumerate(names)}, texts)
