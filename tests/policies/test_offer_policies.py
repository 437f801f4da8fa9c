"""The policies on pricing and choice."""

from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import Policy, RunError, check_policy, load_spec, replay, run
from rabbi_cli.policies.dp.states import StateGrid
from rabbi_cli.policies.dp.value_table import recursion_for
from rabbi_cli.simulation.episodes import simulate
from tests import helpers
from tests.helpers import CHOICE, PRICING, ROOT, built, busy_episodes, log_arrivals, spec, steps_of
from tests.offers import enumerated_lp, offers_of, optimal_gains
from tests.policies.examples import EVERY

BLOCKS = pytest.mark.parametrize("block", [PRICING, CHOICE], ids=["pricing", "choice"])
KINDS = ("rabbi", "greedy", "dp", "randomized", "bid_price", "decomposition")
POLICIES = [policy for policy in EVERY if policy["kind"] in KINDS]
#: Too many products for a table of its offers.
WIDE = CHOICE | {"products": None, "horizon": 8, "capacity": [2, 3]}
WIDE |= {"rewards": [4, 9, 6, 13, 5, 7, 8, 10], "uses": CHOICE["uses"] * 2}
WIDE |= {"weights": [row + row[::-1] for row in CHOICE["weights"]]}


def config(name, *settings):
    return load_spec(ROOT / "configs" / f"{name}.yaml", settings)


def setting_of(name, instance, scale=1):
    return next(v for v in config(name).variants if v.instance == instance).settings[scale]


def optimal_revenue(setting):
    """V_0 of `dp` with the model, at the full stock."""
    problem = setting.problem
    grid = StateGrid.of(problem)
    fill_rows = recursion_for(problem).on_history(grid, setting.history([0], np.inf), 0)
    rows = np.zeros((2, grid.shape.prod()))
    for period in reversed(range(problem.horizon)):
        rows[1] = rows[0]
        fill_rows(rows, period)
    return rows[0, -1]


@pytest.mark.parametrize(("scale", "revenue"), [(1, 16.328), (10, 175.150), (100, 1785.338)])
def test_the_optimal_revenue_of_pricing(scale, revenue):
    setting = setting_of("pricing", "every period", scale)
    assert optimal_revenue(setting) == pytest.approx(revenue, abs=5e-4)


@pytest.mark.parametrize(
    ("instance", "bound", "revenue"), [("72 seats", 56884.1, 56543), ("120 seats", 79155.7, 78331)]
)
def test_the_bound_and_the_optimal_revenue_of_the_parallel_flights(instance, bound, revenue):
    setting = setting_of("choice", instance)
    assert setting.fluid() == pytest.approx(bound, abs=0.05)
    assert optimal_revenue(setting) == pytest.approx(revenue, abs=0.5)


def test_with_one_trace_decomposition_earns_99_percent_of_the_optimum():
    """Revenue is the mean hindsight, of which a large sample is cheap, less the regret."""
    regrets = run(config("choice", "policies=decomposition", "episodes=60")).regret
    for row in regrets.itertuples():
        setting = setting_of("choice", row.instance)
        counts = np.random.default_rng(0).binomial(300, 0.5, (20_000, 1))
        hindsight = setting.context([0], 1).lp.values(counts).mean()
        optimum = {"72 seats": 56543, "120 seats": 78331}[row.instance]
        assert hindsight - row.regret_high > 0.99 * optimum


