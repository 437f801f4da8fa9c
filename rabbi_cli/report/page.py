"""report.html: one file that opens with the answer."""

import base64
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from rabbi_cli.plotting.study import Study, caption, groups, symbol
from rabbi_cli.report.calendar import calendar_sections
from rabbi_cli.report.growth import FLAT_BELOW, GROWS_ABOVE, Growth
from rabbi_cli.report.ranking import Ranking, rank
from rabbi_cli.report.table import Table, percent
from rabbi_cli.support.fields import listed
from rabbi_cli.support.formatting import counted, format_value, readable, with_margin

#: More would make the page too long to open.
_MOST_RANKED_CELLS = 400


@dataclass(frozen=True)
class Picture:
    title: str
    png: bytes
    inches: float

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def answer(study: Study, ranking: Ranking | None) -> str:
    """The report in a sentence or two."""
    unfinished = "" if study.run["complete"] else "The run is not complete. "
    if ranking is None:
        return f"{unfinished}No cell has finished yet."
    share = f"{ranking.standings[0].share:.2%} of the hindsight"
    if len(ranking.standings) == 1:
        return f"{unfinished}{ranking.best} is the only policy, and earns {share}."
    if math.isnan(ranking.standings[0].shortfall.low):
        episode = "week" if len(study.weeks) else "episode"
        rivals = f"With one {episode}, no other policy can be told from it"
    elif ranking.rivals:
        rivals = f"At {study.level} confidence, {_listed(ranking.rivals)} can't be told from it"
    else:
        rivals = f"At {study.level} confidence, every other policy earns less"
    return f"{unfinished}The best policy is {ranking.best}, with {share}. {rivals}."


def page(
    study: Study, ranking: Ranking | None, found: list[Growth], pictures: list[Picture], spec: str
) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html").render(
        run=study.run,
        level=study.level,
        baseline=study.baseline,
        solver=_listed(listed(study.run["solver"])),
        benchmark=_listed(listed(study.run["benchmark"])),
        answer=answer(study, ranking),
        growth_answer=_growth_answer(study, found),
        cells=ranking and ranking.cells,
        unranked=ranking and set(study.policies) - {s.policy for s in ranking.standings},
        standings=ranking and _standings(ranking),
        totals=list(_totals(study)) if study.run["log"] and not len(study.weeks) else [],
        calendar=calendar_sections(study, ranking) if ranking and len(study.weeks) else None,
        episode="week" if len(study.weeks) else "episode",
        by_cell=_best_by_cell(study),
        growth=found and _growth_table(study, found),
        thresholds=(GROWS_ABOVE, FLAT_BELOW),
        pictures=pictures,
        results=_results(study),
        skips=Counter((skip["policy"], skip["reason"]) for skip in study.run["skips"]),
        spec=spec,
    )


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _growth_answer(study: Study, found: list[Growth]) -> str:
    if not found:
        return "" if study.run["log"] else "It takes three or more scales to tell if regret grows."
    verdicts: dict[str, list[str]] = {}
    for policy in study.policies:
        own = Counter(growth.verdict for growth in found if growth.place["policy"] == policy)
        for verdict, count in sorted(own.items(), reverse=True):
            some = f" (in {count} of {own.total()} cases)" if len(own) > 1 else ""
            verdicts.setdefault(verdict, []).append(policy + some)
    parts = [f"{verdict} for {_listed(policies)}" for verdict, policies in verdicts.items()]
    return f"As the horizon lengthens, regret {'; it '.join(parts)}."


def _standings(ranking: Ranking) -> Table:
    rows = [
        [
            s.policy,
            "best" if s.policy == ranking.best else "worse" if s.told_apart else "can't be told",
            f"{s.share:.2%}",
            with_margin(100 * s.shortfall.value, 100 * s.shortfall.high),
        ]
        for s in ranking.standings
    ]
    return Table(["Policy", "Verdict", "Share of the hindsight", "Points behind"], rows, 2)


def _totals(study: Study) -> Iterator[Table]:
    header = ["Policy", "Total", "Gain", f"Its {study.level} interval", "Share"]
    for place, cell in groups(study.regret, study.varying):
        count, baseline = int(cell["episodes"].iloc[0]), study.baseline_of(cell.iloc[0])
        over = "first come, first served" if baseline == "greedy" else baseline
        rows = [
            [
                row["policy"],
                readable(count * row["reward"]),
                readable(count * row["gain"]),
                " to ".join(
                    filter(None, (readable(count * row[f"gain_{e}"]) for e in ("low", "high")))
                ),
                percent(row["ratio"]),
            ]
            for row in cell.sort_values("reward", ascending=False).to_dict("records")
        ]
        rows.append(["Hindsight", readable(count * cell["hindsight"].iloc[0]), "", "", "100%"])
        yield Table(
            header,
            rows,
            1,
            ", ".join(
                filter(
                    None, [caption(place), f"{counted(count, 'episode')}, with gains over {over}"]
                )
            ),
        )


def _best_by_cell(study: Study) -> Table | None:
    if not study.varying or len(study.policies) < 2:
        return None
    cells, rows = list(groups(study.episodes, study.varying)), []
    for place, episodes in cells[:_MOST_RANKED_CELLS]:
        ranking = rank(study, episodes)
        rows.append([*map(format_value, place.values()), ranking.best, "; ".join(ranking.rivals)])
    header = [*map(_heading, study.varying), "Best", "Can't be told from it"]
    title = f"The first {len(rows)} of {len(cells):,}" * (len(rows) < len(cells))
    return Table(header, rows, len(header), title)


def _growth_table(study: Study, found: list[Growth]) -> Table:
    keys = [*(name for name in study.varying if name != "scale"), "policy"]
    rows = [
        [
            *(format_value(g.place[key]) for key in keys),
            g.verdict,
            with_margin(g.slope.value, g.slope.high),
        ]
        for g in found
    ]
    return Table([*map(_heading, keys), "Regret", "Slope"], rows, len(keys) + 1)


def _results(study: Study) -> Table:
    keys = [*study.varying, "policy", *(["tuned"] if study.regret["tuned"].any() else [])]
    baseline = ["Baseline"] if len(study.baselines) > 1 and "baseline" not in keys else []
    rows = [
        [
            *(format_value(row[key]) for key in keys),
            *(study.baseline_of(row) for _ in baseline),
            f"{row['episodes']:,}",
            *(with_margin(row[name], row[f"{name}_high"]) for name in ("reward", "regret", "gain")),
            percent(row["ratio"]),
            readable(row["hindsight"]),
        ]
        for row in study.regret.to_dict("records")
    ]
    numbers = [
        "Weeks" if len(study.weeks) else "Episodes",
        "Reward",
        "Regret",
        "Gain",
        "Share",
        "Hindsight",
    ]
    texts = [*map(_heading, keys), *baseline]
    return Table([*texts, *numbers], rows, len(texts))


def _heading(column: str) -> str:
    return column.title() if column in ("instance", "policy", "tuned") else symbol(column)
