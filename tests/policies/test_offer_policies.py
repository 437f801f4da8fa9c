"""The policies on pricing and choice."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import REJECT, Policy, RunError, check_policy, replay, run
from rabbi_cli.simulation.environment import simulate
from tests import helpers
from tests.helpers import CHOICE, PRICING, built, busy_episodes, log_arrivals, spec, steps_of
from tests.offers import enumerated_lp, offers_of, optimal_gains
from tests.policies.examples import EVERY

BLOCKS = pytest.mark.parametrize("block", [PRICING, CHOICE], ids=["pricing", "choice"])
KINDS = ("rabbi", "greedy", "dp", "randomized", "bid_price", "decomposition")
POLICIES = [policy for policy in EVERY if policy["kind"] in KINDS]
#: Too many products for a table of its offers.
WIDE = CHOICE | {
    "products": None,
    "rewards": [4, 9, 6, 13, 5, 7, 8, 10],
    "uses": CHOICE["uses"] * 2,
    "weights": [row + row[::-1] for row in CHOICE["weights"]],
}


def gain_of(offer_chances, all_chances, all_gains):
    """The gain of the offer that sells with these chances, among all of a type's offers."""
    if not offer_chances.any():
        return 0
    is_same = np.isclose(all_chances, offer_chances[: all_chances.shape[1]]).all(axis=1)
    return all_gains[is_same][0]


def rewards_by_policy(given):
    """A list of each policy's rewards in the episodes."""
    return run(given).episodes.groupby("policy").reward.apply(list).tolist()


@pytest.mark.parametrize("block", [PRICING, CHOICE, WIDE], ids=["pricing", "choice", "wide"])
def test_dp_makes_an_optimal_offer_and_greedy_the_one_that_earns_most(block):
    block = block | {"horizon": 8, "capacity": [2, 3]}
    gains = optimal_gains(block, helpers.IID["probabilities"])
    offers = offers_of(block)
    for kind, episode in product(("dp", "greedy"), range(4)):
        setting, policy = built(spec(block, kind))
        for requests, decision, _ in steps_of(setting, policy, episode, np.inf):
            # In the last period, the optimal offer is the one that earns most.
            period = requests.period[0] if kind == "dp" else block["horizon"] - 1
            type = requests.type[0]
            _, _, all_chances = offers[type]
            all_gains = gains(period, requests.stock[0].astype(int), type)
            chances = setting.problem.purchase_chances(type, decision.actions[0])
            gain = gain_of(chances, all_chances, all_gains)
            assert gain == pytest.approx(max(all_gains.max(), 0), abs=1e-6)


def test_rabbi_posts_the_price_that_its_plan_uses_most():
    """With Z customers to come and a stock S, the plan mixes two prices whose sales use up S."""
    block = {
        "kind": "pricing",
        "horizon": 20,
        "capacity": 9,
        "prices": [2, 3],
        "chances": [[0.7, 0.3]],
    }
    given = spec(block, arrivals={"kind": "iid", "probabilities": [1]})
    for episode in range(3):
        table = replay(given, "rabbi", episode)
        left = 20 - table.period
        stock = table["stock:0"]
        low = np.clip((stock - 0.3 * left) / 0.4, 0, left)
        high = np.minimum(left - low, stock / 0.3)
        scores = np.column_stack([low, high, left - low - high])
        assert table[["score:2", "score:3", "score:reject"]].to_numpy() == pytest.approx(scores)
        best = np.array(["2", "3", "reject"])[scores.round(6).argmax(axis=1)]
        assert table.option.astype(str).tolist() == best.tolist()


def test_randomized_makes_offers_as_often_as_its_plan_does():
    given = spec(CHOICE, [{"kind": "randomized", "resolve": "never"}], traces="inf")
    setting, policy = built(given)
    context = setting.context(range(4000), np.inf)
    requests = setting.environment(range(4000)).reset()
    offers = policy.start(context).decide(requests).actions
    demand = 24 * np.array(helpers.IID["probabilities"])
    plan = context.solve([4, 5], demand)
    assert plan.value[0] == pytest.approx(enumerated_lp(CHOICE, [4, 5], demand))
    for type in range(3):
        shares = offers[requests.type == type].mean(axis=0)
        assert shares == pytest.approx(plan.scores[0, type] / demand[type], abs=0.05)


def offers_made(setting, policy, episodes, traces):
    """Each episode's offers. The environment refuses any that doesn't fit."""
    made = [[] for _ in episodes]
    started = policy.start(setting.context(episodes, policy.traces_used(traces)))
    for requests, _, outcome in simulate(setting.environment(episodes), started):
        for index, action in zip(requests.batch_index, outcome.action.tolist(), strict=True):
            made[index].append(action)
    return made


