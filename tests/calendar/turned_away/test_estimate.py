"""The estimate of turned-away demand, against the requests that a made-up seller really got."""

from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli.calendar.turned_away import log_estimate
from rabbi_cli.calendar.turned_away.params import TurnedAwayParams
from tests.calendars import Booking, first_come_first_served, text
from tests.turned_away import BUSY, DAYS, by_night, demand, estimated, rate_of, sold

#: In the busy season, these want 32 rooms a night.
REQUESTS = demand(20)
ACCEPTED = sold(REQUESTS, lambda night: 20)


def share_of_error_left(requests, accepted, estimate, pool=""):
    """The error in the nightly demand with the estimate, as a share of the error without it."""
    missing = by_night(requests, pool) - by_night(accepted, pool)
    return np.abs(missing - by_night(estimate, pool)).sum() / missing.sum()


@pytest.fixture(scope="module")
def estimate(tmp_path_factory):
    """The estimate for the bookings that 20 rooms accepted."""
    with chdir(tmp_path_factory.mktemp("estimate")):
        return estimated(ACCEPTED, 20)


def test_most_of_the_error_in_the_nightly_demand_goes(estimate):
    assert share_of_error_left(REQUESTS, ACCEPTED, estimate) < 0.45


def test_the_requests_are_like_those_that_were_really_turned_away(estimate):
    refused = list(set(REQUESTS) - set(ACCEPTED))
    for measure, tolerance in (
        (rate_of, 0.1),
        (lambda request: request.start - request.time, 0.25),
        (lambda request: request.end - request.start, 0.1),
        (lambda request: request.cancelled is None, 0.1),
    ):
        truth = np.mean([measure(request) for request in refused])
        mean = np.mean([measure(request) for request in estimate])
        assert mean == pytest.approx(truth, rel=tolerance)


def test_nights_that_never_came_near_selling_out_get_none(estimate):
    added = by_night(estimate)
    as_if_none_cancelled = by_night([booking._replace(cancelled=None) for booking in ACCEPTED])
    assert not added[as_if_none_cancelled < 15].any()


def test_a_log_that_only_just_fits_gets_next_to_nothing():
    assert len(estimated(REQUESTS, by_night(REQUESTS).max())) < 0.01 * len(REQUESTS)


@pytest.mark.parametrize(("limit", "counts_cancelled"), [(23, True), (20, False)])
def test_the_limit_of_a_seller_who_overbooks_is_found(limit, counts_cancelled):
    accepted = sold(REQUESTS, lambda night: limit, counts_cancelled)
    assert share_of_error_left(REQUESTS, accepted, estimated(accepted, 20)) < 0.6


def test_a_seller_who_chooses_by_rate_turned_away_cheap_requests():
    def price(request, fullness):
        sold_by_now = np.exp(-(request.start - request.time) / 15)
        return 170 + 150 * (fullness - sold_by_now) if request.start in BUSY else 0

    accepted = sold(REQUESTS, lambda night: 20, price=price)
    estimate = estimated(accepted, 20)
    in_season = [rate_of(booking) for booking in accepted if booking.start in BUSY]
    assert share_of_error_left(REQUESTS, accepted, estimate) < 0.6
    assert np.mean([rate_of(request) for request in estimate]) < 0.9 * np.mean(in_season)


def test_replaying_the_candidates_in_batches_changes_no_row(estimate, monkeypatch):
    in_batches = partial(TurnedAwayParams, batch_size=5_000)
    monkeypatch.setattr(log_estimate, "TurnedAwayParams", in_batches)
    assert estimated(ACCEPTED, 20) == estimate


def test_three_rooms_get_about_the_right_total():
    requests = demand(3.5)
    accepted = sold(requests, lambda night: 3)
    missing = by_night(requests).sum() - by_night(accepted).sum()
    assert by_night(estimated(accepted, 3)).sum() == pytest.approx(missing, rel=0.5)


