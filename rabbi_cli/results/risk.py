"""How large each cell's regret gets in single episodes: its quantiles, its tail and its worst."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import Study
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.columns import CELL_COLUMNS, RISK_COLUMNS


class Quantile(NamedTuple):
    """A quantile of the regret that risk.csv has."""

    level: float
    #: With fewer episodes, less than one of them is expected to lie beyond the quantile.
    min_episodes: int


QUANTILES = {"median": Quantile(0.5, 2), "p90": Quantile(0.9, 10), "p99": Quantile(0.99, 100)}
#: The tail is the worst one in this many episodes.
_EPISODES_PER_TAIL_EPISODE = 10


def risk_table(study: Study) -> pd.DataFrame:
    """Return the table of risk.csv, with a row for each row of `study.regret`."""
    keys = [*CELL_COLUMNS, *study.run["sweep"]]
    positions_of = study.episodes.groupby(keys).indices
    regrets = study.episodes["regret"].to_numpy(float)
    labels = study.episodes["episode"].to_numpy()

    rows = []
    for key in study.regret[keys].itertuples(index=False, name=None):
        positions = positions_of[key]
        # Of several equal regrets, `argmax` finds the first.
        worst = positions[regrets[positions].argmax()]
        row: dict[str, Any] = dict(zip(keys, key, strict=True))
        row |= _quantiles(regrets[positions])
        row["tail_mean"] = _tail_mean(regrets[positions])
        row["worst"] = regrets[worst]
        row["worst_episode"] = labels[worst]
        rows.append(row)
    return pd.DataFrame(rows, columns=[*RISK_COLUMNS, *study.run["sweep"]])


def _quantiles(regrets: Floats) -> dict[str, float]:
    """Return the quantiles by name, linearly interpolated. Those with too few episodes are NaN."""
    values = np.quantile(regrets, [quantile.level for quantile in QUANTILES.values()])
    has_enough = [len(regrets) >= quantile.min_episodes for quantile in QUANTILES.values()]
    return dict(zip(QUANTILES, np.where(has_enough, values, np.nan).tolist(), strict=True))


def _tail_mean(regrets: Floats) -> float:
    """Return the mean of the worst tenth. An episode that is only partly in it counts in part."""
    if len(regrets) < _EPISODES_PER_TAIL_EPISODE:
        return np.nan
    tail_size = len(regrets) / _EPISODES_PER_TAIL_EPISODE
    worst_first = np.sort(regrets)[::-1]
    share_in_tail = np.clip(tail_size - np.arange(len(regrets)), 0, 1)
    return float(np.average(worst_first, weights=share_in_tail))
