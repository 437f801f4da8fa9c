"""The best offer and the LP over offers, against a list of every offer."""

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import InputError, RunError, load_spec, run
from rabbi_cli.experiment.offer_problems import ChoiceSpec, PricingSpec
from rabbi_cli.relaxations.offers import OfferLP
from rabbi_cli.solvers.offers.assortments import best_offers
from tests.helpers import spec
from tests.offers import enumerated_lp, offers_of, random_block


def problem_of(block):
    return (PricingSpec if block["kind"] == "pricing" else ChoiceSpec)(**block).build()


def check_best_offers(rng, block):
    problem = problem_of(block)
    for type, (rewards, _, chances) in enumerate(offers_of(block)):
        margins = np.zeros((8, problem.has_option.shape[1]))
        margins[:, : len(rewards)] = rewards - rng.integers(0, 3, (8, len(rewards))) / 2
        found = best_offers(problem.dynamics.customers, np.full(8, type), margins)
        best = np.maximum((margins[:, : len(rewards)] @ chances.T).max(axis=1), 0)
        assert (found * margins).sum(axis=1) == pytest.approx(best, rel=1e-9)
        actions = problem.dynamics.action_form.of_mask(found > 0)
        assert found == pytest.approx(problem.purchase_chances(np.full(8, type), actions))


def check_lp(rng, block):
    problem = problem_of(block)
    lp, stock, ids = OfferLP(problem, "auto"), problem.capacity[None], np.zeros(1, int)
    demand = rng.integers(0, 30, (1, len(problem.types))) / rng.integers(1, 3)
    value = enumerated_lp(block, stock, demand)
    assert lp.values(demand)[0] == pytest.approx(value, rel=1e-6, abs=1e-9)
    _, sales = lp.plan_and_sales(stock, demand, ids)
    assert sales[0] @ problem.reward == pytest.approx(value, rel=1e-6, abs=1e-9)
    assert (problem.use(sales) <= stock + 1e-7).all()
    prices = lp.prices(stock, demand, ids)[0]
    gains = [max((c @ (r - a @ prices)).max(), 0) for r, a, c in offers_of(block)]
    assert stock[0] @ prices + demand[0] @ gains == pytest.approx(
        value, abs=1e-2 * prices.sum() + 1e-6
    )


# Up to 7 products are looked up in a table, and more are searched.
@pytest.mark.parametrize("products", [1, 4, 7, 10])
@pytest.mark.parametrize("check", [check_best_offers, check_lp])
def test_it_agrees_with_full_enumeration(check, products):
    for seed in range(25):
        check(rng := np.random.default_rng([products, seed]), random_block(rng, products))


def test_a_network_too_large_to_enumerate_agrees_with_the_sales_based_lp():
    """Gallego, Ratliff and Shebalov's LP has a column for each segment's sales of each product."""
    rng, (d, m, s) = np.random.default_rng(0), (8, 40, 10)
    uses = (
        np.eye(d)[rng.integers(d, size=m)]
        + np.eye(d)[rng.integers(d, size=m)] * (np.arange(m) % 2)[:, None]
    )
    rewards, weights, no_purchase = (
        rng.uniform(1, 9, m),
        rng.uniform(0, 1, (s, m)),
        rng.uniform(1, 9, s),
    )
    tables = {"rewards": rewards, "uses": uses, "weights": weights, "no_purchase": no_purchase}
    block = {"kind": "choice", "horizon": 500, "capacity": [30] * d}
    problem, demand = (
        problem_of(block | {k: v.tolist() for k, v in tables.items()}),
        rng.uniform(20, 60, s),
    )

    each = np.repeat(np.eye(s), m, axis=1)
    attraction = each.T * (weights / no_purchase[:, None]).reshape(-1, 1)
    rows = np.block([[np.tile(uses.T, s), np.zeros((d, s))], [np.eye(s * m), -attraction]])
    limits, objective = (
        np.append([30] * d, np.zeros(s * m)),
        np.append(np.tile(rewards, s), np.zeros(s)),
    )
    value = -linprog(-objective, rows, limits, np.hstack([each, np.eye(s)]), demand).fun
    assert OfferLP(problem, "auto").values(demand[None])[0] == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_and_a_stock_that_never_binds_change_nothing(unit):
    block = {
        "kind": "choice",
        "horizon": 9,
        "weights": [[2, 1, 4], [0, 3, 1]],
        "no_purchase": [1, 2],
    }
    uses, demand = np.array([[1, 1], [2, 1], [0, 1]]), np.array([[10.0, 7]])
    plain = block | {"capacity": [5, 99], "rewards": [3, 8, 2], "uses": uses.tolist()}
    scaled = {"capacity": [5 / unit, 1e60], "rewards": [3 * unit, 8 * unit, 2 * unit]}
    problem = problem_of(block | scaled | {"uses": (uses / unit).tolist()})
    value = OfferLP(problem, "auto").values(demand)[0] / unit
    assert value == pytest.approx(enumerated_lp(plain, [5, 99], demand))


def one_dear_and_many_cheap(weights):
    """One segment buys only cheap products, and the other would buy them instead of the dear."""
    size = len(weights) + 1
    return {
        "kind": "choice",
        "horizon": 9,
        "capacity": 99,
        "rewards": [10] + [3] * len(weights),
        "uses": [[1]] * size,
        "weights": [[0, *weights], [10, *(weight / 4 for weight in weights)]],
        "no_purchase": [10, 10],
        "shares": [[0.4, 0.6]],
    }


def test_equal_products_are_searched_by_their_number_and_a_search_without_end_is_an_error():
    arrivals, count = {"kind": "iid", "probabilities": [1]}, np.arange(51)
    values = 0.4 * 3 * count / (10 + count) + 0.6 * (100 + 0.75 * count) / (20 + count / 4)
    assert 5 < values.argmax() < 45
    table = run(spec(one_dear_and_many_cheap([1.0] * 50), "greedy", arrivals=arrivals)).regret
    assert table.fluid[0] == pytest.approx(9 * values.max())
    almost = one_dear_and_many_cheap(np.linspace(1, 1.01, 50).tolist())
    with pytest.raises(RunError, match="failed:\nthe best offer wasn't proved within"):
        run(spec(almost, "greedy", arrivals=arrivals))


def test_a_size_that_cannot_be_solved_exactly_is_refused():
    block = {"kind": "choice", "horizon": 9, "capacity": 5, "rewards": [1] * 70, "uses": [[1]] * 70}
    block |= {"no_purchase": [1, 1], "shares": {"walk-in": [0.5, 0.5]}}
    arrivals = {"kind": "iid", "probabilities": [1]}
    with pytest.raises(
        InputError, match=r"problem\.shares\.walk-in: .* wouldn't be an upper bound"
    ):
        load_spec(spec(block | {"weights": [[1] * 70, [2] * 70]}, arrivals=arrivals))
    apart = [[1] * 65 + [0] * 5, [0] * 65 + [1] * 5]
    assert load_spec(spec(block | {"weights": apart}, arrivals=arrivals)).variants
