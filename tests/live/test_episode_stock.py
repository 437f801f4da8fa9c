"""The stock of live episodes: what a log has used, and what is recorded beyond it."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import Allocator, InputError
from tests.helpers import PACKING, PROBING, SECRETARY, rabbi, spec

SPEC = "bakery/spec.yaml"
SALE = {"sold": "2025-01-07 12:00", "price": 4, "loaf": "rye"}
ROWS = ["2025-01-06 09:00,4,rye", "2025-01-07 08:00,4,rye"]


def bakery(*rows, capacity=3):
    Path("sales.csv").write_text("\n".join(["sold,price,loaf", *ROWS, *rows]))
    flags = "--time sold --reward price --resource loaf --episode day --period 1h --lag 1"
    rabbi("import", "sales.csv", "--out", "bakery", "--capacity", capacity, *shlex.split(flags))


def answer(line):
    with Allocator(SPEC, "greedy") as allocator:
        return allocator.answer(line)


@pytest.mark.parametrize("rest", ["4,rye", "4,Rye ", "0,rye", ",rye", "gift,RYE"])
def test_the_logs_rows_have_used_their_episodes_stock(rest):
    bakery(f"2025-01-07 09:00,{rest}")
    assert answer(SALE | {"loaf": "RYE"})["stock"] == {"rye": 0}
    assert answer(SALE)["option"] is None
    assert answer(SALE | {"sold": "2025-01-08 09:00"})["stock"] == {"rye": 2}


def test_a_log_can_have_used_more_than_the_stock():
    bakery(*["2025-01-07 09:00,4,rye"] * 11, capacity=1)
    given = answer(SALE)
    assert (given["option"], given["stock"]) == (None, {"rye": -11})


@pytest.mark.parametrize("row", ["2025-01-07 09:00,4,", "2025-01-77 09:00,4,rye"])
def test_an_unreadable_sale_that_may_be_in_an_open_episode_stops_live_use(row):
    bakery(row)
    with pytest.raises(InputError, match=r"sales\.csv:4: this row may still hold stock"):
        answer(SALE)


def test_an_unreadable_sale_of_an_earlier_episode_does_not():
    bakery("2025-01-06 09:00,4,")
    assert answer(SALE)["option"] == "accept"


def test_a_sale_that_earns_nothing_is_rejected_unless_it_is_recorded():
    bakery()
    for price in (0, -1):
        assert answer(SALE | {"price": price})["option"] is None
    assert answer(SALE | {"price": 0, "option": "accept"})["stock"] == {"rye": 1}
    assert answer(SALE | {"price": None, "option": "accept"})["stock"] == {"rye": 0}
    assert Allocator(spec(policies="greedy")).decide(0, "0", reward=-1).option is None


@pytest.mark.parametrize(
    "keys",
    [
        {"quantity": 20},
        {"resource": "white"},
        {"reward": 9},
        {"period": 3},
        {"episode": "2025-01-09"},
    ],
    ids=str,
)
def test_a_known_key_beside_the_exports_columns_is_not_ignored(keys):
    bakery()
    with pytest.raises(InputError, match=f"^{next(iter(keys))}: "):
        answer(SALE | keys)


def test_a_key_that_cannot_change_a_sale_gets_a_warning(caplog):
    bakery()
    assert answer(SALE | {"start": "soon", "quantity": 1, "period": 12})["option"] == "accept"
    assert "the key 'start' is ignored" in caplog.text


def test_show_and_a_released_request():
    with Allocator(spec(policies="greedy"), journal="journal") as allocator:
        allocator.decide(0, "0", id="a")
        assert allocator.show("a")["active"]
        allocator.release("a")
    with Allocator(spec(policies="greedy"), journal="journal") as allocator:
        assert not allocator.show("a")["active"]
        with pytest.raises(InputError, match="'a' was released"):
            allocator.decide(0, "0", id="a")


def test_a_probed_request_is_active_once_it_is_accepted():
    allocator = Allocator(spec(PROBING, "greedy"))
    allocator.decide(0, "0", id="a", option="probe")
    assert not allocator.show("a")["active"]
    allocator.observe("a", 7)
    assert allocator.show("a")["active"]


@pytest.mark.parametrize(
    "problem",
    [
        SECRETARY | {"capacity": 0},
        PACKING | {"capacity": [1, 2]},
        PACKING | {"durations": [3, 9, 5]},
    ],
    ids=["none", "packing", "reusable"],
)
def test_recorded_sales_and_releases_are_counted_as_a_plain_list_counts_them(problem):
    rng, given, held = np.random.default_rng(0), spec(problem, "greedy"), {}
    uses = np.array(problem.get("uses", [[1]] * 3))

    def stock(period):
        used = [uses[type] for type, end in held.values() if end > period]
        return np.array(problem["capacity"]) - np.sum([0 * uses[0], *used], axis=0)

    for id in range(96):
        period, type = id // 4, int(rng.integers(3))
        line = {"id": id, "period": period, "type": str(type)}
        fits = (uses[type] <= np.maximum(stock(period), 0)).all()
        with Allocator(given, journal="journal") as allocator:
            recorded = {"option": "accept"} if rng.random() < 0.5 else {}
            result = allocator.answer(line | recorded)
            assert bool(result["option"]) == bool(fits or recorded)
            if result["option"]:
                held[id] = type, period + problem.get("durations", [99] * 3)[type]
            if held and rng.random() < 0.45:
                del held[released := int(rng.choice(list(held)))]
                result = allocator.release(released)
        assert list(result["stock"].values()) == stock(period).tolist()
    lowest = min(min(json.loads(line)["answer"]["stock"].values()) for line in lines_of("journal"))
    assert lowest < 0


def lines_of(path):
    return Path(path).read_text().splitlines()[1:]