@pytest.mark.parametrize("block", [PRICING, CHOICE, WIDE], ids=["pricing", "choice", "wide"])
def test_dp_makes_an_optimal_offer_and_greedy_the_one_that_earns_most(block):
    block = block | {"horizon": 8, "capacity": [2, 3]}
    gains = optimal_gains(block, helpers.IID["probabilities"])
    for kind in ("dp", "greedy"):
        setting, policy = built(spec(block, kind))
        for requests, decision, _ in (
            s for e in range(4) for s in steps_of(setting, policy, e, np.inf)
        ):
            period = requests.period[0] if kind == "dp" else block["horizon"] - 1
            type, stock = requests.type[0], requests.stock[0].astype(int)
            chances = setting.problem.purchase_chances(type, decision.actions[0])
            offers, each = offers_of(block)[type][2], gains(period, stock, type)
            same = np.isclose(offers, chances[: offers.shape[1]]).all(axis=1)
            gain = each[same][0] if chances.any() else 0
            assert gain == pytest.approx(max(each.max(), 0), abs=1e-6)


def test_on_one_resource_decomposition_is_the_dynamic_program():
    for block in (PRICING | {"uses": [[1], [2], [1]]}, CHOICE | {"uses": [[1], [1], [2], [3]]}):
        given = spec(block | {"capacity": [9]}, ["dp", "decomposition"], traces="inf", episodes=50)
        first, second = (rows.reward.tolist() for _, rows in run(given).episodes.groupby("policy"))
        assert first == second


def test_rabbi_posts_the_price_that_its_plan_uses_most():
    """With Z customers to come and a stock S, the plan mixes two prices whose sales use up S."""
    block = {
        "kind": "pricing",
        "horizon": 20,
        "capacity": 9,
        "prices": [2, 3],
        "chances": [[0.7, 0.3]],
    }
    for episode in range(3):
        table = replay(
            spec(block, arrivals={"kind": "iid", "probabilities": [1]}), "rabbi", episode
        )
        left, stock = 20 - table.period, table["stock:0"]
        low = np.clip((stock - 0.3 * left) / 0.4, 0, left)
        high = np.minimum(left - low, stock / 0.3)
        scores = np.column_stack([low, high, left - low - high])
        assert table[["score:2", "score:3", "score:reject"]].to_numpy() == pytest.approx(scores)
        best = np.array(["2", "3", "reject"])[scores.round(6).argmax(axis=1)]
        assert table.option.astype(str).tolist() == best.tolist()


def test_randomized_makes_offers_as_often_as_its_plan_does():
    given = spec(CHOICE, [{"kind": "randomized", "resolve": "never"}], traces="inf")
    setting, policy = built(given)
    context, environment = setting.context(range(4000), np.inf), setting.environment(range(4000))
    requests, demand = environment.reset(), 24 * np.array(helpers.IID["probabilities"])
    offers, plan = policy.start(context).decide(requests).actions, context.solve([4, 5], demand)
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
        alone = [offers_made(setting, started, [episode], traces)[0] for episode in (2, 3)]
        assert offers_made(setting, started, [2, 3], traces) == alone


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
    assert len(results.regret) == len(models) * len(KINDS) and (results.regret.regret > 0).all()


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
    table = run(spec(block, policies, arrivals=arrivals)).episodes
    first, second = (rows.reward.tolist() for _, rows in table.groupby("policy"))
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
        return np.where(requests.feasible[:, 0], 0, -1)


def test_an_offer_that_does_not_fit_or_is_no_mask_is_an_error():
    with pytest.raises(RunError, match=r"the option '\w+', chosen for .* doesn't fit the stock"):
        run(spec(CHOICE, [{"kind": "python", "class": OffersAll}]))
    with pytest.raises(RunError, match=r"must return a Boolean mask of shape \(\d+, 4\)"):
        run(spec(CHOICE, [{"kind": "python", "class": OffersOne}]))


def test_check_policy_tries_offers_only_on_a_class_that_makes_them():
    class AlwaysPosts(OffersOne):
        def decide(self, requests):
            return super().decide(requests) * (self.context.problem.dynamics.name != "pricing")

    check_policy(OffersOne)
    with pytest.raises(AssertionError, match="AlwaysPosts overspends on the pricing problem"):
        check_policy(AlwaysPosts)
    with pytest.raises(AssertionError, match="OffersAll overspends on the choice problem"):
        check_policy(OffersAll)
