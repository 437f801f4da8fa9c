"""How often the order of growth is wrong, on made-up curves."""

import numpy as np
import pytest
from scipy import stats

from rabbi_cli.results.growth import curve_of, growth_of, log_log_slope

HORIZONS = np.array([100.0, 200, 500, 1000, 2000, 5000])
CURVES = {
    "constant": np.full(6, 7.0),
    "log": 0.78 + 0.23 * np.log(HORIZONS / 100),
    "sqrt": 1 + 0.5 * np.sqrt(HORIZONS),
    "linear": 8 + 0.026 * HORIZONS,
}
#: The streams of random numbers that the horizons use.
INDEPENDENT = np.arange(6)
PAIRED = np.zeros(6)


def curves(means, episodes, streams, count=300):
    """Skewed regrets, whose standard deviation is 0.7 of their mean. Pairs correlate by 0.7."""
    rng = np.random.default_rng(0)
    shared = 1.4 if streams is PAIRED else 0
    noise = rng.gamma(2 - shared, size=(count, episodes, 6))
    noise += rng.gamma(shared, size=(count, episodes, 1))
    return [curve_of(HORIZONS, means * own / 2, streams) for own in noise]


def shares(found, order):
    """The shares of the curves that were given the right order, and a wrong one."""
    orders = np.array([growth_of(curve, 0.9).order for curve in found])
    return np.mean(orders == order), np.mean((orders != order) & (orders != "unclear"))


@pytest.mark.parametrize("streams", [INDEPENDENT, PAIRED], ids=["independent", "paired"])
@pytest.mark.parametrize("order", CURVES)
def test_with_many_episodes_the_order_is_named(order, streams):
    right, _ = shares(curves(CURVES[order], 1000, streams, count=40), order)
    assert right >= 0.8


@pytest.mark.parametrize(
    ("order", "means"),
    [
        *CURVES.items(),
        ("constant", 7 - 3 * np.sqrt(100 / HORIZONS)),
        ("constant", 7 * (1 - np.exp(-HORIZONS / 200))),
        ("linear", 0.25 * HORIZONS),
    ],
)
def test_with_30_episodes_and_three_or_six_scales_the_order_is_seldom_wrong(order, means):
    found = curves(means, 30, INDEPENDENT, count=100)
    for points in (np.arange(3), np.arange(6)):
        _, wrong = shares([curve.at(points) for curve in found], order)
        assert wrong <= 0.05


def test_the_rise_is_seldom_above_its_upper_limit():
    means = CURVES["log"]
    missed = []
    for curve in curves(means, 30, INDEPENDENT, count=100):
        growth = growth_of(curve, 0.9)
        if growth.since > 0:
            fitted = means[growth.since <= HORIZONS]
            missed.append(bool(growth.max_rise < fitted[-1] - fitted[0]))
    assert stats.binomtest(sum(missed), len(missed), 0.1, "greater").pvalue > 0.05


def test_a_constant_is_not_called_growing_for_want_of_episodes():
    _, wrong = shares(curves(CURVES["constant"], 4, PAIRED, count=100), "constant")
    assert wrong <= 0.05


def test_three_scales_cannot_tell_log_t_from_a_rise_towards_a_limit():
    curve = curve_of(HORIZONS, np.tile(CURVES["log"], (3, 1)), INDEPENDENT)
    assert growth_of(curve.at(np.array([0, 2, 5])), 0.9).possible == ("constant", "log")


def test_a_term_of_a_lower_order_does_not_hide_precise_linear_growth():
    """This is the regret of `greedy` on rewards of 2 and 1, with stock for half the requests."""
    regrets = HORIZONS / 4 - np.sqrt(HORIZONS / (8 * np.pi))
    noise = np.random.default_rng(0).normal(size=(600, 6)) * 0.27 * np.sqrt(HORIZONS)
    assert growth_of(curve_of(HORIZONS, regrets + noise, INDEPENDENT), 0.9).order == "linear"


def test_pairing_finds_growth_that_independent_errors_would_hide():
    rng = np.random.default_rng(1)
    regrets = 9 * rng.normal(size=(50, 1)) + CURVES["log"] + 0.1 * rng.normal(size=(50, 6))
    assert growth_of(curve_of(HORIZONS, regrets, INDEPENDENT), 0.9).order == "unclear"
    assert growth_of(curve_of(HORIZONS, regrets, PAIRED), 0.9).order == "log"


@pytest.mark.parametrize(
    ("means", "order", "since"),
    [
        *((means, order, 100) for order, means in CURVES.items()),
        (np.zeros(6), "constant", 100),
        (20 - np.log(HORIZONS), "constant", 100),
        (1e4 / HORIZONS, "constant", 100),
        (np.array([1, 4, 6, 6, 6, 6]), "constant", 100),
        (np.array([1, 9, 2, 8, 3, 7]), "unclear", np.nan),
        (HORIZONS**2, "unclear", np.nan),
        (HORIZONS**0.75, "unclear", np.nan),
    ],
)
def test_a_curve_without_noise_gets_its_order_if_it_has_one(means, order, since):
    growth = growth_of(curve_of(HORIZONS, np.tile(means, (3, 1)), INDEPENDENT), 0.9)
    assert growth.order == order
    assert growth.since == pytest.approx(since, nan_ok=True)


def test_one_episode_gives_no_order():
    assert growth_of(curve_of(HORIZONS, CURVES["log"][None], INDEPENDENT), 0.9).order == "unclear"


@pytest.mark.parametrize("streams", [INDEPENDENT, PAIRED], ids=["independent", "paired"])
def test_the_slopes_interval_covers_the_truth_about_nine_times_in_ten(streams):
    slopes = [log_log_slope(curve, 0.9) for curve in curves(HORIZONS**0.5, 30, streams, 600)]
    assert 0.86 < np.mean([slope.low < 0.5 < slope.high for slope in slopes]) < 0.94


def test_the_covariance_is_right_if_horizons_share_only_their_first_episodes():
    counts = np.array([1000, 4000, 16000])
    rng = np.random.default_rng(0)
    values = rng.normal(size=(16000, 1)) + rng.normal(size=(16000, 3))
    values[np.arange(16000)[:, None] >= counts] = np.nan
    curve = curve_of(np.array([1.0, 2, 4]), values, streams=np.zeros(3, int))
    # Two means share the episodes of the shorter, so their covariance is an episode's ÷ the longer.
    episode_covariance = 1 + np.eye(3)
    expected = episode_covariance / np.maximum.outer(counts, counts)
    assert curve.covariance == pytest.approx(expected, rel=0.15)
