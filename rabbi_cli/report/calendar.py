"""What the page tells the owner of a calendar's log."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pandas as pd

from rabbi_cli.plotting.study import Study, caption, groups
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.report.table import PageTable, baseline_name, percent
from rabbi_cli.support.formatting import counted, format_number, readable

_LOG = "Actual bookings"
#: Only this many cases get a table by week, to keep the page short.
_MAX_WEEKLY_TABLES = 12


@dataclass(frozen=True)
class CalendarSections:
    lead: str
    earnings: list[PageTable]
    refusals: list[PageTable]
    capacity: list[PageTable]
    by_week: list[PageTable]
    unit: str
    #: Whether the actual bookings needed more than some capacity.
    tightened: bool
    overbooks: bool


def calendar_sections(study: Study, ranking: Ranking) -> CalendarSections:
    cases = [
        (caption(key_values), weeks) for key_values, weeks in groups(study.weeks, study.varying)
    ]
    occupancy = study.occupancy
    return CalendarSections(
        lead=_lead(study, ranking, cases[0][1]) if len(cases) == 1 else "",
        earnings=[_earnings(study, *case) for case in cases],
        refusals=[_refusals(study, *case) for case in cases],
        capacity=list(_capacity_tables(study)),
        by_week=[_by_week(study, *case) for case in cases[:_MAX_WEEKLY_TABLES]],
        unit=study.unit,
        tightened=bool((occupancy["log_occupied"] > occupancy["capacity"]).any()),
        overbooks=bool(
            study.weeks[["overbooking_cost", "hindsight_overbooking_cost"]].any(axis=None)
        ),
    )


def _totals(study: Study, weeks: pd.DataFrame) -> pd.DataFrame:
    """A row for each policy, the best first."""
    totals = (
        weeks.drop(columns=study.dimensions).groupby("policy", sort=False).sum(numeric_only=True)
    )
    return totals.sort_values("reward", ascending=False, kind="stable")


def _lead(study: Study, ranking: Ranking, weeks: pd.DataFrame) -> str:
    totals, baseline = _totals(study, weeks), study.baseline_of(weeks.iloc[0])
    best, gain = totals.loc[ranking.best], ""
    if baseline != ranking.best and baseline in totals.index:
        more = best["reward"] - totals.loc[baseline, "reward"]
        amount = f"{readable(more)} more than" if more > 0 else "the same as"
        gain = f", which is {amount} {baseline_name(baseline)}"
    return (
        f"Over {counted(weeks['episode'].nunique(), 'week')} it would have earned "
        f"{readable(best['reward'])}{gain}. The {study.benchmark} at this capacity is "
        f"{readable(best['hindsight'])}. The actual bookings earned "
        f"{readable(best['log_reward'])}."
    )


def _earnings(study: Study, title: str, weeks: pd.DataFrame) -> PageTable:
    totals, count = _totals(study, weeks), weeks["episode"].nunique()
    key_values = weeks[study.dimensions].iloc[:1]
    means = study.regret.merge(key_values).set_index("policy")
    first, overbooks = totals.iloc[0], bool(totals.filter(like="overbooking").any(axis=None))

    def row(name: str, reward: float, cost: float, use: float, *gain: str) -> list[str]:
        shares = [percent(_ratio(reward, first[whole])) for whole in ("hindsight", "log_reward")]
        figures = [
            readable(use),
            readable(_ratio(reward + cost, use)),
            *[readable(cost)] * overbooks,
        ]
        return [name, readable(reward), *(gain or ("", "")), *shares, *figures]

    rows = []
    for policy, total in totals.iterrows():
        gain, low, high = (
            readable(count * means.loc[policy, f"gain{end}"]) for end in ("", "_low", "_high")
        )
        interval = f"{low} to {high}" if low != high else ""
        rows.append(row(policy, *total[["reward", "overbooking_cost", "use"]], gain, interval))
    rows.append(
        row(
            study.benchmark.capitalize(),
            *first[["hindsight", "hindsight_overbooking_cost", "hindsight_use"]],
        )
    )
    rows.append(row(_LOG, first["log_reward"], 0, first["log_use"]))
    header = [
        *("Policy", "Earned", "Gain", f"{study.level} interval", f"Share of the {study.benchmark}"),
        *("Share of actual", f"{study.unit.title()}s sold", "Mean rate"),
        *["Overbooking cost"] * overbooks,
    ]
    baseline = baseline_name(study.baseline_of(weeks.iloc[0]))
    over = f"{counted(count, 'week')}, with gains over {baseline}"
    return PageTable(header, rows, 1, ", ".join(filter(None, [title, over])))


def _refusals(study: Study, title: str, weeks: pd.DataFrame) -> PageTable:
    totals = _totals(study, weeks)
    columns = {
        "Rejected": totals["refused"],
        "No room": totals["refused_full"],
        "By choice": totals["refused"] - totals["refused_full"],
        "Reward rejected": totals["refused_reward"],
        "Mean rate rejected": totals["refused_reward"] / totals["refused_use"],
        f"{study.unit.title()}s per rejection": totals["refused_use"] / totals["refused"],
        "Accepted": totals["served"],
    }
    for name, column in (("Accepted, then cancelled", "cancelled"), ("Upgraded", "upgraded")):
        columns |= {name: totals[column]} if totals[column].any() else {}
    rows = [
        [policy, *(readable(column[policy]) for column in columns.values())]
        for policy in totals.index
    ]
    return PageTable(["Policy", *columns], rows, 1, title)


def _by_week(study: Study, title: str, weeks: pd.DataFrame) -> PageTable:
    earned = weeks.pivot(index="episode", columns="policy", values="reward")
    earned = earned[[policy for policy in study.policies if policy in earned]]
    others = weeks.groupby("episode")[["hindsight", "log_reward"]].first()
    rows = [[week, *map(readable, [*row, *others.loc[week]])] for week, row in earned.iterrows()]
    return PageTable(["Week starting", *earned, study.benchmark.capitalize(), _LOG], rows, 1, title)


def _capacity_tables(study: Study) -> Iterator[PageTable]:
    """A table of the extra reward from each increase, for each axis that changes capacity."""
    by = [*study.dimensions, "resource"]
    pools = study.occupancy.groupby(by, sort=False)["capacity"].first().reset_index()
    units = pools.groupby(study.dimensions)["capacity"].sum().rename("capacity#").reset_index()
    weeks = study.weeks.merge(units)
    for axis in (name for name in study.varying if name in study.run["sweep"]):
        for key_values, rows in groups(weeks, [name for name in study.varying if name != axis]):
            if rows["capacity#"].nunique() == rows[axis].nunique() > 1:
                yield _capacity_table(study, rows, axis, key_values)


def _capacity_table(
    study: Study, weeks: pd.DataFrame, axis: str, key_values: dict[str, Any]
) -> PageTable:
    steps = [(units, _totals(study, rows)) for units, rows in weeks.groupby("capacity#")]
    policies = [p for p in study.policies if all(p in totals.index for _, totals in steps)]
    rows = []
    for (fewer, before), (more, after) in pairwise(steps):
        gains = [after.loc[p, "reward"] - before.loc[p, "reward"] for p in policies]
        gains.append(after["hindsight"].iloc[0] - before["hindsight"].iloc[0])
        step = f"{format_number(fewer)} to {format_number(more)}"
        rows.append([step, "total", *map(readable, gains)])
        rows.append(["", "per unit", *(readable(gain / (more - fewer)) for gain in gains)])
    title = ", ".join(filter(None, [f"Sweep over {axis}", caption(key_values)]))
    return PageTable(
        ["Capacity", "Extra reward", *policies, study.benchmark.capitalize()], rows, 2, title
    )


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan
