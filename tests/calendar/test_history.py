"""A calendar's history gives what was known at a time, however its rows were added."""

import math
import tracemalloc

import numpy as np
import pytest

from rabbi_cli import replay
from rabbi_cli.calendar.bookings import NO_POOL, Bookings
from rabbi_cli.calendar.history import BookingHistory, BookingRow
from tests.calendars import Booking, calendar

LAG = 7


def booking(time, end, held=0):
    return BookingRow(
        time=float(time),
        start=end - 1.0,
        end=float(end),
        quantity=1.0,
        reward=10.0,
        pool=0,
        type=0,
        cancelled=math.inf,
        held=held,
    )


def table(*rows):
    return Bookings._make(np.array(column) for column in zip(*rows, strict=True))


@pytest.fixture(params=["one at a time", "all at once"])
def history_of(request):
    def build(*rows):
        history = BookingHistory(LAG, traces=1, type_count=1)
        if request.param == "all at once":
            history.add(table(*rows))
        else:
            for row in rows:
                history.add_row(row)
        return history

    return build


def test_a_cancellation_is_not_known_until_it_is_reported(history_of):
    history = history_of(booking(0, 9)._replace(cancelled=3.0))
    assert BookingRow.of(history.bookings) == booking(0, 9)


def test_the_recent_requests_are_those_of_the_last_lag(history_of):
    history = history_of(booking(2, 30), booking(3, 30), booking(9, 30), booking(10, 30))
    history.cancel(1, 9.5)
    history.cancel(2, 10)
    recent = history.recent(10)
    assert recent.time.tolist() == [3, 9]
    assert recent.cancelled.tolist() == [9.5, math.inf]


def test_the_latest_request_is_recent_however_old_it_is(history_of):
    history = history_of(booking(2, 30), booking(3, 30))
    assert history.recent(100).time.tolist() == [3]
    assert not history.recent(2).size


def test_a_booking_is_active_however_long_ago_it_was_made(history_of):
    history = history_of(
        booking(0, 500), booking(1, 501), booking(498, 502, NO_POOL), booking(499, 501)
    )
    assert history.active(500).time.tolist() == [1, 499]


def test_a_booking_that_is_extended_stays_active(history_of):
    history = history_of(booking(0, 2), booking(1, 3))
    history.replace(0, table(booking(0, 500)))
    assert history.active(400).end.tolist() == [500]


def test_a_booking_without_a_reward_is_active_too(history_of):
    history = history_of(booking(1, 9))
    history.set_free_bookings(table(booking(0, 8), booking(0, 2)))
    assert history.active(5).end.tolist() == [9, 8]


def peak_bytes(policy, period):
    log = [Booking(day, day + 30, day + 30.05, 100) for day in range(0, 480, 60)]
    spec = calendar(log, 1, policy, first=390, lag=364, period=period)
    replay(spec)  # Import and compile first.
    tracemalloc.start()
    try:
        replay(spec)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("policy", ["greedy", "bid_price", "rabbi"])
def test_memory_does_not_grow_with_the_periods_in_a_lag(policy):
    # A lag has three million periods of ten seconds.
    assert peak_bytes(policy, "10s") < peak_bytes(policy, "1h") + 1e6
