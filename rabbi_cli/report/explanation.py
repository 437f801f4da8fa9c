"""Sentences that say on which types each policy loses against the best one."""

from typing import NamedTuple

import pandas as pd

from rabbi_cli.plotting.study import Study, caption, groups
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.results.cell_result import POOLED
from rabbi_cli.support.formatting import readable
from rabbi_cli.support.tolerances import ROUNDING

#: The significant digits of a difference between two policies.
_DIGITS = 3


class Explanation(NamedTuple):
    """A sentence about the best policy in one case, and a point about each other policy."""

    lead: str
    points: list[str]


def explanation(study: Study, ranking: Ranking) -> Explanation | None:
    """Explain one case. There is nothing to explain without types.csv, or without a rival."""
    cells = ranking.cells.dropna(subset="ratio")
    has_rival = cells.duplicated(study.dimensions, keep=False)
    cells = cells[has_rival]
    if study.types.empty or cells.empty:
        return None
    case = _case_to_explain(cells, ranking.best)[study.dimensions]
    key_values, types = next(groups(study.types.merge(case), study.varying))
    types_of = {policy: rows.set_index("type") for policy, rows in types.groupby("policy")}
    rewards = cells.merge(case).set_index("policy")["reward"]
    best, *others = rewards.sort_values(ascending=False, kind="stable").index

    where = f"In the case {caption(key_values)}, " if key_values else ""
    lead = f"{where}{best} earns {readable(rewards[best])} per {study.episode}."
    points = []
    for policy in others:
        earns = _compared(rewards[policy] - rewards[best], below="less", equal="the same")
        points.append(f"{policy} earns {earns}. {_by_type(types_of[policy], types_of[best])}")
    return Explanation(lead, points)


def _case_to_explain(cells: pd.DataFrame, best: str) -> pd.DataFrame:
    """Return a row of the case with the longest horizon, if possible one that the best wins."""
    won = cells[(cells["policy"] == best) & (cells["gap"] == 0)]
    candidates = cells if won.empty else won
    return candidates.nlargest(1, "horizon")


def _by_type(other: pd.DataFrame, best: pd.DataFrame) -> str:
    """Name the types on which a policy loses and gains most, given both policies' rows by type."""
    if len(other) == 1:
        return _on_the_only_type(other, best)
    extra_served = other["served"] - best["served"]
    extra_reward = other["reward"] - best["reward"]
    negligible = ROUNDING * best["reward"].abs().max()
    sentences = []
    if extra_reward.min() < -negligible:
        type = extra_reward.idxmin()
        sentences.append(f"It loses most on {_on(type, extra_served[type], extra_reward[type])}.")
    if extra_reward.max() > negligible:
        type = extra_reward.idxmax()
        sentences.append(f"It gains most on {_on(type, extra_served[type], extra_reward[type])}.")
    return " ".join(sentences)


def _on(type: str, extra_served: float, extra_reward: float) -> str:
    """Name a type, the difference in its reward, and the cause of that."""
    name = "the rarest types" if type == POOLED else f"type {type}"
    has_same_sign = extra_served * extra_reward > 0
    if has_same_sign:
        cause = _accepts(extra_served)
    elif extra_reward > 0:
        cause = "earns more per request"
    else:
        cause = "earns less per request"
    return f"{name} ({readable(abs(extra_reward), _DIGITS)}), where it {cause}"


def _on_the_only_type(other: pd.DataFrame, best: pd.DataFrame) -> str:
    accepts = _accepts((other["served"] - best["served"]).iloc[0])
    own_mean = _reward_per_request(other)
    best_mean = _reward_per_request(best)
    if own_mean and best_mean:
        return f"It {accepts}, which earn {own_mean} each instead of {best_mean}."
    return f"It {accepts}."


def _reward_per_request(types: pd.DataFrame) -> str:
    """Format the mean reward of the only type's accepted requests. It is "" if there are none."""
    return readable((types["reward"] / types["served"]).iloc[0])


def _accepts(extra: float) -> str:
    noun = "request" if abs(extra) == 1 else "requests"
    return f"accepts {_compared(extra, below='fewer', equal='as many')} {noun}"


def _compared(extra: float, below: str, equal: str) -> str:
    """Put a difference in words, such as `2 more`, `2 fewer` or `as many`."""
    if extra == 0:
        return equal
    direction = "more" if extra > 0 else below
    return f"{readable(abs(extra), _DIGITS)} {direction}"
