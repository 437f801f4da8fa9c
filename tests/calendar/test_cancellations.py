"""Cancellations: their probabilities, and what they do to the forecast and to overbooking."""

import numpy as np
import pytest

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.forecast.cancellations import CancellationParams, CancellationProbabilities
from rabbi_cli.calendar.forecast.forecaster import ForecastParams
from rabbi_cli.calendar.prices.expected import PriceParams
from tests.calendar.made_up import (
    NIGHTS,
    TODAY,
    YEAR,
    Hotel,
    cancelling,
    each_night,
    in_groups,
    joined,
    requests,
)

LEAD = 50
NIGHT = TODAY + 20


def cancelled_at_random(log, probability, notice=1, seed=0):
    """The log with each request cancelled with a probability, by default on the last day."""
    chosen = np.random.default_rng(seed).random(len(log)) < probability
    return cancelling(log, chosen, notice)


def test_without_cancellations_none_is_expected():
    """A log in which nobody cancels gives a probability of exactly 0."""
    assert Hotel(each_night(5, LEAD)).cancellation_probability(LEAD, days_left=20) == 0


def test_each_type_has_its_own_probability():
    """One type cancels 10% of its bookings, and the other 50%."""
    log = joined(each_night(20, LEAD, type=0), each_night(20, LEAD, type=1))
    hotel = Hotel(cancelled_at_random(log, np.where(log.type == 0, 0.1, 0.5)))
    found = [hotel.cancellation_probability(LEAD, 20, type) for type in (0, 1)]
    assert found == pytest.approx([0.1, 0.5], abs=0.025)


def test_each_lead_time_has_its_own_probability():
    """Guests who book 10 days ahead cancel 10% of the time, and 100 days ahead 50%."""
    log = joined(each_night(20, 10), each_night(20, 100))
    hotel = Hotel(cancelled_at_random(log, np.where(log.start - log.time < 50, 0.1, 0.5)))
    found = [hotel.cancellation_probability(lead, days_left=5) for lead in (10, 100)]
    assert found == pytest.approx([0.1, 0.5], abs=0.025)


def test_the_probability_falls_as_the_stay_comes_nearer():
    """Half of the bookings are cancelled, at a time that is uniform over their 64 days.

    By Bayes' rule, one that stands with a share s of that time left goes with s / (1 + s). The
    estimate is constant between powers of two, so it is read in the middle of those ranges.
    """
    log = each_night(30, 64)
    notice = np.random.default_rng(1).integers(1, 65, len(log))
    hotel = Hotel(cancelled_at_random(log, 0.5, notice))
    days_left = np.array([3, 6, 12, 24, 48])
    share_left = days_left / 64
    found = [hotel.cancellation_probability(64, days) for days in days_left]
    assert found == pytest.approx(share_left / (1 + share_left), abs=0.02)


def test_the_probability_is_that_of_the_bookings_that_stood_as_long():
    """All book on day 100 for day 200. Of the two types 20% and 60% cancel, on day 160 or 199."""
    rng = np.random.default_rng(0)
    count = 20_000
    type = rng.integers(2, size=count)
    cancels = rng.random(count) < np.where(type == 0, 0.2, 0.6)
    past = Bookings.empty(count)._replace(
        time=np.full(count, 100.0),
        start=np.full(count, 200.0),
        end=np.full(count, 201.0),
        type=type,
        cancelled=np.where(cancels, rng.choice([199, 160], count), np.inf),
    )
    ones = np.ones(count)
    probabilities = CancellationProbabilities(past, ones, ones, CancellationParams())

    one_of_each = past.take(np.array([type.argmin(), type.argmax()]))
    at_first, later, begun = (
        probabilities.of(one_of_each, ones[:2], day) for day in (100, 190, 201)
    )
    assert at_first == pytest.approx([0.2, 0.6], abs=0.02)
    assert later == pytest.approx([0.1 / 0.9, 0.3 / 0.7], abs=0.02)
    assert begun.tolist() == [0, 0]


def test_large_groups_have_their_own_probability():
    """Single guests cancel 10% of the time. Every other night's group of 12 cancels."""
    groups = in_groups(each_night(12, LEAD))
    groups = cancelling(groups, groups.start % 2 == 0, notice=1)
    hotel = Hotel(joined(cancelled_at_random(each_night(20, LEAD), 0.1), groups))
    found = [hotel.cancellation_probability(LEAD, 20, group=size) for size in (1, 12)]
    assert found == pytest.approx([0.1, 0.5], abs=0.025)


def test_a_stay_that_has_begun_isnt_cancelled():
    """Although half of the guests cancel on the last day, one who has arrived stays."""
    hotel = Hotel(cancelled_at_random(each_night(5, LEAD), 0.5))
    assert hotel.cancellation_probability(LEAD, days_left=-1) == 0


def test_a_rare_type_is_taken_to_be_much_like_the_others():
    """Both bookings of a new type were cancelled, which is no proof that all of them will be."""
    usual = cancelled_at_random(each_night(20, LEAD), 0.2)
    rare = cancelling(requests([TODAY - 3, TODAY - 2], LEAD, type=1), True, notice=1)
    assert 0.22 < Hotel(joined(usual, rare)).cancellation_probability(LEAD, 20, type=1) < 0.35


def test_an_unseen_type_gets_the_probability_of_its_lead_time():
    """Early bookings are cancelled half the time and late ones never, whatever their type."""
    log = joined(cancelled_at_random(each_night(20, 100), 0.5), each_night(20, 10))
    assert Hotel(log).cancellation_probability(100, 5, type=1) == pytest.approx(0.5, abs=0.025)


