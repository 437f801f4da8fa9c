"""Booking pace: what the requests so far say about the demand that is still to come.

Guests book either early or late. For the nights in `AHEAD`, all the early ones have booked and none
of the late ones has, so the demand still to come is exactly the late guests.
"""

import numpy as np
import pytest
from scipy.stats import norm

from rabbi_cli.calendar.forecast.ceiling import CeilingParams
from rabbi_cli.calendar.forecast.forecaster import ForecastParams
from rabbi_cli.calendar.forecast.pace import Change
from tests.calendar.made_up import (
    NIGHTS,
    TODAY,
    WEEK,
    YEAR,
    Hotel,
    cancelling,
    each_night,
    in_groups,
    joined,
    requests,
)

EARLY = 60
LATE = 2
AHEAD = np.arange(TODAY + 4, TODAY + 32)
NIGHT = TODAY + 16
NO_CEILING = ForecastParams(ceiling=CeilingParams(doubt=np.inf, believed_beyond=1))


def log_of(early, late):
    return joined(each_night(early, EARLY), each_night(late, LATE))


def mean_forecast(log, **options):
    hotel = Hotel(log, forecast=NO_CEILING, **options)
    return np.mean([hotel.demand(night) for night in AHEAD])


def changed_since(first_night, factor, mean=20):
    """A log of Poisson counts, whose means are multiplied by a factor from a night on."""
    means = np.where(first_night <= NIGHTS, factor * mean, mean)
    return log_of(*np.random.default_rng(0).poisson(means, (2, len(NIGHTS))))


@pytest.mark.parametrize("observed", [-0.6, -0.1, 0.02, 0.3])
def test_a_change_is_believed_as_far_as_bayes_rule_says(observed):
    """The posterior mean agrees with numerical integration over the prior."""
    changes = np.linspace(-3, 3, 60_001)
    prior = 0.9 * norm.pdf(changes, scale=0.05) + 0.1 * norm.pdf(changes, scale=0.5)
    likelihood = norm.pdf(observed, changes, np.hypot(0.08, 0.06))
    change = Change(small=0.05, large=0.5, chance_of_large=0.1, passing=0.08)
    found = change.believed(np.array(observed), np.array(0.06**2))
    assert found == pytest.approx(np.average(changes, weights=prior * likelihood))


def test_demand_as_last_year_leaves_the_forecast_alone():
    """If every week is the same, the forecast is each weekday's late demand."""
    early = np.array([20, 25, 30, 35, 60, 70, 10])[NIGHTS % WEEK]
    late = np.array([12, 9, 15, 11, 20, 30, 5])[NIGHTS % WEEK]
    hotel = Hotel(log_of(early, late))
    assert [hotel.demand(night) for night in AHEAD] == pytest.approx(late[AHEAD], rel=0.003)


def test_half_of_todays_requests_are_still_to_come():
    """The late guests of the night after tomorrow book today, so half of them count."""
    assert Hotel(log_of(30, 20)).demand(TODAY + LATE) == pytest.approx(10, rel=0.003)


@pytest.mark.parametrize("mean", [1, 20])
def test_noise_isnt_taken_for_a_change(mean):
    log = changed_since(0, 1, mean)
    late = log[log.start - log.time < LATE]
    last_year = late.start.between(AHEAD[0] - YEAR - WEEK, AHEAD[-1] - YEAR + WEEK)
    assert mean_forecast(log) == pytest.approx(last_year.sum() / (len(AHEAD) + 2 * WEEK), rel=0.08)


@pytest.mark.parametrize("factor", [0.25, 0.5, 2])
def test_a_lasting_change_of_demand_is_followed(factor):
    assert mean_forecast(changed_since(TODAY - 90, factor)) == pytest.approx(20 * factor, rel=0.12)


def test_slow_bookings_show_before_any_of_their_nights_is_over():
    """Only the early guests of the coming nights show that demand has fallen to a quarter."""
    assert mean_forecast(changed_since(TODAY, 0.25)) < 2 / 3 * 20


