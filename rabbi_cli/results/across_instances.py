"""Means across instances. Each instance counts as one sample in the confidence intervals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import MEASURES, Study, groups
from rabbi_cli.results.statistics import Sampling, SharedNoise, margin_of
from rabbi_cli.support.arrays import Floats, Ints


class PooledCase(NamedTuple):
    """One combination of the dimensions other than the instance, with every instance's rows."""

    key_values: dict[str, Any]
    cells: pd.DataFrame
    episodes: pd.DataFrame


class EpisodeNoise(NamedTuple):
    """What the episodes that instances share add to the errors of the means across instances."""

    covariance: pd.DataFrame  #: with a row and a column for each policy
    freedom: int

    def of(self, policy: str) -> SharedNoise:
        """Return the noise in one policy's mean."""
        return SharedNoise(self.covariance.loc[policy, policy], self.freedom)


def summary_of(study: Study, every_episode: pd.DataFrame) -> pd.DataFrame:
    """Return each policy's means across instances, with their confidence intervals.

    `every_episode` includes the baseline's rows, even if the study leaves that policy out.
    """
    regret = study.cells_with_ratio
    if study.regret["instance"].nunique() < 2 or regret.empty:
        return pd.DataFrame()
    lowest_regret = regret.groupby(study.dimensions)["regret"].transform("min")
    wins = regret["regret"] == lowest_regret
    sampling = Sampling(study.confidence)

    rows = []
    for case in pooled_cases(study, _with_gains(study, every_episode)):
        noises = {measure: episode_noise(case.episodes, measure) for measure in MEASURES}
        for policy, cells in case.cells.groupby("policy", sort=False):
            row = case.key_values | {
                "policy": policy,
                "horizon": cells["horizon"].mean(),
                "instances": len(cells),
                "wins": int(wins[cells.index].sum()),
            }
            for measure, noise in noises.items():
                mean = cells[measure].mean()
                values = cells[measure].dropna().to_numpy(float)
                margin = margin_of(values, sampling, noise.of(policy))
                row[measure] = mean
                row[f"{measure}_low"] = mean - margin
                row[f"{measure}_high"] = mean + margin
            rows.append(row)
    return pd.DataFrame(rows)


def pooled_cases(study: Study, episodes: pd.DataFrame) -> Iterator[PooledCase]:
    """Yield the cases that are averaged over. An instance with nothing to earn is left out."""
    episodes_by_case = episodes.groupby(study.summary_dimensions)
    for key_values, cells in groups(study.cells_with_ratio, study.summary_dimensions):
        own_episodes = episodes_by_case.get_group(tuple(key_values.values()))
        has_ratio = own_episodes["instance"].isin(cells["instance"])
        yield PooledCase(key_values, cells, own_episodes[has_ratio])


def episode_noise(episodes: pd.DataFrame, measure: str) -> EpisodeNoise:
    """Estimate the noise that a pooled case's episodes add to the policies' means of a measure.

    All instances draw episode e from the same random numbers, so their errors don't average out,
    and their spread doesn't show it. This is the sum of the covariances between different
    instances, as in two-way clustering.
    """
    instance, instances = pd.factorize(episodes["instance"].to_numpy())
    episode, labels = pd.factorize(episodes["episode"].to_numpy())
    policy, policies = pd.factorize(episodes["policy"].to_numpy())

    # Each row's term in the error of its policy's mean across instances.
    cell_shape = (len(instances), len(policies))
    cell = np.ravel_multi_index((instance, policy), cell_shape)
    episodes_in_cell = np.bincount(cell, minlength=len(instances) * len(policies))
    instances_of_policy = np.count_nonzero(episodes_in_cell.reshape(cell_shape), axis=0)
    count = episodes_in_cell[cell]
    divisor = np.sqrt(count * np.maximum(count - 1, 1)) * instances_of_policy[policy]
    errors = np.nan_to_num(_deviations(episodes, measure, cell) / divisor)

    # `terms` has a row for each episode on each instance, and `sums` a row for each episode.
    pair = np.ravel_multi_index((episode, instance), (len(labels), len(instances)))
    _, first_of_pair, row = np.unique(pair, return_index=True, return_inverse=True)
    terms = np.zeros((len(first_of_pair), len(policies)))
    terms[row, policy] = errors
    sums = np.zeros((len(labels), len(policies)))
    np.add.at(sums, episode[first_of_pair], terms)

    between_instances = sums.T @ sums - terms.T @ terms
    covariance = pd.DataFrame(between_instances, index=policies, columns=policies)
    return EpisodeNoise(covariance, freedom=max(len(labels) - 1, 1))


def _deviations(episodes: pd.DataFrame, measure: str, cell: Ints) -> Floats:
    """Return how far each row is from its cell's mean. For a ratio, this is by the delta method."""
    if measure != "ratio":
        values = episodes[measure].to_numpy(float)
        return values - _mean_of_cell(values, cell)
    reward = episodes["reward"].to_numpy(float)
    hindsight = episodes["hindsight"].to_numpy(float)
    mean_hindsight = _mean_of_cell(hindsight, cell)
    ratio = _mean_of_cell(reward, cell) / mean_hindsight
    return (reward - ratio * hindsight) / mean_hindsight


def _mean_of_cell(values: Floats, cell: Ints) -> Floats:
    """Return, for each row, the mean of the values in its cell."""
    return np.bincount(cell, values)[cell] / np.bincount(cell)[cell]


def _with_gains(study: Study, every_episode: pd.DataFrame) -> pd.DataFrame:
    """Return the study's episodes, with each one's `gain` over its case's baseline."""
    cases = study.regret[study.dimensions].drop_duplicates()
    baselines = [study.baseline_of(case) for case in cases.to_dict("records")]
    baseline_episodes = every_episode.merge(cases.assign(policy=baselines))
    keys = [*study.dimensions, "episode"]
    paired = study.episodes[keys].merge(baseline_episodes, how="left", on=keys)
    return study.episodes.assign(gain=study.episodes["reward"] - paired["reward"])
