"""Means across instances. Each instance counts as one sample in the confidence intervals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import MEASURES, Study, groups
from rabbi_cli.results.statistics import Sampling, SharedNoise, margin_of
from rabbi_cli.support.arrays import Floats


def summary_of(study: Study, every_episode: pd.DataFrame) -> pd.DataFrame:
    """Return each policy's means across instances, with their confidence intervals.

    `every_episode` includes the baseline's rows, even if the study leaves that policy out.
    """
    regret = study.cells_with_ratio
    if study.regret["instance"].nunique() < 2 or regret.empty:
        return pd.DataFrame()
    episodes = _with_gains(study, every_episode)
    wins = regret["regret"] == regret.groupby(study.dimensions)["regret"].transform("min")
    rows = []
    for case, cells, case_episodes in cases_across_instances(study, episodes):
        noises = {name: shared_noise(case_episodes, name) for name in MEASURES}
        for policy, of_policy in cells.groupby("policy", sort=False):
            row = case | {"policy": policy, "horizon": of_policy["horizon"].mean()}
            row |= {"instances": len(of_policy), "wins": int(wins[of_policy.index].sum())}
            for name, (covariance, freedom) in noises.items():
                values, mean = of_policy[name].dropna().to_numpy(float), of_policy[name].mean()
                noise = SharedNoise(covariance.loc[policy, policy], freedom)
                margin = margin_of(values, Sampling(study.confidence), noise)
                row |= {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
            rows.append(row)
    return pd.DataFrame(rows)


def cases_across_instances(
    study: Study, episodes: pd.DataFrame
) -> Iterator[tuple[dict[str, Any], pd.DataFrame, pd.DataFrame]]:
    """Yield each combination of the dimensions other than instance, with its cells and episodes.

    An instance whose hindsight optimum is 0 is left out.
    """
    others = study.summary_dimensions
    by_case = episodes.groupby(others)
    for case, cells in groups(study.cells_with_ratio, others):
        case_episodes = by_case.get_group(tuple(case.values()))
        yield case, cells, case_episodes[case_episodes["instance"].isin(cells["instance"])]


def shared_noise(episodes: pd.DataFrame, measure: str) -> tuple[pd.DataFrame, int]:
    """Return the covariance that shared episodes add to the policies' means across instances.

    All instances draw episode e from the same random numbers, so their errors don't average out,
    and their spread doesn't show it. This is the sum of the covariances between different
    instances, as in two-way clustering. Also returns its degrees of freedom.
    """
    (instance, _), (episode, _), (policy, policies) = (
        pd.factorize(episodes[name].to_numpy()) for name in ("instance", "episode", "policy")
    )
    cell = instance * len(policies) + policy
    count = np.bincount(cell)

    def with_means(name: str) -> tuple[Floats, Floats]:
        values = episodes[name].to_numpy(float)
        return values, np.bincount(cell, values)[cell] / count[cell]

    if measure == "ratio":
        (reward, mean_reward), (hindsight, mean) = map(with_means, ("reward", "hindsight"))
        errors = (reward - mean_reward / mean * hindsight) / mean
    else:
        errors = np.subtract(*with_means(measure))
    instances = np.bincount(np.flatnonzero(count) % len(policies))
    errors /= np.sqrt(count * np.maximum(count - 1, 1))[cell] * instances[policy]
    # A row for each instance and episode, and a column for each policy.
    pairs, row = np.unique(episode * len(count) + instance, return_inverse=True)
    terms, sums = (np.zeros((rows, len(policies))) for rows in (len(pairs), episode.max() + 1))
    terms[row, policy] = np.nan_to_num(errors)
    np.add.at(sums, pairs // len(count), terms)
    return pd.DataFrame(sums.T @ sums - terms.T @ terms, policies, policies), max(len(sums) - 1, 1)


def _with_gains(study: Study, every_episode: pd.DataFrame) -> pd.DataFrame:
    cases = study.regret.drop_duplicates(study.dimensions)[study.dimensions]
    baselines = cases.assign(policy=[study.baseline_of(row) for row in cases.to_dict("records")])
    keys = [*study.dimensions, "episode"]
    of_baseline = study.episodes[keys].merge(every_episode.merge(baselines), how="left", on=keys)
    return study.episodes.assign(gain=study.episodes["reward"] - of_baseline["reward"])
