"""Prices: each night's expected value, the LP's duals, and how `lookahead` blends the two.

In these logs every week is the same, so the forecast is exact and any error is the price's own.
Such a log has a ceiling, which is turned off here.
"""

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli.calendar.forecast.ceiling import CeilingParams
from rabbi_cli.calendar.forecast.forecaster import ForecastParams
from rabbi_cli.calendar.prices.expected import PriceParams
from rabbi_cli.calendar.prices.lp_prices import TradeParams
from tests.calendar.made_up import NIGHTS, TODAY, WEEK, Hotel, each_night, joined, requests

LEAD = 3
#: The week that is priced. None of its late requests has been made yet.
MONDAY = TODAY + 2 * WEEK
ROOMS = 12
#: Every stay within a week, as its first weekday and its number of nights.
STAYS = [(day, nights) for day in range(WEEK) for nights in (1, 2, 3) if day + nights <= WEEK]
NO_CEILING = ForecastParams(ceiling=CeilingParams(doubt=np.inf, believed_beyond=1))
#: With these, the LP is the plain one, which SciPy can check.
PLAIN_LP = PriceParams(online_share=1, trades=TradeParams(units=0, share=0))


def hotel_of(log, rooms, prices=PLAIN_LP, **options):
    return Hotel(log, rooms, forecast=NO_CEILING, prices=prices, **options)


def random_week(seed):
    """A week's 70 requests. Their rates are far enough apart for the forecast not to merge them."""
    rng = np.random.default_rng(seed)
    days, nights = rng.choice(STAYS, 70).T
    rates = 60 * 1.1 ** rng.integers(12, size=70)
    return requests(days, LEAD, nights, rates)


def every_week(week):
    mondays = NIGHTS[::WEEK]
    log = week.loc[week.index.repeat(len(mondays))].reset_index(drop=True)
    log[["time", "start", "end"]] += np.tile(mondays, len(week))[:, None]
    return log


def best_revenue(week, free):
    """The most that a week's requests can earn from each night's free rooms, by SciPy's LP."""
    uses = [(week.start <= day) & (day < week.end) for day in range(WEEK)]
    rewards = week.rate * (week.end - week.start)
    return -linprog(-rewards, uses, free, bounds=(0, 1)).fun


def displaced_revenue(week, day, nights, free=ROOMS):
    """What the week's requests earn less once one room is given to a stay."""
    free = np.full(WEEK, free)
    left = free.copy()
    left[day : day + nights] -= 1
    return best_revenue(week, free) - best_revenue(week, left)


def blend(estimate, lp_price):
    """The documented price: 30% and 70%, but within a factor of 1.5 of the first estimate."""
    return np.clip(0.3 * estimate + 0.7 * lp_price, estimate / 1.5, estimate * 1.5)


def one_night_stays(counts):
    """A log of one-night stays, given each night's count at each rate."""
    return joined(*(each_night(count, LEAD, rate=rate) for rate, count in counts.items()))


def simulated_value(counts, rooms):
    """The mean rate of the guest who would get the last room, if the best guests are served.

    The counts are Poisson, around a level that has the forecast's relative error of 25%.
    """
    rng = np.random.default_rng(0)
    level = rng.normal(1, 0.25, 20_000).clip(0)
    guests = np.zeros(len(level))
    value = np.zeros(len(level))
    for rate in sorted(counts, reverse=True):
        guests += rng.poisson(level * counts[rate])
        value = np.where(guests >= rooms, np.maximum(value, rate), value)
    return value.mean()


@pytest.mark.parametrize("rooms", [5, 10, 15, 20, 30, 35, 40])
def test_a_nights_first_estimate_is_the_expected_value_of_its_last_room(rooms):
    """It agrees with a simulation, from a hotel that always fills to one that seldom does.

    The estimate takes counts to be normal and rates to lie on a grid, which costs a few percent.
    """
    counts = {200.0: 10, 100.0: 20}
    estimate = hotel_of(one_night_stays(counts), rooms).price_without_lp(MONDAY)
    assert estimate == pytest.approx(simulated_value(counts, rooms), abs=5)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_price_blends_the_first_estimate_with_the_revenue_that_a_stay_displaces(seed):
    """For every stay in a week, the LP's part of the price is what SciPy's LP loses by it."""
    week = random_week(seed)
    hotel = hotel_of(every_week(week), ROOMS)
    estimates = np.array([hotel.price_without_lp(MONDAY + day, nights) for day, nights in STAYS])
    displaced = np.array([displaced_revenue(week, day, nights) for day, nights in STAYS])
    prices = [hotel.price(MONDAY + day, nights) for day, nights in STAYS]
    assert prices == pytest.approx(blend(estimates, displaced), rel=1e-3)


def test_with_all_the_weight_on_the_lp_the_price_is_the_revenue_that_a_stay_displaces():
    week = random_week(0)
    only_lp = PLAIN_LP.model_copy(update={"lp_weight": 1, "max_lp_factor": 1e6})
    hotel = hotel_of(every_week(week), ROOMS, only_lp)
    displaced = displaced_revenue(week, day=2, nights=2)
    assert hotel.price(MONDAY + 2, nights=2) == pytest.approx(displaced, rel=1e-3)


def test_the_lp_plans_only_with_the_rooms_that_are_free():
    """Each Wednesday, five rooms are booked long ahead."""
    week = random_week(0)
    early = requests([2] * 5, lead=60)
    hotel = hotel_of(every_week(joined(week, early)), ROOMS)
    free = ROOMS - np.array([0, 0, 5, 0, 0, 0, 0])
    expected = blend(hotel.price_without_lp(MONDAY + 2), displaced_revenue(week, 2, 1, free))
    assert hotel.price(MONDAY + 2) == pytest.approx(expected, rel=1e-3)


