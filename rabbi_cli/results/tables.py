"""episodes.csv and regret.csv, from the cells that have finished."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.results.statistics import UNKNOWN, mean, ratio
from rabbi_cli.support.columns import EPISODE_COLUMNS, REGRET_COLUMNS
from rabbi_cli.support.formatting import csv_text, format_number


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

    def cells(self) -> tuple[object, ...]:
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
    """To 12 digits: those beyond depend on the order of a sum, or on a solver's path."""
    return np.array([float(f"{value:.12g}") for value in values.tolist()])


def difference(first: Floats, second: Floats) -> Floats:
    """first − second, to the digits that `steady` left them: 0.3 − (0.1 + 0.2) is 0."""
    size = np.maximum(np.maximum(np.abs(first), np.abs(second)), 1e-150)
    grain = 10.0 ** (np.floor(np.log10(size)) - 11)
    grains = np.rint((first - second) / grain)
    return np.where(np.abs(grains) > 1, grains, 0) * grain


def episodes_csv(results: Sequence[CellResult], axes: Sequence[str]) -> str:
    return csv_text([(*EPISODE_COLUMNS, *axes)]) + "".join(
        _episode_lines(result) for result in _sorted(results)
    )


def regret_csv(results: Sequence[CellResult], axes: Sequence[str], confidence: float) -> str:
    rewards = {result.key.order(): result.reward for result in results}
    rows: list[tuple[object, ...]] = [(*REGRET_COLUMNS, *axes)]
    for result in _sorted(results):
        baseline = rewards.get((*result.key.order()[:-1], result.baseline))
        gains = None if baseline is None else difference(result.reward, baseline)
        rows.append(
            (
                *result.key.cells(),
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
    return csv_text(rows)


def _sorted(results: Sequence[CellResult]) -> list[CellResult]:
    return sorted(results, key=lambda result: result.key.order())


def _episode_lines(result: CellResult) -> str:
    """What all of a cell's rows share is written once: there may be millions of them."""
    before = csv_text([(*result.key.cells(), "")]).removesuffix("\n")
    after = csv_text([("", *result.key.point)]) if result.key.point else "\n"
    labels = (e if isinstance(e, int) else csv_text([[e]])[:-1] for e in result.episodes)
    counts = (result.requests.tolist(), result.served.tolist())
    sums = (
        map(format_number, c.tolist()) for c in (result.reward, result.hindsight, result.regret)
    )
    rows = zip(labels, *counts, *sums, strict=True)
    return "".join(f"{before}{','.join(map(str, row))}{after}" for row in rows)
