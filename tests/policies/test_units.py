"""No policy's decisions depend on the unit of the stock or of the money."""

import numpy as np
import pytest

from rabbi_cli import Allocator, replay
from rabbi_cli.calendar.bookings import booking_unit
from rabbi_cli.model.units import common_divisor
from tests import helpers
from tests.calendars import POLICIES, Booking, calendar, line_of, random_bookings
from tests.helpers import built, choices, spec
from tests.policies.examples import EVERY

#: The factors on the stock and on the money.
UNITS = [(1e-5, 7e-4), (1000, 3e4)]
ONE_RESOURCE = helpers.PACKING | {"capacity": [9], "rewards": [10, 6, 2], "uses": [[1], [1], [1]]}
PACKING = helpers.PACKING | {"capacity": [13, 14], "uses": [[2, 0], [0, 3], [3, 2]]}
EPISODES = {
    "one resource": ONE_RESOURCE,
    "packing": PACKING,
    "assignment": helpers.ASSIGNMENT,
    "durations": PACKING | {"capacity": [5, 6], "durations": [3, 30, 5]},
    "restocking": helpers.RESTOCKING,
    "pricing": helpers.PRICING,
    "choice": helpers.CHOICE,
}


def times(values, factor):
    return [times(v, factor) for v in values] if isinstance(values, list) else values * factor


def in_units(problem, stock, money):
    factors = {"capacity": stock, "uses": stock, "sizes": stock, "rewards": money, "prices": money}
    return problem | {key: times(problem[key], factors[key]) for key in factors if key in problem}


@pytest.mark.parametrize("name", EPISODES)
def test_episodes_are_decided_the_same_in_any_unit(name):
    def decisions(block, stock, money):
        setting, policy = built(spec(in_units(EPISODES[name], stock, money), [block]))
        reason = policy.skip_reason(setting.cell_size(2))
        if reason is not None:
            return reason
        if name != "choice":
            return choices(setting, policy, range(3), 2)
        steps = helpers.steps_of(setting, policy, 0, 2)
        return [outcome.action.tolist() for _, _, outcome in steps]

    built_in = [block for block in EVERY if block["kind"] not in ("python", "agent")]
    for block in built_in:
        wanted = decisions(block, 1, 1)
        for stock, money in UNITS:
            assert decisions(block, stock, money) == wanted, (block, stock, money)


def calendar_in_units(log, policy, stock, money, first=14, **problem):
    if "overbooking_cost" in problem:
        problem["overbooking_cost"] *= money / stock
    log = [b._replace(quantity=b.quantity * stock, reward=b.reward * money) for b in log]
    return calendar(log, {"a": 6 * stock, "b": 3 * stock}, policy, first=first, **problem)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("steps", "problem"),
    [
        (1, {}),
        (1, {"overbooking_cost": 120, "first": 0}),
        (4, {"hours": 2, "upgrades": {"a": "b"}}),
    ],
)
def test_a_backtest_decides_the_same_in_any_unit(policy, steps, problem):
    log = random_bookings(3, 150, 28, steps, ("a", "a", "b"), largest=3)
    wanted = replay(calendar_in_units(log, policy, 1, 1, **problem)).option.tolist()
    assert set(wanted) == {"a", "b", "reject"}
    for stock, money in UNITS:
        given = calendar_in_units(log, policy, stock, money, **problem)
        assert replay(given).option.tolist() == wanted, (stock, money)


@pytest.mark.parametrize("policy", ["bid_price", "lookahead"])
def test_a_live_bid_price_is_the_same_in_any_unit(policy):
    history = random_bookings(3, 200, 28, pools=("a", "a", "b"), largest=3)
    now = history[-1].time

    def quotes(stock, money):
        with Allocator(calendar_in_units(history, policy, stock, money)) as allocator:
            asked = [Booking(now, now + d, now + d + 2, money, 2 * stock, "a") for d in range(3, 8)]
            return [allocator.decide(**line_of(b), commit=False).bid_price / money for b in asked]

    wanted = quotes(1, 1)
    assert max(wanted) > 0
    for stock, money in UNITS:
        assert quotes(stock, money) == pytest.approx(wanted, rel=1e-6)


def test_one_tiny_booking_does_not_set_the_unit():
    assert booking_unit(np.array([1.0, 2, 5, 40])) == 1
    assert booking_unit(np.array([1e-9, 20, 20, 30, 40])) == 2


@pytest.mark.parametrize(
    ("amounts", "wanted"),
    [([2000, 3000], 1000), ([0.002, 0.003], 0.001), ([0.3, 1, 1.5], 0.1), ([1, 2**0.5], np.nan)],
)
def test_the_common_divisor_of_amounts(amounts, wanted):
    assert common_divisor(np.array(amounts, float)) == pytest.approx(wanted, nan_ok=True)
