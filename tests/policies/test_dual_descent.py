"""Dual descent with no history, against a plain loop and against its rate of regret."""

import numpy as np
import pytest

from rabbi_cli import run
from rabbi_cli.model.requests import REJECT
from tests import helpers
from tests.helpers import IID, built, spec, steps_of

PACKING = helpers.PACKING | {"horizon": 80, "capacity": [15, 20]}
BUSY = {"kind": "poisson", "rates": [1, 1.5, 0.5]}
EMPTY_SHOP = {
    "kind": "packing",
    "horizon": 80,
    "capacity": [0],
    "rewards": [8, 4, -3],
    "uses": [[1], [1], [-1]],
}


def plain_actions(problem, requests, step):
    """Balseiro, Lu and Mirrokni's algorithm, for requests given as (period, reward, use)."""
    stock = problem.capacity
    prices = np.zeros(len(stock))
    largest_reward = problem.reward.max()
    largest_amount = np.abs(helpers.dense_uses(problem)).max(axis=0)
    used = 0
    last_period = 0
    actions = []
    for number, (period, reward, use) in enumerate(requests):
        if period > last_period:
            count = problem.horizon * max(1, number / period)
            eta = step * largest_reward / (largest_amount**2 * np.sqrt(count))
            for _ in range(last_period, period):
                prices = np.maximum(0, prices + eta * (used - problem.capacity / problem.horizon))
                used = 0
            last_period = period
        is_wanted = reward - use @ prices >= -1e-9
        is_served = is_wanted and (use <= stock + 1e-9).all()
        if is_served:
            stock = stock - use
        if is_served or (is_wanted and problem.adds_stock):
            used = used + use
        actions.append(0 if is_served else REJECT)
        largest_reward = max(largest_reward, reward)
        largest_amount = np.maximum(largest_amount, np.abs(use))
    return actions


@pytest.mark.parametrize(
    ("problem", "arrivals"),
    [
        pytest.param(PACKING, IID, id="empty periods"),
        pytest.param(PACKING, BUSY, id="several in a period"),
        pytest.param(helpers.DRAWN_SECRETARY | {"horizon": 80, "capacity": 25}, IID, id="drawn"),
        pytest.param(EMPTY_SHOP, IID, id="added stock"),
    ],
)
def test_it_decides_as_a_plain_loop_does(problem, arrivals):
    setting, policy = built(spec(problem, {"kind": "dual_descent", "step": 2}, arrivals=arrivals))
    requests = []
    actions = []
    declined = 0
    for shown, _, outcome in steps_of(setting, policy, episode=0, traces=0):
        requests.append((shown.period[0], shown.rewards[0, 0], shown.uses[0, 0].copy()))
        actions.append(outcome.action[0])
        declined += shown.feasible[0, 0] and outcome.action[0] == REJECT
    assert actions == plain_actions(setting.problem, requests, step=2)
    assert declined > 0
    assert 0 in actions


def test_its_regret_grows_as_the_root_of_the_horizon_and_is_far_below_greedys():
    problem = helpers.SECRETARY | {"horizon": 200, "capacity": 80}
    given = spec(problem, ["dual_descent", "greedy"], traces=0, scaling=[1, 16], episodes=20)
    regret = run(given).regret.set_index(["policy", "scale"])["regret"]
    exponent = np.log(regret["dual_descent", 16] / regret["dual_descent", 1]) / np.log(16)
    assert 0.35 < exponent < 0.65
    assert regret["dual_descent", 16] < regret["greedy", 16] / 4
