"""How often the order of growth is wrong, on made-up curves."""

import numpy as np
import pytest
from scipy import stats

from rabbi_cli.results.growth import ORDERS, curve_of, growth_of, log_log_slope

HORIZONS = np.array([100.0, 200, 500, 1000, 2000, 5000])
CURVES = {
    "constant": 7 + 0 * HORIZONS,
    "log": 0.78 + 0.23 * np.log(HORIZONS / 100),
    "sqrt": 1 + 0.5 * np.sqrt(HORIZONS),
    "linear": 8 + 0.026 * HORIZONS,
}
INDEPENDENT, PAIRED = np.arange(6), np.zeros(6)


def curves(means, episodes, streams, count=300):
    """Skewed regrets, whose standard deviation is 0.7 of their mean. Pairs correlate by 0.7."""
    rng, shared = np.random.default_rng(0), 1.4 * (streams is PAIRED)
    noise = rng.gamma(2 - shared, size=(count, episodes, 6))
    noise += rng.gamma(shared, size=(count, episodes, 1))
    return [curve_of(HORIZONS, means * own / 2, streams) for own in noise]


@pytest.mark.parametrize("streams", [INDEPENDENT, PAIRED], ids=["independent", "paired"])
@pytest.mark.parametrize("order", CURVES)
def test_with_200_episodes_the_order_is_right_nine_times_in_ten(order, streams):
    found = [growth_of(curve, 0.9).order for curve in curves(CURVES[order], 200, streams)]
    assert found.count(order) >= 0.9 * len(found)


@pytest.mark.parametrize("streams", [INDEPENDENT, PAIRED], ids=["independent", "paired"])
@pytest.mark.parametrize("order", ["constant", "log", "sqrt"])
def test_with_few_episodes_the_order_is_seldom_too_fast_and_the_rise_is_bounded(order, streams):
    means, faster = CURVES[order], list(ORDERS)[list(ORDERS).index(order) + 1 :]
    found = [growth_of(curve, 0.9) for curve in curves(means, 30, streams)]
    assert np.mean([growth.order in faster for growth in found]) <= 0.06
    rises = [(g.max_rise, means[-1] - means[g.since <= HORIZONS][0]) for g in found if g.since > 0]
    missed = sum(bound < truth for bound, truth in rises)
    assert stats.binomtest(int(missed), len(rises), 0.1, "greater").pvalue > 0.05


def test_a_constant_is_not_called_growing_for_want_of_episodes():
    found = [growth_of(curve, 0.9).order for curve in curves(CURVES["constant"], 4, PAIRED)]
    assert found.count("constant") >= 0.9 * len(found)


def test_pairing_finds_growth_that_independent_errors_would_hide():
    rng = np.random.default_rng(1)
    regrets = 9 * rng.normal(size=(50, 1)) + CURVES["log"] + 0.1 * rng.normal(size=(50, 6))
    orders = [growth_of(curve_of(HORIZONS, regrets, s), 0.9).order for s in (INDEPENDENT, PAIRED)]
    assert orders == ["constant", "log"]


@pytest.mark.parametrize(
    ("means", "order", "since"),
    [
        *((means, order, 100) for order, means in CURVES.items()),
        (0 * HORIZONS, "constant", 100),
        (20 - np.log(HORIZONS), "constant", 100),
        (1e4 / HORIZONS, "constant", 1000),
        (np.array([1, 4, 6, 6, 6, 6]), "constant", 500),
        (np.array([1, 9, 2, 8, 3, 7]), "unclear", np.nan),
        (HORIZONS**2, "unclear", np.nan),
    ],
)
def test_curves_without_noise(means, order, since):
    growth = growth_of(curve_of(HORIZONS, np.tile(means, (3, 1)), INDEPENDENT), 0.9)
    assert (growth.order, growth.since) == (order, pytest.approx(since, nan_ok=True))


def test_one_episode_gives_no_order():
    assert growth_of(curve_of(HORIZONS, CURVES["log"][None], INDEPENDENT), 0.9).order == "unclear"


@pytest.mark.parametrize("streams", [INDEPENDENT, PAIRED], ids=["independent", "paired"])
def test_the_slopes_interval_covers_the_truth_about_nine_times_in_ten(streams):
    slopes = [log_log_slope(curve, 0.9) for curve in curves(HORIZONS**0.5, 30, streams, 600)]
    assert 0.86 < np.mean([slope.low < 0.5 < slope.high for slope in slopes]) < 0.94
