"""Seasons: neighbouring weeks smooth the forecast's demand, but must not blur its rates."""

import numpy as np
import pytest

from rabbi_cli.calendar.forecast.forecaster import ForecastParams
from rabbi_cli.calendar.forecast.seasons import SeasonParams
from tests.calendar.made_up import (
    NIGHTS,
    TODAY,
    WEEK,
    YEAR,
    Hotel,
    each_night,
    in_groups,
    joined,
    requests,
)

LEAD = 3
#: The Thursday of a week whose rates differ from the usual 100 every year.
HOLIDAY = TODAY + 4 * WEEK + 3


def in_holiday_week(log):
    return log.start % YEAR // WEEK == HOLIDAY % YEAR // WEEK


def with_holiday(log, factor):
    return log.assign(rate=log.rate * np.where(in_holiday_week(log), factor, 1))


def noisy_log(rng):
    """About 60 requests a night, whose lognormal rates have a mean of 100."""
    log = each_night(rng.poisson(60, len(NIGHTS)), LEAD)
    return log.assign(rate=100 * rng.lognormal(-(0.2**2) / 2, 0.2, len(log)))


@pytest.mark.parametrize("factor", [2, 0.5])
def test_a_holiday_keeps_its_rate(factor):
    """The plain mean of the five weeks would keep only two fifths of the holiday's difference."""
    hotel = Hotel(with_holiday(noisy_log(np.random.default_rng(0)), factor))
    assert hotel.mean_rate(HOLIDAY) == pytest.approx(100 * factor, rel=0.07)


@pytest.mark.parametrize("weeks", [-2, -1, 1, 2])
def test_a_holidays_rate_doesnt_spread_to_the_weeks_around_it(weeks):
    """The plain mean of the five weeks would be 120 a week away, and 110 two weeks away."""
    hotel = Hotel(with_holiday(noisy_log(np.random.default_rng(0)), 2))
    assert hotel.mean_rate(HOLIDAY + weeks * WEEK) == pytest.approx(100, rel=0.06)


def test_without_seasonal_rates_the_neighbouring_weeks_blur_a_holiday():
    """The holiday's rate of 200 then counts only by its own week's weight."""
    unadjusted = ForecastParams(seasons=SeasonParams(prior_bookings=np.inf))
    hotel = Hotel(with_holiday(each_night(20, LEAD), 2), forecast=unadjusted)
    assert hotel.mean_rate(HOLIDAY) == pytest.approx(100 + 100 / (1 + 2 * 0.5 + 2 * 0.25))


def test_rates_without_a_season_are_left_alone():
    """If every night has the same mix of rates, the forecast has just those rates."""
    log = joined(each_night(6, LEAD, rate=80.0), each_night(2, LEAD, rate=160.0))
    rates, _ = Hotel(log).rates(HOLIDAY)
    assert sorted(rates) == pytest.approx([80, 160])


def test_noise_in_the_rates_isnt_taken_for_a_season():
    """With the same distribution of rates all year, every night's forecast is near its mean."""
    hotel = Hotel(noisy_log(np.random.default_rng(0)))
    rates = [hotel.mean_rate(night) for night in range(HOLIDAY, HOLIDAY + 2 * WEEK)]
    assert rates == pytest.approx([100] * len(rates), rel=0.06)


def test_a_holiday_keeps_the_gap_between_cheap_and_dear_guests():
    """Three quarters pay 160 on the holiday and the rest 320, in the neighbouring weeks too."""
    log = joined(each_night(60, LEAD, rate=80.0), each_night(20, LEAD, rate=160.0))
    rates, shares = Hotel(with_holiday(log, 2)).rates(HOLIDAY)
    dear = np.isclose(rates, 320, rtol=0.05)
    assert shares[dear].sum() == pytest.approx(1 / 4)


def test_one_dear_booking_doesnt_make_a_season():
    """With one booking a night, one that paid 400 lifts the other weeks' rates only a little.

    Taken at face value, it would raise the level of three nights by 4 ** (1 / 3), or 59%.
    """
    log = each_night(1, LEAD)
    log.loc[log.start == HOLIDAY - YEAR, "rate"] = 400
    rates, _ = Hotel(log).rates(HOLIDAY)
    assert 100 < rates.min() < 120


def test_a_rate_that_is_rounded_to_zero_doesnt_spoil_the_other_rates():
    log = joined(each_night(20, LEAD), requests([HOLIDAY - YEAR - WEEK], LEAD, rate=0.0))
    assert Hotel(log).mean_rate(HOLIDAY + 3) == pytest.approx(100)


def test_a_group_is_weaker_evidence_of_a_season_than_as_many_single_guests():
    """Ten rooms that are booked together are one observation of the rate, not ten."""
    singles = each_night(10, LEAD)
    groups = in_groups(singles)
    from_groups = Hotel(with_holiday(groups, 2)).mean_rate(HOLIDAY)
    from_singles = Hotel(with_holiday(singles, 2)).mean_rate(HOLIDAY)
    assert from_groups < 0.9 * from_singles


def test_every_trace_sets_the_level_of_the_rates():
    """The holiday paid 400 two years ago and 100 last year, so the other weeks move to 200."""
    log = each_night(100, LEAD)
    log.loc[in_holiday_week(log) & (log.start < YEAR), "rate"] = 400
    rates, shares = Hotel(log, traces=2).rates(HOLIDAY)
    assert np.exp(shares @ np.log(rates)) == pytest.approx(200, rel=0.03)


@pytest.mark.parametrize(
    ("weeks", "weight"), [(-3, 0), (-2, 0.25), (-1, 0.5), (0, 1), (1, 0.5), (2, 0.25), (3, 0)]
)
def test_demand_is_a_weighted_mean_of_five_weeks(weeks, weight):
    """Ten more requests for one night last year are shared among the same weekdays around it."""
    extra = requests([HOLIDAY - YEAR] * 10, LEAD)
    usual = each_night(np.where(NIGHTS % WEEK == 0, 40, 20), LEAD)
    share = weight / (1 + 2 * 0.5 + 2 * 0.25)
    demand = Hotel(joined(usual, extra)).demand(HOLIDAY + weeks * WEEK)
    assert demand == pytest.approx(20 + 10 * share, rel=0.003)


def test_without_neighbouring_weeks_demand_is_the_traces_own():
    """Last year one night had 10 requests and the others 20, and so it is this year."""
    log = each_night(np.where(NIGHTS == HOLIDAY - YEAR, 10, 20), LEAD)
    hotel = Hotel(log, forecast=ForecastParams(seasons=SeasonParams(weeks=0)))
    found = [hotel.demand(HOLIDAY), hotel.demand(HOLIDAY + WEEK)]
    assert found == pytest.approx([10, 20], rel=0.003)


def test_the_first_nights_of_a_log_count_only_for_the_stays_that_it_has():
    """Each night has 70 guests, but the log's first lacks the 60 who had arrived before."""
    log = each_night(10, 20, nights=7)
    hotel = Hotel(log[log.start >= TODAY + 30 - YEAR])
    assert hotel.demand(TODAY + 30) == pytest.approx(70, rel=0.003)


@pytest.mark.parametrize("given", [{"weeks": -1}, {"decay": 1.5}, {"week": 2}])
def test_a_parameter_that_is_out_of_range_or_unknown_is_refused(given):
    (name,) = given
    with pytest.raises(ValueError, match=name):
        SeasonParams(**given)