@BLOCKS
@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: "-".join(map(str, policy.values())))
def test_it_decides_the_same_alone_as_in_a_batch(tmp_path, block, policy):
    situations = [(helpers.IID, 2), (helpers.IID, np.inf)]
    if policy["kind"] != "dp":
        situations += [(helpers.POISSON, 1), (log_arrivals(tmp_path, busy_episodes(4)), 1)]
    for arrivals, traces in situations:
        setting, started = built(spec(block, [policy], arrivals=arrivals))
        _, in_batch = offers_made(setting, started, [2, 3], traces)
        assert offers_made(setting, started, [3], traces) == [in_batch]


def in_turn(rng, horizon):
    return {"period": np.arange(horizon), "type": np.sort(rng.integers(3, size=horizon))}


@BLOCKS
def test_each_runs_under_the_other_arrival_models_and_stays_below_the_bound(block):
    table = {"kind": "table", "probabilities": [[0.6, 0.2, 0], [0, 0.3, 0.6]]}
    models = {
        "table": table,
        "sinusoidal": {"kind": "sinusoidal", "offset": 1.5, "frequency": 1, "phase": [0, 2, 4]},
        "permutation": {"kind": "permutation", "counts": [8, 8, 8]},
        "mixture": {"kind": "mixture", "weights": [0.5, 0.5], "components": [table, helpers.IID]},
        "markov": {
            "kind": "markov",
            "transition": [[0.8, 0.2], [0.1, 0.9]],
            "probabilities": table["probabilities"],
        },
        "function": {"kind": "python", "function": in_turn},
    }
    instances = {name: {"arrivals": model} for name, model in models.items()}
    results = run(spec(block, list(KINDS), arrivals=None, instances=instances))
    assert len(results.regret) == len(models) * len(KINDS)
    assert (results.regret.regret > 0).all()


class Priced(Policy):
    """`bid_price`, with new prices in each period."""

    def decide(self, requests):
        demand = self.context.history.remaining(requests.batch_index, requests.period)
        prices = self.context.solve(requests.stock, demand).prices
        margins = requests.rewards - np.einsum("bpd,bd->bp", requests.uses, prices)
        return self.context.best_action(requests, margins)


@BLOCKS
def test_a_users_class_can_do_what_a_built_in_policy_does(block):
    policies = [{"kind": "python", "class": Priced}, {"kind": "bid_price", "resolves": 24}]
    arrivals = {"kind": "iid", "probabilities": [0.3, 0.4, 0.3]}
    first, second = rewards_by_policy(spec(block, policies, arrivals=arrivals))
    assert first == second


def test_a_class_for_one_request_can_post_prices():
    Path("mine.py").write_text(
        "class Myopic:\n"
        "    def __init__(self, problem, history, rng):\n"
        "        self.problem = problem\n"
        "    def decide(self, period, type, stock):\n"
        "        means = {\n"
        "            i: option.reward * self.problem.purchase_chances(type, i)[i]\n"
        "            for i, option in enumerate(self.problem.options[type])\n"
        "            if (option.uses <= stock).all()\n"
        "        }\n"
        "        return max(means, key=means.get, default=None)\n"
    )
    table = run(spec(PRICING, [{"kind": "python", "class": "mine.py:Myopic"}, "greedy"])).regret
    assert table.reward[0] == table.reward[1] > 0


class OffersAll(Policy):
    def decide(self, requests):
        return np.ones_like(requests.feasible)

    @classmethod
    def skip_reason(cls, problem):
        return None if problem.dynamics.name == "choice" else "it makes offers"


class OffersOne(Policy):
    def decide(self, requests):
        return np.where(requests.feasible[:, 0], 0, REJECT)


class AlwaysPosts(OffersOne):
    def decide(self, requests):
        if self.context.problem.dynamics.name == "pricing":
            return np.zeros(len(requests), int)
        return super().decide(requests)


def test_an_offer_that_does_not_fit_is_an_error():
    with pytest.raises(RunError, match=r"the option '\w+', chosen for .* doesn't fit the stock"):
        run(spec(CHOICE, [{"kind": "python", "class": OffersAll}]))


def test_an_offer_that_is_no_mask_is_an_error():
    with pytest.raises(RunError, match=r"must return a Boolean mask of shape \(\d+, 4\)"):
        run(spec(CHOICE, [{"kind": "python", "class": OffersOne}]))


def test_check_policy_tries_no_choice_on_a_class_that_returns_no_masks():
    check_policy(OffersOne)


@pytest.mark.parametrize(("cls", "problem"), [(AlwaysPosts, "pricing"), (OffersAll, "choice")])
def test_check_policy_finds_an_offer_that_overspends(cls, problem):
    with pytest.raises(AssertionError, match=f"{cls.__name__} overspends on the {problem} problem"):
        check_policy(cls)