def test_the_lp_prices_a_group_at_the_middle_of_the_rooms_that_it_takes():
    """Of 12 rooms a group takes 7. The ninth would go to a guest at 200, the twelfth at 100."""
    hotel = hotel_of(one_night_stays({200.0: 10, 100.0: 20}), rooms=12)
    expected = blend(hotel.price_without_lp(MONDAY, quantity=7), 7 * 200)
    assert hotel.price(MONDAY, quantity=7) == pytest.approx(expected)


def test_the_lp_counts_on_cancellations_with_overbooking():
    """Of 20 early guests all will cancel, and 12 are counted on. So 5 free rooms plan as 17."""
    early = each_night(20, lead=60, type=1)
    early = early.assign(cancelled=early.start - 0.25)
    log = joined(one_night_stays({200.0: 10, 100.0: 20}), early)
    hotel = hotel_of(log, rooms=25, overbooking_cost=500)
    assert hotel.price(MONDAY) == pytest.approx(blend(hotel.price_without_lp(MONDAY), 100))


def test_the_lp_plans_for_the_demand_that_the_pace_expects():
    """Demand has halved, to 5 guests at 200 and 10 at 100, so the eighth room goes for 100."""
    log = one_night_stays({200.0: 10, 100.0: 20})
    hotel = hotel_of(log[(log.start < TODAY - 90) | (log.index % 2 == 0)], rooms=8)
    assert hotel.price(MONDAY) == pytest.approx(
        blend(hotel.price_without_lp(MONDAY), 100), rel=1e-3
    )


def test_one_booking_moves_a_nights_price_only_a_little_from_its_neighbours():
    """The other stays are whole weeks, so the plain LP puts their value on the fullest night."""
    stays = requests([0] * 150, LEAD, nights=WEEK, rate=np.linspace(50, 200, 150))
    log = joined(every_week(stays), requests([MONDAY + 3], lead=60))

    def over_its_neighbour(params):
        hotel = hotel_of(log, 60, params)
        return hotel.price(MONDAY + 3) / hotel.price(MONDAY + 2)

    assert over_its_neighbour(PLAIN_LP) > 2
    assert 1 < over_its_neighbour(PriceParams()) < 1.3


def test_the_online_share_lowers_every_price_alike():
    log = every_week(random_week(0))
    whole = hotel_of(log, ROOMS, PriceParams(online_share=1)).price(MONDAY, nights=3)
    assert hotel_of(log, ROOMS, PriceParams()).price(MONDAY, nights=3) == pytest.approx(
        0.95 * whole
    )


def test_a_room_that_nobody_else_will_want_is_free():
    """With ten times as many rooms as guests, neither estimate invents a price."""
    hotel = hotel_of(one_night_stays({100.0: 10}), rooms=100)
    assert hotel.price(MONDAY) == pytest.approx(0, abs=0.01)


def test_a_room_that_is_sure_to_sell_costs_its_rate():
    """With ten times as many guests as rooms, the price is the rate, up to the grid of prices."""
    hotel = hotel_of(one_night_stays({100.0: 50}), rooms=5)
    assert hotel.price(MONDAY) == pytest.approx(100, abs=5)


def test_the_lp_lowers_the_first_estimate_by_at_most_a_third():
    """A mean demand of 20 leaves 2 of 22 rooms empty, so the dual is 0. Yet they may fill."""
    hotel = hotel_of(one_night_stays({100.0: 20}), rooms=22)
    assert hotel.price(MONDAY) == pytest.approx(hotel.price_without_lp(MONDAY) / 1.5)


@pytest.mark.parametrize("factor", [0.3, 0.7, 0.8, 0.95, 1.05, 1.25, 1.45, 3])
@pytest.mark.parametrize("rooms", [10, 22])
def test_skipping_the_lp_never_changes_a_decision(rooms, factor):
    """A price that is only good enough for a given reward decides as the exact price does.

    With 10 rooms the LP raises the first estimate, and with 22 it lowers it.
    """
    hotel = hotel_of(one_night_stays({200.0: 10, 20.0: 10}), rooms)
    reward = factor * hotel.price_without_lp(MONDAY)
    accepted = reward >= hotel.price(MONDAY, reward=reward)
    assert accepted == (reward >= hotel.price(MONDAY))


def test_with_upgrades_only_the_first_estimate_is_used():
    """The LP has one pool, so it can't price a room whose guests may be moved to a suite."""
    hotel = hotel_of(one_night_stays({200.0: 10, 100.0: 20}), rooms=8, suites=3)
    assert hotel.price(MONDAY) == hotel.price_without_lp(MONDAY)


def test_a_booking_that_overbooks_gets_only_the_first_estimate():
    """A group of 10 doesn't fit in 8 rooms, so the LP has no say in its price."""
    hotel = hotel_of(one_night_stays({200.0: 10, 100.0: 20}), rooms=8, overbooking_cost=500)
    assert hotel.price(MONDAY, quantity=10) == hotel.price_without_lp(MONDAY, quantity=10)


def test_bid_price_charges_the_lps_duals_alone():
    """A dual lies between what one more room would earn and what one room fewer would lose."""
    week = random_week(0)
    hotel = hotel_of(every_week(week), ROOMS)
    for day in range(WEEK):
        one_more = np.full(WEEK, ROOMS)
        one_more[day] += 1
        gained = displaced_revenue(week, day, 1, one_more)
        lost = displaced_revenue(week, day, 1)
        assert gained - 0.01 <= hotel.bid_price(MONDAY + day) <= lost + 0.01
