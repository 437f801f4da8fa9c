"""ADP against its recursion, written period by period, and against its proved bound."""

import numpy as np
import pytest

from rabbi_cli import run
from rabbi_cli.model.requests import REJECT
from tests import helpers
from tests.helpers import (
    built,
    choices,
    dense_history,
    dense_uses,
    requests_of,
    spec,
)


def plain_adp(problem, history, theta):
    """Each option's gain g [T, m], and the bound Σ h·g⁺."""
    horizon = problem.horizon
    uses = dense_uses(problem)
    value = np.zeros((horizon + 1, uses.shape[1]))
    gain = np.zeros((horizon, len(uses)))
    bound = 0
    for t in reversed(range(horizon)):
        returned = np.minimum(horizon, t + problem.duration)
        gain[t] = problem.reward - (uses * (value[t + 1] - value[returned])).sum(axis=1)
        value[t] = value[t + 1]
        for type, rate in enumerate(history[t]):
            best = max(np.flatnonzero(problem.option_type == type), key=lambda o: gain[t, o])
            expected_gain = rate * max(gain[t, best], 0)
            value[t] += np.where(uses[best] > 0, theta / problem.capacity * expected_gain, 0)
            bound += expected_gain
    return gain, bound


def test_adp_takes_the_option_with_the_highest_gain_by_its_recursion():
    block = helpers.REUSABLE | {"rewards": [[6, 5], [3, 0], [2, 8]]}
    setting, policy = built(spec(block, [{"kind": "adp", "theta": 1.7}]))
    problem = setting.problem
    uses = dense_uses(problem)
    gain, _ = plain_adp(problem, dense_history(setting, 0, 3), 1.7)
    free = np.tile(problem.capacity, (24, 1))
    wanted = []
    for period, type in requests_of(setting, 0):
        fits = (uses <= free[period]).all(axis=1)
        worthwhile = np.flatnonzero((problem.option_type == type) & fits & (gain[period] >= 0))
        option = max(worthwhile, key=lambda o: gain[period, o], default=REJECT)
        wanted.append(option)
        if option != REJECT:
            free[period : period + problem.duration[option]] -= uses[option]
    assert choices(setting, policy, [0], 3) == [wanted]


@pytest.mark.parametrize("seed", range(3))
def test_adp_meets_its_proved_bound(seed):
    rng = np.random.default_rng(seed)
    drawn = {
        "rewards": rng.uniform(1, 10, (3, 2)),
        "durations": rng.integers(2, 12, 3),
        "horizon": 60,
    }
    given = spec(helpers.REUSABLE | drawn, "adp", traces="inf", episodes=150)
    setting, _ = built(given)
    (row,) = run(given).regret.itertuples()
    _, bound = plain_adp(setting.problem, dense_history(setting, 0, np.inf), 1)
    assert row.reward_high >= bound >= row.fluid / 2