def test_demand_that_stops_is_followed_within_two_weeks():
    log = log_of(20, 20)
    assert mean_forecast(log[log.time < TODAY - 14]) < 20 / 5


@pytest.mark.parametrize("first", [TODAY - 84 - YEAR, TODAY - 84])
def test_a_closed_season_isnt_taken_for_a_change(first):
    """The hotel has just reopened after ten weeks, or did so a year ago."""
    log = log_of(20, 20)
    is_closed = log.start.between(first, first + 10 * WEEK - 1)
    assert mean_forecast(log[~is_closed]) == pytest.approx(20, rel=0.02)


def test_a_surge_at_most_doubles_the_forecast():
    counts = np.where(NIGHTS >= TODAY - 90, 40, 5)
    assert mean_forecast(log_of(counts, counts)) == pytest.approx(10)


def test_a_rush_long_ahead_counts_less_than_one_near_the_end():
    """The early guests of the coming nights have doubled. They are a tenth of all, or most."""

    def rise(early, late):
        doubled = np.where(NIGHTS >= TODAY, 2 * early, early)
        return mean_forecast(log_of(doubled, late)) / late

    assert rise(early=5, late=45) < 1.15
    assert rise(early=45, late=5) > 1.5


def test_a_group_is_weaker_evidence_than_as_many_single_guests():
    usual = log_of(10, 10)
    singles = requests([NIGHT] * 400, 20)
    with_group = mean_forecast(joined(usual, in_groups(singles)))
    with_singles = mean_forecast(joined(usual, singles))
    assert with_group - 10 < (with_singles - 10) / 3


def test_bookings_that_are_already_cancelled_dont_count_as_pace():
    log = log_of(10, 10)
    withdrawn = cancelling(requests(np.repeat(AHEAD, 30), EARLY), True, notice=40)
    assert mean_forecast(joined(log, withdrawn)) == pytest.approx(mean_forecast(log))


@pytest.mark.parametrize("notice", [40, 1])
def test_books_are_compared_with_last_years_as_they_stood_on_the_same_day(notice):
    """Each night also has 20 bookings that are cancelled, either before this point or after it."""
    withdrawn = cancelling(each_night(20, EARLY), True, notice)
    assert mean_forecast(joined(log_of(10, 15), withdrawn)) == pytest.approx(15, rel=0.003)


def test_weeks_without_a_trace_arent_taken_for_growth():
    """The log begins a year before the coming nights, with one stray booking long before that."""
    log = log_of(20, 20)
    log = joined(requests([70], EARLY), log[log.start >= TODAY - YEAR - 2 * WEEK])
    assert mean_forecast(log) == pytest.approx(20, rel=0.003)


@pytest.mark.parametrize("factor", [0.8, 1.25])
def test_this_years_rates_are_followed(factor):
    log = log_of(20, 20)
    log.loc[log.start >= TODAY - 90, "rate"] = 100 * factor
    assert Hotel(log).mean_rate(NIGHT) == pytest.approx(100 * factor, rel=0.03)


def test_dearer_bookings_for_one_season_raise_its_rates_more_than_anothers():
    """The requests for six weeks from today or later pay half as much again."""
    log = log_of(20, 20)
    log.loc[log.start >= TODAY + 6 * WEEK, "rate"] = 150
    hotel = Hotel(log)
    assert hotel.mean_rate(TODAY + 8 * WEEK) > 120
    assert hotel.mean_rate(TODAY + 3) < 108


def test_a_mistyped_reward_at_most_doubles_the_rates():
    log = joined(
        log_of(0, 1),
        requests([NIGHT] * 2, 5 * WEEK, rate=1e300),
        requests([NIGHT - YEAR], 5 * WEEK),
    )
    assert Hotel(log).mean_rate(NIGHT) == pytest.approx(200)
