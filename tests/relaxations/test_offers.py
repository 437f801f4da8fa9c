"""The best offer and the LP over offers, against a list of every offer."""

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import InputError, RunError, load_spec, run
from rabbi_cli.experiment.offer_problems import ChoiceSpec, PricingSpec
from rabbi_cli.relaxations.offers import OfferLP
from rabbi_cli.solvers.offers.search import best_offers
from rabbi_cli.support.arrays import BATCH_OF_ONE
from tests.helpers import spec
from tests.offers import enumerated_lp, offers_of, random_block


def problem_of(block):
    spec_class = PricingSpec if block["kind"] == "pricing" else ChoiceSpec
    return spec_class(**block).build()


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
    lp = OfferLP(problem, "auto")
    stock = problem.capacity[None]
    demand = rng.integers(0, 30, (1, len(problem.types))) / rng.integers(1, 3)
    value = enumerated_lp(block, stock, demand)
    assert lp.values(demand)[0] == pytest.approx(value, rel=1e-6, abs=1e-9)
    _, sales = lp.plan_and_sales(stock, demand, BATCH_OF_ONE)
    assert sales[0] @ problem.reward == pytest.approx(value, rel=1e-6, abs=1e-9)
    assert (problem.use(sales) <= stock + 1e-7).all()
    prices = lp.prices(stock, demand, BATCH_OF_ONE)[0]
    gains = []
    for rewards, uses, chances in offers_of(block):
        offer_margins = chances @ (rewards - uses @ prices)
        gains.append(max(offer_margins.max(), 0))
    dual_bound = stock[0] @ prices + demand[0] @ gains
    assert dual_bound == pytest.approx(value, abs=1e-2 * prices.sum() + 1e-6)


# Up to 7 products are looked up in a table, and more are searched.
@pytest.mark.parametrize("products", [1, 4, 7, 10])
@pytest.mark.parametrize("check", [check_best_offers, check_lp])
def test_it_agrees_with_full_enumeration(check, products):
    for seed in range(25):
        rng = np.random.default_rng([products, seed])
        check(rng, random_block(rng, products))


def sales_based_lp(rewards, uses, attractions, stock, demand):
    """The value of Gallego, Ratliff and Shebalov's LP.

    It has a column for each segment's sales of each product, and then one for each segment's
    customers who buy nothing. An attraction is a weight divided by that of not buying.
    """
    segments, products = attractions.shape
    sales_by_segment = np.repeat(np.eye(segments), products, axis=1)
    stock_rows = [np.tile(uses.T, segments), np.zeros((len(stock), segments))]
    attraction_rows = [np.eye(attractions.size), -sales_by_segment.T * attractions.reshape(-1, 1)]
    limits = np.append(stock, np.zeros(attractions.size))
    demand_rows = np.hstack([sales_by_segment, np.eye(segments)])
    objective = np.append(np.tile(rewards, segments), np.zeros(segments))
    rows = np.block([stock_rows, attraction_rows])
    return -linprog(-objective, rows, limits, demand_rows, demand).fun


def test_a_network_too_large_to_enumerate_agrees_with_the_sales_based_lp():
    rng = np.random.default_rng(0)
    legs = 8
    products = 40
    segments = 10
    uses = np.eye(legs)[rng.integers(legs, size=products)]
    second_legs = np.eye(legs)[rng.integers(legs, size=products)]
    uses[1::2] += second_legs[1::2]
    rewards = rng.uniform(1, 9, products)
    weights = rng.uniform(0, 1, (segments, products))
    no_purchase = rng.uniform(1, 9, segments)
    demand = rng.uniform(20, 60, segments)
    block = {
        "kind": "choice",
        "horizon": 500,
        "capacity": [30] * legs,
        "rewards": rewards.tolist(),
        "uses": uses.tolist(),
        "weights": weights.tolist(),
        "no_purchase": no_purchase.tolist(),
    }
    (value,) = OfferLP(problem_of(block), "auto").values(demand[None])
    attractions = weights / no_purchase[:, None]
    wanted = sales_based_lp(rewards, uses, attractions, block["capacity"], demand)
    assert value == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_and_a_stock_that_never_binds_change_nothing(unit):
    block = {
        "kind": "choice",
        "horizon": 9,
        "weights": [[2, 1, 4], [0, 3, 1]],
        "no_purchase": [1, 2],
    }
    uses = np.array([[1, 1], [2, 1], [0, 1]])
    demand = np.array([[10.0, 7]])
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


ONE_TYPE = {"kind": "iid", "probabilities": [1]}


def test_equal_products_are_searched_by_their_number():
    cheap = np.arange(51)
    first_segment = 3 * cheap / (10 + cheap)
    second_segment = (100 + 0.75 * cheap) / (20 + cheap / 4)
    values = 0.4 * first_segment + 0.6 * second_segment
    assert 5 < values.argmax() < 45
    table = run(spec(one_dear_and_many_cheap([1.0] * 50), "greedy", arrivals=ONE_TYPE)).regret
    assert table.fluid[0] == pytest.approx(9 * values.max())


def test_a_search_without_end_is_an_error():
    almost_equal = one_dear_and_many_cheap(np.linspace(1, 1.01, 50).tolist())
    with pytest.raises(RunError, match="failed:\nthe best offer wasn't proved within"):
        run(spec(almost_equal, "greedy", arrivals=ONE_TYPE))


def seventy_products(weights):
    """A spec with one type, whose two segments have these weights."""
    block = {"kind": "choice", "horizon": 9, "capacity": 5, "rewards": [1] * 70, "uses": [[1]] * 70}
    block |= {"weights": weights, "no_purchase": [1, 1], "shares": {"walk-in": [0.5, 0.5]}}
    return spec(block, arrivals=ONE_TYPE)


def test_a_size_that_cannot_be_solved_exactly_is_refused():
    message = r"problem\.shares\.walk-in: .* wouldn't be an upper bound"
    with pytest.raises(InputError, match=message):
        load_spec(seventy_products([[1] * 70, [2] * 70]))


def test_segments_that_share_no_product_may_be_of_any_size():
    apart = [[1] * 65 + [0] * 5, [0] * 65 + [1] * 5]
    assert load_spec(seventy_products(apart)).variants
