"""Who is accepted, and how the stock runs down."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting import panels
from rabbi_cli.plotting.chart import PANELS_A_FIGURE, Chart
from rabbi_cli.plotting.panels import line_style
from rabbi_cli.plotting.scales import Scale
from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.plotting.ticks import percentage, set_ticks
from rabbi_cli.support.formatting import readable

#: A panel with more types is so tall that a figure gets only one row of them.
_FEW_TYPES, _PANELS_A_ROW = 12, 3


def _chosen_cases(study: Study, table: pd.DataFrame, most: int) -> pd.DataFrame:
    """The rows at the longest horizon and, where cases are still too many, at the smallest K.

    If that isn't enough either, the cases are evenly spaced from the first to the last.
    """
    for name in (name for name in study.horizon_dimensions if name != "instance"):
        table = table[table[name] == table.loc[table["horizon"].idxmax(), name]]
    if table.groupby(study.dimensions).ngroups > most:
        table = table[table["traces"] == table["traces"].min()]
    case = table.groupby(study.dimensions, sort=False).ngroup()
    return table[case.isin(np.linspace(0, case.max(), most).round())]


def accepted_chart(study: Study) -> Chart:
    """A row for each type or, where there is only one, for each policy."""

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
            f"{'type ' * name.isdigit()}{name} ({readable(reward) or 'not served'})"
            for name, reward in _mean_rewards(table).items()
        ]

    types = int(study.types.groupby([*study.dimensions, "policy"]).size().max())
    table = _chosen_cases(study, study.types, _PANELS_A_ROW * (2 if types <= _FEW_TYPES else 1))
    return Chart(
        name="accepted_by_type",
        title="Who is accepted, by type" if types > 1 else "How many are accepted",
        panels=list(groups(table, study.varying)),
        draw=draw,
        x_label="Requests accepted",
        y_label="Type (mean reward)" * (types > 1),
        scale=Scale(includes=(0, 1), label=percentage),
        rows=names,
        names_policies=types > 1,
    )


def stock_chart(study: Study) -> Chart:
    def draw(axes: Axes, table: pd.DataFrame) -> None:
        for place, rows in groups(table.sort_values("period", kind="stable"), ["policy"]):
            panels.long_line(axes, rows["period"], rows["stock"], study, place["policy"])
        set_ticks(axes.xaxis, range(last + 1) if (last := table["period"].max()) < 5 else ())

    resources = int(study.stock.groupby(study.dimensions)["resource"].nunique().max())
    table = _chosen_cases(study, study.stock, max(1, PANELS_A_FIGURE // resources))
    parts = list(groups(table, [*study.varying, *["resource"] * (resources > 1)]))
    cut = f", for {PANELS_A_FIGURE} of {len(parts)} resources" * (len(parts) > PANELS_A_FIGURE)
    return Chart(
        name="stock_by_period",
        title=f"How the stock runs down{cut}",
        panels=parts[:PANELS_A_FIGURE],
        draw=draw,
        x_label="Period",
        y_label="Free stock (mean)",
        scale=Scale(includes=(0,)),
    )


def _by_type(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.pivot_table(column, "type", "policy", "sum")


def _mean_rewards(table: pd.DataFrame) -> pd.Series:
    """Of the accepted requests of each type that came at all, the highest first."""
    sums = table.groupby("type", sort=False)[["requests", "served", "reward"]].sum()
    sums = sums[(sums["requests"] > 0) | (not sums["requests"].any())]
    # Rounded, so that types with equal rewards keep their order.
    means = (sums["reward"] / sums["served"]).map(lambda mean: float(f"{mean:.6g}"))
    return means.sort_values(ascending=False, kind="stable")
