"""Options that add stock, or that cost."""

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import Allocator, InputError, load_spec, replay, run
from rabbi_cli.model.inventory import SignedInventory
from tests.helpers import (
    MATCHING,
    PACKING,
    RESTOCKING,
    SOLVERS,
    built,
    dense_history,
    plain_lp,
    spec,
    steps_of,
)

USES = np.array(RESTOCKING["uses"])
REWARDS = np.array(RESTOCKING["rewards"])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("benchmark", ["lp", "integer"])
def test_the_hindsight_bounds_only_the_total_use(solver, benchmark):
    given = spec(RESTOCKING, solver=solver, benchmark=benchmark)
    setting, _ = built(given)
    wanted = []
    for counts in setting.online(range(6)).counts(3):
        bounds = [(0, count) for count in counts]
        best = linprog(-REWARDS, USES.T, [2, 0], bounds=bounds, integrality=benchmark == "integer")
        wanted.append(-best.fun)
    np.testing.assert_allclose(run(given).episodes.hindsight, wanted)
    assert min(wanted) > 0


def test_rabbis_scores_are_the_lps():
    setting, policy = built(spec(RESTOCKING | {"rewards": [6, -2, -0.5]}))
    history = dense_history(setting, 1, 2)
    steps = steps_of(setting, policy, 1, traces=2)
    for requests, decision, _ in steps:
        demand = history[requests.period[0] :].sum(axis=0)
        y = plain_lp(setting.problem, requests.stock[0], demand, setting.problem.reward)[0]
        assert decision.scores[0, 0] == pytest.approx(y[requests.type[0]], abs=1e-6)
    assert any(step.outcome.reward[0] < 0 for step in steps)


def test_an_option_fits_only_if_no_stock_falls_below_zero():
    table = replay(spec(RESTOCKING | {"rewards": [6, 2, 1]}, "greedy"), "greedy", 0)
    stock = table[["stock:0", "stock:1"]].to_numpy()
    uses = USES[table.type.astype(int)]
    accepted = (table.option == "accept").to_numpy()
    assert accepted.tolist() == (stock >= uses).all(axis=1).tolist()
    stock_after = stock - np.where(accepted[:, None], uses, 0)
    np.testing.assert_array_equal(stock[1:], stock_after[:-1])
    # The episode both adds stock beyond the capacity and runs out of it.
    assert stock[:, 0].max() > 2
    assert not accepted.all()


@pytest.mark.parametrize(
    "policy", ["rabbi", "greedy", "bid_price", "dual_descent", "lookahead", "randomized"]
)
def test_stock_that_is_free_is_taken_and_a_cost_alone_is_not(policy):
    problem = PACKING | {"capacity": [0], "rewards": [5, 0, -1], "uses": [[1], [-1], [0]]}
    table = replay(spec(problem, policy, traces="inf"), policy, 0)
    options = table.groupby("type").option.agg(set)
    assert options["1"] == {"accept"}
    assert options["2"] == {"reject"}


@pytest.mark.parametrize("amount", [1, -1])
def test_rabbi_pays_no_cost_for_a_type_that_its_trace_has_no_more_of(amount):
    problem = PACKING | {"capacity": [9], "rewards": [5, 5, -100], "uses": [[1], [1], [amount]]}
    table = run(spec(problem, episodes=20)).episodes
    assert (table.reward == 5 * table.served).all()
    assert table.served.min() > 0


def test_stock_grows_without_limit_and_without_drift():
    inventory = SignedInventory(np.zeros(1), 10, 1)
    only = np.zeros(1, int)

    def take(amount):
        assert inventory.fits(only, only[None, None], np.array([[[amount]]])).all()
        inventory.take(only, only[None], np.array([[amount]]), None)

    for amount in [-0.1] * 3000 + [0.3] * 1000:
        take(amount)
    assert inventory.level(only)[0, 0] == 0
    assert not inventory.fits(only, only[None, None], np.array([[[1e-9]]])).any()
    take(-1e30)
    assert inventory.level(only)[0, 0] == 1e30


def test_a_release_that_would_take_stock_that_is_gone_changes_nothing():
    allocator = Allocator(spec(RESTOCKING, "greedy"))
    assert allocator.decide(0, "1", id="supply", option="accept").stock == {"0": 3, "1": 2}
    allocator.decide(1, "0", id="sale")
    with pytest.raises(InputError, match="the stock that this request added has since been used"):
        allocator.release("supply")
    assert allocator.release("sale")["stock"] == {"0": 3, "1": 2}
    assert allocator.release("supply")["stock"] == {"0": 2, "1": 0}


CUSTOM = {"kind": "custom", "horizon": 9, "resources": {"a": 1}}
LENT = {"reward": 1, "uses": {"a": 1}, "duration": 2}


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (
            RESTOCKING | {"durations": [1, 2, 3]},
            r"rewards\[1\]: a problem with durations can't have a negative",
        ),
        (
            CUSTOM | {"types": {"x": LENT, "y": {"reward": 1, "uses": {"a": -1}}, "z": LENT}},
            r"types\.y\.uses\.a: a problem with durations can't have a negative",
        ),
        (MATCHING | {"rewards": [[1, -1]] * 3}, r"rewards\[0\]\[1\]: must be greater than or eq"),
    ],
)
def test_negative_values_are_refused_elsewhere(problem, message):
    with pytest.raises(InputError, match=message):
        load_spec(spec(problem))