def test_an_unseen_lead_time_gets_the_probability_of_all_bookings():
    """Nobody has booked 10 days ahead before, and 30% of the others cancel."""
    hotel = Hotel(cancelled_at_random(each_night(20, LEAD), 0.3))
    assert hotel.cancellation_probability(10, days_left=5) == pytest.approx(0.3, abs=0.025)


def test_recent_cancellations_outweigh_old_ones():
    """The rate rose from 10% to 50% a year ago. A half-life of half a year weighs them 1 to 4."""
    log = each_night(20, LEAD)
    hotel = Hotel(cancelled_at_random(log, np.where(log.start < TODAY - YEAR, 0.1, 0.5)))
    expected = np.average([0.1, 0.5], weights=[1, 4])
    assert hotel.cancellation_probability(LEAD, 20) == pytest.approx(expected, abs=0.025)


def test_without_a_half_life_old_cancellations_count_as_much_as_recent_ones():
    """The rate was 10% for one year, and 50% for the next."""
    log = each_night(20, LEAD)
    log = cancelled_at_random(log, np.where(log.start < TODAY - YEAR, 0.1, 0.5))
    hotel = Hotel(log, forecast=ForecastParams(half_life=np.inf))
    assert hotel.cancellation_probability(LEAD, 20) == pytest.approx(0.3, abs=0.025)


def test_bookings_that_may_still_be_cancelled_dont_lower_the_probability():
    """Thousands of bookings for a coming night haven't had their last day, so prove nothing."""
    log = cancelled_at_random(each_night(10, LEAD), 0.3)
    coming = requests([NIGHT] * 3000, LEAD)
    hotel = Hotel(joined(log, coming))
    assert hotel.cancellation_probability(LEAD, 20) == pytest.approx(0.3, abs=0.025)


def test_one_cancelled_group_doesnt_count_as_many_cancellations():
    """Counted room by room, a group of 500 would lift the probability from 10% to about 25%."""
    log = cancelled_at_random(each_night(10, LEAD), 0.1)
    group = cancelling(in_groups(requests([TODAY - 5] * 500, LEAD)), True, notice=1)
    hotel = Hotel(joined(log, group))
    assert hotel.cancellation_probability(LEAD, 20) == pytest.approx(0.1, abs=0.03)


def test_demand_leaves_out_last_years_cancellations():
    """Each night has 20 requests, of which 8 are cancelled."""
    log = joined(each_night(12, 10), cancelling(each_night(8, 10), True, notice=1))
    assert Hotel(log).demand(NIGHT) == pytest.approx(12, rel=0.003)


def test_demand_leaves_out_cancellations_that_the_trace_hasnt_seen_yet():
    """With a lag of four weeks, the bookings of the trace are themselves still to be cancelled.

    Each night has 20 requests, of which 8 are cancelled on the last day.
    """
    log = joined(each_night(12, LEAD), cancelling(each_night(8, LEAD), True, notice=1))
    assert Hotel(log, lag=28).demand(TODAY + 60) == pytest.approx(12, rel=0.02)


def overbooking_price(cancelled, overbooked, **options):
    """The price of a room beyond `overbooked` others, where overbooking one costs 300.

    A night has 100 bookings, of which some are `cancelled` on the last day. No more will come.
    """
    log = each_night(100, LEAD)
    place_in_night = np.tile(np.arange(100), len(NIGHTS))
    log = cancelling(log, place_in_night < cancelled, notice=1)
    return Hotel(log, rooms=100 - overbooked, overbooking_cost=300, **options).price(NIGHT)


def test_without_cancellations_overbooking_costs_its_full_price():
    """No room will come back, so the cost is certain."""
    assert overbooking_price(cancelled=0, overbooked=0) == pytest.approx(300, rel=0.01)


def test_overbooking_is_cheap_where_many_will_cancel():
    """With 40 of 100 bookings to be cancelled, the first room over capacity is all but safe."""
    assert overbooking_price(cancelled=40, overbooked=0) < 0.05 * 300


def test_overbooking_is_an_even_bet_at_three_fifths_of_the_expected_cancellations():
    """Of 40 expected cancellations 24 are sold in advance, and the next room costs half of 300."""
    assert overbooking_price(cancelled=40, overbooked=24) == pytest.approx(150, rel=0.1)


def test_if_all_are_sold_in_advance_the_even_bet_is_at_the_expected_cancellations():
    price = overbooking_price(cancelled=40, overbooked=40, prices=PriceParams(sold_in_advance=1))
    assert price == pytest.approx(150, rel=0.1)


def test_overbooking_allows_for_noise_and_drift_in_the_cancellations():
    """The count of 40 has a binomial variance of 24, and its rate a relative error of 25%.

    One standard deviation beyond the even bet, a normal count falls short 84% of the time.
    """
    deviation = round(np.sqrt(24 + (0.25 * 40) ** 2))
    price = overbooking_price(cancelled=40, overbooked=24 + deviation)
    assert price == pytest.approx(0.84 * 300, abs=8)


def test_without_overbooking_two_fifths_of_the_expected_cancellations_count_as_stock():
    """With 10 of 50 rooms free and 40 to be cancelled, a room costs what one of 26 would."""
    late = each_night(np.random.default_rng(0).poisson(40, len(NIGHTS)), 3)
    late["rate"] = np.random.default_rng(1).uniform(20, 200, len(late))
    doubtful = cancelling(each_night(40, LEAD, type=1), True, notice=1)
    with_doubtful = Hotel(joined(late, doubtful), rooms=50).price(NIGHT)
    assert with_doubtful == pytest.approx(Hotel(late, rooms=26).price(NIGHT), rel=0.04)
