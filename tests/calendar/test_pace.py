"""Booking pace: what the bookings so far say about the demand that is still to come.

Guests book either early or late. For the nights in `AHEAD`, all the early ones have booked and none
of the late ones has, so the demand still to come is exactly the late guests.
"""

import numpy as np
import pytest

from rabbi_cli.calendar.forecast.forecaster import ForecastParams
from rabbi_cli.calendar.forecast.pace import PaceParams
from tests.calendar.made_up import (
    NIGHTS,
    TODAY,
    WEEK,
    YEAR,
    Hotel,
    cancelling,
    each_night,
    joined,
    requests,
)

EARLY = 60
LATE = 2
AHEAD = np.arange(TODAY + 4, TODAY + 32)
NIGHT = TODAY + 16
WITHOUT_PACE = ForecastParams(pace=PaceParams(min_factor=1, max_factor=1))


def log_of(early, late):
    return joined(each_night(early, EARLY), each_night(late, LATE))


def forecasts(log, **options):
    hotel = Hotel(log, **options)
    return np.array([hotel.demand(night) for night in AHEAD])


def last_years_mean(counts):
    """The forecast without a pace: the weighted mean of five weeks around the same night."""
    weeks = [counts[AHEAD - YEAR + week * WEEK] for week in (-2, -1, 0, 1, 2)]
    return np.average(weeks, axis=0, weights=[0.36, 0.6, 1, 0.6, 0.36])


def error(forecast, truth):
    return np.sqrt(np.mean((forecast - truth) ** 2))


def demand_with(booked, early, late, **options):
    """The forecast for `NIGHT`, had `booked` guests booked it early."""
    early = np.where(NIGHTS == NIGHT, booked, early)
    return Hotel(log_of(early, late), **options).demand(NIGHT)


def demand_per_booking(early, late, **options):
    """How the forecast for `NIGHT` changes with each further booking, a little below the usual."""
    fewer = demand_with(40, early, late, **options)
    more = demand_with(50, early, late, **options)
    return (more - fewer) / 10


def popular_and_quiet_nights(rng):
    """Early and late counts that share a mean, which is gamma with a shape of 4 and is about 50."""
    mean = rng.gamma(4, 50 / 4, len(NIGHTS))
    return rng.poisson(mean), rng.poisson(mean)


def early_and_late_nights(rng):
    """Early and late counts that always add up to 100."""
    early = rng.integers(10, 91, len(NIGHTS))
    return early, 100 - early


def test_demand_as_last_year_leaves_the_forecast_alone():
    """If every week is the same, the forecast is each weekday's late demand exactly."""
    early = np.array([20, 25, 30, 35, 60, 70, 10])[NIGHTS % WEEK]
    late = np.array([12, 9, 15, 11, 20, 30, 5])[NIGHTS % WEEK]
    assert forecasts(log_of(early, late)) == pytest.approx(late[AHEAD])


def test_without_pace_the_forecast_is_last_years_mean():
    """The early bookings say much about the late ones here, but they are ignored."""
    early, late = popular_and_quiet_nights(np.random.default_rng(0))
    found = forecasts(log_of(early, late), forecast=WITHOUT_PACE)
    assert found == pytest.approx(last_years_mean(late))


def test_half_of_todays_requests_are_still_to_come():
    """The late guests of the night after tomorrow book today, so half of them count."""
    assert Hotel(log_of(30, 20)).demand(TODAY + LATE) == pytest.approx(10)


def test_bookings_that_are_ahead_by_chance_change_nothing():
    """Independent Poisson counts say nothing about each other, so the true slope is 0."""
    early, late = np.random.default_rng(0).poisson(50, (2, len(NIGHTS)))
    assert demand_per_booking(early, late) == pytest.approx(0, abs=0.1)


def test_pace_does_no_harm_where_demand_is_only_noise():
    """With a constant Poisson mean, the forecast is about as near to it as last year's mean is."""
    early, late = np.random.default_rng(0).poisson(50, (2, len(NIGHTS)))
    assert error(forecasts(log_of(early, late)), 50) < 1.15 * error(last_years_mean(late), 50)


def test_more_bookings_mean_more_demand_where_nights_differ_in_popularity():
    """The gamma-Poisson posterior mean rises by 50 / (50 + 4) with each early booking.

    The fitted slope is shrunk towards 0, so it may fall somewhat short of that.
    """
    early, late = popular_and_quiet_nights(np.random.default_rng(0))
    assert demand_per_booking(early, late) == pytest.approx(50 / 54, rel=0.25)


def test_more_bookings_mean_less_demand_where_guests_only_book_earlier():
    """If a night's total is fixed, each early booking is one late booking fewer."""
    early, late = early_and_late_nights(np.random.default_rng(0))
    assert demand_per_booking(early, late) == pytest.approx(-1, rel=0.25)


