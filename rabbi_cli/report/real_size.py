"""The answer to an owner's question: what would the policies have earned at my real size?"""

import math
from dataclasses import dataclass

import pandas as pd

from rabbi_cli.plotting.study import Study, caption, groups
from rabbi_cli.report.page_tables import PageTable, percent, title_of
from rabbi_cli.support.formatting import counted, format_number, readable

#: What the page calls the bookings of the log.
ACTUAL = "Actual bookings"
#: A capacity may be the real one if it lacks room for at most this share of the actual bookings.
#: A seller who overbooks has a few more.
_MAX_SHARE_WITHOUT_ROOM = 0.02


@dataclass(frozen=True)
class CalendarCase:
    """The results of one case of a calendar."""

    title: str
    weeks: pd.DataFrame  #: its rows of `Study.weeks`
    totals: pd.DataFrame  #: the sums of those rows by policy, the best first
    dates: pd.DataFrame  #: the capacity and the actual occupancy of all the pools, by date

    @property
    def week_count(self) -> int:
        """The number of weeks of the backtest."""
        return int(self.weeks["episode"].nunique())

    @property
    def benchmarks(self) -> pd.Series:
        """A row of `totals`, to read those of hindsight and the log, which all policies share."""
        return self.totals.iloc[0]

    @property
    def has_estimate(self) -> bool:
        """Whether turned-away requests were played."""
        return bool(self.benchmarks["turned_away"] > 0)

    @property
    def estimated_share(self) -> float:
        """The share of the demand that is estimated, in nights or hours that weren't cancelled."""
        estimated = self.benchmarks["turned_away_use"]
        return float(estimated / (estimated + self.benchmarks["log_use"])) if estimated else 0.0

    @property
    def has_room(self) -> bool:
        """Whether the capacity has room for the actual bookings, as a real capacity has."""
        occupied = self.dates["log_occupied"]
        without_room = (occupied - self.dates["capacity"]).clip(lower=0).sum()
        # The pools together may have room while one of them hasn't. The optimum shows that.
        actual = self.benchmarks["log_reward"]
        out_of_reach = actual - self.benchmarks["hindsight"]
        fits = without_room <= _MAX_SHARE_WITHOUT_ROOM * occupied.sum()
        return bool(actual > 0 and fits and out_of_reach <= _MAX_SHARE_WITHOUT_ROOM * actual)


@dataclass(frozen=True)
class RealSize:
    """The section of the page that answers the question."""

    #: The answer in a few sentences, if there is only one case.
    answer: str
    #: A table for each case that has room for the actual bookings, or an estimate.
    tables: list[PageTable]
    #: Whether some case has an estimate, and whether one with room for the bookings has none.
    has_estimate: bool
    has_only_recorded: bool


def calendar_cases(study: Study) -> list[CalendarCase]:
    """Return the cases of a calendar's results."""
    cases = []
    for (key_values, weeks), (_, occupancy) in zip(
        groups(study.weeks, study.varying), groups(study.occupancy, study.varying), strict=True
    ):
        of_one_policy = occupancy[occupancy["policy"] == occupancy["policy"].iloc[0]]
        dates = of_one_policy.groupby("date")[["capacity", "log_occupied"]].sum()
        cases.append(CalendarCase(caption(key_values), weeks, policy_totals(study, weeks), dates))
    return cases


def policy_totals(study: Study, weeks: pd.DataFrame) -> pd.DataFrame:
    """Return a row of sums for each policy, the best first."""
    by_policy = weeks.drop(columns=study.dimensions).groupby("policy", sort=False)
    totals = by_policy.sum(numeric_only=True)
    return totals.sort_values("reward", ascending=False, kind="stable")


def real_size(study: Study, cases: list[CalendarCase], best: str) -> RealSize:
    """Set the policies beside the actual bookings, wherever that comparison is fair."""
    return RealSize(
        answer=_answer(study, cases[0], best) if len(cases) == 1 else "",
        tables=[_table(case) for case in cases if case.has_room or case.has_estimate],
        has_estimate=any(case.has_estimate for case in cases),
        has_only_recorded=any(case.has_room and not case.has_estimate for case in cases),
    )


