"""Sentences that say on which types each policy loses against the best one."""

from typing import NamedTuple

import pandas as pd

from rabbi_cli.plotting.study import Study, caption, groups
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.results.cell_result import POOLED
from rabbi_cli.support.formatting import readable
from rabbi_cli.support.tolerances import ROUNDING


class Explanation(NamedTuple):
    lead: str
    points: list[str]


def explanation(study: Study, ranking: Ranking) -> Explanation | None:
    """For the case with the longest horizon among those in which the best policy is ahead."""
    cells = ranking.cells.dropna(subset="ratio")
    cells = cells[cells.duplicated(study.dimensions, keep=False)]
    if study.types.empty or cells.empty:
        return None
    ahead = cells[(cells["policy"] == ranking.best) & (cells["gap"] == 0)]
    case = (cells if ahead.empty else ahead).nlargest(1, "horizon")[study.dimensions]
    key_values, types = next(groups(study.types.merge(case), study.varying))
    by_policy = {key["policy"]: rows.set_index("type") for key, rows in groups(types, ["policy"])}
    rewards = cells.merge(case).set_index("policy")["reward"]
    best, *others = rewards.sort_values(ascending=False, kind="stable").index
    where = f"In the case {caption(key_values)}, " if key_values else ""
    lead = f"{where}{best} earns {readable(rewards[best])} per {study.episode}."
    points = [
        f"{policy} earns {_difference(rewards[policy] - rewards[best], 'less', 'the same')}. "
        + _by_type(by_policy[policy], by_policy[best])
        for policy in others
    ]
    return Explanation(lead, points)


def _by_type(other: pd.DataFrame, best: pd.DataFrame) -> str:
    served, reward = (other[name] - best[name] for name in ("served", "reward"))
    if len(other) == 1:
        means = [readable(rows["reward"].div(rows["served"]).iloc[0]) for rows in (other, best)]
        rates = ", which earn {} each instead of {}".format(*means) if all(means) else ""
        return f"It {_accepts(served.iloc[0])}{rates}."
    sentences = []
    for verb, amounts in (("loses", -reward), ("gains", reward)):
        if amounts.max() > ROUNDING * best["reward"].abs().max():
            type = amounts.idxmax()
            name = "the rarest types" if type == POOLED else f"type {type}"
            cause = _accepts(served[type])
            if served[type] * reward[type] <= 0:
                cause = f"earns {'more' if verb == 'gains' else 'less'} per request"
            sentences.append(
                f"It {verb} most on {name} ({readable(amounts[type], 3)}), where it {cause}."
            )
    return " ".join(sentences)


def _accepts(extra: float) -> str:
    noun = "request" if abs(extra) == 1 else "requests"
    return f"accepts {_difference(extra, 'fewer', 'as many')} {noun}"


def _difference(amount: float, below: str, equal: str) -> str:
    return f"{readable(abs(amount), 3)} {'more' if amount > 0 else below}" if amount else equal
