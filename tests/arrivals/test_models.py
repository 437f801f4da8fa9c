"""The arrival models that a spec defines by their parameters."""

import numpy as np
import pytest

from rabbi_cli import InputError, load_spec
from rabbi_cli.support.streams import Role, Streams
from tests.helpers import IID, POISSON, SECRETARY, built, spec

ROWS = [[0.8, 0.1, 0.0], [0.1, 0.1, 0.8]]
CHAIN = {"kind": "markov", "transition": [[0.9, 0.1], [0.3, 0.7]], "probabilities": ROWS}
TIME = (np.arange(24)[:, None] + 0.5) / 24
WAVES = np.array([1.5, 2, 1]) + np.sin(2 * np.pi * np.array([1, 2, 3]) * TIME + 1)


def chain_chances(start):
    powers = [np.linalg.matrix_power(CHAIN["transition"], t) for t in range(24)]
    return np.array(start) @ np.array(powers) @ ROWS


def setting_of(arrivals, **keys):
    setting, _ = built(spec(arrivals=arrivals, **keys))
    return setting


def model_of(arrivals):
    return setting_of(arrivals).arrivals


def grid_of(arrivals, count=4000):
    """[count, 24] the type that arrives in each period of this many episodes."""
    return model_of(arrivals).sample(24, Streams.of(0, 1, np.arange(count), Role.ONLINE))


@pytest.mark.parametrize(
    ("arrivals", "wanted"),
    [
        (IID, [[0.3, 0.35, 0.25]] * 24),
        ({"kind": "iid", "probabilities": {"2": 0.4}}, [[0, 0, 0.4]] * 24),
        ({"kind": "iid", "probabilities": [0.335, 0.335, 0.335]}, [[1 / 3] * 3] * 24),
        ({"kind": "table", "probabilities": ROWS}, np.repeat(ROWS, 12, axis=0)),
        (
            {"kind": "sinusoidal", "offset": [1.5, 2, 1], "frequency": [1, 2, 3], "phase": 1},
            WAVES / WAVES.sum(axis=1, keepdims=True),
        ),
        ({"kind": "permutation", "counts": [12, 0, 6]}, [[0.5, 0, 0.25]] * 24),
        (CHAIN, chain_chances([0.75, 0.25])),
        (CHAIN | {"start": 1}, chain_chances([0, 1])),
        (CHAIN | {"start": [0.2, 0.8]}, chain_chances([0.2, 0.8])),
        (
            {"kind": "mixture", "components": [IID, CHAIN | {"start": 1}], "weights": [1, 3]},
            np.array([0.3, 0.35, 0.25]) / 4 + 0.75 * chain_chances([0, 1]),
        ),
    ],
)
def test_expected_and_drawn_requests_follow_the_formula(arrivals, wanted):
    model = model_of(arrivals)
    np.testing.assert_allclose(model.rates(24, range(24)), wanted, atol=1e-12)
    np.testing.assert_allclose(model.rates(24, range(5, 18)), wanted[5:18], atol=1e-12)
    grid = grid_of(arrivals)
    frequencies = (grid[:, :, None] == np.arange(3)).mean(axis=0)
    np.testing.assert_allclose(frequencies, wanted, atol=0.035)
    np.testing.assert_array_equal(grid_of(arrivals, 3), grid[:3])


def test_a_chain_moves_by_its_matrix():
    grid = grid_of(CHAIN | {"probabilities": [[1, 0, 0], [0, 1, 0]]})
    before = grid[:, :-1]
    after = grid[:, 1:]
    leaving = [(after[before == state] != state).mean() for state in (0, 1)]
    np.testing.assert_allclose(leaving, [0.1, 0.3], atol=0.01)


def test_each_trace_of_a_mixture_keeps_its_own_component():
    components = [{"kind": "iid", "probabilities": row} for row in ([1, 0, 0], [0, 1, 0])]
    setting = setting_of({"kind": "mixture", "components": components})
    types_by_trace = [set(types.tolist()) for _, types in setting.history([0], 40).traces(0)]
    assert 10 < types_by_trace.count({0}) < 30
    assert types_by_trace.count({0}) + types_by_trace.count({1}) == 40