def caveat(study: Study, best: str) -> str:
    """Return what a headline must add for a calendar, if anything, so as not to mislead."""
    cases = calendar_cases(study)
    if len(cases) > 1:
        has_estimate = any(case.has_estimate for case in cases)
        return "Part of the demand is an estimate of what was turned away." if has_estimate else ""
    (case,) = cases
    if case.has_estimate:
        text = f"{percent(case.estimated_share)} of the demand is an estimate"
        if not case.has_room:
            return f"{text} of what was turned away."
        return f"{text}; with it, {best} earns {_against_actual(case, best)} the actual bookings."
    if case.has_room:
        return (
            "The actual bookings fit this capacity, so no policy can beat them on this log; "
            f"{best} earns {_against_actual(case, best)} they did."
        )
    return ""


def _answer(study: Study, case: CalendarCase, best: str) -> str:
    actual = readable(case.benchmarks["log_reward"])
    sentences = []
    if case.has_room:
        earned = readable(case.totals.loc[best, "reward"])
        demand = "With the estimated demand" if case.has_estimate else "On the recorded demand"
        sentences.append(
            f"The actual bookings earned {actual} in {counted(case.week_count, 'week')}. {demand}, "
            f"{best} would have earned {earned}, which is {_against_actual(case, best)} that."
        )
    elif case.benchmarks["log_reward"] > 0:
        busiest = case.dates.loc[(case.dates["log_occupied"] - case.dates["capacity"]).idxmax()]
        sentences.append("This backtest doesn't say, since it has less room than you had.")
        if busiest["log_occupied"] > busiest["capacity"]:
            sentences.append(
                f"On {busiest.name} the actual bookings used "
                f"{format_number(busiest['log_occupied'])} units, and its capacity is "
                f"{format_number(busiest['capacity'])}."
            )
    if case.has_estimate:
        totals = case.benchmarks
        sentences.append(
            f"{percent(case.estimated_share)} of the demand is an estimate: "
            f"{counted(int(totals['turned_away']), 'request')} that the log doesn't have, which "
            f"after cancellations would have paid {readable(totals['turned_away_reward'])} for "
            f"{readable(totals['turned_away_use'])} {study.unit}s."
        )
    return " ".join(sentences)


def _against_actual(case: CalendarCase, policy: str) -> str:
    """Return a phrase such as `2.10% more than`."""
    change = case.totals.loc[policy, "reward"] / case.benchmarks["log_reward"] - 1
    if percent(abs(change)) == percent(0):
        return "the same as"
    return f"{percent(abs(change))} {'more' if change > 0 else 'less'} than"


def _table(case: CalendarCase) -> PageTable:
    """Return each policy's earnings beside the actual ones, and where they come from."""
    actual = case.benchmarks["log_reward"]
    parts = ["reward", "estimated_reward", "overbooking_cost"]
    actual_row = pd.DataFrame([[actual, 0, 0]], index=[ACTUAL], columns=parts)
    totals = pd.concat([actual_row, case.totals[parts]])

    columns = {}
    if case.has_estimate:
        paid = totals["reward"] + totals["overbooking_cost"]
        columns["From recorded bookings"] = (paid - totals["estimated_reward"]).map(readable)
        columns["From estimated requests"] = totals["estimated_reward"].map(readable)
        if totals["overbooking_cost"].any():
            columns["Overbooking cost"] = totals["overbooking_cost"].map(readable)
    columns["Earned"] = totals["reward"].map(readable)
    columns["Difference from actual"] = (totals["reward"] - actual).map(readable)
    columns["Share of actual"] = (totals["reward"] / (actual or math.nan)).map(percent)

    cells = zip(totals.index, *columns.values(), strict=True)
    demand = "recorded demand"
    if case.has_estimate:
        demand = f"recorded and estimated demand ({percent(case.estimated_share)} is estimated)"
    room = "" if case.has_room else "with less room than the actual bookings had"
    title = title_of(case.title, counted(case.week_count, "week"), demand, room)
    return PageTable(["Policy", *columns], list(map(list, cells)), text_columns=1, title=title)
