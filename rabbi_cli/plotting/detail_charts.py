"""Charts of the accepted requests by type, and of the stock over time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting import panels
from rabbi_cli.plotting.chart import PANELS_PER_FIGURE, Chart
from rabbi_cli.plotting.panels import line_style
from rabbi_cli.plotting.scales import Scale
from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.plotting.ticks import percentage, set_ticks
from rabbi_cli.support.formatting import readable

#: With more types than this, a panel is so tall that a figure gets only one row of panels.
_FEW_TYPES, _PANELS_PER_ROW = 12, 3


def _chosen_cases(study: Study, table: pd.DataFrame, max_cases: int) -> pd.DataFrame:
    """Return the rows at the longest horizon and, if there are too many cases, the smallest K.

    If there are still too many, evenly spaced cases are chosen, from the first to the last.
    """
    for name in (name for name in study.horizon_dimensions if name != "instance"):
        table = table[table[name] == table.loc[table["horizon"].idxmax(), name]]
    if table.groupby(study.dimensions).ngroups > max_cases:
        table = table[table["traces"] == table["traces"].min()]
    case = table.groupby(study.dimensions, sort=False).ngroup()
    return table[case.isin(np.linspace(0, case.max(), max_cases).round())]


def accepted_chart(study: Study) -> Chart:
    """Chart the share of requests accepted, with a row per type, or per policy for one type."""

    def draw(axes: Axes, table: pd.DataFrame) -> None:
        shares = _by_type(table, "served") / _by_type(table, "requests")
        if types > 1:
            panels.dots(axes, shares.loc[_mean_rewards(table).index], study)
        for policy in shares if types == 1 else ():
            axes.plot(shares[policy], [study.policies.index(policy)], **line_style(study, policy))

    def names(table: pd.DataFrame) -> list[str]:
        if types == 1:
            return study.policies
        return [
            f"{'type ' if name.isdigit() else ''}{name} ({readable(reward) or 'not served'})"
            for name, reward in _mean_rewards(table).items()
        ]

    types = int(study.types.groupby([*study.dimensions, "policy"]).size().max())
    table = _chosen_cases(study, study.types, _PANELS_PER_ROW * (2 if types <= _FEW_TYPES else 1))
    return Chart(
        name="accepted_by_type",
        title="Share of requests accepted, by type" if types > 1 else "Share of requests accepted",
        panels=list(groups(table, study.varying)),
        draw=draw,
        x_label="Requests accepted",
        y_label="Type (mean reward)" if types > 1 else "",
        scale=Scale(includes=(0, 1), label=percentage),
        rows=names,
        names_policies=types > 1,
    )


def stock_chart(study: Study) -> Chart:
    def draw(axes: Axes, table: pd.DataFrame) -> None:
        for key, rows in groups(table.sort_values("period", kind="stable"), ["policy"]):
            panels.long_line(axes, rows["period"], rows["stock"], study, key["policy"])
        set_ticks(axes.xaxis, range(last + 1) if (last := table["period"].max()) < 5 else ())

    resources = int(study.stock.groupby(study.dimensions)["resource"].nunique().max())
    table = _chosen_cases(study, study.stock, max(1, PANELS_PER_FIGURE // resources))
    parts = list(groups(table, [*study.varying, *["resource"] * (resources > 1)]))
    cut = f", for {PANELS_PER_FIGURE} of {len(parts)} resources"
    return Chart(
        name="stock_by_period",
        title="Stock over time" + (cut if len(parts) > PANELS_PER_FIGURE else ""),
        panels=parts[:PANELS_PER_FIGURE],
        draw=draw,
        x_label="Period",
        y_label="Mean stock",
        scale=Scale(includes=(0,)),
    )


def _by_type(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.pivot_table(column, "type", "policy", "sum")


def _mean_rewards(table: pd.DataFrame) -> pd.Series:
    """Return the mean accepted reward of each type that had requests, the highest first."""
    sums = table.groupby("type", sort=False)[["requests", "served", "reward"]].sum()
    sums = sums[(sums["requests"] > 0) | (not sums["requests"].any())]
    # Rounded, so that types with equal rewards keep their order.
    means = (sums["reward"] / sums["served"]).map(lambda mean: float(f"{mean:.6g}"))
    return means.sort_values(ascending=False, kind="stable")
