"""Live offers and probes, whose outcomes later lines report."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import Allocator, InputError, Policy
from tests.helpers import CHOICE, PRICING, PROBING, built, rabbi, spec, steps_of, write_spec
from tests.policies.examples import Choosy

RANDOMIZED = {"kind": "randomized", "resolve": "infrequent"}
CHOOSY = {"kind": "python", "class": Choosy}
CASES = [
    *product([PRICING, CHOICE], ["rabbi", "decomposition", RANDOMIZED, CHOOSY]),
    (PROBING, "rabbi"),
    # It learns from rewards, and live the value of a request that isn't probed stays unknown.
    (PROBING | {"probes": 24}, CHOOSY),
]


@pytest.mark.parametrize(("block", "policy"), CASES)
def test_offers_and_probes_are_decided_as_in_a_run_through_dry_runs_and_restarts(block, policy):
    given = spec(block, [policy])
    setting, started = built(given)
    allocator = Allocator(given, journal="journal")
    for requests, _, outcome in steps_of(setting, started, 0):
        id = int(requests.number[0])
        names = setting.problem.option_names_of(requests.type[0])
        (options,) = setting.problem.dynamics.action_form.options(outcome.action)
        if requests.revealed is None:
            answer = vars(allocator.decide(int(requests.period[0]), str(requests.type[0]), id=id))
        if id % 5 == 2:
            allocator.close()
            allocator = Allocator(given, journal="journal")
        if requests.revealed is not None:
            answer = allocator.observe(id, requests.revealed[0])
        assert answer["option"] == (" + ".join(names[option] for option in options) or None)
        if outcome.sold is not None:
            assert list(answer["stock"].values()) == requests.stock[0].tolist()
            sale = True if block is PRICING else names[outcome.sold[0]]
            allocator.observe(id, None, commit=False)
            answer = allocator.observe(id, sale if outcome.served[0] else None)
            assert answer["reward"] == outcome.reward[0]
        assert list(answer["stock"].values()) == (requests.stock - outcome.uses)[0].tolist()
    allocator.close()


OFFER = {"period": 0, "type": 0}
SALE_TO_A = {"observe": "a", "outcome": True}
SALE_TO_B = {"observe": "b", "outcome": True}


@pytest.fixture
def answers(tmp_path):
    """Runs `rabbi decide` with one journal, on a pricing problem that has one unit left."""
    path = write_spec(tmp_path, PRICING | {"capacity": [1, 0]}, "greedy")

    def answers(*lines):
        text = "".join(json.dumps(line) + "\n" for line in lines)
        output = rabbi("decide", path, "--journal", "journal", input=text).stdout
        return [json.loads(line) for line in output.splitlines()]

    return answers


def test_an_offer_holds_no_stock_so_the_last_unit_can_be_offered_twice(answers):
    a, b = answers(OFFER | {"id": "a"}, OFFER | {"id": "b"})
    assert (a["price"], a["option"], a["reward"]) == (5, "5", 0)
    assert (b["price"], b["stock"]) == (5, {"0": 1, "1": 0})


def test_a_type_without_stock_is_closed(answers):
    (closed,) = answers({"id": "c", "period": 0, "type": 1})
    assert (closed["price"], closed["option"]) == (None, None)


def test_only_the_first_sale_of_the_last_unit_counts(answers):
    answers(OFFER | {"id": "a"}, OFFER | {"id": "b"})
    sale, late = answers(SALE_TO_A, SALE_TO_B)
    assert (sale["option"], sale["reward"], sale["stock"]) == ("5", 5, {"0": 0, "1": 0})
    assert "no longer fits the stock (0: needs 1, has 0)" in late["error"]
    assert answers(SALE_TO_A) == [sale]


def test_a_released_sale_makes_room_for_the_other_offer(answers):
    _, offer_to_b, _, _ = answers(OFFER | {"id": "a"}, OFFER | {"id": "b"}, SALE_TO_A, SALE_TO_B)
    released, sale = answers({"release": "a"}, SALE_TO_B)
    assert (released["option"], released["stock"]["0"]) == ("5", 1)
    assert (sale["reward"], sale["stock"]["0"]) == (5, 0)
    assert answers(OFFER | {"id": "b"}, SALE_TO_B) == [offer_to_b, sale]
    (repeated,) = answers(OFFER | {"id": "a"})
    assert "'a' was released" in repeated["error"]


@pytest.mark.parametrize(
    ("block", "option", "outcome", "impossible"),
    [
        (PRICING, 9, True, ["9", 9, 1, [True]]),
        (CHOICE, ["flex", "saver"], "flex", ["late", "nothing", True, ["flex"], {}]),
        (PROBING, "probe", 7, [6, 0, None, True, "7", 10**400, float("nan")]),
    ],
)
def test_a_bad_outcome_is_an_error_that_changes_nothing(block, option, outcome, impossible):
    with Allocator(spec(block, "greedy"), journal="journal") as allocator:
        for id in ("open", "observed", "released"):
            allocator.decide(0, "0", id=id, option=option)
        allocator.decide(0, "0", id="rejected", option=None)
        allocator.observe("observed", outcome)
        stock = allocator.release("released")["stock"]
        journal = Path("journal").read_bytes()
        lines = [({"observe": "open", "outcome": value}, "outcome: ") for value in impossible]
        lines += [
            ({"observe": "open"}, "needs an `outcome`"),
            ({"id": "open", "outcome": outcome}, "needs the key `observe`"),
            ({"observe": "open", "outcome": outcome, "id": "observed"}, "id: it must match"),
            (
                {"observe": "open", "outcome": outcome, "option": "probe"},
                "no decision follows|already been probed",
            ),
            ({"period": 0, "type": "0", "option": option}, "needs an `id`"),
            ({"observe": "open", "outcome": outcome, "period": 3}, "can't have the key 'period'"),
            ({"observe": "unknown", "outcome": outcome}, "no request has the id 'unknown'"),
            ({"observe": "rejected", "outcome": outcome}, "outcome: "),
            ({"observe": "released", "outcome": outcome}, "was released"),
            ({"observe": "observed", "outcome": 5 if block is PROBING else None}, "already has"),
            ({"id": "open", "period": 0, "type": "0", "option": None}, "whose option was"),
            ({"period": 0, "type": "0", "reward": 3}, "takes its rewards from the spec"),
        ]
        for line, cause in lines:
            with pytest.raises(InputError, match=cause):
                allocator.answer(line)
        assert Path("journal").read_bytes() == journal
        assert allocator.decide(0, "0", option=None).stock == stock
        assert allocator.observe("open", outcome)["reward"] > 0


def test_an_offer_is_recorded_by_its_products_or_its_name():
    allocator = Allocator(spec(CHOICE, "greedy"))
    first = allocator.decide(0, "0", id="a", option=np.array(["late", "saver"]))
    assert (first.option, first.offer) == ("saver + late", ["saver", "late"])
    assert allocator.decide(0, "0", id="a", option=first.option) == first


def test_a_probe_is_spent_at_once_and_the_final_answer_meets_the_stock_of_its_time():
    given = spec(PROBING | {"capacity": 1, "probes": 2}, "greedy")
    with Allocator(given, journal="journal") as allocator:
        assert allocator.decide(0, "1", id="a", option="probe").stock == {"0": 1, "probes": 1}
        allocator.decide(1, "1", id="b", option="probe")
        unseen = allocator.decide(2, "0", id="c")
        assert (unseen.option, unseen.reward) == ("accept", 6)
        assert allocator.observe("a", 10)["option"] is None
        allocator.release("c")
        final = allocator.observe("b", 10.0)
        assert (final["option"], final["reward"], final["period"]) == ("accept", 10, 2)
    with Allocator(given, journal="journal") as allocator:
        assert allocator.release("a")["stock"] == {"0": 0, "probes": 0}
        assert allocator.release("b")["stock"] == {"0": 1, "probes": 0}


def test_a_probed_request_is_active_once_it_is_accepted():
    allocator = Allocator(spec(PROBING, "greedy"))
    allocator.decide(0, "0", id="a", option="probe")
    assert not allocator.show("a")["active"]
    allocator.observe("a", 7)
    assert allocator.show("a")["active"]


def test_a_policy_hears_of_each_offer_once_and_of_a_sale_that_is_released():
    heard = []

    class Listens(Policy):
        def decide(self, requests):
            return requests.feasible & (requests.type[:, None] == 0)

        def observe(self, requests, outcome):
            heard.append((requests.number[0], outcome.sold[0], outcome.reward[0]))

    allocator = Allocator(spec(CHOICE, [{"kind": "python", "class": Listens}]))
    offers = [allocator.decide(0, type, id=id).offer for id, type in enumerate("010")]
    assert offers == [CHOICE["products"], [], CHOICE["products"]]
    for id, outcome in ((2, "flex"), (1, None), (0, None), (2, "flex")):
        allocator.observe(id, outcome)
    allocator.release(2)
    *offers_heard, (_, sold, reward) = heard
    assert offers_heard == [(1, -1, 0), (2, 1, 9), (0, -1, 0)]
    assert (sold, reward) == (1, -9)
