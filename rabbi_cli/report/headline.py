"""The sentences that a report opens with, which summarize its ranking."""

import math

import pandas as pd

from rabbi_cli.plotting.study import Study
from rabbi_cli.report.page_tables import percent
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.report.real_size import caveat
from rabbi_cli.support.formatting import counted, joined


def headline(study: Study, ranking: Ranking) -> str:
    """Name the best policy, and the others that may be as good."""
    sentences = []
    if not study.run["complete"]:
        sentences.append("The run is not complete.")
    sentences.append(_verdict(study, ranking))
    if study.has_weeks and not study.cells_with_ratio.empty:
        sentences.append(caveat(study, ranking.best))
    return " ".join(sentence for sentence in sentences if sentence)


def _verdict(study: Study, ranking: Ranking) -> str:
    if not study.policies:
        return "There are no results yet."
    if study.cells_with_ratio.empty:
        return "The hindsight optimum is 0, so there was nothing to earn."
    share = _best_share(study, ranking)
    if len(study.policies) == 1:
        return f"{ranking.best} is the only policy, and earns {share}."
    if not study.cells_with_ratio.duplicated(study.dimensions).any():
        return "No two policies ran on the same case, so none can be called the best."
    return f"The best policy is {ranking.best}, with {share}. {_rivals(study, ranking)}."


def _best_share(study: Study, ranking: Ranking) -> str:
    """Say what share of the benchmark the best policy earns, and what that is a mean of."""
    cases = ranking.compared[ranking.compared["policy"] == ranking.best]
    whole = "the hindsight optimum"
    if study.has_upper_bound:
        whole = f"an upper bound on {whole}"
    text = f"{percent(cases['ratio'].mean())} of {whole}"

    averaged = []
    if study.many_instances:
        averaged.append(counted(int(cases["instances"].max()), "instance"))
    if len(cases) > 1:
        averaged.append(counted(len(cases), "case"))
    if averaged:
        text += f" on average over {joined(averaged)}"

    if study.many_instances and len(cases) == 1:
        case = cases.iloc[0]
        if not math.isnan(case["ratio_low"]):
            interval = f"{percent(case['ratio_low'])} to {percent(case['ratio_high'])}"
            text += f" ({study.level} interval {interval})"
    return text


def _rivals(study: Study, ranking: Ranking) -> str:
    """Say which of the other policies may be best."""
    if ranking.compared["gap_low"].isna().all():
        sample = "instance" if study.many_instances else study.episode
        return f"With one {sample}, no other policy can be ruled out"
    others = ranking.standings.iloc[1:]
    rivals = others[others["may_be_best"] > 0]
    if rivals.empty:
        return _at_confidence(study, _all_ruled_out(study, ranking))
    if ranking.cases > 1:
        return _at_confidence(study, _rivals_by_case(ranking, rivals))
    return _rivals_in_one_case(study, others)


def _all_ruled_out(study: Study, ranking: Ranking) -> str:
    # With a control variate, a significant gap in regret may not show in the rewards.
    if study.has_control_variate and not study.many_instances:
        text = "every other policy has more regret"
    else:
        text = "every other policy earns less"
    policies_in_case = study.regret.groupby(study.dimensions).size()
    if (policies_in_case != len(study.policies)).any():
        return f"{text} in the cases that both ran on"
    if ranking.cases > 1:
        return f"{text} in each case"
    return text


def _rivals_by_case(ranking: Ranking, rivals: pd.DataFrame) -> str:
    best = ranking.standings.iloc[0]
    cases = f"{int(best['may_be_best'])} of the {ranking.cases} cases"
    clauses = [f"{ranking.best} may be best in {cases}{_doubts(best)}"]
    for policy, standing in rivals.iterrows():
        clauses.append(f"{policy} in {int(standing['may_be_best'])}{_doubts(standing)}")
    return joined(clauses)


def _doubts(standing: pd.Series) -> str:
    count = int(standing["probably_worse"])
    return f" (but is probably worse in {count} of them)" if count else ""


def _rivals_in_one_case(study: Study, others: pd.DataFrame) -> str:
    may_be_best = others["may_be_best"] > 0
    probably_worse = others["probably_worse"] > 0
    close = list(others.index[may_be_best & ~probably_worse])
    doubtful = list(others.index[may_be_best & probably_worse])
    worse = list(others.index[~may_be_best])

    clauses = []
    if close:
        clauses.append(_at_confidence(study, f"{joined(close)} may be as good"))
    elif worse:
        clauses.append(_at_confidence(study, f"{joined(worse)} {_is_or_are(worse)} worse"))
    if doubtful:
        clauses.append(f"{joined(doubtful)} {_is_or_are(doubtful)} probably worse")
    return ", and ".join(clauses)


def _at_confidence(study: Study, claim: str) -> str:
    return f"At {study.level} confidence, {claim}"


def _is_or_are(names: list[str]) -> str:
    return "is" if len(names) == 1 else "are"
