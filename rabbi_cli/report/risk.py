"""What the page says about the worst episodes."""

from typing import NamedTuple

import pandas as pd

from rabbi_cli.plotting.chosen_cases import chosen_cases
from rabbi_cli.plotting.study import Group, Study, caption, groups
from rabbi_cli.report.page_tables import PageTable, title_of
from rabbi_cli.report.replay_commands import ReplayCommands
from rabbi_cli.results.risk import QUANTILES
from rabbi_cli.support.formatting import counted, readable

#: The page has at most this many cases besides the one that is unfolded.
_MAX_OTHER_CASES = 40
#: The headings of the columns of risk.csv that hold a regret.
_HEADINGS = {
    "median": "Median",
    "p90": "p90",
    "p99": "p99",
    "tail_mean": "Tail mean",
    "worst": "Worst",
}


class CaseRisk(NamedTuple):
    """One case's rows of risk.csv, and for each the command that replays its worst episode."""

    table: PageTable
    commands: list[str]


class RiskSection(NamedTuple):
    """The page's section on risk."""

    shown: CaseRisk  #: a case that the figure has too
    others: list[CaseRisk]
    others_title: str
    notes: list[str]


def risk_section(study: Study, risk: pd.DataFrame, spec: str) -> RiskSection | None:
    """Describe the table of risk.csv, unless it is empty. `spec` is the text of the run's spec."""
    if risk.empty:
        return None
    commands = ReplayCommands(study, spec)
    (shown,) = groups(chosen_cases(study, risk, max_cases=1), study.varying)
    others = [case for case in groups(risk, study.varying) if case.key != shown.key]
    others_title = "The other cases"
    if len(others) > _MAX_OTHER_CASES:
        others_title = f"The first {_MAX_OTHER_CASES} of the {len(others):,} other cases"
    return RiskSection(
        shown=_case_risk(study, shown, commands),
        others=[_case_risk(study, case, commands) for case in others[:_MAX_OTHER_CASES]],
        others_title=others_title,
        notes=_notes(study),
    )


def _case_risk(study: Study, case: Group, commands: ReplayCommands) -> CaseRisk:
    columns = [name for name in _HEADINGS if case.rows[name].notna().any()]
    cells = case.rows.to_dict("records")
    rows = []
    for cell in cells:
        regrets = [readable(cell[name]) for name in columns]
        rows.append([cell["policy"], *regrets, str(cell["worst_episode"])])

    header = ["Policy", *(_HEADINGS[name] for name in columns), f"In {study.episode}"]
    episodes = int(study.regret.loc[case.rows.index, "episodes"].max())
    title = title_of(f"Regret in {counted(episodes, study.episode)}", caption(case.key))
    return CaseRisk(
        table=PageTable(header, rows, text_columns=1, title=title),
        commands=[commands.command(cell, cell["worst_episode"]) for cell in cells],
    )


def _notes(study: Study) -> list[str]:
    """Return the sentences that explain the columns, and what a single regret means."""
    for_p90 = QUANTILES["p90"].min_episodes
    for_p99 = QUANTILES["p99"].min_episodes
    notes = [
        f"p90 and p99 are the 90th and 99th percentiles, which need {for_p90} and {for_p99} "
        f"{study.episode}s. The tail mean is the mean of the worst tenth.",
    ]
    if study.has_weeks:
        notes.append(
            f"A week's regret can be negative, since the {study.benchmark} is for the whole "
            "calendar, and may give up reward in one week to earn more in another."
        )
    if study.has_control_variate:
        notes.append(
            "Each regret includes the control variate, so it can be negative, and leaves out much "
            "of the luck in an episode's reward."
        )
    return notes
