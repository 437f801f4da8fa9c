"""In words, where each policy loses against the best one."""

from typing import NamedTuple

import pandas as pd

from rabbi_cli.plotting.detail_charts import chosen_cases
from rabbi_cli.plotting.study import Study, caption, groups
from rabbi_cli.support.formatting import readable
from rabbi_cli.support.tolerances import ROUNDING


class Explanation(NamedTuple):
    lead: str
    points: list[str]


def explanation(study: Study) -> Explanation | None:
    """For the first case that the figure of acceptance shows."""
    if study.types.empty:
        return None
    place, types = next(groups(chosen_cases(study, study.types, 1), study.varying))
    by_policy = {own["policy"]: rows.set_index("type") for own, rows in groups(types, ["policy"])}
    case = types[study.dimensions].iloc[:1]
    rewards = study.regret.merge(case).set_index("policy")["reward"]
    best, *others = rewards.sort_values(ascending=False, kind="stable").index
    if not others:
        return None
    where = f"In the case {caption(place)}, " if place else ""
    unit = "a week" if study.episode == "week" else "an episode"
    lead = f"{where}{best} earns {readable(rewards[best])} in {unit}."
    points = [
        f"{policy} earns {_difference(rewards[policy] - rewards[best], 'less', 'the same')}. "
        + _by_type(by_policy[policy], by_policy[best])
        for policy in others
    ]
    return Explanation(lead, points)


def _by_type(own: pd.DataFrame, best: pd.DataFrame) -> str:
    served, reward = (own[name] - best[name] for name in ("served", "reward"))
    if len(own) == 1:
        means = [readable(rows["reward"].div(rows["served"]).iloc[0]) for rows in (own, best)]
        rates = ", which earn {} each instead of {}".format(*means) if all(means) else ""
        return f"It accepts {_difference(served.iloc[0], 'fewer', 'as many')} requests{rates}."
    sentences = []
    for kind, amounts in (("loss", -reward), ("gain", reward)):
        if amounts.max() > ROUNDING * best["reward"].abs().max():
            type = amounts.idxmax()
            sentences.append(
                f"Its largest {kind} is {readable(amounts[type], 3)} on type {type}, of which it "
                f"accepts {_difference(served[type], 'fewer', 'as many')}."
            )
    return " ".join(sentences)


def _difference(amount: float, below: str, equal: str) -> str:
    return f"{readable(abs(amount), 3)} {'more' if amount > 0 else below}" if amount else equal
