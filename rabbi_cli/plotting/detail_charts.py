"""Charts of the accepted requests by type, and of the stock over time."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from rabbi_cli.plotting.chart import PANELS_PER_FIGURE, Chart
from rabbi_cli.plotting.chosen_cases import chosen_cases
from rabbi_cli.plotting.panels import draw_dots, draw_long_line, line_style
from rabbi_cli.plotting.scales import FROM_ZERO, SHARES
from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.plotting.ticks import set_ticks
from rabbi_cli.support.formatting import readable

#: The most panels in the chart of accepted requests: two rows of them.
_MAX_ACCEPTED_PANELS = 6
#: With more types than this, a panel is so tall that the chart gets only one row of panels.
_FEW_TYPES = 12
#: A few panels say little about more resources than this, so their total stock is charted.
_MANY_RESOURCES = 100
#: With up to this many periods, each gets a tick, so that none falls between two periods.
_FEW_PERIODS = 5


def accepted_chart(study: Study) -> Chart:
    """Chart the share of requests accepted, with a row per type, or per policy for one type."""
    types = int(study.types.groupby([*study.dimensions, "policy"]).size().max())
    max_cases = _MAX_ACCEPTED_PANELS if types <= _FEW_TYPES else _MAX_ACCEPTED_PANELS // 2
    table = chosen_cases(study, study.types, max_cases)
    chart = partial(
        Chart,
        name="accepted_by_type",
        panels=list(groups(table, study.varying)),
        x_label="Requests accepted",
        scale=SHARES,
    )
    if types == 1:
        return chart(
            title="Share of requests accepted",
            draw=partial(_draw_accepted_by_policy, study=study),
            y_label="",
            row_names=lambda _: study.policies,
            names_policies=False,
        )
    return chart(
        title="Share of requests accepted, by type",
        draw=partial(_draw_accepted_by_type, study=study),
        y_label="Type (mean reward)",
        row_names=_type_names,
    )


def stock_chart(study: Study) -> Chart:
    """Chart the mean stock in each period, with a panel for each resource or for their total."""
    stock = study.stock
    title = "Stock over time"
    resources = int(stock.groupby(study.dimensions)["resource"].nunique().max())
    if resources > _MANY_RESOURCES:
        stock = _total_stock(stock)
        title += ", summed over the resources"
        resources = 1
    table = chosen_cases(study, stock, max(1, PANELS_PER_FIGURE // resources))
    by = [*study.varying, "resource"] if resources > 1 else study.varying
    panels = list(groups(table, by))
    if len(panels) > PANELS_PER_FIGURE:
        title += f", for {PANELS_PER_FIGURE} of {len(panels)} resources"
    return Chart(
        name="stock_by_period",
        title=title,
        panels=panels[:PANELS_PER_FIGURE],
        draw=partial(_draw_stock, study=study),
        x_label="Period",
        y_label="Mean stock",
        scale=FROM_ZERO,
    )


def _total_stock(stock: pd.DataFrame) -> pd.DataFrame:
    """Sum each cell's stock in each period over the resources."""
    keys = [name for name in stock.columns if name not in ("resource", "stock")]
    return stock.groupby(keys, sort=False, as_index=False, dropna=False)[["stock"]].sum()


def _draw_accepted_by_policy(axes: Axes, types: pd.DataFrame, study: Study) -> None:
    shares = _accepted_shares(types)
    for policy in shares:
        axes.plot(shares[policy], [study.policies.index(policy)], **line_style(study, policy))


def _draw_accepted_by_type(axes: Axes, types: pd.DataFrame, study: Study) -> None:
    order = _mean_rewards(types).index
    draw_dots(axes, _accepted_shares(types).loc[order], study)


def _accepted_shares(types: pd.DataFrame) -> pd.DataFrame:
    """[types, policies] the share of the requests that were served."""
    served = types.pivot_table("served", index="type", columns="policy", aggfunc="sum")
    requests = types.pivot_table("requests", index="type", columns="policy", aggfunc="sum")
    return served / requests


def _type_names(types: pd.DataFrame) -> list[str]:
    names = []
    for type, reward in _mean_rewards(types).items():
        name = f"type {type}" if type.isdigit() else type
        names.append(f"{name} ({readable(reward) or 'not served'})")
    return names


def _mean_rewards(types: pd.DataFrame) -> pd.Series:
    """Return the mean accepted reward of each type that had requests, the highest first."""
    sums = types.groupby("type", sort=False)[["requests", "served", "reward"]].sum()
    if sums["requests"].any():
        sums = sums[sums["requests"] > 0]
    # Rounded, so that types with equal rewards keep their order.
    means = (sums["reward"] / sums["served"]).map(lambda mean: float(f"{mean:.6g}"))
    return means.sort_values(ascending=False, kind="stable")


def _draw_stock(axes: Axes, stock: pd.DataFrame, study: Study) -> None:
    by_period = stock.sort_values("period", kind="stable")
    for policy, rows in by_period.groupby("policy", sort=False):
        draw_long_line(axes, rows["period"], rows["stock"], study, policy)
    periods = stock["period"].max() + 1
    set_ticks(axes.xaxis, range(periods) if periods <= _FEW_PERIODS else ())
