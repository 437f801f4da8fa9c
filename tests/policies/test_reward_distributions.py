"""The windows of time within which a type's per-request rewards are pooled."""

import numpy as np
import pytest

from rabbi_cli.policies.reward_distributions import rewards_by_window
from tests.helpers import SECRETARY, built, spec


def first_type_jumps(rng, horizon):
    """Every period has a request of the types 0 and 1. Half way, type 0's rewards jump."""
    periods = np.arange(horizon).repeat(2)
    types = np.tile([0, 1], horizon)
    rewards = rng.uniform(1, 2, len(periods))
    rewards[(types == 0) & (periods >= horizon // 2)] += 5
    return {"period": periods, "type": types, "reward": rewards}


@pytest.fixture(scope="module")
def distributions():
    arrivals = {"kind": "python", "function": first_type_jumps}
    setting, _ = built(spec(SECRETARY | {"horizon": 64}, arrivals=arrivals))
    return rewards_by_window(setting.problem, setting.history([0], 4).sample(0))


def test_only_a_type_whose_rewards_change_gets_several_windows(distributions):
    assert distributions.windows.types.tolist() == [0, 0, 1, 2]
    assert distributions.windows.first_periods.tolist() == [0, 32, 0, 0]


@pytest.mark.parametrize(("type", "period", "mean"), [(0, 31, 1.5), (0, 32, 6.5), (1, 63, 1.5)])
def test_a_window_has_the_rewards_of_its_own_periods(distributions, type, period, mean):
    window = distributions.windows.at(np.array(type), np.array(period))
    rows = slice(*distributions.first_row[window : window + 2])
    found = distributions.shares[rows] @ distributions.rewards[rows, 0]
    assert found == pytest.approx(mean, abs=0.1)
