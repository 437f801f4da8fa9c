"""`msvv`, `balance` and `emsr`."""

import numpy as np
import pytest
from scipy import stats

from rabbi_cli import REJECT, Allocator, load_spec, run
from rabbi_cli.policies.dp.value_table import ValueTable
from rabbi_cli.policies.emsr import littlewood
from tests.helpers import ASSIGNMENT, MATCHING, ROOT, built, log_arrivals, spec, steps_of

BUNDLES = {
    "kind": "custom",
    "horizon": 24,
    "resources": {"a": 6, "b": 9, "c": 4},
    "types": {
        str(type): {
            "options": {
                "x": {"reward": 3 + type, "uses": {"a": 1, "b": 0.5}},
                "y": {"reward": {"uniform": [2, 5]}, "uses": {"b": 1, "c": type}},
            }
        }
        for type in range(3)
    },
}


@pytest.mark.parametrize("problem", [MATCHING, ASSIGNMENT, BUNDLES])
@pytest.mark.parametrize("kind", ["msvv", "balance"])
def test_it_takes_the_first_option_with_the_best_score(problem, kind):
    setting, policy = built(spec(problem, kind))
    for requests, _, outcome in steps_of(setting, policy, 0) + steps_of(setting, policy, 1):
        stock, scores = requests.stock[0], {}
        for option, uses in enumerate(requests.uses[0]):
            if uses.any() and (uses <= stock + 1e-9).all():
                f = max((1 - stock / setting.problem.capacity)[uses > 0])
                msvv = requests.rewards[0, option] * (1 - np.exp(f - 1))
                scores[option] = msvv if kind == "msvv" else min(stock[uses > 0])
        assert outcome.action[0] == max(scores, key=scores.get, default=REJECT)


def test_both_earn_their_proved_share_on_the_instance_that_greedy_halves(tmp_path):
    """Keyword j suits the advertisers up to 19 − j, and the keywords come in order."""
    rewards = (np.add.outer(range(20), range(20)) < 20) * 1
    problem = {"kind": "matching", "horizon": 600, "capacity": [30] * 20, "rewards": rewards}
    arrivals = log_arrivals(tmp_path, [[], [(t, t // 30) for t in range(600)]])
    table = run(spec(problem, ["msvv", "balance", "greedy"], arrivals=arrivals)).regret
    ratio = table.set_index("policy").ratio
    assert ratio["greedy"] == 0.5 and 1 - 1 / np.e < ratio["msvv"] == ratio["balance"] < 0.66


FIVE_FARES = ROOT / "configs/five_fares.yaml"
FARES, MEANS = [100, 60, 40, 35, 15], [15, 40, 50, 55, 120]


@pytest.mark.parametrize(
    ("variant", "levels"), [("a", [14, 53, 97, 171]), ("b", [14, 54, 102, 166])]
)
def test_emsr_has_the_textbooks_protection_levels(variant, levels):
    for type, level in enumerate(levels, 1):
        for seats, option in ((level, None), (level + 1, "accept")):
            given = load_spec(FIVE_FARES, [f"problem.capacity={seats}"])
            answer = Allocator(given, f"emsr(variant={variant})").decide(4 - type, str(type))
            assert (answer.scores["reject"], answer.option) == (level, option)


def test_littlewoods_rule_is_the_poisson_quantile():
    rng = np.random.default_rng(0)
    mean, ratio = 10 ** rng.uniform(-3, 5, 2000), rng.random(2000)
    np.testing.assert_array_equal(littlewood(mean, ratio), stats.poisson.isf(ratio, mean))


@pytest.mark.parametrize(("seats", "optimum"), [(100, 5441.3), (200, 8159.1)])
def test_dp_has_the_optimal_revenue_when_periods_are_short(seats, optimum):
    problem = {"kind": "secretary", "horizon": 250_000, "capacity": seats, "rewards": FARES}
    arrivals = {"kind": "table", "probabilities": np.diag(MEANS)[::-1] / 50_000}
    setting, _ = built(spec(problem, "dp", arrivals=arrivals))
    table = ValueTable(setting.problem, setting.history([0], np.inf), 1)
    requests = setting.environment([0]).reset().subset(np.zeros(seats, int))
    requests.period[:], requests.stock[:, 0] = 0, np.arange(1, seats + 1)
    assert table.loss(requests).sum() == pytest.approx(optimum, abs=0.5)


def test_emsr_comes_within_half_a_percent_of_the_optimum():
    settings = ["traces=inf", "policies=emsr", "problem.capacity=100"]
    earned = run(load_spec(FIVE_FARES, settings)).episodes.reward
    assert 0.995 * 5441.3 - 3 * earned.sem() < earned.mean() < 5441.3 + 3 * earned.sem()
