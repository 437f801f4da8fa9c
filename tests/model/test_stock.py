import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rabbi_cli.model.inventory import Inventory
from rabbi_cli.model.problem import FOREVER, Option, Problem
from tests.helpers import dense_uses

ONE = np.array([0])


def problem_of(capacity, amounts, durations, horizon=30):
    options = [Option("o", 1, {0: a}, t) for a, t in zip(amounts, durations, strict=True)]
    return Problem.of(horizon, {"r": capacity}, {"t": options})


def fits(stock, option):
    return stock.fits(ONE, np.array([[option]]))[0, 0]


def test_a_tenth_and_two_tenths_fill_three_tenths_and_no_more():
    stock = Inventory(problem_of(0.3, [0.1, 0.2, 1e-9], [FOREVER] * 3), 1)
    for option in (0, 1):
        assert fits(stock, option)
        stock.take(ONE, np.array([option]))
    assert stock.level(ONE) == 0
    assert not fits(stock, 2)


def test_small_amounts_do_not_drift():
    stock = Inventory(problem_of(2000, [0.1], [FOREVER]), 1)
    for _ in range(19_999):
        stock.take(ONE, ONE)
    assert fits(stock, 0)
    stock.take(ONE, ONE)
    assert not fits(stock, 0)


def test_nothing_fits_a_capacity_of_zero_and_a_large_one_has_no_slack():
    assert not fits(Inventory(problem_of(0, [1e-12], [FOREVER]), 1), 0)
    assert not fits(Inventory(problem_of(1e9, [1e9 + 1], [FOREVER]), 1), 0)


@given(st.lists(st.tuples(st.integers(0, 29), st.integers(0, 3), st.booleans()), max_size=25))
def test_stock_comes_back_as_a_calendar_says(events):
    durations = [1, 3, 8, FOREVER]
    stock, calendar = Inventory(problem_of(4, [1, 2, 1, 1], durations), 1), np.full(30, 4.0)
    held = []
    for period, option, cancels in sorted(events):
        stock.advance(ONE, np.array([period]))
        if cancels and held:
            taken, earlier = held.pop()
            stock.give_back(ONE, np.array([earlier]), np.array([taken]))
            calendar[taken : taken + durations[earlier]] += 1 + (earlier == 1)
        np.testing.assert_array_equal(stock.outlook(0, 30 - period)[:, 0], calendar[period:])
        assert fits(stock, option) == (calendar[period] >= 1 + (option == 1))
        if fits(stock, option):
            stock.take(ONE, np.array([option]))
            calendar[period : period + durations[option]] -= 1 + (option == 1)
            held.append((period, option))


def test_an_added_type_is_as_if_it_had_been_listed():
    capacity, first = {"a": 1, "b": 1, "c": 1}, {"x": [Option("o", 2, {1: 1, 2: 3})]}
    for uses in ({0: 2}, {2: 1}, {0: 1, 1: 1, 2: 1}):
        added = Problem.of(5, capacity, first).with_type("y", option := Option("o", 4, uses, 2))
        listed = Problem.of(5, capacity, first | {"y": [option]})
        np.testing.assert_array_equal(dense_uses(added), dense_uses(listed))
        assert (added.types, added.duration.tolist()) == (listed.types, listed.duration.tolist())
