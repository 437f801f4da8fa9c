"""Bid prices: in the answer to a request, and in the table of `rabbi bid-prices`."""

import json
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rabbi_cli import Allocator
from tests.calendars import Booking, calendar, line_of, peak, random_bookings, text, write_bookings
from tests.helpers import rabbi, rows_of
from tests.live.calendar.inn import EARLIER, SPEC, N, answer, busy, imported


@pytest.mark.parametrize("policy", ["lookahead", "bid_price"])
def test_the_bid_price_is_one_cost_and_the_threshold(policy):
    allocator = busy(policy)

    def quote(reward):
        return allocator.decide(**line_of(Booking(30, 33, 36, reward, 10), commit=False))

    price = quote(1).bid_price
    assert price > 100
    for reward in (0, price / 10, price * (1 - 1e-7), price, price * 10):
        given = quote(reward)
        assert given.bid_price == price
        assert reward - given.scores["accept"] == pytest.approx(price)
        assert (given.option == "accept") == (reward >= price)


def test_a_request_that_does_not_fit_has_a_bid_price_only_with_overbooking():
    line = line_of(Booking(30, 34, 35, 100, 70), commit=False)
    assert busy("lookahead").answer(line)["bid_price"] is None
    assert busy("lookahead", overbooking_cost=300).answer(line)["bid_price"] >= 10 * 300
    assert "bid_price" not in busy("greedy").answer(line)


def test_the_bid_price_is_that_of_the_cheapest_pool():
    log = [Booking(0, 5, 6, 9, resource="a")]
    spec = calendar(log, {"a": 1, "b": 1}, "bid_price", upgrades={"a": ["b"]})
    given = Allocator(spec).decide(**line_of(Booking(1, 5, 6, 9, resource="a")))
    assert (given.option, given.bid_price) == ("b", 0)


@pytest.mark.parametrize("policy", ["bid_price", "lookahead"])
def test_prices_allow_for_the_rooms_of_free_stays(policy):
    last_year = [f"L{n},2024-04-01,2024-06-02,2,{300 + n}" for n in range(3)]
    free_stays = [f"B{n},2025-02-01,2025-06-01,2,0" for n in range(4)]
    imported(EARLIER, *last_year, *free_stays, flags="--id ref --capacity 6")
    price = answer(N | {"commit": False}, policy)["bid_price"]
    imported(EARLIER, *last_year, flags="--id ref --capacity 2")
    assert price > 20
    assert price == pytest.approx(answer(N | {"commit": False}, policy)["bid_price"])


def bid_prices(spec, *flags):
    Path("spec.yaml").write_text(json.dumps(spec))
    return rows_of(rabbi("bid-prices", "spec.yaml", *flags).stdout)


def test_a_bid_price_is_the_least_that_lookahead_takes():
    log = [b for b in random_bookings(0, 400, 40) if b.time <= 30]
    spec = calendar([b._replace(cancelled=None) for b in log], 22, "lookahead")
    with Allocator(spec, journal="journal") as allocator:
        free = allocator.answer(line_of(Booking(30, 36, 37, 1e6)))["stock"]["stock"]
        allocator.answer(line_of(Booking(30, 36, 37, 1e6, quantity=free)))
        rows = bid_prices(spec, "--journal", "journal", "--periods", 9)
        assert (
            ",".join(rows[0]) == "resource,start,capacity,booked,expected,price,forecast,last_year"
        )
        assert [row["start"] for row in rows] == [text(day)[:10] for day in range(30, 39)]
        assert (rows[6]["booked"], rows[6]["price"]) == ("22", "inf")
        priced = [(day, float(row["price"])) for day, row in enumerate(rows, 30)]
        priced = [(day, price) for day, price in priced if 0 < price < np.inf]
        assert len(priced) > 3
        for day, price in priced:
            for reward, option in ((price, "accept"), (0.999 * price, None)):
                line = line_of(Booking(30, day, day + 1, reward), commit=False)
                assert allocator.answer(line)["option"] == option


def known_on(day, log):
    """The bookings that were made by a day, without their later cancellations."""
    known = []
    for booking in log:
        is_cancelled_later = booking.cancelled is not None and booking.cancelled > day
        if booking.time <= day:
            known.append(booking._replace(cancelled=None) if is_cancelled_later else booking)
    return known


def test_bid_prices_use_only_what_was_known_at_the_time():
    log = random_bookings(0, 300, 40, pools=("a", "b"))
    spec = calendar(log, {"a": 7, "b": 9}, "rabbi")
    with Allocator(spec, journal="journal") as allocator:
        allocator.answer(line_of(Booking(39, 39, 40, 1e6, resource="a")))
        open_on_day_25 = [row for row, b in enumerate(log) if b.time <= 25 < b.end]
        allocator.release(f"b{open_on_day_25[-1]}")
    whole = bid_prices(spec, "--as-of", text(25), "--journal", "journal")
    past = known_on(25, log)
    write_bookings("bookings.csv", past)
    assert whole == bid_prices(spec)
    standing = [(b, b.resource) for b in past if b.cancelled is None]
    for row, day in zip(whole, [*range(25, 32)] * 2, strict=True):
        assert float(row["booked"]) == peak(day, day + 1, row["resource"], standing)
    assert all(float(row["expected"]) > 0 for row in whole[1:7])