def test_rows_without_a_reward_fill_rooms_too():
    staff = [Booking(-99, 0, DAYS, reward=0, quantity=20)]
    assert not estimated(ACCEPTED, 40)
    assert share_of_error_left(REQUESTS, ACCEPTED, estimated(staff + ACCEPTED, 40)) < 0.5


def test_a_closure_turns_requests_away_on_its_own_dates():
    closed = range(60, 95)
    accepted = sold(REQUESTS, lambda night: 20 if night in closed else 70)
    Path("changes.csv").write_text(f"from,until,change\n{text(60)},{text(95)},-50\n")
    estimate = estimated(accepted, 70, "--capacity-changes", "changes.csv")
    assert share_of_error_left(REQUESTS, accepted, estimate) < 0.6
    assert by_night(estimate)[closed].sum() == by_night(estimate).sum()


def test_each_pool_has_its_own_estimate_with_quantities():
    requests = demand(24, pools=("a", "b"), largest=3)
    accepted = sold([request for request in requests if request.resource == "a"], lambda night: 24)
    roomy = [request for request in requests if request.resource == "b"]
    estimate = estimated(accepted + roomy, 24, "--resource", "resource", "--capacity", "b=200")
    assert share_of_error_left(requests, accepted, estimate, "a") < 0.6
    assert {request.resource for request in estimate} == {"a"}
    assert {request.quantity for request in estimate} == {1, 2, 3}


def test_a_request_that_could_be_upgraded_was_not_turned_away():
    log = [request._replace(resource="a") for request in REQUESTS]
    flags = ("--resource", "resource", "--upgrade", "a=b")
    assert not estimated(log, 15, *flags, "--capacity", "b=100")
    accepted = [booking._replace(resource="a") for booking in ACCEPTED]
    estimate = estimated(accepted, 15, *flags, "--capacity", "b=5")
    assert share_of_error_left(log, accepted, estimate, "a") < 0.6


def test_uses_with_exact_times_get_about_the_right_number():
    rng = np.random.default_rng(0)
    minutes = np.sort(rng.integers(28, size=500) * 1440 + rng.integers(480, 1080, 500))
    ends = minutes + rng.integers(30, 180, 500)
    requests = [
        Booking(a / 1440, a / 1440, b / 1440, 1) for a, b in zip(minutes, ends, strict=True)
    ]
    pools = first_come_first_served(requests, {"": 3}, {})
    accepted = [request for request, pool in zip(requests, pools, strict=True) if pool is not None]
    estimate = estimated(accepted, 3, period="15min")
    assert len(estimate) == pytest.approx(len(requests) - len(accepted), rel=0.3)
    assert all(8 <= request.start % 1 * 24 + 1e-6 <= 18 for request in estimate)
    assert {request.reward for request in estimate} == {1}


def test_nothing_is_dated_after_the_last_request_of_the_log():
    so_far = [booking for booking in ACCEPTED if booking.time <= 80]
    estimate = estimated(so_far, 20)
    assert max(request.time for request in estimate) == 80
    assert max(request.cancelled or 0 for request in estimate) <= 80


def test_the_last_nights_of_the_history_get_their_share():
    last_week = slice(91, 98)
    missing = by_night(REQUESTS) - by_night(ACCEPTED)
    history = [request for request in estimated(ACCEPTED, 20, first=98) if request.start < 98]
    assert by_night(history)[last_week].sum() == pytest.approx(missing[last_week].sum(), rel=0.5)
    assert max(request.end for request in history) == 98


@pytest.mark.parametrize(
    "log",
    [
        [Booking(0, 0, 1, 5)],
        [Booking(0, 30, 31, 5), Booking(0, 3_000, 3_001, 7)],
        [Booking(5, 0, 1, 5, cancelled=0), Booking(9, 3, 400, 5)],
    ],
)
def test_a_log_of_one_or_two_rows_can_be_imported(log):
    assert len(estimated(log, 1, first=2)) <= 5 * len(log)
