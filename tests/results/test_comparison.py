"""How often the comparisons with the best are wrong, on made-up scores."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from rabbi_cli.results.comparison import Comparison
from rabbi_cli.results.statistics import Sampling, mean

LAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "skewed": lambda rng, shape: rng.gamma(0.5, size=shape),
    "coin": lambda rng, shape: rng.integers(2, size=shape) * 1.0,
}


def gaps_to_best(scores, sampling):
    return Comparison(scores, sampling).gaps


def tells_apart(scores, sampling):
    return not gaps_to_best(scores, sampling).may_be_best.all()


@pytest.mark.parametrize(
    ("law", "episodes"),
    [("normal", 3), ("normal", 200), ("skewed", 3), ("skewed", 30), ("coin", 3), ("coin", 30)],
)
def test_equal_policies_are_told_apart_no_more_often_than_the_confidence_allows(law, episodes):
    """This allows 8% of the studies. Protecting only the best policy gives about a quarter."""
    rng = np.random.default_rng(0)
    own_noise = LAWS[law](rng, (200, episodes, 8))
    studies = own_noise + 9 * rng.normal(size=(200, episodes, 1))
    wrong = [tells_apart(scores, Sampling(0.95)) for scores in studies]
    assert stats.binomtest(sum(wrong), len(wrong), 0.05, "greater").pvalue > 0.05


def test_the_intervals_hold_together_and_rule_out_a_clearly_worse_policy():
    rng = np.random.default_rng(1)
    means = np.array([0, 0, -0.1, -0.3, -1.5])
    spreads = np.array([1, 0.2, 2, 1, 1])
    studies = rng.normal(means, spreads, (800, 40, 5))
    found = [gaps_to_best(scores, Sampling(0.9)) for scores in studies]
    assert np.mean([((g.low <= -means) & (-means <= g.high)).all() for g in found]) >= 0.9
    assert np.mean([g.may_be_best[-1] for g in found]) < 0.01


def test_equal_policies_are_seldom_told_apart_on_correlated_weeks():
    noise = np.random.default_rng(2).normal(size=(500, 162, 4))
    studies = lfilter([1], [1, -0.6], noise, axis=1)[:, 100:]

    def wrong(serial):
        sampling = Sampling(0.9, serial)
        return np.mean([tells_apart(own, sampling) for own in studies])

    assert wrong(serial=False) > 0.5
    assert wrong(serial=True) < 0.12


def test_two_policies_get_the_paired_interval_and_a_copy_changes_nothing():
    scores = np.random.default_rng(3).normal([0, 2], size=(20, 2))
    wanted = stats.ttest_rel(scores[:, 1], scores[:, 0]).confidence_interval(0.9)
    gap, low, high = gaps_to_best(scores[:, [0, 1, 1]], Sampling(0.9))
    assert (low[0], high[0]) == pytest.approx(wanted)
    assert gap.tolist() == [pytest.approx(np.diff(scores).mean()), 0, 0]


def test_one_episode_rules_out_nothing():
    assert not tells_apart(np.array([[1.0, 9.0]]), Sampling(0.9))


def test_scores_without_noise_have_exact_gaps():
    exact = gaps_to_best(np.array([[1.0, 9.0]] * 2), Sampling(0.9))
    assert np.array(exact).tolist() == [[8, 0]] * 3


def test_a_policy_that_loses_week_after_week_is_ruled_out_however_seasonal_the_losses():
    """The losses are large in two summers, and the t interval for six pairs includes 0."""
    season = np.maximum(np.cos(2 * np.pi * np.arange(62) / 52), 0) ** 2 + 0.01
    scores = -np.outer(season, [0, 1, 2, 3])
    weeks = Sampling(0.9, serial=True)
    for_six_pairs = weeks._replace(confidence=1 - 0.1 / 6)
    assert mean(season, for_six_pairs).low < 0 < mean(season, weeks).low
    gaps = gaps_to_best(scores, weeks)
    assert gaps.may_be_best.tolist() == [True, False, False, False]
    assert gaps.low[1] == pytest.approx(mean(season, weeks).low)
