"""The answer to an owner's question: what would the policies have earned at my real size?"""

from dataclasses import dataclass

import pandas as pd

from rabbi_cli.plotting.study import Study
from rabbi_cli.report.calendar_cases import ACTUAL, CalendarCase, calendar_cases
from rabbi_cli.report.page_tables import PageTable, percent, title_of
from rabbi_cli.support.formatting import counted, format_number, readable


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
    sentences = []
    if case.has_room:
        sentences.append(_earnings_sentences(case, best))
    elif case.benchmarks["log_reward"] > 0:
        sentences.append(_no_room_sentences(case))
    if case.has_estimate:
        sentences.append(_estimate_sentence(study, case))
    return " ".join(sentences)


def _earnings_sentences(case: CalendarCase, best: str) -> str:
    actual = readable(case.benchmarks["log_reward"])
    earned = readable(case.totals.loc[best, "reward"])
    demand = "With the estimated demand" if case.has_estimate else "On the recorded demand"
    return (
        f"The actual bookings earned {actual} in {counted(case.week_count, 'week')}. {demand}, "
        f"{best} would have earned {earned}, which is {_against_actual(case, best)} that."
    )


def _no_room_sentences(case: CalendarCase) -> str:
    """Say that there is no answer, and name the date that lacks the most room, if any does."""
    text = "This backtest doesn't say, since it has less room than you had."
    if not case.units_without_room.any():
        return text
    date = case.units_without_room.idxmax()
    used = format_number(case.dates.loc[date, "log_occupied"])
    capacity = format_number(case.dates.loc[date, "capacity"])
    return (
        f"{text} On {date} the actual bookings used {used} units, and its capacity is {capacity}."
    )


def _estimate_sentence(study: Study, case: CalendarCase) -> str:
    totals = case.benchmarks
    return (
        f"{percent(case.estimated_share)} of the demand is an estimate: "
        f"{counted(int(totals['turned_away']), 'request')} that the log doesn't have, which "
        f"after cancellations would have paid {readable(totals['turned_away_reward'])} for "
        f"{readable(totals['turned_away_use'])} {study.unit}s."
    )


def _against_actual(case: CalendarCase, policy: str) -> str:
    """Return a phrase such as `2.10% more than`."""
    change = case.totals.loc[policy, "reward"] / case.benchmarks["log_reward"] - 1
    size = percent(abs(change))
    if size == percent(0):
        return "the same as"
    direction = "more" if change > 0 else "less"
    return f"{size} {direction} than"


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
    columns["Share of actual"] = totals["reward"].map(case.share_of_actual).map(percent)

    rows = [list(row) for row in zip(totals.index, *columns.values(), strict=True)]
    return PageTable(["Policy", *columns], rows, text_columns=1, title=_title(case))


def _title(case: CalendarCase) -> str:
    demand = "recorded demand"
    if case.has_estimate:
        demand = f"recorded and estimated demand ({percent(case.estimated_share)} is estimated)"
    room = "" if case.has_room else "with less room than the actual bookings had"
    return title_of(case.title, counted(case.week_count, "week"), demand, room)
