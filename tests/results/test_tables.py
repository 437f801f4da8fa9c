import json
import shutil

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from rabbi_cli import InputError, load_results, run
from rabbi_cli.results.statistics import Sampling, mean, ratio
from tests.helpers import IID, ROOT, SECRETARY, log_arrivals, rabbi, spec


def test_the_columns_their_order_and_their_sums():
    results = run(
        spec(policies=["rabbi", "greedy"], scaling=[10, 2], traces=["inf", 10, 2], episodes=11)
    )
    assert [text.split("\n")[0] for text in list(results.files.values())[:2]] == [
        "instance,scale,horizon,traces,policy,episode,requests,served,reward,hindsight,regret",
        "instance,scale,horizon,traces,policy,episodes,reward,reward_low,reward_high,hindsight,"
        "regret,regret_low,regret_high,ratio,ratio_low,ratio_high,gain,gain_low,gain_high,fluid,tuned",
    ]
    episodes, keys = results.episodes, ["scale", "traces", "policy"]
    assert episodes.equals(episodes.sort_values([*keys, "episode"]))
    cells, row = (
        episodes.set_index(keys).sort_index(),
        results.regret.set_index(keys).loc[2, 2, "rabbi"],
    )
    own, greedy = cells.loc[2, 2, "rabbi"], cells.loc[2, 2, "greedy"]
    gain = stats.ttest_rel(own.reward, greedy.reward).confidence_interval(0.9)
    assert (row.gain_low, row.gain_high) == pytest.approx(gain)
    assert row.ratio == pytest.approx(own.reward.mean() / own.hindsight.mean())
    assert (row.regret, row.fluid) == pytest.approx((own.regret.mean(), 14.4 * 10 + 3.6 * 6))
    assert (
        "0.3333333333,"
        in run(spec(SECRETARY | {"capacity": 1, "rewards": [1 / 3] * 3})).files["episodes.csv"]
    )


def test_intervals_cover_a_known_mean_nine_times_in_ten():
    """Stock is ample, so `greedy` earns the hindsight; `djsw` with ε = ½ earns its second half."""
    policies = ["greedy", {"kind": "djsw", "epsilon": 0.5}]
    given = spec(SECRETARY | {"capacity": 10**6}, policies, episodes=30, sweep={"seed": range(400)})
    rows = run(given).regret.query("policy != 'greedy'")
    half = 12 * np.dot(IID["probabilities"], SECRETARY["rewards"])
    for name, truth in (("reward", half), ("ratio", 0.5), ("gain", -half)):
        assert 0.86 < ((rows[f"{name}_low"] < truth) & (truth < rows[f"{name}_high"])).mean() < 0.94


def test_one_episode_has_no_interval_and_no_hindsight_no_ratio():
    assert np.isnan(mean(np.ones(1), 0.9)[1:]).all()
    assert np.isnan(ratio(np.zeros(3), np.zeros(3), 0.9)).all()


def test_labels_are_guarded_in_the_file_and_whole_when_read_back(tmp_path):
    labels = ["=1+1", "+a", "-b", "@c", "'d", "NA", "007", 'e,"f"']
    arrivals = log_arrivals(tmp_path, [[(0, 0)]] * 2)
    (tmp_path / "log.csv").write_text("episode,period,type\n01,0,0\n02,0,0\n'-x,0,0\n")
    policies = [{"kind": "greedy", "label": label} for label in labels]
    run(spec(policies=policies, arrivals=arrivals, name="null"), out=tmp_path)
    results = load_results(tmp_path / "null")
    assert ",'=1+1,'-x," in results.files["episodes.csv"] and ",''d," in results.files["regret.csv"]
    assert results.regret.policy.tolist() == sorted(labels) and set(results.regret.instance) == {
        "null"
    }
    assert results.episodes.episode[:2].tolist() == ["02", "-x"]


def test_a_folder_of_format_1_still_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_1/results", tmp_path / "old")
    results = load_results(folder)
    assert (
        results.run["format"] == 1
        and results.regret.shape == (24, 22)
        and len(results.episodes) == 48
    )
    # Its spec still runs, and the same seed still means the same numbers.
    assert run(folder / "spec.yaml").episodes.equals(results.episodes)


def test_a_newer_or_damaged_folder_is_refused_clearly(tmp_path):
    run(spec(), out=tmp_path)
    (tmp_path / "test/regret.csv").write_text("instance\nx\n")
    assert "regret.csv: the table is damaged" in rabbi("report", tmp_path, status=2).stderr
    for content, cause in ((json.dumps({"format": 2}), "newer release"), ("{", "damaged")):
        (tmp_path / "test/run.json").write_text(content)
        with pytest.raises(InputError, match=cause):
            load_results(tmp_path / "test")


def test_a_calendars_intervals_cover_the_mean_of_correlated_weeks():
    noise = np.random.default_rng(0).normal(size=(2000, 162))
    weeks = lfilter([1], [1, -0.6], noise, axis=1)[:, 100:]

    def coverage(serial):
        estimates = [mean(own, Sampling(0.9, serial)) for own in weeks]
        return np.mean([estimate.low < 0 < estimate.high for estimate in estimates])

    assert coverage(serial=False) < 0.65 and 0.86 < coverage(serial=True) < 0.93
