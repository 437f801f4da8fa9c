"""How each policy's regret grows with the horizon: the curves, their tables and their sentences."""

from collections import defaultdict
from typing import Any, NamedTuple

import pandas as pd

from rabbi_cli.plotting.study import Study, caption, groups, shown
from rabbi_cli.report.page_tables import PageTable, heading, interval
from rabbi_cli.results.growth import (
    CONSTANT,
    MIN_HORIZONS,
    UNCLEAR,
    Curve,
    Growth,
    curve_of,
    growth_of,
    log_log_slope,
)
from rabbi_cli.results.statistics import Estimate
from rabbi_cli.support.formatting import joined, readable, with_margin

#: The name of each order of growth in a table.
_ORDER_NAMES = {"constant": "constant", "log": "log T", "sqrt": "√T", "linear": "T"}
#: What a sentence says of regret with each order.
_ORDER_PHRASES = {
    "constant": "is about constant",
    "log": "grows as log T",
    "sqrt": "grows as √T",
    "linear": "grows linearly in T",
}


class RegretGrowth(NamedTuple):
    """One curve of a policy's mean regret against the horizon, and what it shows."""

    #: The policy, and each dimension but the one that changes the horizon.
    key_values: dict[str, Any]
    curve: Curve
    slope: Estimate
    growth: Growth

    @property
    def shortest(self) -> int:
        """The curve's first horizon."""
        return int(self.curve.horizons[0])

    @property
    def longest(self) -> int:
        """The curve's last horizon."""
        return int(self.curve.horizons[-1])


def regret_growths(study: Study) -> list[RegretGrowth]:
    """Return the curves along the scales or, with too few scales, along each swept axis.

    The latter are at the largest scale. A calendar has no curves.
    """
    if len(study.weeks) or not study.policies:
        return []
    curves = _curves_along(study, study.episodes, "scale")
    if curves:
        return curves
    scales = study.episodes["scale"]
    at_largest_scale = study.episodes[scales == scales.max()]
    for dimension in study.horizon_dimensions:
        if dimension in study.run["sweep"]:
            curves += _curves_along(study, at_largest_scale, dimension)
    return curves


def _curves_along(study: Study, episodes: pd.DataFrame, dimension: str) -> list[RegretGrowth]:
    if episodes[dimension].nunique() < MIN_HORIZONS:
        return []
    others = [name for name in study.dimensions if name != dimension]
    curves = []
    for key_values, rows in groups(episodes, [*others, "policy"]):
        points = rows.drop_duplicates(dimension).set_index(dimension, drop=False)
        # Two points with one horizon differ in something else, so they aren't on one curve.
        if len(points) < MIN_HORIZONS or not points["horizon"].is_unique:
            continue
        points = points.sort_values("horizon")
        regrets = rows.pivot(index="episode", columns=dimension, values="regret")
        curve = curve_of(
            horizons=points["horizon"].to_numpy(float),
            values=regrets[points.index].to_numpy(float),
            streams=points["scale"].to_numpy(),
        )
        slope = log_log_slope(curve, study.confidence)
        growth = growth_of(curve, study.confidence)
        curves.append(RegretGrowth(key_values, curve, slope, growth))
    return curves


def growth_rows(curves: list[RegretGrowth]) -> pd.DataFrame:
    """Return the rows of growth.csv."""
    rows = [
        {
            **curve.key_values,
            "slope": curve.slope.value,
            "slope_low": curve.slope.low,
            "slope_high": curve.slope.high,
            "order": curve.growth.order,
        }
        for curve in curves
    ]
    # The axis that a curve runs along has no value in its row. Integers stay whole next to that.
    return pd.DataFrame(rows, dtype=object)


