"""A calendar's cost follows its bookings, however many periods a lag has."""

import tracemalloc

from rabbi_cli import Allocator, run
from tests.calendars import POLICIES, Booking, calendar, line_of


def three_rows(period, policies):
    log = [Booking(day, day + 1, day + 1.05, 100) for day in (0, 180, 370)]
    return calendar(log, 1, policies, first=370, lag=364, period=period)


def test_every_policy_runs_with_millions_of_periods_in_a_lag():
    assert run(three_rows("10s", POLICIES)).regret.ratio.tolist() == [1] * len(POLICIES)


def test_lookahead_needs_no_array_of_the_periods_in_a_lag():
    """One such array would take 25 MB."""
    request = line_of(Booking(371, 372, 372.05, 100))
    Allocator(three_rows("10s", "lookahead")).decide(**request)
    tracemalloc.start()
    answer = Allocator(three_rows("10s", "lookahead")).decide(**request)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert answer.option == "accept"
    assert peak < 5e6
