"""Random numbers that depend only on their position."""

import numpy as np
import pytest
from scipy import stats

from rabbi_cli.support.streams import Role, Streams, pick


@pytest.fixture(scope="module")
def draws():
    """[streams, positions] uniform numbers."""
    return Streams.of(0, 1, np.arange(400), Role.ONLINE).block(range(400))


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def test_draws_are_uniform(draws):
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001


def test_draws_are_uncorrelated_along_and_across_streams(draws):
    assert abs(correlation(draws[1:], draws[:-1])) < 0.015
    assert abs(correlation(draws[:, 1:], draws[:, :-1])) < 0.015
    assert abs(correlation(draws, draws.T)) < 0.015


@pytest.mark.parametrize(
    "other", [(2, 2, 3, 0), (1, 3, 3, 0), (1, 2, 4, 0), (1, 2, 3, 1), (2, 1, 3, 0), (1, 3, 2, 0)]
)
def test_changing_or_swapping_seed_scale_episode_or_role_changes_the_stream(other):
    assert Streams.of(*other).at(0) != Streams.of(1, 2, 3, Role.ONLINE).at(0)


@pytest.mark.parametrize("columns", [1, 2, 3, 4, 7, 8, 40])
def test_pick_is_the_inverse_distribution_function(columns):
    rng = np.random.default_rng(columns)
    # The rows sum to less than 1, and some entries are impossible.
    chances = rng.dirichlet(np.ones(columns + 1), 5)[:, :-1]
    chances[rng.random(chances.shape) < 0.4] = 0
    rows = rng.integers(5, size=300)
    uniform = rng.random(300)
    wanted = (uniform[:, None] >= chances.cumsum(axis=1)[rows]).sum(axis=1)
    np.testing.assert_array_equal(pick(chances, rows, uniform), wanted)
