"""How regret grows with the horizon."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.results.statistics import UNKNOWN, Estimate
from rabbi_cli.support.columns import GROWTH_COLUMNS
from rabbi_cli.support.formatting import csv_text

#: A slope is 0 for constant regret, ½ for √T and 1 for regret in proportion to the horizon.
GROWS_ABOVE, FLAT_BELOW = 0.1, 0.2


@dataclass(frozen=True)
class Growth:
    place: dict[str, Any]  #: instance, sweep, traces and policy
    slope: Estimate
    no_regret: bool

    @property
    def verdict(self) -> str:
        if self.slope.low > GROWS_ABOVE:
            return "grows"
        return "stays flat" if self.no_regret or self.slope.high < FLAT_BELOW else "is unclear"


def growths(study: Study) -> list[Growth]:
    by = [*(name for name in study.dimensions if name != "scale"), "policy"]
    return [
        Growth(place, _slope(rows, study.confidence), not rows["regret"].any())
        for place, rows in groups(study.regret, by)
        if len(rows) >= 3
    ]


def _slope(rows: pd.DataFrame, confidence: float) -> Estimate:
    """Least squares of log regret on log horizon, over the scales with a positive regret.

    Scales have their own random numbers, so their errors add, by the delta method.
    """
    if len(rows := rows[rows["regret"] > 0]) < 3:
        return UNKNOWN
    x = np.log(rows["horizon"].to_numpy(float))
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    slope = float(weights @ np.log(rows["regret"].to_numpy(float)))
    freedom, quantile = rows["episodes"].to_numpy(float) - 1, (1 + confidence) / 2
    errors = (rows["regret_high"] / rows["regret"] - 1).to_numpy() / stdtrit(freedom, quantile)
    variances = (weights * errors) ** 2
    if not variances.sum() > 0:
        return Estimate(slope, slope + variances.sum(), slope + variances.sum())
    welch = variances.sum() ** 2 / (variances**2 / freedom).sum()
    margin = float(stdtrit(welch, quantile) * np.sqrt(variances.sum()))
    return Estimate(slope, slope - margin, slope + margin)


def growth_csv(study: Study, found: list[Growth]) -> str:
    axes = list(study.run["sweep"])
    rows = [
        (*map(g.place.get, GROWTH_COLUMNS[:3]), *g.slope, *map(g.place.get, axes)) for g in found
    ]
    return csv_text([(*GROWTH_COLUMNS, *axes), *rows])
