"""The stock of live episodes, through dry runs, recorded decisions and releases."""

from typing import NamedTuple

import numpy as np
import pytest

from rabbi_cli import Allocator, InputError, load_spec
from tests.helpers import PACKING, SECRETARY, spec
from tests.live.rooms import ROOMS_SPEC


@pytest.fixture
def upgraded():
    """An allocator whose request `a` has the large room in periods 3 and 4, after a dry run."""
    allocator = Allocator(ROOMS_SPEC)
    allocator.decide(9, "single", commit=False)
    allocator.decide(3, "single", id="a", option="upgrade")
    return allocator


def test_a_dry_run_shows_the_stock_that_it_would_leave():
    answer = Allocator(ROOMS_SPEC).decide(9, "single", commit=False)
    assert answer.stock == {"small": 0, "large": 1}


def test_a_recorded_option_takes_its_stock_and_a_dry_run_takes_none(upgraded):
    assert upgraded.answer({"id": "a"})["stock"] == {"small": 1, "large": 0}


def test_a_late_request_is_decided_in_the_latest_period(upgraded):
    late = upgraded.decide(1, "family")
    assert (late.period, late.option, late.reward) == (3, None, 0)


def test_each_episode_has_its_own_stock(upgraded):
    assert upgraded.decide(3, "family", episode=1).option == "accept"


def test_a_release_returns_the_stock_once(upgraded):
    assert upgraded.release("a") == upgraded.release("a")
    assert upgraded.decide(3, "family", id="b").stock == {"small": 1, "large": 0}
    # What was cancelled doesn't come back a second time, when its duration ends.
    assert upgraded.decide(6, "single", option=None).stock == {"small": 1, "large": 0}
    assert upgraded.decide(3, "family", id="b").stock == {"small": 1, "large": 0}


def test_a_request_with_a_negative_reward_is_rejected():
    assert Allocator(spec(policies="greedy")).decide(0, "0", reward=-1).option is None


def test_an_amendment_in_episodes_is_refused_and_books_nothing():
    allocator = Allocator(spec(policies="greedy"))
    allocator.decide(0, "0", id="n")
    with pytest.raises(InputError, match="only a calendar supports this"):
        allocator.amend("n", period=0, type="0")
    assert allocator.decide(0, "0", option=None).stock == {"0": 8}


class Sale(NamedTuple):
    type: int
    end: int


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
    rng = np.random.default_rng(0)
    given = load_spec(spec(problem, "greedy"))
    uses = np.array(problem.get("uses", [[1]] * 3))
    durations = problem.get("durations", [99] * 3)
    sales = {}

    def stock(period):
        types_in_use = [sale.type for sale in sales.values() if sale.end > period]
        return problem["capacity"] - uses[types_in_use].sum(axis=0)

    lowest_stock = 0
    for id in range(48):
        period = id // 2
        type = int(rng.integers(3))
        line = {"id": id, "period": period, "type": str(type)}
        fits = (uses[type] <= np.maximum(stock(period), 0)).all()
        is_recorded = rng.random() < 0.5
        if is_recorded:
            line["option"] = "accept"
        with Allocator(given, journal="journal") as allocator:
            answer = allocator.answer(line)
            assert bool(answer["option"]) == (fits or is_recorded)
            lowest_stock = min(lowest_stock, *answer["stock"].values())
            if answer["option"]:
                sales[id] = Sale(type, period + durations[type])
            if sales and rng.random() < 0.45:
                released = int(rng.choice(list(sales)))
                del sales[released]
                answer = allocator.release(released)
        assert list(answer["stock"].values()) == stock(period).tolist()
    assert lowest_stock < 0