@pytest.mark.parametrize(("steps", "hours", "now"), [(1, 24, 12), (4, 2, 12.25)])
def test_last_year_is_what_was_on_the_books_one_lag_ago(steps, hours, now):
    log = random_bookings(1, 120, 20, steps, pools=("a", "b"), largest=2)
    spec = calendar(log, 50, "greedy", hours)
    rows = bid_prices(spec, "--as-of", text(now, hours), "--periods", 5)
    then = now - 7
    standing = [(b, b.resource) for b in known_on(then, log) if b.cancelled is None]
    for row, period in zip(rows, [*range(5, 10)] * 2, strict=True):
        expected = peak(max(period, then), period + 1, row["resource"], standing)
        assert float(row["last_year"]) == expected


def test_last_year_has_free_stays_and_the_journal_and_is_empty_before_the_log():
    stays = ["paid,2024-01-05,2024-06-02,2,100", "free,2024-01-05,2024-06-03,1,0"]
    imported(*stays, flags="--id ref --capacity 5")
    answer(N | {"booked": "2024-02-01", "arrival": "2024-06-03"})
    answer({"release": "N", "time": "2024-06-02"})
    rows = rows_of(rabbi("bid-prices", SPEC, "--as-of", "2025-05-31", "--periods", 5).stdout)
    assert [row["last_year"] for row in rows] == ["", "1", "3", "1", "0"]


def test_the_forecast_is_todays_bookings_and_those_to_come_less_the_cancellations():
    """Each night has 3 firm and 2 doomed bookings made ten days ahead, and 4 on the day before."""
    log = []
    for night in range(10, 150):
        log += [Booking(night - 10, night, night + 1, 100)] * 3
        log += [Booking(night - 10, night, night + 1, 100, cancelled=night - 1)] * 2
        log += [Booking(night - 1, night, night + 1, 100)] * 4
    spec = calendar(sorted(log, key=lambda booking: booking.time), 20, "greedy", lag=28)
    Path("spec.yaml").write_text(json.dumps(spec))
    printed = rabbi("bid-prices", "spec.yaml", "--as-of", text(120, 24), "--periods", 6).stdout
    row = pd.read_csv(StringIO(printed)).iloc[-1]
    assert row.booked == 5
    assert row.forecast == pytest.approx(7, abs=0.1)


def test_the_forecast_is_within_the_capacity_and_empty_without_a_trace():
    spec = calendar(random_bookings(0, 200, 14), 12)
    rows = bid_prices(spec, "--as-of", text(0), "--periods", 1)
    assert rows[0]["forecast"] == ""
    rows = bid_prices(spec, "--as-of", text(8), "--periods", 5)
    assert all(0 < float(row["forecast"]) <= 12 for row in rows)


def test_bid_prices_know_no_later_upgrade_or_amendment():
    def spec_of(*log):
        return calendar(log, {"a": 1, "b": 1}, "greedy", upgrades={"a": ["b"]})

    first = Booking(0, 5, 7, 9, resource="a")
    later = Booking(2, 4, 6, 9, resource="a")
    with Allocator(spec_of(first), journal="journal") as allocator:
        allocator.amend("b0", time=text(3), end=text(8))
    flags = "--as-of", text(1), "--periods", 8
    wanted = bid_prices(spec_of(first), *flags)
    assert bid_prices(spec_of(first, later), *flags) == wanted

    # The newer export shows the amendment, and only the journal knows when it was made.
    newer = spec_of(first._replace(end=8), later)
    assert bid_prices(newer, *flags) != wanted
    assert bid_prices(newer, *flags, "--journal", "journal") == wanted


def test_the_price_of_a_unit_follows_the_size_of_the_unit():
    def table(stock):
        log = [b._replace(quantity=b.quantity * stock) for b in random_bookings(3, 150, 28)]
        rows = bid_prices(calendar(log, 8 * stock))
        return pd.DataFrame(rows)[["price", "expected"]].astype(float)

    wanted = table(1)
    assert 0 < wanted.price.median() < float("inf")
    for stock in (0.001, 1000):
        found = table(stock)
        prices = found.price * stock
        expected = found.expected / stock
        assert prices.tolist() == pytest.approx(wanted.price.tolist(), rel=1e-4)
        assert expected.tolist() == pytest.approx(wanted.expected.tolist(), abs=0.01)
