"""How each policy's regret grows with the horizon."""

from typing import Any, NamedTuple

import pandas as pd

from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.results.growth import MIN_HORIZONS, Growth, curve_of, growth_of, log_log_slope
from rabbi_cli.results.statistics import Estimate


class RegretGrowth(NamedTuple):
    key_values: dict[
        str, Any
    ]  #: the policy, and each dimension but the one that changes the horizon
    shortest: int
    longest: int
    ends: tuple[float, float]  #: the mean regrets at those two horizons
    slope: Estimate
    growth: Growth


def regret_growths(study: Study) -> list[RegretGrowth]:
    """Growth along the scales or, with too few scales, along each swept axis at the largest."""
    if len(study.weeks) or not study.policies:
        return []
    if found := _along(study, study.episodes, "scale"):
        return found
    episodes = study.episodes[study.episodes["scale"] == study.episodes["scale"].max()]
    axes = (name for name in study.horizon_dimensions if name in study.run["sweep"])
    return [growth for axis in axes for growth in _along(study, episodes, axis)]


def _along(study: Study, episodes: pd.DataFrame, dimension: str) -> list[RegretGrowth]:
    if episodes[dimension].nunique() < MIN_HORIZONS:
        return []
    found, others = [], [name for name in study.dimensions if name != dimension]
    for key_values, rows in groups(episodes, [*others, "policy"]):
        points = rows.drop_duplicates(dimension).set_index(dimension, drop=False)
        # Two points with one horizon differ in something else, so they aren't on one curve.
        if len(points) < MIN_HORIZONS or not points["horizon"].is_unique:
            continue
        points = points.sort_values("horizon")
        regrets = rows.pivot(index="episode", columns=dimension, values="regret")[points.index]
        horizons = points["horizon"].to_numpy(float)
        curve = curve_of(horizons, regrets.to_numpy(float), points["scale"].to_numpy())
        slope, growth = log_log_slope(curve, study.confidence), growth_of(curve, study.confidence)
        ends = curve.means[0], curve.means[-1]
        found.append(
            RegretGrowth(key_values, int(horizons[0]), int(horizons[-1]), ends, slope, growth)
        )
    return found


def growth_frame(found: list[RegretGrowth]) -> pd.DataFrame:
    names = ("slope", "slope_low", "slope_high", "order")
    rows = [g.key_values | dict(zip(names, (*g.slope, g.growth.order), strict=True)) for g in found]
    return pd.DataFrame(rows, dtype=object)
