"""The sentences that a report opens with. Each summarises one of its tables."""

import math
from collections import defaultdict

import pandas as pd

from rabbi_cli.plotting.study import Study, caption
from rabbi_cli.report.growth import RegretGrowth
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.report.table import percent
from rabbi_cli.results.growth import CONSTANT, UNCLEAR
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
    whole = (
        "an upper bound on the hindsight optimum"
        if study.has_upper_bound
        else "the hindsight optimum"
    )
    share, over = f"{percent(best['ratio'].mean())} of {whole}", []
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
    start = f"At {study.level} confidence, "
    others = ranking.standings.iloc[1:]
    rivals = others[others["may_be_best"] > 0]
    # With a control variate, a significant gap in regret may not show in the rewards.
    loses = (
        "has more regret"
        if study.has_control_variate and not study.many_instances
        else "earns less"
    )
    if rivals.empty:
        complete = (study.regret.groupby(study.dimensions).size() == len(study.policies)).all()
        if not complete:
            return f"{start}every other policy {loses} in the cases that both ran on"
        return f"{start}every other policy {loses}{' in each case' if ranking.cases > 1 else ''}"
    if ranking.cases > 1:
        return start + _rivals_by_case(ranking, rivals)
    sentences = []
    close = list(rivals.index[rivals["probably_worse"] == 0])
    doubtful = list(rivals.index[rivals["probably_worse"] > 0])
    worse = list(others.index[others["may_be_best"] == 0])
    if close:
        sentences.append(f"{joined(close)} may be as good")
    elif worse:
        sentences.append(f"{joined(worse)} {_is(worse)} worse")
    if doubtful:
        sentences.append(f"{joined(doubtful)} {_is(doubtful)} probably worse")
    return (start if close or worse else "") + ", and ".join(sentences)


def _is(names: list[str]) -> str:
    return "is" if len(names) == 1 else "are"


def _rivals_by_case(ranking: Ranking, rivals: pd.DataFrame) -> str:
    def doubts(row: pd.Series) -> str:
        count = int(row["probably_worse"])
        return f" (but is probably worse in {count} of them)" if count else ""

    best = ranking.standings.iloc[0]
    first = f"{ranking.best} may be best in {int(best['may_be_best'])} of the {ranking.cases} cases"
    rest = [f"{name} in {int(row['may_be_best'])}{doubts(row)}" for name, row in rivals.iterrows()]
    return joined([first + doubts(best), *rest])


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
    level = (g.growth for g in found if g.growth.order == CONSTANT and g.growth.direction <= 0)
    rises = [growth.max_rise for growth in level]
    if any(rises):
        largest = readable(max(rises), 2)
        text += f" Where it is about constant, noise could hide a rise of up to {largest}."
    if any(len(g.growth.possible) > 1 for g in found):
        text += " More episodes or a wider range of horizons can settle an unclear order."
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
    growth = found.growth
    if growth.order == UNCLEAR:
        names = [ORDER_NAMES[order] for order in growth.possible]
        if not names or len(names) == len(ORDER_NAMES):
            return "rises at an unclear rate" if growth.direction > 0 else "has no clear order"
        return f"has an unclear order ({', '.join(names[:-1])} or {names[-1]})"
    if growth.order == CONSTANT and growth.direction != 0:
        return "levels off" if growth.direction > 0 else "is constant or falls"
    later = f" beyond T = {growth.since:,.0f}" if growth.since > found.shortest else ""
    return _REGRET[growth.order] + later
