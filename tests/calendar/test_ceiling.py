"""The ceiling of a log of accepted bookings, and what it does to the forecast and the prices."""

import numpy as np
import pytest

from rabbi_cli import Allocator
from tests.calendar.made_up import NIGHTS, TODAY, YEAR, Hotel, cancelling, each_night, joined
from tests.calendars import Booking, calendar, line_of

EARLY = 60
LATE = 2
NIGHT = TODAY + 16


def log_of(booked, rooms=np.inf):
    """Each night has up to 99 early and about 50 late requests, and keeps those that had a room.

    `NIGHT` has `booked` early ones.
    """
    rng = np.random.default_rng(0)
    early = rng.integers(0, 100, len(NIGHTS))
    late = np.minimum(rng.poisson(50, len(NIGHTS)), rooms - early).astype(int)
    early[NIGHT] = booked
    cheap_and_dear = each_night(late, LATE)
    cheap_and_dear["rate"] = rng.choice([50, 150], len(cheap_and_dear))
    return joined(each_night(early, EARLY), cheap_and_dear)


def test_a_nearly_full_night_expects_only_what_fits():
    """Last year's mean alone gives about 40."""
    assert Hotel(log_of(90, rooms=100)).demand(NIGHT) == pytest.approx(10, abs=0.5)


def test_a_log_that_turned_nobody_away_has_no_ceiling():
    assert Hotel(log_of(85)).demand(NIGHT) == pytest.approx(50, rel=0.15)


def test_a_night_that_is_far_above_the_ceiling_has_none():
    """A fifth of its usual 40 or so late guests is still expected."""
    assert Hotel(log_of(130, rooms=100)).demand(NIGHT) == pytest.approx(8, rel=0.15)


def test_a_night_that_was_far_above_the_ceiling_last_year_has_none():
    concert = each_night(np.where(NIGHTS == NIGHT - YEAR, 200, 0), LATE)
    assert Hotel(joined(log_of(90, rooms=100), concert)).demand(NIGHT) > 50


def test_the_ceiling_is_gone_once_many_coming_nights_exceed_it():
    """The history now has the requests that were turned away, for the nights after `NIGHT`."""
    turned_away = each_night(np.where(NIGHTS > NIGHT, 60, 0), EARLY)
    assert Hotel(joined(log_of(90, rooms=100), turned_away)).demand(NIGHT) > 20


def test_a_fifth_is_believed_of_a_demand_beyond_any_busy_nights():
    """No night had 200 requests. This one has 250, and usually 50 are still to come."""
    assert Hotel(log_of(250)).demand(NIGHT) == pytest.approx(10, rel=0.15)


def test_a_ceiling_doesnt_depend_on_the_unit_before_any_booking_has_started():
    def price(unit):
        log = [Booking(day, day + 20, day + 21, 100, unit) for day in range(12) for _ in range(3)]
        with Allocator(calendar(log, 4 * unit, "lookahead")) as allocator:
            return allocator.decide(**line_of(Booking(12, 35, 36, 100, unit))).bid_price

    assert price(0.1) == pytest.approx(price(1))


def test_one_faulty_night_doesnt_hide_the_ceiling():
    faulty = each_night(np.where(NIGHTS == TODAY - 30, 200, 0), EARLY)
    log = joined(log_of(90, rooms=100), faulty)
    assert Hotel(log).demand(NIGHT) == pytest.approx(10, abs=0.5)


def test_bookings_that_will_be_cancelled_leave_room_below_the_ceiling():
    doubtful = cancelling(each_night(30, EARLY, type=1), True, notice=1)
    log = joined(log_of(90, rooms=100), doubtful)
    assert Hotel(log).demand(NIGHT) == pytest.approx(10, abs=1)


def test_at_the_real_size_a_room_is_all_but_free():
    """Every night's demand has fitted, so the room displaces nobody."""
    assert Hotel(log_of(90, rooms=100), rooms=100).price(NIGHT) < 1


def test_at_the_real_size_a_group_beyond_any_in_the_log_pays_for_whom_it_displaces():
    """Of the 40 free rooms it takes 30, so at least 20 guests who pay 50 or more must go."""
    assert Hotel(log_of(60, rooms=100), rooms=100).price(NIGHT, quantity=30) > 20 * 50


def test_just_below_the_real_size_only_a_cheap_guest_is_displaced():
    """At most 2 of the 40 or so guests to come must go, and half of them pay only 50."""
    assert 10 < Hotel(log_of(60, rooms=100), rooms=98).price(NIGHT) < 50


def test_far_below_the_real_size_a_dear_guest_is_displaced():
    assert Hotel(log_of(60, rooms=100), rooms=63).price(NIGHT) > 125


def test_upgrades_count_towards_the_real_size():
    assert Hotel(log_of(70, rooms=100), rooms=80, suites=20).price(NIGHT) < 1