@pytest.mark.parametrize("counts", [popular_and_quiet_nights, early_and_late_nights])
def test_pace_forecasts_better_than_last_year_alone(counts):
    """Where the early bookings say much about the late ones, the error falls by a third or more."""
    early, late = counts(np.random.default_rng(0))
    with_pace = error(forecasts(log_of(early, late)), late[AHEAD])
    without_pace = error(last_years_mean(late), late[AHEAD])
    assert with_pace < 2 / 3 * without_pace


def test_recent_nights_outweigh_older_ones():
    """The slope was 1 for half a year and then −1 for as long, which would cancel if unweighted."""
    early, rest = early_and_late_nights(np.random.default_rng(0))
    late = np.where(NIGHTS < TODAY - YEAR / 2, early, rest)
    late[NIGHTS < TODAY - YEAR] = 50
    assert demand_per_booking(early, late) < -0.12


def test_a_firm_prior_sets_the_slope_whatever_the_past_shows():
    """The true slope is 0, but the prior says that each early booking brings half a late one."""
    early, late = np.random.default_rng(0).poisson(50, (2, len(NIGHTS)))
    firm = PaceParams(prior_slope_ahead=0.5, precision_ahead=1e9, ceiling_quantile=1)
    found = demand_per_booking(early, late, forecast=ForecastParams(pace=firm))
    assert found == pytest.approx(0.5, abs=0.001)


def test_one_odd_night_doesnt_set_the_pace():
    """One night had five more early and five more late guests, which is well within the noise."""
    counts = np.where(NIGHTS == TODAY - 10, 55, 50)
    assert demand_per_booking(counts, counts) == pytest.approx(0, abs=0.05)


def test_a_nearly_full_night_expects_little_more_in_a_log_that_stops_at_capacity():
    """The log's hotel turned guests away beyond 100 rooms, so 90 bookings leave room for 10.

    Last year's mean alone gives about 40.
    """
    rng = np.random.default_rng(0)
    early = rng.integers(0, 100, len(NIGHTS))
    late = np.minimum(rng.poisson(50, len(NIGHTS)), 100 - early)
    assert demand_with(90, early, late) == pytest.approx(10, abs=8)


def test_bookings_beyond_any_past_night_halve_the_excess():
    """No past night tells what follows a total above 100, so half of the excess is believed."""
    early = np.full(len(NIGHTS), 50)
    assert demand_with(70, early, 50) == pytest.approx(50 - 20 / 2)


def test_an_excess_is_believed_if_past_nights_bore_it_out():
    """One night in 25 had twice the early guests, and all the usual 50 late ones came too."""
    early = np.where(NIGHTS % 25 == 0, 100, 50)
    assert demand_with(100, early, 50) == pytest.approx(50, abs=3)


@pytest.mark.parametrize(
    ("counts", "factor"), [(popular_and_quiet_nights, 2), (early_and_late_nights, 0.25)]
)
def test_pace_changes_the_forecast_by_a_bounded_factor(counts, factor):
    """Last year's weeks had 10 early and 10 late guests, and this night already has 60."""
    early, late = counts(np.random.default_rng(0))
    last_years_weeks = NIGHT - YEAR + WEEK * np.arange(-2, 3)
    early[last_years_weeks] = 10
    late[last_years_weeks] = 10
    assert demand_with(60, early, late) == pytest.approx(factor * 10)


def test_bookings_that_are_already_cancelled_dont_count_as_pace():
    """Thirty more bookings for a night, all cancelled since, leave its forecast as it was."""
    log = log_of(*popular_and_quiet_nights(np.random.default_rng(0)))
    withdrawn = cancelling(requests([NIGHT] * 30, EARLY), True, notice=40)
    assert Hotel(joined(log, withdrawn)).demand(NIGHT) == pytest.approx(Hotel(log).demand(NIGHT))


@pytest.mark.parametrize("notice", [40, 1])
def test_books_are_compared_with_last_years_as_they_stood_on_the_same_day(notice):
    """A night that is booked just like last year's weeks keeps their demand of 50.

    Each night also has 20 bookings that are cancelled, either before this point or after it.
    """
    early, late = popular_and_quiet_nights(np.random.default_rng(0))
    last_years_weeks = NIGHT - YEAR + WEEK * np.arange(-2, 3)
    early[[*last_years_weeks, NIGHT]] = 30
    late[last_years_weeks] = 50
    withdrawn = cancelling(each_night(20, EARLY), True, notice)
    assert Hotel(joined(log_of(early, late), withdrawn)).demand(NIGHT) == pytest.approx(50)
