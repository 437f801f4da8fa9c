import numpy as np
import pytest

from rabbi_cli.model.streams import Role, Streams
from tests.helpers import IID, built, spec

ROWS = [[0.8, 0.1, 0.0], [0.1, 0.1, 0.8]]
CHAIN = {"kind": "markov", "transition": [[0.9, 0.1], [0.3, 0.7]], "probabilities": ROWS}
TIME = (np.arange(24)[:, None] + 0.5) / 24
WAVES = np.array([1.5, 2, 1]) + np.sin(2 * np.pi * np.array([1, 2, 3]) * TIME + 1)


def chain_chances(start):
    powers = [np.linalg.matrix_power(CHAIN["transition"], t) for t in range(24)]
    return np.array(start) @ np.array(powers) @ ROWS


def model_of(arrivals):
    return built(spec(arrivals=arrivals))[0].arrivals


def grid_of(arrivals, count=4000):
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
    np.testing.assert_allclose(model.chances(24, range(24)), wanted, atol=1e-12)
    np.testing.assert_allclose(model.chances(24, range(5, 18)), wanted[5:18], atol=1e-12)
    frequencies = (grid_of(arrivals)[:, :, None] == np.arange(3)).mean(axis=0)
    np.testing.assert_allclose(frequencies, wanted, atol=0.035)
    np.testing.assert_array_equal(grid_of(arrivals, 3), grid_of(arrivals)[:3])


def test_a_chain_moves_by_its_matrix():
    grid = grid_of(CHAIN | {"probabilities": [[1, 0, 0], [0, 1, 0]]})
    leaving = [(grid[:, 1:][grid[:, :-1] == state] != state).mean() for state in (0, 1)]
    np.testing.assert_allclose(leaving, [0.1, 0.3], atol=0.01)


def test_each_trace_of_a_mixture_keeps_its_own_component():
    parts = [{"kind": "iid", "probabilities": row} for row in ([1, 0, 0], [0, 1, 0])]
    setting, _ = built(spec(arrivals={"kind": "mixture", "components": parts}))
    kinds = [set(types.tolist()) for _, types in setting.history([0], 40).traces(0)]
    assert 10 < kinds.count({0}) < 30 and kinds.count({0}) + kinds.count({1}) == 40


def test_a_history_block_feeds_the_traces_and_not_the_episodes():
    misled, _ = built(spec(history={"kind": "iid", "probabilities": [0, 0, 1]}))
    np.testing.assert_array_equal(misled.online([0]).types, built(spec())[0].online([0]).types)
    for traces in (2, np.inf):
        remaining = misled.history([0], traces).remaining(np.array([0]), np.array([0]))
        assert remaining.tolist() == [[0, 0, 24]]
