"""How often the intervals of means and ratios cover the truth."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from rabbi_cli import run
from rabbi_cli.results.statistics import Sampling, mean, ratio
from tests.helpers import IID, SECRETARY, spec

LOG = Sampling.of({"confidence": 0.9, "log": True})


def correlated(noise, correlation):
    """Each row as an autoregressive series with mean 0, without its first 100 terms."""
    return lfilter([1], [1, -correlation], noise, axis=1)[:, 100:]


def coverage_of_0(samples, sampling):
    estimates = [mean(sample, sampling) for sample in samples]
    return np.mean([estimate.low < 0 < estimate.high for estimate in estimates])


def estimates_from(episodes):
    """The intervals of `djsw`, from the rewards and optima of some episodes."""
    reward, greedys_reward, hindsight = episodes.T
    sampling = Sampling(0.9)
    return {
        "reward": mean(reward, sampling),
        "ratio": ratio(reward, hindsight, sampling),
        "gain": mean(reward - greedys_reward, sampling),
    }


def test_a_runs_intervals_cover_a_known_mean_nine_times_in_ten():
    """Stock is ample, so `greedy` earns the hindsight; `djsw` with ε = ½ earns its second half."""
    policies = ["greedy", {"kind": "djsw", "epsilon": 0.5, "label": "djsw"}]
    given = spec(SECRETARY | {"capacity": 10**6}, policies, confidence=0.9)
    table = run(given | {"episodes": 600 * 30}).episodes
    own = table[table.policy == "djsw"]
    greedys = table[table.policy == "greedy"]
    episodes = np.column_stack([own.reward, greedys.reward, own.hindsight])
    studies = [estimates_from(thirty) for thirty in np.split(episodes, 600)]
    first_row = run(given | {"episodes": 30}).regret.set_index("policy").loc["djsw"]

    half = 12 * np.dot(IID["probabilities"], SECRETARY["rewards"])
    for name, truth in (("reward", half), ("ratio", 0.5), ("gain", -half)):
        reported = first_row[[name, f"{name}_low", f"{name}_high"]].tolist()
        assert reported == pytest.approx(studies[0][name])
        covered = [study[name].low < truth < study[name].high for study in studies]
        assert 0.86 < np.mean(covered) < 0.94


def test_one_episode_has_no_interval():
    estimate = mean(np.ones(1), Sampling(0.9))
    assert np.isnan([estimate.low, estimate.high]).all()


def test_a_ratio_to_a_hindsight_of_0_is_unknown():
    assert np.isnan(ratio(np.zeros(3), np.zeros(3), Sampling(0.9))).all()


def test_a_calendars_intervals_cover_the_mean_of_correlated_weeks():
    weeks = correlated(np.random.default_rng(0).normal(size=(2000, 162)), 0.6)
    assert coverage_of_0(weeks, Sampling(0.9, serial=False)) < 0.65
    assert 0.86 < coverage_of_0(weeks, Sampling(0.9, serial=True)) < 0.93


def test_the_intervals_of_a_log_allow_for_seasons():
    episodes = correlated(np.random.default_rng(4).normal(size=(300, 152)), 0.7)
    assert coverage_of_0(episodes, LOG) > 0.8


def test_a_log_without_seasons_has_the_usual_interval():
    episodes = np.random.default_rng(4).normal(size=152)
    estimate = mean(episodes, LOG)
    usual = stats.ttest_1samp(episodes, 0).confidence_interval(0.9)
    assert (estimate.low, estimate.high) == pytest.approx(usual)
