"""What the page tells the owner of a calendar's log."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from rabbi_cli.plotting.study import Study, caption, groups
from rabbi_cli.report.calendar_cases import ACTUAL, CalendarCase, calendar_cases, policy_totals
from rabbi_cli.report.page_tables import PageTable, baseline_name, percent, title_of
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.report.real_size import RealSize, real_size
from rabbi_cli.support.formatting import counted, format_number, readable

#: Only this many cases get a table by week, to keep the page short.
_MAX_WEEKLY_TABLES = 12
#: The column for a case's capacity, summed over the resources. The # keeps it apart from an axis.
_TOTAL_CAPACITY = "capacity#"


@dataclass(frozen=True)
class CalendarSections:
    """The parts of the page that only a calendar has."""

    #: The best policy's totals, if there is only one case.
    lead: str
    real_size: RealSize
    #: Each of these three has a table for each case.
    earnings: list[PageTable]
    refusals: list[PageTable]
    by_week: list[PageTable]
    #: A table for each sweep over the capacity.
    capacity: list[PageTable]
    #: The unit in which the lengths of bookings are shown.
    unit: str
    #: Whether the actual bookings needed more than some capacity.
    tightened: bool
    #: Whether a policy or the hindsight optimum paid for overbooking.
    overbooks: bool


class _Earnings(NamedTuple):
    """The totals of a policy, the hindsight optimum or the actual bookings."""

    name: str
    reward: float  #: after the cost of overbooking
    overbooking_cost: float
    use: float
    gain: str = ""
    gain_interval: str = ""


def calendar_sections(study: Study, ranking: Ranking) -> CalendarSections:
    """Describe a calendar's results as totals over its weeks."""
    cases = calendar_cases(study)
    return CalendarSections(
        lead=_lead(study, cases[0], ranking.best) if len(cases) == 1 else "",
        real_size=real_size(study, cases, ranking.best),
        earnings=[_earnings_table(study, case) for case in cases],
        refusals=[_refusals_table(study, case) for case in cases],
        by_week=[_weekly_table(study, case) for case in cases[:_MAX_WEEKLY_TABLES]],
        capacity=_capacity_tables(study),
        unit=study.unit,
        tightened=not all(case.has_room for case in cases),
        overbooks=_overbooks(study.weeks),
    )


def _overbooks(rows: pd.DataFrame) -> bool:
    return bool(rows[["overbooking_cost", "hindsight_overbooking_cost"]].any(axis=None))


def _lead(study: Study, case: CalendarCase, best: str) -> str:
    totals = case.totals.loc[best]
    earned = readable(totals["reward"])
    baseline = study.baseline_of(case.weeks.iloc[0])
    if baseline != best and baseline in case.totals.index:
        gain = totals["reward"] - case.totals.loc[baseline, "reward"]
        comparison = f"{readable(gain)} more than" if gain > 0 else "the same as"
        earned += f", which is {comparison} {baseline_name(baseline)}"
    return (
        f"Over {counted(case.week_count, 'week')}, {best} would have earned {earned}. "
        f"The {study.benchmark} at this capacity is {readable(totals['hindsight'])}. "
        f"The actual bookings earned {readable(totals['log_reward'])}."
    )


def _earnings_table(study: Study, case: CalendarCase) -> PageTable:
    overbooks = _overbooks(case.totals)
    header = [
        "Policy",
        "Earned",
        "Gain",
        f"{study.level} interval",
        f"Share of the {study.benchmark}",
        "Share of actual",
        f"{study.unit.title()}s sold",
        "Mean rate",
    ]
    if overbooks:
        header.append("Overbooking cost")

    rows = []
    for earnings in (*_policy_earnings(study, case), *_benchmark_earnings(study, case)):
        row = [
            earnings.name,
            readable(earnings.reward),
            earnings.gain,
            earnings.gain_interval,
            percent(_ratio(earnings.reward, case.benchmarks["hindsight"])),
            percent(case.share_of_actual(earnings.reward)),
            readable(earnings.use),
            readable(_ratio(earnings.reward + earnings.overbooking_cost, earnings.use)),
        ]
        if overbooks:
            row.append(readable(earnings.overbooking_cost))
        rows.append(row)

    baseline = baseline_name(study.baseline_of(case.weeks.iloc[0]))
    title = title_of(case.title, counted(case.week_count, "week"), f"with gains over {baseline}")
    return PageTable(header, rows, text_columns=1, title=title)


