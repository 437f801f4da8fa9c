"""Customers buy with their chances, whoever makes the offer, and a spec says who they are."""

import numpy as np
import pytest

from rabbi_cli import REJECT, InputError, load_spec, replay, run
from rabbi_cli.support.streams import Role, Streams
from tests.helpers import CHOICE, PRICING, built, log_arrivals, spec
from tests.offers import offers_of

CUSTOMERS = 20_000


def purchases(block, type, action):
    """What each of the same many customers buys when made an offer, or REJECT."""
    customers = built(spec(block))[0].problem.dynamics.customers
    streams = Streams.of(0, 1, np.arange(CUSTOMERS), Role.HIDDEN)
    return customers.purchases(np.full(CUSTOMERS, type), np.array([action] * CUSTOMERS), streams)


@pytest.mark.parametrize("block", [PRICING, CHOICE], ids=["pricing", "choice"])
def test_purchases_have_their_chances(block):
    for type, (_, _, offers) in enumerate(offers_of(block)):
        for number, chances in enumerate(offers):
            mask = [digit == "1" for digit in f"{number:04b}"]
            bought = purchases(block, type, number if block is PRICING else mask)
            shares = np.bincount(bought[bought != REJECT], minlength=len(chances)) / CUSTOMERS
            standard_error = np.sqrt(chances * (1 - chances) / CUSTOMERS)
            assert (abs(shares - chances) <= 4 * standard_error + 1e-12).all()


def test_a_customer_who_pays_a_high_price_would_pay_a_lower_one():
    buys_cheap = purchases(PRICING, 0, 0) != REJECT
    buys_dear = purchases(PRICING, 0, 2) != REJECT
    assert buys_cheap[buys_dear].all()
    assert buys_cheap.sum() > buys_dear.sum()


def test_a_customer_makes_the_same_choice_from_a_smaller_offer_that_still_has_it():
    of_all = purchases(CHOICE, 1, [True, True, True, True])
    of_some = purchases(CHOICE, 1, [False, True, False, True])
    still_there = np.isin(of_all, [REJECT, 1, 3])
    assert (of_some == of_all)[still_there].all()
    assert 0.2 < still_there.mean() < 0.8


@pytest.mark.parametrize("block", [PRICING, CHOICE], ids=["pricing", "choice"])
def test_the_control_variate_has_mean_zero_and_takes_out_noise(block):
    table = run(spec(block | {"capacity": [12, 16]}, episodes=1000)).episodes
    term = table.regret - (table.hindsight - table.reward)
    assert abs(term.mean()) < 3.5 * term.sem()
    assert table.regret.std() < 0.85 * (table.hindsight - table.reward).std()


@pytest.mark.parametrize("block", [PRICING, CHOICE], ids=["pricing", "choice"])
def test_a_replay_shows_the_offers_and_sales_that_a_run_counts(block):
    given = spec(block)
    table = replay(given, "rabbi", 2)
    stock = np.array(block["capacity"], float)
    earned = 0
    for row in table.fillna({"sold": ""}).astype({"sold": str, "option": str}).to_dict("records"):
        assert [row["stock:0"], row["stock:1"]] == stock.tolist()
        if row["sold"]:
            rewards, uses, _ = offers_of(block)[int(row["type"])]
            names = block.get("products") or [f"{price:g}" for price in rewards]
            sold = names.index(row["sold"])
            assert row["sold"] in row["option"].split(" + ")
            assert row["reward"] == rewards[sold]
            stock -= uses[sold]
            earned += rewards[sold]
    episode = run(given).episodes.iloc[2]
    assert (episode.reward, episode.served) == (earned, (table.reward > 0).sum())
    assert 0 < episode.served < (table.option != "reject").sum()
    assert (stock >= 0).all()


def test_names_and_defaults_mean_what_positions_do():
    by_position = {"capacity": [5], "rewards": [4, 9], "uses": [[1], [1]], "no_purchase": [1, 2]}
    by_position |= {"weights": [[5, 0], [1, 3]], "shares": [[1, 0], [0, 1]]}
    by_name = {
        "capacity": {"seats": 5},
        "rewards": {"saver": 4, "flex": 9},
        "uses": {"flex": {"seats": 1}, "saver": [1]},
        "weights": {"leisure": {"saver": 5}, "business": {"flex": 3, "saver": 1}},
        "no_purchase": {"business": 2, "leisure": 1},
    }
    arrivals = {"kind": "iid", "probabilities": [0.5, 0.4]}
    first = run(spec({"kind": "choice", "horizon": 20} | by_position, arrivals=arrivals))
    second = run(spec({"kind": "choice", "horizon": 20} | by_name, arrivals=arrivals))
    assert first.episodes.equals(second.episodes)
    assert set(second.types.type) == {"leisure", "business"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (PRICING | {"prices": [1, 2]}, r"chances\[0\]: needs one entry for each price \(2\)"),
        (PRICING | {"prices": [1, 2, 1]}, r"prices\[2\]: the price 1 appears twice"),
        (PRICING | {"prices": []}, "prices: needs at least one entry"),
        (PRICING | {"prices": [[1], [2]]}, r"prices: needs one entry for each type \(3\)"),
        (PRICING | {"chances": [[1.5, 0, 0]] * 3}, r"chances\[0\]\[0\]: must be less than or"),
        (PRICING | {"chances": [1, 0.5]}, "chances: expected a list for each type"),
        (CHOICE | {"shares": [1, 0, 0]}, "shares: expected a list for each type"),
        (
            PRICING | {"uses": None},
            "uses: this key is missing, and it is required when there are several",
        ),
        (CHOICE | {"shares": [[0.5, 0.2, 0]] * 3}, r"shares\[0\]: the probabilities sum to 0.7"),
        (CHOICE | {"shares": [[1, 0]] * 3}, r"shares\[0\]: needs one entry for each segment"),
        (CHOICE | {"weights": [[1, 2]] * 3}, r"weights\[0\]: needs one entry for each product"),
        (CHOICE | {"weights": [[1e-20, 1, 1, 1]] * 3}, r"weights\[0\]: .* differ by a factor"),
        (CHOICE | {"no_purchase": [1]}, "no_purchase: needs one entry for each segment"),
        (CHOICE | {"products": ["a", "b", "a", "c"]}, "products: the name 'a' appears twice"),
        (CHOICE | {"products": ["a", "b", "reject", "c"]}, "products: an option can't be named"),
        (CHOICE | {"shares": None, "types": ["a", "a", "b"]}, "types: the name 'a' appears twice"),
    ],
)
def test_a_mistake_is_named_with_its_place(keys, message):
    with pytest.raises(InputError, match=rf"problem\.{message}"):
        load_spec(spec(keys))


def test_an_integer_benchmark_is_refused():
    with pytest.raises(InputError, match="a choice problem supports only `benchmark: lp`"):
        load_spec(spec(CHOICE, benchmark="integer"))


def test_rewards_in_a_log_are_refused(tmp_path):
    one_price = {"kind": "pricing", "horizon": 9, "capacity": 3, "prices": [2], "chances": [[0.5]]}
    with pytest.raises(InputError, match=r"log\.csv:3: reward: a pricing problem's rewards come"):
        load_spec(spec(one_price, arrivals=log_arrivals(tmp_path, [[(0, 0)], [(1, 0, 5)]])))
