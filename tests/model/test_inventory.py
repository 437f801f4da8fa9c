import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.model.inventory import Inventory
from rabbi_cli.model.problem import Option, Problem
from tests.helpers import dense_uses

ONE = np.array([0])


def fits(inventory, amount):
    return inventory.fits(ONE, np.array([[[0]]]), np.array([[[amount]]]))[0, 0]


def take(inventory, amount, end=None):
    inventory.take(ONE, np.array([[0]]), np.array([[amount]]), end and np.array([end]))


def inventory_of(capacity):
    return Inventory(np.array([capacity], float), horizon=30, batch_size=1)


def test_a_tenth_and_two_tenths_fill_three_tenths_and_no_more():
    inventory = inventory_of(0.3)
    for amount in (0.1, 0.2):
        assert fits(inventory, amount)
        take(inventory, amount)
    assert inventory.level(ONE) == 0
    assert not fits(inventory, 1e-9)


def test_small_amounts_do_not_drift():
    inventory = inventory_of(2000)
    for _ in range(19_999):
        take(inventory, 0.1)
    assert fits(inventory, 0.1)
    take(inventory, 0.1)
    assert not fits(inventory, 0.1)


def test_nothing_fits_a_capacity_of_zero_and_a_large_one_has_no_slack():
    assert not fits(inventory_of(0), 1e-12)
    assert not fits(inventory_of(1e9), 1e9 + 1)


@given(st.lists(st.tuples(st.integers(0, 29), st.integers(0, 3), st.booleans()), max_size=25))
def test_stock_comes_back_as_a_calendar_says(events):
    inventory, calendar, held = inventory_of(4), np.full(30, 4.0), []
    for period, option, cancels in sorted(events):
        amount, duration = 1 + (option == 1), [1, 3, 8, FOREVER][option]
        inventory.allow_duration(duration % FOREVER)
        inventory.advance(ONE, np.array([period]))
        if cancels and held and held[-1][1] > period:
            earlier, end = held.pop()
            take(inventory, -earlier, end)
            calendar[:end] += earlier
        np.testing.assert_array_equal(inventory.outlook(0, 30 - period)[:, 0], calendar[period:])
        np.testing.assert_array_equal(inventory.outlook(ONE, 3), [inventory.outlook(0, 3)])
        assert fits(inventory, amount) == (calendar[period] >= amount)
        if fits(inventory, amount):
            take(inventory, amount, period + duration)
            calendar[period : period + duration] -= amount
            held.append((amount, period + duration))


def test_an_added_type_is_as_if_it_had_been_listed():
    capacity, first = {"a": 1, "b": 1, "c": 1}, {"x": [Option("o", 2, {1: 1, 2: 3})]}
    for uses in ({0: 2}, {2: 1}, {0: 1, 1: 1, 2: 1}):
        added = Problem.of(5, capacity, first).with_type("y", option := Option("o", 4, uses, 2))
        listed = Problem.of(5, capacity, first | {"y": [option]})
        assert all(len(set(row)) == len(row) for row in added.resource_index.tolist())
        np.testing.assert_array_equal(dense_uses(added), dense_uses(listed))
        assert (added.types, added.duration.tolist()) == (listed.types, listed.duration.tolist())