def _policy_earnings(study: Study, case: CalendarCase) -> list[_Earnings]:
    key_values = case.weeks[study.dimensions].iloc[:1]
    means = study.regret.merge(key_values).set_index("policy")
    gains = case.week_count * means[["gain", "gain_low", "gain_high"]]
    earnings = []
    for policy, totals in case.totals.iterrows():
        low = readable(gains.loc[policy, "gain_low"])
        high = readable(gains.loc[policy, "gain_high"])
        earnings.append(
            _Earnings(
                name=policy,
                reward=totals["reward"],
                overbooking_cost=totals["overbooking_cost"],
                use=totals["use"],
                gain=readable(gains.loc[policy, "gain"]),
                gain_interval=f"{low} to {high}" if low != high else "",
            )
        )
    return earnings


def _benchmark_earnings(study: Study, case: CalendarCase) -> list[_Earnings]:
    totals = case.benchmarks
    hindsight = _Earnings(
        name=study.benchmark.capitalize(),
        reward=totals["hindsight"],
        overbooking_cost=totals["hindsight_overbooking_cost"],
        use=totals["hindsight_use"],
    )
    actual = _Earnings(ACTUAL, totals["log_reward"], overbooking_cost=0, use=totals["log_use"])
    return [hindsight, actual]


def _refusals_table(study: Study, case: CalendarCase) -> PageTable:
    totals = case.totals
    columns = {
        "Rejected": totals["refused"],
        "No room": totals["refused_full"],
        "By choice": totals["refused"] - totals["refused_full"],
        "Reward rejected": totals["refused_reward"],
        "Mean rate rejected": totals["refused_reward"] / totals["refused_use"],
        f"{study.unit.title()}s per rejection": totals["refused_use"] / totals["refused"],
        "Accepted": totals["served"],
    }
    if totals["cancelled"].any():
        columns["Accepted, then cancelled"] = totals["cancelled"]
    if totals["upgraded"].any():
        columns["Upgraded"] = totals["upgraded"]
    rows = [[policy, *map(readable, row)] for policy, row in pd.DataFrame(columns).iterrows()]
    return PageTable(["Policy", *columns], rows, text_columns=1, title=case.title)


def _weekly_table(study: Study, case: CalendarCase) -> PageTable:
    earned = case.weeks.pivot(index="episode", columns="policy", values="reward")
    policies = [policy for policy in study.policies if policy in earned]
    benchmarks = case.weeks.groupby("episode")[["hindsight", "log_reward"]].first()
    rows = []
    for week, rewards in earned[policies].iterrows():
        rows.append([week, *map(readable, rewards), *map(readable, benchmarks.loc[week])])
    header = ["Week starting", *policies, study.benchmark.capitalize(), ACTUAL]
    return PageTable(header, rows, text_columns=1, title=case.title)


def _capacity_tables(study: Study) -> list[PageTable]:
    """Return a table for each axis on which every value has another capacity."""
    by_resource = study.occupancy.groupby([*study.dimensions, "resource"], sort=False)
    capacities = by_resource["capacity"].agg(_usual_capacity).reset_index()
    totals = capacities.groupby(study.dimensions)["capacity"].sum().rename(_TOTAL_CAPACITY)
    all_weeks = study.weeks.merge(totals.reset_index())

    tables = []
    for axis in study.varying:
        if axis not in study.run["sweep"]:
            continue
        for key_values, weeks in groups(all_weeks, study.varying_except(axis)):
            values = weeks[axis].nunique()
            if values > 1 and weeks[_TOTAL_CAPACITY].nunique() == values:
                title = title_of(f"Sweep over {axis}", caption(key_values))
                tables.append(_capacity_table(study, weeks, title))
    return tables


def _usual_capacity(by_date: pd.Series) -> float:
    """Return the capacity that a pool has on the most dates, and the largest of any that tie."""
    return float(by_date.mode().max())


def _capacity_table(study: Study, weeks: pd.DataFrame, title: str) -> PageTable:
    """Return the extra reward from each increase of the capacity, in total and per unit."""
    totals_at = {
        units: policy_totals(study, rows) for units, rows in weeks.groupby(_TOTAL_CAPACITY)
    }
    policies = study.policies
    for totals in totals_at.values():
        policies = [policy for policy in policies if policy in totals.index]

    rows = []
    for fewer, more in pairwise(totals_at):
        before = totals_at[fewer]
        after = totals_at[more]
        gains = [after.loc[policy, "reward"] - before.loc[policy, "reward"] for policy in policies]
        gains.append(after["hindsight"].iloc[0] - before["hindsight"].iloc[0])
        gains_per_unit = [gain / (more - fewer) for gain in gains]
        step = f"{format_number(fewer)} to {format_number(more)}"
        rows.append([step, "total", *map(readable, gains)])
        rows.append(["", "per unit", *map(readable, gains_per_unit)])
    header = ["Capacity", "Extra reward", *policies, study.benchmark.capitalize()]
    return PageTable(header, rows, text_columns=2, title=title)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan
