"""The page's tables of rankings, growth and means."""

from collections.abc import Iterator, Mapping
from typing import Any

from rabbi_cli.plotting.study import Study, caption, groups, shown, symbol
from rabbi_cli.report.growth import RegretGrowth
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.report.table import PageTable, baseline_name, interval, percent
from rabbi_cli.report.verdicts import ORDER_NAMES
from rabbi_cli.support.formatting import counted, readable, with_margin

#: The table of the best policy in each case is cut to this length, so that the page opens.
_MAX_RANKED_CASES = 400


def standings(study: Study, ranking: Ranking) -> PageTable:
    if not study.varying:
        rows = [
            [row["policy"], _verdict(row), percent(row["ratio"]), *_gap(row)]
            for row in ranking.cells.sort_values("gap", kind="stable").to_dict("records")
        ]
        header = [f"Share of the {study.benchmark}", "Gap to the best", f"{study.level} interval"]
        return PageTable(["Policy", "Verdict", *header], rows, 2)
    counts = {"best": "Best in", "may_be_best": "May be best in"}
    if ranking.standings["probably_worse"].any():
        counts["probably_worse"] = "But probably worse in"
    rows = [
        [
            str(policy),
            percent(row["ratio"]),
            *(f"{row[name]:,.0f} of {row['cases']:,.0f}" for name in counts),
        ]
        for policy, row in ranking.standings.iterrows()
    ]
    return PageTable(["Policy", f"Mean share of the {study.benchmark}", *counts.values()], rows, 1)


def summary(study: Study, ranking: Ranking) -> PageTable | None:
    if ranking.summary.empty:
        return None
    keys = study.varying_except("instance")
    rows = [
        [
            *(shown(row[key]) for key in (*keys, "policy")),
            _verdict(row),
            with_margin(100 * row["ratio"], 100 * row["ratio_high"]),
            *_gap(row, 100),
            f"{row['wins']:,} of {row['instances']:,}",
        ]
        for _, case in groups(ranking.summary, keys)
        for row in case.sort_values("gap", kind="stable").to_dict("records")
    ]
    header = [
        f"Share of the {study.benchmark}, %",
        "Gap, in points",
        f"{study.level} interval",
        "Wins",
    ]
    return PageTable([*map(_heading, keys), "Policy", "Verdict", *header], rows, len(keys) + 2)


def _verdict(row: Mapping[str, Any]) -> str:
    if row["gap"] == 0:
        return "best"
    if row["probably_worse"]:
        return "probably worse"
    return "may be best" if row["may_be_best"] else "worse"


def _gap(row: Mapping[str, Any], factor: float = 1) -> list[str]:
    gap, low, high = (factor * row[name] for name in ("gap", "gap_low", "gap_high"))
    return [readable(gap, 3), interval(low, high, 3)]


def best_by_case(study: Study, ranking: Ranking) -> PageTable | None:
    if not study.varying or len(study.policies) < 2:
        return None
    cases, rows = list(groups(ranking.cells, study.varying)), []
    for key_values, cells in cases[:_MAX_RANKED_CASES]:
        ranked = cells.sort_values("gap", kind="stable")
        best, others = ranked["policy"].iloc[0], ranked.iloc[1:]
        close = others["policy"][others["may_be_best"] & ~others["probably_worse"]]
        doubtful = others["policy"][others["probably_worse"]]
        rows.append([*map(shown, key_values.values()), best, "; ".join(close), "; ".join(doubtful)])
    header = [*map(_heading, study.varying), "Best", "May be as good", "Probably worse"]
    title = f"The first {len(rows)} of {len(cases):,}" * (len(rows) < len(cases))
    return PageTable(header, rows, len(header), title)


def growth(study: Study, found: list[RegretGrowth]) -> PageTable | None:
    if not found:
        return None
    keys = [name for name in (*study.varying, "policy") if any(name in g.key_values for g in found)]
    rows = [
        [
            *(shown(g.key_values.get(key, "all")) for key in keys),
            ORDER_NAMES.get(g.growth.order, g.growth.order),
            ", ".join(ORDER_NAMES[order] for order in g.growth.possible),
            f"{g.growth.since:,.0f} to {g.longest:,}" if g.growth.since > 0 else "",
            readable(g.growth.max_rise, 2),
            interval(*g.ends, 3),
            with_margin(g.slope.value, g.slope.high),
        ]
        for g in found
    ]
    header = [
        "Order",
        "Not ruled out",
        "Horizons fitted",
        "Largest plausible rise",
        "Regret, first to last",
        "Slope",
    ]
    return PageTable([*map(_heading, keys), *header], rows, len(keys) + 2)


def totals(study: Study) -> Iterator[PageTable]:
    """What each policy would have earned on a log of episodes."""
    header = ["Policy", "Total", "Gain", f"{study.level} interval", "Share"]
    for key_values, cells in groups(study.regret, study.varying):
        count, baseline = int(cells["episodes"].iloc[0]), study.baseline_of(cells.iloc[0])
        rows = [
            [
                row["policy"],
                *(readable(count * row[name]) for name in ("reward", "gain")),
                interval(count * row["gain_low"], count * row["gain_high"]),
                percent(row["ratio"]),
            ]
            for row in cells.sort_values("reward", ascending=False).to_dict("records")
        ]
        rows.append(
            [
                study.benchmark.capitalize(),
                readable(count * cells["hindsight"].iloc[0]),
                "",
                "",
                "100%",
            ]
        )
        over = f"{counted(count, 'episode')}, with gains over {baseline_name(baseline)}"
        yield PageTable(header, rows, 1, ", ".join(filter(None, [caption(key_values), over])))


def means(study: Study) -> PageTable:
    keys = [*study.varying, "policy", *(["tuned"] if study.regret["tuned"].any() else [])]
    baseline = ["Baseline"] if len(study.baselines) > 1 and "baseline" not in keys else []
    rows = [
        [
            *(shown(row[key]) for key in keys),
            *(study.baseline_of(row) for _ in baseline),
            f"{row['episodes']:,}",
            *(with_margin(row[name], row[f"{name}_high"]) for name in ("reward", "regret", "gain")),
            percent(row["ratio"]),
            readable(row["hindsight"]),
        ]
        for row in study.regret.to_dict("records")
    ]
    texts = [*map(_heading, keys), *baseline]
    numbers = [
        f"{study.episode.title()}s",
        "Reward",
        "Regret",
        "Gain",
        "Share",
        study.benchmark.capitalize(),
    ]
    return PageTable([*texts, *numbers], rows, len(texts))


def _heading(column: str) -> str:
    return column.title() if column in ("instance", "policy", "tuned") else symbol(column)
