"""Which policies may be best: in each case, and over all of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.results.across_instances import cases_across_instances, shared_noise
from rabbi_cli.results.comparison import Comparison, Gaps, gaps_to_best
from rabbi_cli.results.statistics import Sampling
from rabbi_cli.support.arrays import Bools

_GAP_COLUMNS = ["gap", "gap_low", "gap_high", "may_be_best", "probably_worse"]


@dataclass(frozen=True)
class Ranking:
    #: `Study.regret` with each policy's gap to the best of its case, in reward. A policy is
    #: `probably_worse` if it `may_be_best`, but loses to another when that pair is looked at alone.
    cells: pd.DataFrame
    #: `Study.summary` with the gaps across instances, in shares of the hindsight optimum.
    summary: pd.DataFrame
    #: The rows that the headline is based on: from `summary` if there are many instances, and else
    #: from `cells`. Cases with nothing to earn, or with only one policy, are left out.
    compared: pd.DataFrame
    cases: int  #: the number of cases in `compared`
    #: By policy, the best first: its `cases` and mean `ratio`, and the number of cases in which it
    #: is `best`, `may_be_best` and is `probably_worse`.
    standings: pd.DataFrame

    @property
    def best(self) -> str:
        """The best policy, or the first one if there was nothing to earn."""
        return self.standings.index[0] if len(self.standings) else self.cells["policy"].iloc[0]


def rank(study: Study) -> Ranking:
    cells = _with_gaps(study.regret, _gaps_in_cases(study))
    summary = _with_gaps(study.summary, _gaps_across_instances(study))
    compared = (summary if study.many_instances else cells).dropna(subset="ratio")
    keys = study.summary_dimensions if study.many_instances else study.dimensions
    if (contested := compared.groupby(keys)["policy"].transform("size") > 1).any():
        compared = compared[contested]
    case = compared.groupby(keys).ngroup()
    standings = _standings(compared, case, study)
    return Ranking(cells, summary, compared, case.nunique(), standings)


def _gaps_in_cases(study: Study) -> list[dict[str, object]]:
    """Gaps paired by episode. Regret ranks policies as reward does, but may have less noise."""
    rows, sampling = [], Sampling.of(study.run)
    for key_values, episodes in groups(study.episodes, study.dimensions):
        regrets = _by_episode(episodes, "regret")
        comparison = Comparison(-regrets.to_numpy(float), sampling)
        probably_worse = comparison.probably_worse
        if study.has_control_variate:
            # The page also shows gains, which are differences of the rewards.
            rewards = _by_episode(episodes, "reward").to_numpy(float)
            probably_worse = probably_worse | Comparison(rewards, sampling).probably_worse
        rows += _gap_rows(key_values, regrets.columns, comparison.gaps, probably_worse)
    return rows


def _by_episode(episodes: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return a column for each policy. The episodes keep their order, which is a log's."""
    table = episodes.pivot(index="episode", columns="policy", values=measure)
    return table.loc[episodes["episode"].unique()]


def _gaps_across_instances(study: Study) -> list[dict[str, object]]:
    if study.summary.empty:
        return []
    rows = []
    for key_values, cells, episodes in cases_across_instances(study, study.episodes):
        ratios = cells.pivot(index="instance", columns="policy", values="ratio")
        covariance, freedom = shared_noise(episodes, "ratio")
        shared = covariance.loc[ratios.columns, ratios.columns].to_numpy(), freedom
        comparison = Comparison(ratios.to_numpy(float), Sampling(study.confidence), shared)
        rows += _gap_rows(key_values, ratios.columns, comparison.gaps, comparison.probably_worse)
    return rows


def _gap_rows(
    key_values: dict[str, object], policies: pd.Index, gaps: Gaps, probably_worse: Bools
) -> list[dict[str, object]]:
    doubtful = probably_worse & gaps.may_be_best & (gaps.gap > 0)
    return [
        key_values | {"policy": policy} | dict(zip(_GAP_COLUMNS, figures, strict=True))
        for policy, *figures in zip(policies, *gaps, gaps.may_be_best, doubtful, strict=True)
    ]


def _with_gaps(table: pd.DataFrame, gaps: list[dict[str, object]]) -> pd.DataFrame:
    if not gaps:
        return table.assign(**dict.fromkeys(_GAP_COLUMNS, np.nan))
    return table.merge(pd.DataFrame(gaps), how="left")


def _standings(compared: pd.DataFrame, case: pd.Series, study: Study) -> pd.DataFrame:
    """Rank by the mean gap relative to the hindsight optimum, over cases that both ran on."""
    columns = {"cases": 1, "best": compared["gap"] == 0}
    columns |= {name: compared[name] for name in ("may_be_best", "probably_worse")}
    standings = pd.DataFrame(columns).groupby(compared["policy"]).sum()
    standings["ratio"] = compared.groupby("policy")["ratio"].mean()
    standings = standings.loc[[policy for policy in study.policies if policy in standings.index]]
    if standings.empty:
        return standings
    losses = compared["gap"] / (1 if study.many_instances else compared["hindsight"])
    scores = -losses.set_axis([case, compared["policy"]]).unstack()[standings.index]
    gaps = gaps_to_best(scores.to_numpy(float), Sampling(study.confidence))
    return standings.iloc[gaps.gap.argsort(kind="stable")]