def growth_table(study: Study, curves: list[RegretGrowth]) -> PageTable | None:
    """Return the page's table of the curves, if there are any."""
    if not curves:
        return None
    named = set().union(*(curve.key_values for curve in curves))
    keys = [name for name in (*study.varying, "policy") if name in named]
    texts = [*map(heading, keys), "Order", "Not ruled out"]
    numbers = ["Horizons fitted", "Largest plausible rise", "Regret, first to last", "Slope"]
    rows = [_table_row(curve, keys) for curve in curves]
    return PageTable([*texts, *numbers], rows, len(texts))


def _table_row(found: RegretGrowth, keys: list[str]) -> list[str]:
    growth = found.growth
    means = found.curve.means
    return [
        *(shown(found.key_values.get(key, "all")) for key in keys),
        _ORDER_NAMES.get(growth.order, growth.order),
        ", ".join(_ORDER_NAMES[order] for order in growth.possible),
        f"{growth.since:,.0f} to {found.longest:,}" if growth.since > 0 else "",
        readable(growth.max_rise, digits=2),
        interval(means[0], means[-1], digits=3),
        with_margin(found.slope.value, found.slope.high),
    ]


def growth_sentences(study: Study, curves: list[RegretGrowth]) -> str:
    """Say how each policy's regret grows or, if there are no curves, how to find out."""
    if not curves:
        if study.run["log"]:
            return ""
        return (
            "To see whether regret grows with the horizon, run three or more scales or sweep "
            "the horizon."
        )
    shortest = min(curve.shortest for curve in curves)
    longest = max(curve.longest for curve in curves)
    findings = [
        f"{phrase} for {joined(policies)}"
        for phrase, policies in _policies_by_phrase(study, curves).items()
    ]
    text = f"As the horizon T goes from {shortest:,} to {longest:,}, regret "
    text += ". It ".join(findings) + "."

    growths = [curve.growth for curve in curves]
    hidden_rises = [
        growth.max_rise for growth in growths if growth.order == CONSTANT and growth.direction <= 0
    ]
    if any(hidden_rises):
        largest = readable(max(hidden_rises), digits=2)
        text += f" Where it is about constant, noise could hide a rise of up to {largest}."
    if any(len(growth.possible) > 1 for growth in growths):
        text += " More episodes or a wider range of horizons can settle an unclear order."
    return text


def _policies_by_phrase(study: Study, curves: list[RegretGrowth]) -> dict[str, list[str]]:
    """Group the policies by what is said of their regret. A policy may be in several groups."""
    policies_with = defaultdict(list)
    for policy in study.policies:
        own = [curve for curve in curves if curve.key_values["policy"] == policy]
        curves_with = defaultdict(list)
        for curve in own:
            curves_with[_phrase(curve)].append(curve)
        for phrase, alike in curves_with.items():
            policies_with[phrase].append(policy + _which_curves(study, alike, len(own)))
    return policies_with


def _which_curves(study: Study, some: list[RegretGrowth], total: int) -> str:
    """Say in brackets which of a policy's curves are meant, unless all of them are."""
    if len(some) == total:
        return ""
    if len(some) > 1:
        return f" ({len(some)} of its {total} curves)"
    key_values = some[0].key_values
    case = {name: value for name, value in key_values.items() if name in study.varying}
    return f" ({caption(case)})"


def _phrase(found: RegretGrowth) -> str:
    """Return the words that follow "regret" in a sentence about a curve."""
    growth = found.growth
    if growth.order == UNCLEAR:
        names = [_ORDER_NAMES[order] for order in growth.possible]
        if not names or len(names) == len(_ORDER_NAMES):
            return "rises at an unclear rate" if growth.direction > 0 else "has no clear order"
        return f"has an unclear order ({', '.join(names[:-1])} or {names[-1]})"
    if growth.order == CONSTANT and growth.direction != 0:
        return "levels off" if growth.direction > 0 else "is constant or falls"
    if growth.since > found.shortest:
        return f"{_ORDER_PHRASES[growth.order]} beyond T = {growth.since:,.0f}"
    return _ORDER_PHRASES[growth.order]
