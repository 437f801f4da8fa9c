"""Which policy is best, and which can't be told from it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import Study
from rabbi_cli.results.statistics import Estimate, Sampling, around


@dataclass(frozen=True)
class Standing:
    policy: str
    share: float  #: of the hindsight, averaged over the cells
    shortfall: Estimate  #: the best policy's share less this one's

    @property
    def told_apart(self) -> bool:
        return self.shortfall.low > 0


@dataclass(frozen=True)
class Ranking:
    standings: list[Standing]  #: the best first
    cells: int  #: how many they were compared on

    @property
    def best(self) -> str:
        return self.standings[0].policy

    @property
    def rivals(self) -> list[str]:
        return [standing.policy for standing in self.standings[1:] if not standing.told_apart]


def rank(study: Study, episodes: pd.DataFrame) -> Ranking:
    """Compare policies on the cells that all of them ran; failing that, those of the fullest cell.

    Each cell counts the same. Cells share random numbers, so what is independent is the episode:
    the interval of a shortfall comes from each episode's terms, summed over the cells.
    """
    cell = episodes.groupby(study.dimensions, sort=False).ngroup()
    table = episodes[["policy", "episode", "regret", "hindsight"]].assign(cell=cell)
    regrets = table.pivot(index=["cell", "episode"], columns="policy", values="regret")
    regrets = regrets[[label for label in study.policies if label in regrets]]
    regrets = regrets.loc[:, regrets.loc[regrets.count(axis=1).idxmax()].notna()].dropna()
    hindsight = table.groupby(["cell", "episode"])["hindsight"].first().loc[regrets.index]
    totals = hindsight.groupby("cell").transform("sum").replace(0, np.inf)
    cells = regrets.index.get_level_values("cell").nunique()
    losses = regrets.div(totals * cells, axis=0)

    order = losses.sum().sort_values(kind="stable").index
    standings = []
    for policy in order:
        gaps = losses[policy] - losses[order[0]]
        terms = (gaps - gaps.groupby("cell").transform("mean")).groupby("episode").sum().to_numpy()
        shortfall = around(float(gaps.sum()), terms * len(terms), Sampling.of(study.run))
        standings.append(Standing(policy, 1 - float(losses[policy].sum()), shortfall))
    return Ranking(standings, cells)
