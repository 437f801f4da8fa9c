"""`msvv` and `balance`, against their rules and their proved share of the optimum."""

import numpy as np
import pytest

from rabbi_cli import REJECT, run
from tests.helpers import ASSIGNMENT, MATCHING, built, log_arrivals, spec, steps_of


def bundle_options(type):
    x = {"reward": 3 + type, "uses": {"a": 1, "b": 0.5}}
    y = {"reward": {"uniform": [2, 5]}, "uses": {"b": 1, "c": type}}
    return {"options": {"x": x, "y": y}}


BUNDLES = {
    "kind": "custom",
    "horizon": 24,
    "resources": {"a": 6, "b": 9, "c": 4},
    "types": {str(type): bundle_options(type) for type in range(3)},
}


def msvv_score(reward, stock, capacity):
    used_share = max(1 - stock / capacity)
    return reward * (1 - np.exp(used_share - 1))


def balance_score(reward, stock, capacity):
    return min(stock)


@pytest.mark.parametrize("problem", [MATCHING, ASSIGNMENT, BUNDLES])
@pytest.mark.parametrize(("kind", "score"), [("msvv", msvv_score), ("balance", balance_score)])
def test_it_takes_the_first_option_with_the_best_score(problem, kind, score):
    setting, policy = built(spec(problem, kind))
    capacity = setting.problem.capacity
    for requests, _, outcome in steps_of(setting, policy, 0) + steps_of(setting, policy, 1):
        stock = requests.stock[0]
        scores = {}
        for option, uses in enumerate(requests.uses[0]):
            used = uses > 0
            if used.any() and (uses <= stock + 1e-9).all():
                scores[option] = score(requests.rewards[0, option], stock[used], capacity[used])
        assert outcome.action[0] == max(scores, key=scores.get, default=REJECT)


def test_both_earn_their_proved_share_on_the_instance_that_greedy_halves(tmp_path):
    """Keyword j suits the advertisers up to 19 − j, and the keywords come in order."""
    rewards = (np.add.outer(range(20), range(20)) < 20).astype(int)
    problem = {"kind": "matching", "horizon": 600, "capacity": [30] * 20, "rewards": rewards}
    in_order = [(period, period // 30) for period in range(600)]
    arrivals = log_arrivals(tmp_path, [[], in_order])
    table = run(spec(problem, ["msvv", "balance", "greedy"], arrivals=arrivals)).regret
    ratio = table.set_index("policy").ratio
    assert ratio["greedy"] == 0.5
    assert ratio["msvv"] == ratio["balance"]
    assert 1 - 1 / np.e < ratio["msvv"] < 0.66
