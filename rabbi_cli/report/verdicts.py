"""The sentences that a report opens with. Each summarises one of its tables."""

import math
from collections import defaultdict

from rabbi_cli.plotting.study import Study, caption
from rabbi_cli.report.growth import RegretGrowth
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.report.table import percent
from rabbi_cli.results.growth import UNCLEAR
from rabbi_cli.support.formatting import counted, joined, readable

#: The name of each order of growth in a table, and its phrase in a sentence.
ORDER_NAMES = {"constant": "constant", "log": "log T", "sqrt": "√T", "linear": "T"}
_REGRET = {
    "constant": "is about constant",
    "log": "grows as log T",
    "sqrt": "grows as √T",
    "linear": "grows linearly in T",
}


def headline(study: Study, ranking: Ranking) -> str:
    """Two sentences: the best policy, and the others that may be."""
    unfinished = "" if study.run["complete"] else "The run is not complete. "
    if not study.policies:
        return f"{unfinished}There are no results yet."
    if study.cells_with_ratio.empty:
        return f"{unfinished}The hindsight optimum is 0, so there was nothing to earn."
    share = _share(study, ranking)
    if len(study.policies) == 1:
        return f"{unfinished}{ranking.best} is the only policy, and earns {share}."
    if not study.cells_with_ratio.duplicated(study.dimensions).any():
        return f"{unfinished}No two policies ran on the same case, so none can be called the best."
    best = f"The best policy is {ranking.best}, with {share}."
    return f"{unfinished}{best} {_rivals(study, ranking)}."


def _share(study: Study, ranking: Ranking) -> str:
    best = ranking.compared[ranking.compared["policy"] == ranking.best]
    share, over = f"{percent(best['ratio'].mean())} of the hindsight optimum", []
    if study.many_instances:
        over.append(counted(int(best["instances"].max()), "instance"))
    if len(best) > 1:
        over.append(counted(len(best), "case"))
    share += f" on average over {joined(over)}" if over else ""
    if study.many_instances and len(best) == 1 and not math.isnan(best["ratio_low"].iloc[0]):
        low, high = (percent(best[f"ratio_{end}"].iloc[0]) for end in ("low", "high"))
        share += f" ({study.level} interval {low} to {high})"
    return share


def _rivals(study: Study, ranking: Ranking) -> str:
    unit = "instance" if study.many_instances else study.episode
    if ranking.compared["gap_low"].isna().all():
        return f"With one {unit}, no other policy can be ruled out"
    standings, start = ranking.standings, f"At {study.level} confidence, "
    rivals = standings["may_be_best"].iloc[1:].loc[lambda count: count > 0]
    if rivals.empty:
        complete = (study.regret.groupby(study.dimensions).size() == len(study.policies)).all()
        if not complete:
            return f"{start}every other policy earns less in the cases that both ran on"
        return f"{start}every other policy earns less{' in each case' if ranking.cases > 1 else ''}"
    if ranking.cases == 1:
        return f"{start}{joined(list(rivals.index))} may be as good"
    cases = standings["may_be_best"].iloc[0]
    first = f"{ranking.best} may be best in {cases} of the {ranking.cases} cases"
    return start + joined([first, *(f"{policy} in {count}" for policy, count in rivals.items())])


def growth_sentences(study: Study, found: list[RegretGrowth]) -> str:
    if not found:
        return (
            ""
            if study.run["log"]
            else "To see whether regret grows with the horizon, run three or more scales or sweep "
            "the horizon."
        )
    policies_with = defaultdict(list)
    for policy in study.policies:
        curves = [g for g in found if g.key_values["policy"] == policy]
        for phrase in dict.fromkeys(map(_phrase, curves)):
            these = [g for g in curves if _phrase(g) == phrase]
            policies_with[phrase].append(policy + _which(study, these, len(curves)))
    parts = [f"{phrase} for {joined(policies)}" for phrase, policies in policies_with.items()]
    span = f"from {min(g.shortest for g in found):,} to {max(g.longest for g in found):,}"
    text = f"As the horizon T goes {span}, regret {'. It '.join(parts)}."
    rises = [g.growth.max_rise for g in found if g.growth.order == "constant"]
    if any(rises):
        largest = readable(max(rises), 2)
        text += f" Where it is about constant, noise could hide a rise of up to {largest}."
    if any(g.growth.order == "log" for g in found):
        text += " Regret that is still rising towards a limit can also look like log T."
    return text


def _which(study: Study, found: list[RegretGrowth], curves: int) -> str:
    if len(found) == curves:
        return ""
    key_values = {
        name: value for name, value in found[0].key_values.items() if name in study.varying
    }
    return (
        f" ({caption(key_values)})"
        if len(found) == 1
        else f" ({len(found)} of its {curves} curves)"
    )


def _phrase(found: RegretGrowth) -> str:
    order, faster, since, _, direction = found.growth
    if order == UNCLEAR:
        return "grows at an unclear rate" if direction > 0 else "shows no clear order of growth"
    if order == "constant" and direction < 0:
        return "is constant or falls"
    later = f" beyond T = {since:,.0f}" if since > found.shortest else ""
    return _REGRET[order] + (" or faster" if faster else "") + later
