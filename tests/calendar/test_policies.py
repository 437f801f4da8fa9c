"""The policies on a calendar: against plain LPs, and on logs whose right answer is clear."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import REJECT, Policy, replay, run
from tests.calendars import (
    POLICIES,
    Booking,
    calendar,
    held_at,
    played_from,
    random_bookings,
    standing,
    text,
)
from tests.turned_away import demand, import_log, sold, written_rows

LAG = 7
MARGIN = 5
#: The policies that may reject a request that fits.
SELECTIVE = [policy for policy in POLICIES if policy != "greedy"]


class Column(NamedTuple):
    """A booking in the LP, with the least and the most of it that may be accepted."""

    booking: Booking
    lower: float
    upper: float


def shifted(booking, periods):
    return booking._replace(
        time=booking.time + periods, start=booking.start + periods, end=booking.end + periods
    )


def is_cancelled_before(booking, now):
    return booking.cancelled is not None and max(booking.cancelled, booking.time) < now


def trace_columns(log, now, traces, arrived):
    """The columns of the traces' bookings that are still to come."""
    known = [booking for booking in log if booking.time < now]
    first_start = min((booking.start for booking in known), default=0)
    columns = []
    expected_now = 0
    for shift in range(LAG, LAG * traces + 1, LAG):
        for booking in known:
            moved = shifted(booking, shift)
            if moved.time < now:
                continue
            weight = 1 / min(traces, (moved.start - first_start) // LAG)
            if moved.time == now:
                expected_now += weight
            if not is_cancelled_before(booking, now):
                columns.append(Column(moved, 0, weight))

    for place, column in enumerate(columns):
        if column.booking.time == now:
            share_left = max(0, 1 - arrived / expected_now)
            columns[place] = column._replace(upper=column.upper * share_left)
    return columns


def plain_plan(columns, window, capacity, placed, upgrades):
    """The value of the LP on a window, which has a variable for each column and pool."""
    stock_rows = [(pool, night) for pool in capacity for night in window]
    rewards = []
    uses = []
    column_of = []
    for index, (booking, _, _) in enumerate(columns):
        nights = [night for night in window if booking.start <= night < booking.end]
        for pool in (booking.resource, *upgrades.get(booking.resource, [])):
            taken = {(pool, night): booking.quantity for night in nights}
            rewards.append(booking.reward * len(nights) / (booking.end - booking.start))
            uses.append([taken.get(row, 0) for row in stock_rows])
            column_of.append(index)

    totals = np.eye(len(columns))[:, column_of]
    stock = [capacity[pool] - held_at(night, pool, placed) for pool, night in stock_rows]
    upper = np.array([column.upper for column in columns])
    lower = np.array([column.lower for column in columns])
    matrix = np.vstack([np.transpose(uses), totals, -totals])
    answer = linprog(-np.array(rewards), matrix, np.concatenate([stock, upper, -lower]))
    return -answer.fun if answer.success else -math.inf


@pytest.mark.parametrize(("traces", "upgrades"), [(1, {}), (2, {}), (1, {"a": ["b"]})])
def test_rabbi_follows_an_optimal_plan_of_the_lp_on_its_window(traces, upgrades):
    """Some optimal plan takes at least half of the decision that is made on each request."""
    log = random_bookings(traces, 130, 24, pools=("a", "a", "b"))
    capacity = {"a": 3, "b": 2}
    table = replay(calendar(log, capacity, "rabbi", first=10, upgrades=upgrades), traces=traces)
    pools = [None if option == "reject" else option for option in table.option]
    assert set(pools) == {None, "a", "b"}

    played = played_from(10, log)
    places = [place for place, booking in enumerate(log) if booking.end > 10]
    for count, (place, request, pool) in enumerate(zip(places, played, pools, strict=True)):
        arrived = sum(earlier.time == request.time for earlier in log[: place + 1])
        others = trace_columns(log, request.time, traces, arrived)
        window = range(int(request.start) - MARGIN, int(request.end) + MARGIN)
        placed = standing(played, pools[:count], request.time)
        undecided = Column(request, 0, 1)
        decided = Column(request, 0.5, 1) if pool else Column(request, 0, 0.5)
        best = plain_plan([*others, undecided], window, capacity, placed, upgrades)
        followed = plain_plan([*others, decided], window, capacity, placed, upgrades)
        assert followed == pytest.approx(best, rel=1e-4)


def weekly(weeks, bookings):
    log = [shifted(booking, 7 * week) for week in range(weeks) for booking in bookings]
    return sorted(log, key=lambda booking: booking.time)


@pytest.mark.parametrize("policy", SELECTIVE)
@pytest.mark.parametrize(("hours", "traces"), [(24, 1), (24, 3), (2, math.inf)])
def test_a_policy_keeps_its_stock_for_the_better_requests_that_come_later(policy, hours, traces):
    """In each of two weeks, it sells all 6 units dear, and takes the request that has no rival."""
    cheap = [Booking(0, 4, 6, 20 + i) for i in range(9)]
    dear = [Booking(2, 4, 6, 300 + i) for i in range(14)]
    unrivalled = Booking(0, 2, 3, 1)
    spec = calendar(weekly(6, [*cheap, *dear, unrivalled]), 6, policy, hours, first=28)
    table = replay(spec, traces=traces)
    taken = table.reward[table.option == "accept"]
    assert (taken >= 300).sum() == 12
    assert (taken == 1).sum() == 2
    assert len(taken) == 14


def test_bid_price_keeps_its_prices_for_the_period():
    past = [Booking(3, 4, 5, reward) for reward in (100, 50, 20)]
    # With both units free, the price is 20. It isn't raised to 50 after the first is sold.
    log = [*past, Booking(8, 11, 12, 19), Booking(8, 11, 12, 21), Booking(8, 11, 12, 22)]
    assert replay(calendar(log, 2, "bid_price", first=7)).reward.tolist() == [0, 21, 22]
    log[-1] = Booking(9, 11, 12, 22)
    assert replay(calendar(log, 2, "bid_price", first=7)).reward.tolist() == [0, 21, 0]


@pytest.mark.parametrize("policy", POLICIES)
def test_overbooking_is_used_only_where_it_pays(policy):
    log = [Booking(0, 1, 3, 500), Booking(0, 1, 3, 199), Booking(0, 1, 3, 201)]
    options = replay(calendar(log, 1, policy, overbooking_cost=100)).option.tolist()
    assert options == ["accept", "reject", "reject" if policy == "greedy" else "accept"]


@pytest.mark.parametrize("policy", SELECTIVE)
def test_a_short_use_that_overbooks_pays_for_the_whole_period(policy):
    log = [Booking(0, 0, 2, 500), Booking(0.25, 0.25, 0.5, 99), Booking(1.25, 1.25, 1.5, 101)]
    options = replay(calendar(log, 1, policy, 1, overbooking_cost=100)).option.tolist()
    assert options == ["accept", "reject", "accept"]


def test_lookahead_overbooks_against_cancellations_and_gains_by_it():
    rng = np.random.default_rng(0)
    log = []
    for day in range(70):
        for i in range(50):
            cancelled = day if rng.random() < 0.4 else None
            log.append(Booking(day - 20 + i / 10, day, day + 1, 100, cancelled=cancelled))
    spec = calendar(sorted(log, key=lambda booking: booking.time), 20, "lookahead", first=56)
    results = run(spec | {"sweep": {"problem.overbooking_cost": [300, 1e9]}})
    with_overbooking, without_overbooking = results.regret.ratio
    assert with_overbooking > without_overbooking + 0.05
    assert without_overbooking > 0.5


def futures(log, now):
    """The same log up to a time, with other requests and cancellations after it, or none."""

    def cancelled_at(booking, time):
        return booking if is_cancelled_before(booking, now) else booking._replace(cancelled=time)

    past = [booking for booking in log if booking.time <= now]
    later = log[len(past) :]
    altered = [booking._replace(reward=1e9, type="z", end=booking.end + 9) for booking in later]
    yield log
    yield [cancelled_at(booking, None) for booking in past]
    yield [cancelled_at(booking, now) for booking in log]
    yield [*past, *altered]
    yield [*past, Booking(now, now, now + 1, 1e6, 2, "b", None, "a")]


def sees_the_future(policy, hours=24, steps=1, **problem):
    """Whether a policy's decisions up to period 20 depend on what happens after it."""
    log = random_bookings(1, 170, 30, steps, ("a", "a", "b"), largest=2)
    decided = sum(booking.time <= 20 and booking.start >= 14 for booking in log)
    decisions = []
    for future in futures(log, 20):
        spec = calendar(future, {"a": 4, "b": 2}, policy, hours, first=14, **problem)
        decisions.append(replay(spec, traces=2).option.tolist()[:decided])
    assert len(set(decisions[0])) > 1
    return any(other != decisions[0] for other in decisions)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("hours", "steps", "problem"),
    [(24, 1, {}), (24, 1, {"overbooking_cost": 150}), (2, 4, {"upgrades": {"a": "b"}})],
)
def test_no_policy_sees_a_later_request_or_cancellation(policy, hours, steps, problem):
    assert not sees_the_future(policy, hours, steps, **problem)


