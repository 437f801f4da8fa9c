"""Live use of imported episodes: lines with the export's columns, and what the log has used."""

import shlex
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError
from tests.helpers import rabbi

SPEC = "bakery/spec.yaml"
FLAGS = "--time sold --reward price --resource loaf --episode day --period 1h --lag 1"
SALE = {"sold": "2025-01-07 12:00", "price": 4, "loaf": "rye"}
ROWS = ["2025-01-06 09:00,4,rye", "2025-01-07 08:00,4,rye"]


def bakery(*rows, capacity=3):
    Path("sales.csv").write_text("\n".join(["sold,price,loaf", *ROWS, *rows]))
    rabbi("import", "sales.csv", "--out", "bakery", "--capacity", capacity, *shlex.split(FLAGS))


def answer(line):
    with Allocator(SPEC, "greedy") as allocator:
        return allocator.answer(line)


@pytest.mark.parametrize("rest", ["4,rye", "4,Rye ", "0,rye", ",rye", "gift,RYE"])
def test_the_logs_rows_have_used_their_episodes_stock(rest):
    bakery(f"2025-01-07 09:00,{rest}")
    assert answer(SALE | {"loaf": "RYE"})["stock"] == {"rye": 0}
    assert answer(SALE)["option"] is None
    assert answer(SALE | {"sold": "2025-01-08 09:00"})["stock"] == {"rye": 2}


def test_a_stored_import_keeps_two_spellings_that_have_a_capacity_each():
    rows = [*ROWS, "2025-01-07 09:00,4,spelt", "2025-01-07 10:00,0,spelt"]
    Path("sales.csv").write_text("\n".join(["sold,price,loaf", *rows]))
    flags = f"{FLAGS} --capacity rye=2 --capacity spelt=5"
    rabbi("import", "sales.csv", "--out", "bakery", *shlex.split(flags))
    for path in Path("bakery").iterdir():
        path.write_text(path.read_text().replace("spelt", "Rye"))
    assert answer(SALE | {"loaf": "Rye"})["stock"] == {"rye": 1, "Rye": 2}
    assert answer(SALE)["stock"] == {"rye": 0, "Rye": 2}


def test_a_log_can_have_used_more_than_the_stock():
    bakery(*["2025-01-07 09:00,4,rye"] * 11, capacity=1)
    given = answer(SALE)
    assert (given["option"], given["stock"]) == (None, {"rye": -11})


@pytest.mark.parametrize("row", ["2025-01-07 09:00,4,", "2025-01-77 09:00,4,rye"])
def test_an_unreadable_sale_that_may_be_in_an_open_episode_stops_live_use(row):
    bakery(row)
    with pytest.raises(InputError, match=r"sales\.csv:4: this row may still hold stock"):
        answer(SALE)


def test_an_unreadable_sale_of_an_earlier_episode_does_not_stop_live_use():
    bakery("2025-01-06 09:00,4,")
    assert answer(SALE)["option"] == "accept"


def test_a_sale_that_earns_nothing_is_rejected_unless_it_is_recorded():
    bakery()
    for price in (0, -1):
        assert answer(SALE | {"price": price})["option"] is None
    assert answer(SALE | {"price": 0, "option": "accept"})["stock"] == {"rye": 1}
    assert answer(SALE | {"price": None, "option": "accept"})["stock"] == {"rye": 0}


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
    (key,) = keys
    with pytest.raises(InputError, match=f"^{key}: "):
        answer(SALE | keys)


def test_a_key_that_cannot_change_a_sale_gets_a_warning(caplog):
    bakery()
    assert answer(SALE | {"start": "soon", "quantity": 1, "period": 12})["option"] == "accept"
    assert "the key 'start' is ignored" in caplog.text


def test_a_near_miss_of_a_control_key_is_an_error_and_other_columns_are_not():
    bakery()
    near = {"comit": False, "Commit": False, "commits": False, "optoin": None, "relase": 1}
    others = {"comment": "x", "commission": 3, "committed": True, "options": None, "released": True}
    others |= {"Release": "v2", "lease": 12, "option1": None, "optional": "y", "optin": 1}
    with Allocator(SPEC, "greedy") as allocator:
        for key, value in near.items():
            with pytest.raises(InputError, match=f"unknown key '{key}'; did you mean"):
                allocator.answer(SALE | {key: value})
        assert allocator.answer(SALE | others)["stock"] == {"rye": 1}
