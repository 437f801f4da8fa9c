"""The ceiling of a log of accepted bookings, and what it does to the forecast and the prices."""

import numpy as np
import pytest

from tests.calendar.made_up import NIGHTS, TODAY, Hotel, cancelling, each_night, joined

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
    assert Hotel(log_of(100)).demand(NIGHT) == pytest.approx(50, rel=0.15)


def test_a_night_that_is_far_above_the_ceiling_has_none():
    assert Hotel(log_of(130, rooms=100)).demand(NIGHT) > 20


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


def test_just_below_the_real_size_only_a_cheap_guest_is_displaced():
    """At most 2 of the 40 or so guests to come must go, and half of them pay only 50."""
    assert 10 < Hotel(log_of(60, rooms=100), rooms=98).price(NIGHT) < 50


def test_far_below_the_real_size_a_dear_guest_is_displaced():
    assert Hotel(log_of(60, rooms=100), rooms=63).price(NIGHT) > 125


def test_upgrades_count_towards_the_real_size():
    assert Hotel(log_of(70, rooms=100), rooms=80, suites=20).price(NIGHT) < 1
