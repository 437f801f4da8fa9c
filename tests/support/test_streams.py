import numpy as np
from scipy import stats

from rabbi_cli.support.streams import Role, Streams, pick


def test_draws_are_uniform_and_uncorrelated_along_and_across_streams():
    draws = Streams.of(0, 1, np.arange(400), Role.ONLINE).block(range(400))
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    for first, second in ((draws[1:], draws[:-1]), (draws[:, 1:], draws[:, :-1]), (draws, draws.T)):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.015


def test_seed_scale_episode_and_role_each_change_the_stream():
    base = (1, 2, 3, Role.ONLINE)
    others = [(2, 2, 3, 0), (1, 3, 3, 0), (1, 2, 4, 0), (1, 2, 3, 1), (2, 1, 3, 0), (1, 3, 2, 0)]
    assert len({Streams.of(*key).at(0)[0] for key in [base, *others]}) == 7


def test_pick_is_the_inverse_distribution_function():
    rng = np.random.default_rng(0)
    for columns in (1, 2, 3, 4, 7, 8, 40):
        chances = rng.dirichlet(np.ones(columns + 1), 5)[:, :-1] * rng.integers(2, size=columns)
        rows, uniform = rng.integers(5, size=300), rng.random(300)
        wanted = (uniform[:, None] >= chances.cumsum(axis=1)[rows]).sum(axis=1)
        np.testing.assert_array_equal(pick(chances, rows, uniform), wanted)
