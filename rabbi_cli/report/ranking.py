"""Which policies may be best: in each case, and over all of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.results.comparison import gaps_to_best
from rabbi_cli.results.statistics import Sampling

_GAP_COLUMNS = ["gap", "gap_low", "gap_high", "may_be_best"]


@dataclass(frozen=True)
class Ranking:
    #: `Study.regret` with each policy's gap to the best of its case, in reward.
    cells: pd.DataFrame
    #: `Study.summary` with the gaps across instances, in shares of the hindsight.
    summary: pd.DataFrame
    #: The rows that the headline rests on: `summary` with many instances, and else `cells`.
    compared: pd.DataFrame
    cases: int  #: how many `compared` has
    #: By policy, the best first: its `cases` and mean `ratio`, and the number of cases in which it
    #: is `best` and `may_be_best`.
    standings: pd.DataFrame

    @property
    def best(self) -> str:
        return self.standings.index[0]


def rank(study: Study) -> Ranking:
    cells = _with_gaps(study.regret, _gaps_in_cases(study))
    summary = _with_gaps(study.summary, _gaps_across_instances(study))
    if study.many_instances:
        compared, cases, shortfall = summary, study.dimensions[1:], summary["gap"]
    else:
        compared, cases = cells, study.dimensions
        shortfall = cells["gap"] / cells["hindsight"].replace(0, np.inf)
    standings = _standings(compared, shortfall, study.policies)
    return Ranking(cells, summary, compared, compared.groupby(cases).ngroups, standings)


def _gaps_in_cases(study: Study) -> list[dict[str, object]]:
    """The episode is the unit. Regret ranks as the reward does, with less noise in probing."""
    return [
        row
        for place, episodes in groups(study.episodes, study.dimensions)
        for row in _gap_rows(
            place,
            -episodes.pivot(index="episode", columns="policy", values="regret"),
            Sampling.of(study.run),
        )
    ]


def _gaps_across_instances(study: Study) -> list[dict[str, object]]:
    """The instance is the unit. A policy that lacks some of the instances isn't compared."""
    if study.summary.empty:
        return []
    rows = []
    for place, cells in groups(study.regret.dropna(subset="ratio"), study.dimensions[1:]):
        ratios = cells.pivot(index="instance", columns="policy", values="ratio")
        ratios = ratios.dropna(subset=ratios.count().idxmax()).dropna(axis=1)
        rows += _gap_rows(place, ratios, Sampling(study.confidence))
    return rows


def _gap_rows(
    place: dict[str, object], scores: pd.DataFrame, sampling: Sampling
) -> list[dict[str, object]]:
    gaps = gaps_to_best(scores.to_numpy(float), sampling)
    return [
        place | {"policy": policy} | dict(zip(_GAP_COLUMNS, figures, strict=True))
        for policy, *figures in zip(scores, *gaps, gaps.may_be_best, strict=True)
    ]


def _with_gaps(table: pd.DataFrame, gaps: list[dict[str, object]]) -> pd.DataFrame:
    if not gaps:
        return table.assign(**dict.fromkeys(_GAP_COLUMNS, np.nan))
    return table.merge(pd.DataFrame(gaps), how="left")


def _standings(compared: pd.DataFrame, shortfall: pd.Series, policies: list[str]) -> pd.DataFrame:
    """A policy that was compared in fewer cases comes after the others."""
    columns = {
        "cases": compared["gap"].notna(),
        "best": compared["gap"] == 0,
        "may_be_best": compared["may_be_best"].eq(True),
    }
    counts = pd.DataFrame(columns).groupby(compared["policy"]).sum()
    means = pd.DataFrame({"ratio": compared["ratio"], "shortfall": shortfall})
    standings = counts.join(means.groupby(compared["policy"]).mean())
    standings = standings.loc[[policy for policy in policies if policy in standings.index]]
    return standings.sort_values(["cases", "shortfall"], ascending=[False, True], kind="stable")
