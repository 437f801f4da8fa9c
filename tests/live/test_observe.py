"""Live offers and probes, whose outcomes later lines report."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import Allocator, InputError, Policy
from tests.helpers import CHOICE, PRICING, PROBING, ROOT, built, rabbi, spec, steps_of, write_spec
from tests.policies.examples import Choosy

RANDOMIZED, CHOOSY = (
    {"kind": "randomized", "resolve": "infrequent"},
    {"kind": "python", "class": Choosy},
)
CASES = [(b, p) for b in (PRICING, CHOICE) for p in ("rabbi", "decomposition", RANDOMIZED, CHOOSY)]
# It learns from rewards, and live the value of a request that isn't probed stays unknown.
CASES += [(PROBING, "rabbi"), (PROBING | {"probes": 24}, CHOOSY)]


@pytest.mark.parametrize(("block", "policy"), CASES)
def test_it_decides_as_a_run_does_through_dry_runs_and_restarts(block, policy):
    given = spec(block, [policy])
    setting, started = built(given)
    allocator = Allocator(given, journal="journal")
    for requests, _, outcome in steps_of(setting, started, 0):
        id, names = int(requests.number[0]), setting.problem.option_names_of(requests.type[0])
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


def answers(path, *lines):
    text = "".join(json.dumps(line) + "\n" for line in lines)
    output = rabbi("decide", path, "--journal", "journal", input=text).stdout
    return list(map(json.loads, output.splitlines()))


def test_two_offers_of_the_last_unit_and_a_release(tmp_path):
    path, request = (
        write_spec(tmp_path, PRICING | {"capacity": [1, 0]}, "greedy"),
        {"period": 0, "type": 0},
    )
    a, b, closed = answers(
        path, request | {"id": "a"}, request | {"id": "b"}, {"id": "c", "period": 0, "type": 1}
    )
    assert (a["price"], a["option"], a["reward"], b["stock"]) == (5, "5", 0, {"0": 1, "1": 0})
    assert (b["price"], closed["price"], closed["option"]) == (5, None, None)
    sells = [{"observe": id, "outcome": True} for id in "ab"]
    sale, late = answers(path, *sells)
    assert (sale["option"], sale["reward"], sale["stock"]) == ("5", 5, {"0": 0, "1": 0})
    assert "no longer fits the stock (0: needs 1, has 0)" in late["error"]
    repeated, released, second = answers(path, sells[0], {"release": "a"}, sells[1])
    assert repeated == sale and (released["option"], released["stock"]["0"]) == ("5", 1)
    assert (second["reward"], second["stock"]["0"]) == (5, 0)
    assert answers(path, request | {"id": "b"}, sells[1]) == [b, second]
    assert "'a' was released" in answers(path, request | {"id": "a"})[0]["error"]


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
        stock, journal = allocator.release("released")["stock"], Path("journal").read_bytes()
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
    assert heard[:3] == [(1, -1, 0), (2, 1, 9), (0, -1, 0)] and [h[1:] for h in heard[3:]] == [
        (1, -9)
    ]


def test_a_journal_that_lost_an_offer_or_changed_its_outcome_is_refused():
    given = spec(CHOICE, "greedy")
    with Allocator(given, journal="journal") as allocator:
        allocator.decide(0, "0", id="a", option=["saver", "late"])
        allocator.observe("a", "saver")
    text = Path("journal").read_text()
    for old, new, cause in (
        ('"observe": "a"', '"observe": "b"', "which no earlier line decides"),
        ('"outcome": "saver"', '"outcome": "late"', "records a stock of 3 for 0"),
    ):
        Path("journal").write_text(text.replace(old, new))
        with pytest.raises(InputError, match=f"journal:3: .*{cause}"):
            Allocator(given, journal="journal")


@pytest.mark.parametrize(
    ("name", "outcome", "reward", "stock"),
    [("pricing", True, 3, [4]), ("choice", "flex", 9, [1, 4]), ("probing", 10, 10, [1, 1])],
)
def test_a_released_journal_with_outcomes_opens(tmp_path, name, outcome, reward, stock):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_5" / name, tmp_path / "kept")
    with Allocator(folder / "spec.yaml", journal=folder / "journal.jsonl") as allocator:
        answer = allocator.observe("open", outcome)
    assert (answer["reward"], list(answer["stock"].values())) == (reward, stock)