@pytest.mark.parametrize("traces", [2, np.inf])
def test_a_history_block_feeds_the_traces_and_not_the_episodes(traces):
    misled = setting_of(IID, history={"kind": "iid", "probabilities": [0, 0, 1]})
    np.testing.assert_array_equal(misled.online([0]).types, setting_of(IID).online([0]).types)
    assert misled.history([0], traces).remaining(0, 0).tolist() == [[0, 0, 24]]


POISSON_RATES = np.repeat(POISSON["rates"], 12, axis=0)


@pytest.fixture(scope="module")
def poisson_episodes():
    return setting_of(POISSON).online(range(3000))


def test_poisson_counts_have_their_rates_as_means_and_as_variances(poisson_episodes):
    episode = np.repeat(range(len(poisson_episodes)), poisson_episodes.lengths)
    counts = np.zeros((len(poisson_episodes), 24, 3))
    np.add.at(counts, (episode, poisson_episodes.periods, poisson_episodes.types), 1)
    np.testing.assert_allclose(counts.mean(axis=0), POISSON_RATES, atol=0.06)
    np.testing.assert_allclose(counts.var(axis=0), POISSON_RATES, atol=0.12)


def test_the_poisson_requests_of_a_period_come_in_random_order(poisson_episodes):
    changes = np.diff(poisson_episodes.types)[np.diff(poisson_episodes.periods) == 0]
    assert (changes > 0).sum() / (changes != 0).sum() == pytest.approx(0.5, abs=0.02)


def test_the_expected_poisson_demand_is_the_sum_of_the_rates():
    (remaining,) = setting_of(POISSON).history([0], np.inf).remaining(0, 0)
    np.testing.assert_allclose(remaining, POISSON_RATES.sum(axis=0))


def test_a_permutation_has_just_its_counts_at_each_scale_and_in_each_trace():
    setting = setting_of({"kind": "permutation", "counts": {"0": 5, "2": 17}}, scaling=3)
    assert (setting.online(range(20)).counts(3) == [15, 0, 51]).all()
    first, second = (types for _, types in setting.history([0], 2).traces(0))
    assert sorted(first) == sorted(second) == [0] * 15 + [2] * 51
    assert (first != second).any()


def test_a_mixture_may_have_poisson_components():
    poisson = {"kind": "poisson", "rates": [3, 0, 0]}
    permutation = {"kind": "permutation", "counts": [0, 7, 0]}
    setting = setting_of({"kind": "mixture", "components": [poisson, permutation]})
    counts = setting.online(range(400)).counts(3)
    is_poisson = counts[:, 0] > 0
    assert 160 < is_poisson.sum() < 240
    assert (counts[~is_poisson] == [0, 7, 0]).all()
    assert not counts[is_poisson, 1:].any()
    assert counts[is_poisson, 0].mean() == pytest.approx(72, abs=2)
    assert (setting.online([7]).counts(3) == counts[7]).all()


@pytest.mark.parametrize(
    ("arrivals", "message"),
    [
        (
            {"kind": "permutation", "counts": [20, 5, 0]},
            "counts: the counts sum to 25, but the hor",
        ),
        ({"kind": "permutation", "counts": [1.5, 1, 1]}, r"counts\[0\]: expected a whole number"),
        ({"kind": "poisson", "rates": [1, 2]}, "rates: needs one entry for each type"),
        ({"kind": "poisson", "rates": [[1, 2, 3], [1]]}, r"rates\[1\]: needs one entry for each"),
        ({"kind": "poisson", "rates": [1, -2, 3]}, r"rates\[1\]: must be greater than or equal"),
        ({"kind": "poisson", "rates": [1e30, 0, 0]}, "arrivals: at scale 1, an episode has up to"),
    ],
)
def test_a_wrong_model_is_an_error(arrivals, message):
    with pytest.raises(InputError, match=message):
        load_spec(spec(SECRETARY, arrivals=arrivals))
