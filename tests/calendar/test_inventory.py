"""A calendar's inventory, against an array that counts the units in use on each night."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.inventory import Capacity, IntervalInventory, Oversold, Span
from rabbi_cli.calendar.loads import load
from rabbi_cli.calendar.problem import calendar_problem
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.readers.times import DAY

HOTEL = calendar_problem(Calendar(DAY, pooled=True), {"room": 9, "suite": 2}, [])
SUITE = 1
NIGHTS = np.arange(26.0)
EDGES = np.arange(27.0)
#: Each is a first night, a length, and whether to cancel the latest booking instead.
EVENTS = st.lists(st.tuples(st.integers(0, 19), st.integers(1, 6), st.booleans()), max_size=25)


def after_each(events):
    """Yield the inventory after each event, and the suites that are then in use on each night."""
    inventory = IntervalInventory(HOTEL)
    in_use = np.zeros(len(NIGHTS))
    booked = []
    for start, length, cancels in events:
        if cancels and booked:
            start, length = booked.pop()
            amount = -1
        else:
            booked.append((start, length))
            amount = 1
        inventory.take(SUITE, start, start + length, amount)
        in_use[start : start + length] += amount
        yield inventory, in_use


@given(EVENTS)
def test_the_stock_is_the_capacity_less_what_is_in_use(events):
    for inventory, in_use in after_each(events):
        assert inventory.free(SUITE, 0, 26).at(NIGHTS).tolist() == (2 - in_use).tolist()
        assert inventory.held(SUITE, EDGES).tolist() == in_use.tolist()


@given(EVENTS, st.integers(0, 19), st.integers(1, 6))
def test_a_stay_fits_if_each_of_its_nights_has_room(events, start, length):
    for inventory, in_use in after_each(events):
        has_room = in_use < 2
        assert inventory.fits(SUITE, start, start + length, 1) == has_room[start:][:length].all()
        assert inventory.fits_by_period(SUITE, EDGES, 1).tolist() == has_room.tolist()


def test_a_pool_is_oversold_only_while_its_bookings_exceed_the_capacity():
    inventory = IntervalInventory(HOTEL)
    inventory.take(SUITE, 2, 8, 2)
    inventory.take(SUITE, 4, 6, 3)
    assert inventory.oversold(SUITE, since=0) == Oversold(since=4, units=3)
    assert inventory.oversold(SUITE, since=5) == Oversold(since=5, units=3)
    assert inventory.oversold(SUITE, since=6) is None


def test_a_load_exceeds_the_capacity_from_its_first_excess_to_the_end_of_its_last():
    held = load(np.array([2.0, 7.0]), np.array([4.0, 9.0]), np.array([3.0, 5.0]))
    assert Capacity(HOTEL).exceeded(SUITE, held) == Span(start=2, end=9)
    assert Capacity(HOTEL).exceeded(0, held) is None


def test_the_stock_of_a_window_is_counted_in_the_given_unit():
    stay = Bookings.empty(1)._replace(start=np.array([3.0]), end=np.array([5.0]))
    stay = stay._replace(held=np.array([SUITE]))
    free = Capacity(HOTEL).free_by_period(stay, np.array([1.0]), range(2, 6), unit=0.5)
    assert free.tolist() == [[18, 18, 18, 18], [4, 3, 3, 4]]
