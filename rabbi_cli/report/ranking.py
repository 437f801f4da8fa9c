"""Which policies may be best: in each case, and over all of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import Study, groups
from rabbi_cli.results.across_instances import episode_noise, pooled_cases
from rabbi_cli.results.comparison import Comparison, Gaps, SharedCovariance
from rabbi_cli.results.statistics import Sampling
from rabbi_cli.support.arrays import Bools

#: The columns that a ranking adds to a table of means.
_GAP_COLUMNS = ("gap", "gap_low", "gap_high", "may_be_best", "probably_worse")


@dataclass(frozen=True)
class Ranking:
    """The gaps between a study's policies, and their order from the best to the worst."""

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
        if self.standings.empty:
            return self.cells["policy"].iloc[0]
        return self.standings.index[0]


def rank(study: Study) -> Ranking:
    """Compare a study's policies in each case and across its instances."""
    cells = _with_gaps(study.regret, _gaps_in_cases(study))
    summary = _with_gaps(study.summary, _gaps_across_instances(study))
    if study.many_instances:
        compared = summary.dropna(subset="ratio")
        dimensions = study.summary_dimensions
    else:
        compared = cells.dropna(subset="ratio")
        dimensions = study.dimensions

    has_rival = compared.groupby(dimensions)["policy"].transform("size") > 1
    if has_rival.any():
        compared = compared[has_rival]
    case_numbers = compared.groupby(dimensions).ngroup()
    standings = _counts(study, compared)
    if not standings.empty:
        standings = _best_first(study, standings, compared, case_numbers)
    return Ranking(cells, summary, compared, case_numbers.nunique(), standings)


def _gaps_in_cases(study: Study) -> list[dict[str, Any]]:
    """Return the gaps of the cells, paired by episode.

    They are gaps in regret, which ranks policies as reward does, but may have less noise.
    """
    sampling = Sampling.of(study.run)
    rows = []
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


def _gaps_across_instances(study: Study) -> list[dict[str, Any]]:
    """Return the gaps in the mean share of the hindsight optimum, paired by instance."""
    if study.summary.empty:
        return []
    rows = []
    for case in pooled_cases(study, study.episodes):
        ratios = case.cells.pivot(index="instance", columns="policy", values="ratio")
        policies = ratios.columns
        noise = episode_noise(case.episodes, "ratio")
        covariance = noise.covariance.loc[policies, policies].to_numpy()
        shared = SharedCovariance(covariance, noise.freedom)
        comparison = Comparison(ratios.to_numpy(float), Sampling(study.confidence), shared)
        rows += _gap_rows(case.key_values, policies, comparison.gaps, comparison.probably_worse)
    return rows


def _gap_rows(
    key_values: dict[str, Any], policies: pd.Index, gaps: Gaps, loses_alone: Bools
) -> list[dict[str, Any]]:
    may_be_best = gaps.may_be_best
    probably_worse = loses_alone & may_be_best & (gaps.gap > 0)
    return [
        {
            **key_values,
            "policy": policy,
            "gap": gaps.gap[index],
            "gap_low": gaps.low[index],
            "gap_high": gaps.high[index],
            "may_be_best": may_be_best[index],
            "probably_worse": probably_worse[index],
        }
        for index, policy in enumerate(policies)
    ]


def _with_gaps(table: pd.DataFrame, gaps: list[dict[str, Any]]) -> pd.DataFrame:
    if not gaps:
        return table.assign(**dict.fromkeys(_GAP_COLUMNS, np.nan))
    return table.merge(pd.DataFrame(gaps), how="left")


def _counts(study: Study, compared: pd.DataFrame) -> pd.DataFrame:
    """Return the standings, with the policies still in the spec's order."""
    outcomes = {
        "cases": 1,
        "best": compared["gap"] == 0,
        "may_be_best": compared["may_be_best"],
        "probably_worse": compared["probably_worse"],
    }
    counts = pd.DataFrame(outcomes).groupby(compared["policy"]).sum()
    counts["ratio"] = compared.groupby("policy")["ratio"].mean()
    return counts.loc[[policy for policy in study.policies if policy in counts.index]]


def _best_first(
    study: Study, standings: pd.DataFrame, compared: pd.DataFrame, case_numbers: pd.Series
) -> pd.DataFrame:
    """Sort by the mean gap as a share of the hindsight optimum.

    Two policies are compared on the cases that both ran on.
    """
    losses = compared["gap"]
    if not study.many_instances:
        losses = losses / compared["hindsight"]
    losses_by_case = losses.set_axis([case_numbers, compared["policy"]]).unstack()
    scores = -losses_by_case[standings.index].to_numpy(float)
    gaps = Comparison(scores, Sampling(study.confidence)).gaps
    return standings.iloc[gaps.gap.argsort(kind="stable")]