@pytest.mark.parametrize("period", ["1d", "6h"])
def test_the_turned_away_requests_of_the_history_ignore_the_bookings_that_are_played(period):
    first = 84
    log = sold(demand(12, pools=("a", "b")), lambda night: 6)
    history = [booking for booking in log if booking.end <= first]
    played = [booking for booking in log if booking.end > first]
    altered = [b._replace(reward=1e6, end=b.end + 2, cancelled=None) for b in played[::2]]
    earliest = Booking(-500, first - 1, first + 1, 1, 0.5, "c")

    estimates = []
    for future in (played, altered, [earliest]):
        flags = ("--unconstrain", "--resource", "resource")
        import_log([*history, *future], 6, *flags, first=first, period=period)
        estimates.append([row for row in written_rows() if row["start"] < text(first - 0.5)])
    assert len(estimates[0]) > 50
    assert estimates[1] == estimates[0]
    assert estimates[2] == estimates[0]


class ReadsAllItsHistory(Policy):
    """Any change to what it is shown, even to the arrays behind it, changes its decisions."""

    def decide(self, requests):
        bookings = self.context.history.bookings
        columns = [column.base for column in bookings if column.base is not None]
        total = sum(column[np.isfinite(column)].sum() for column in columns)
        return np.where(requests.feasible[:, 0] & (int(total) % 2 == 0), 0, REJECT)


class CountsTheTypes(Policy):
    """It cheats, since the problem lists the types of the whole log."""

    def decide(self, requests):
        return np.where(requests.feasible[:, 0] & (len(self.context.problem.types) == 4), 0, REJECT)


def test_the_history_holds_no_future():
    assert not sees_the_future({"kind": "python", "class": ReadsAllItsHistory})


def test_a_policy_that_cheats_is_found_out():
    assert sees_the_future({"kind": "python", "class": CountsTheTypes})


def test_a_group_is_not_overbooked_at_a_loss_because_most_of_it_fits():
    log = [Booking(0, 1, 2, 10), Booking(8, 10, 15, 30, quantity=3)]
    results = run(calendar(log, 2, first=7, overbooking_cost=1000))
    assert results.regret.reward.tolist() == [0] * len(POLICIES)
