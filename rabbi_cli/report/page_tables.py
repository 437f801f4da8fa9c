"""The form of a table on the page, and the tables of rankings and means."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rabbi_cli.plotting.study import Study, caption, groups, shown, symbol
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.support.formatting import counted, readable, with_margin

#: The table of the best policy in each case is cut to this length, so that the page opens.
_MAX_RANKED_CASES = 400
#: The significant digits of a gap.
_GAP_DIGITS = 3


@dataclass(frozen=True)
class PageTable:
    """A table whose entries are already formatted."""

    header: list[str]
    rows: list[list[str]]
    text_columns: int  #: how many leading columns hold text; the others hold numbers
    title: str = ""
    bold: Collection[tuple[int, int]] = ()  #: the row and the column of each bold entry


def percent(share: float) -> str:
    """Format a share, or return "" if it is unknown."""
    return "" if math.isnan(share) else f"{share:.2%}"


def interval(low: float, high: float, digits: int = 4) -> str:
    """Format a range in the form `1.5 to 2`, or return "" if an end is unknown."""
    if math.isnan(low) or math.isnan(high):
        return ""
    return f"{readable(low, digits)} to {readable(high, digits)}"


def heading(column: str) -> str:
    """Return the heading of a column that identifies a cell."""
    return column.title() if column in ("instance", "policy", "tuned") else symbol(column)


def title_of(*parts: str) -> str:
    """Join the parts of a table's title. A case's caption is empty if there is only one case."""
    return ", ".join(part for part in parts if part)


def baseline_name(label: str) -> str:
    """Return what a sentence calls the baseline with this label."""
    return "first come, first served" if label == "greedy" else label


def standings_table(study: Study, ranking: Ranking) -> PageTable:
    """Return the ranking: each policy's gap if there is one case, and else how often it is best."""
    if not study.varying:
        return _gaps_in_one_case(study, ranking)
    headings = {"best": "Best in", "may_be_best": "May be best in"}
    if ranking.standings["probably_worse"].any():
        headings["probably_worse"] = "But probably worse in"
    rows = []
    for policy, standing in ranking.standings.iterrows():
        counts = [f"{standing[name]:,.0f} of {standing['cases']:,.0f}" for name in headings]
        rows.append([str(policy), percent(standing["ratio"]), *counts])
    header = ["Policy", f"Mean share of the {study.benchmark}", *headings.values()]
    return PageTable(header, rows, text_columns=1)


def summary_table(study: Study, ranking: Ranking) -> PageTable | None:
    """Return the ranking across instances, if there are several."""
    if ranking.summary.empty:
        return None
    keys = study.varying_except("instance")
    rows = []
    for _, case in groups(ranking.summary, keys):
        for cell in _by_gap(case).to_dict("records"):
            names = [shown(cell[key]) for key in (*keys, "policy")]
            share = with_margin(100 * cell["ratio"], 100 * cell["ratio_high"])
            wins = f"{cell['wins']:,} of {cell['instances']:,}"
            rows.append([*names, _verdict(cell), share, *_gap(cell, factor=100), wins])
    texts = [*map(heading, keys), "Policy", "Verdict"]
    numbers = [
        f"Share of the {study.benchmark}, %",
        "Gap, in points",
        f"{study.level} interval",
        "Wins",
    ]
    return PageTable([*texts, *numbers], rows, len(texts))


def best_by_case_table(study: Study, ranking: Ranking) -> PageTable | None:
    """Return each case's best policy and its rivals, if there are several cases and policies."""
    if not study.varying or len(study.policies) < 2:
        return None
    cases = list(groups(ranking.cells, study.varying))
    rows = []
    for key_values, cells in cases[:_MAX_RANKED_CASES]:
        ranked = _by_gap(cells)
        best = ranked["policy"].iloc[0]
        others = ranked.iloc[1:]
        close = others["policy"][others["may_be_best"] & ~others["probably_worse"]]
        doubtful = others["policy"][others["probably_worse"]]
        rows.append([*map(shown, key_values.values()), best, "; ".join(close), "; ".join(doubtful)])
    header = [*map(heading, study.varying), "Best", "May be as good", "Probably worse"]
    title = f"The first {len(rows)} of {len(cases):,}" if len(rows) < len(cases) else ""
    return PageTable(header, rows, len(header), title)


def totals_tables(study: Study) -> list[PageTable]:
    """Return, for each case, what each policy would have earned on a log of episodes."""
    return [
        _totals_table(study, caption(key_values), cells)
        for key_values, cells in groups(study.regret, study.varying)
    ]


def means_table(study: Study) -> PageTable:
    """Return every cell's means, with their margins of error."""
    keys = [*study.varying, "policy"]
    if study.regret["tuned"].any():
        keys.append("tuned")
    texts = [heading(key) for key in keys]
    names_baselines = len(study.baselines) > 1 and "baseline" not in keys
    if names_baselines:
        texts.append("Baseline")

    rows = []
    for cell in study.regret.to_dict("records"):
        row = [shown(cell[key]) for key in keys]
        if names_baselines:
            row.append(study.baseline_of(cell))
        row.append(f"{cell['episodes']:,}")
        for measure in ("reward", "regret", "gain"):
            row.append(with_margin(cell[measure], cell[f"{measure}_high"]))
        row += [percent(cell["ratio"]), readable(cell["hindsight"])]
        rows.append(row)

    episodes = f"{study.episode.title()}s"
    numbers = [episodes, "Reward", "Regret", "Gain", "Share", study.benchmark.capitalize()]
    return PageTable([*texts, *numbers], rows, len(texts))


def _gaps_in_one_case(study: Study, ranking: Ranking) -> PageTable:
    rows = [
        [cell["policy"], _verdict(cell), percent(cell["ratio"]), *_gap(cell)]
        for cell in _by_gap(ranking.cells).to_dict("records")
    ]
    texts = ["Policy", "Verdict"]
    numbers = [f"Share of the {study.benchmark}", "Gap to the best", f"{study.level} interval"]
    return PageTable([*texts, *numbers], rows, len(texts))


def _totals_table(study: Study, case: str, cells: pd.DataFrame) -> PageTable:
    first = cells.iloc[0]
    episodes = int(first["episodes"])
    rows = [
        [
            cell["policy"],
            readable(episodes * cell["reward"]),
            readable(episodes * cell["gain"]),
            interval(episodes * cell["gain_low"], episodes * cell["gain_high"]),
            percent(cell["ratio"]),
        ]
        for cell in cells.sort_values("reward", ascending=False).to_dict("records")
    ]
    hindsight = readable(episodes * first["hindsight"])
    rows.append([study.benchmark.capitalize(), hindsight, "", "", "100%"])

    header = ["Policy", "Total", "Gain", f"{study.level} interval", "Share"]
    baseline = baseline_name(study.baseline_of(first))
    title = title_of(case, counted(episodes, "episode"), f"with gains over {baseline}")
    return PageTable(header, rows, text_columns=1, title=title)


def _by_gap(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.sort_values("gap", kind="stable")


def _verdict(cell: Mapping[str, Any]) -> str:
    if cell["gap"] == 0:
        return "best"
    if cell["probably_worse"]:
        return "probably worse"
    return "may be best" if cell["may_be_best"] else "worse"


def _gap(cell: Mapping[str, Any], factor: float = 1) -> list[str]:
    """Return the entries for a gap and for its interval."""
    return [
        readable(factor * cell["gap"], _GAP_DIGITS),
        interval(factor * cell["gap_low"], factor * cell["gap_high"], _GAP_DIGITS),
    ]
