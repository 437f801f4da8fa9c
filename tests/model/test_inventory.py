"""The stock of an episode: what fits, and when it comes back."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rabbi_cli.model.distributions import FOREVER
from rabbi_cli.model.inventory import Inventory, SignedInventory

ONE = np.array([0])


def fits(inventory, amount):
    return inventory.fits(ONE, np.array([[[0]]]), np.array([[[amount]]]))[0, 0]


def take(inventory, amount, end=None):
    ends = None if end is None else np.array([end])
    inventory.take(ONE, np.array([[0]]), np.array([[amount]]), ends)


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


def test_nothing_fits_a_capacity_of_zero():
    assert not fits(inventory_of(0), 1e-12)


def test_a_large_capacity_has_no_slack():
    assert not fits(inventory_of(1e9), 1e9 + 1)


def test_three_tenths_fit_after_a_tenth_and_two_tenths_were_added():
    inventory = SignedInventory(np.zeros(1), horizon=30, batch_size=1)
    take(inventory, -0.1)
    take(inventory, -0.2)
    assert fits(inventory, 0.3)
    take(inventory, 0.3)
    assert inventory.level(ONE) == 0


PERIODS = st.integers(0, 29)
AMOUNTS_AND_DURATIONS = st.sampled_from([(1, 1), (2, 3), (1, 8), (1, FOREVER)])


@given(st.lists(st.tuples(PERIODS, AMOUNTS_AND_DURATIONS, st.booleans()), max_size=25))
def test_stock_comes_back_as_a_table_of_every_period_says(events):
    inventory = inventory_of(4)
    free = np.full(30, 4.0)
    held = []
    for period, (amount, duration), cancels_last in sorted(events):
        if duration < FOREVER:
            inventory.allow_duration(duration)
        inventory.advance(ONE, np.array([period]))
        if cancels_last and held:
            earlier_amount, end = held.pop()
            if end > period:
                take(inventory, -earlier_amount, end)
                free[:end] += earlier_amount

        np.testing.assert_array_equal(inventory.outlook(0, 30 - period)[:, 0], free[period:])
        np.testing.assert_array_equal(inventory.outlook(ONE, 3), [inventory.outlook(0, 3)])
        assert fits(inventory, amount) == (free[period] >= amount)
        if fits(inventory, amount):
            take(inventory, amount, period + duration)
            free[period : period + duration] -= amount
            held.append((amount, period + duration))
