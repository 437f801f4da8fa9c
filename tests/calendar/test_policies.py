"""The policies on a calendar: against plain LPs, and on logs whose right answer is clear."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import REJECT, Policy, replay, run
from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.forecast.cancellations import CancellationProbabilities
from tests.calendars import (
    POLICIES,
    Booking,
    calendar,
    held_at,
    played_from,
    random_bookings,
    standing,
)

LAG, MARGIN = 7, 5


def remaining(log, now, traces, arrived):
    """The rows of the traces that are still to come, shifted, each with its bound."""
    known, rows = [row for row in log if row.time < now], []
    for shift in range(LAG, LAG * traces + 1, LAG):
        for row in (row for row in known if row.time + shift >= now):
            covering = (row.start + shift - min(b.start for b in known)) // LAG
            gone = row.cancelled is not None and max(row.cancelled, row.time) < now
            moved = row._replace(
                time=row.time + shift, start=row.start + shift, end=row.end + shift
            )
            rows.append((moved, 1 / min(traces, covering), gone))
    expected = sum(bound for row, bound, _ in rows if row.time == now)
    share = max(0, 1 - arrived / expected) if expected else 0
    return [
        (row, bound * (share if row.time == now else 1)) for row, bound, gone in rows if not gone
    ]


def plain_plan(columns, window, capacity, placed, upgrades):
    """The value of the LP on a window. `columns` are (row, lower bound, upper bound)."""
    places = [(pool, night) for pool in capacity for night in window]
    options = [
        (i, pool)
        for i, (row, *_) in enumerate(columns)
        for pool in (row.resource, *upgrades.get(row.resource, []))
    ]
    rows = [columns[i][0] for i, _ in options]
    rewards = [
        r.reward * sum(r.start <= n < r.end for n in window) / (r.end - r.start) for r in rows
    ]
    uses = [
        [
            r.quantity * (own == pool and r.start <= night < r.end)
            for r, (_, own) in zip(rows, options, strict=True)
        ]
        for pool, night in places
    ]
    sums = np.array([[i == j for j, _ in options] for i in range(len(columns))], float)
    stock = [capacity[pool] - held_at(night, pool, placed) for pool, night in places]
    bounds = [*stock, *(upper for *_, upper in columns), *(-lower for _, lower, _ in columns)]
    answer = linprog(-np.array(rewards), np.vstack([uses, sums, -sums]), bounds)
    return -answer.fun if answer.success else -math.inf


@pytest.mark.parametrize(("traces", "upgrades"), [(1, {}), (2, {}), (1, {"a": ["b"]})])
def test_rabbi_follows_an_optimal_plan_of_the_lp_on_its_window(traces, upgrades):
    log, capacity = random_bookings(traces, 130, 24, pools=("a", "a", "b")), {"a": 3, "b": 2}
    options = replay(
        calendar(log, capacity, "rabbi", first=10, upgrades=upgrades), traces=traces
    ).option
    pools = [None if option == "reject" else option for option in options]
    places = [place for place, row in enumerate(log) if row.end > 10]
    backtested, chosen = list(zip(places, played_from(10, log), strict=True)), set()
    for count, ((place, row), pool) in enumerate(zip(backtested, pools, strict=True)):
        arrived = sum(earlier.time == row.time for earlier in log[: place + 1])
        others = [(other, 0, bound) for other, bound in remaining(log, row.time, traces, arrived)]
        window = range(int(row.start) - MARGIN, int(row.end) + MARGIN)
        placed = standing([row for _, row in backtested], pools[:count], row.time)
        free, followed = (
            plain_plan([*others, (row, *bounds)], window, capacity, placed, upgrades)
            for bounds in ((0, 1), (0.5, 1) if pool else (0, 0.5))
        )
        assert followed == pytest.approx(free, rel=1e-4)
        chosen.add(pool)
    assert chosen == {None, "a", "b"}


def weekly(weeks, rows):
    return sorted(
        (
            b._replace(time=b.time + 7 * w, start=b.start + 7 * w, end=b.end + 7 * w)
            for w in range(weeks)
            for b in rows
        ),
        key=lambda b: b.time,
    )


@pytest.mark.parametrize("policy", POLICIES[1:])
@pytest.mark.parametrize(("hours", "traces"), [(24, 1), (24, 3), (2, math.inf)])
def test_a_policy_keeps_its_stock_for_the_better_requests_that_come_later(policy, hours, traces):
    cheap, dear = (
        [Booking(0, 4, 6, 20 + i) for i in range(9)],
        [Booking(2, 4, 6, 300 + i) for i in range(14)],
    )
    spec = calendar(weekly(6, [*cheap, *dear, Booking(0, 2, 3, 1)]), 6, policy, hours, first=28)
    table = replay(spec, traces=traces)
    taken = table.reward[table.option == "accept"]
    assert (taken >= 300).sum() == 12 and (taken == 1).sum() == 2 and len(taken) == 14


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


@pytest.mark.parametrize("policy", POLICIES[1:])
def test_a_short_use_that_overbooks_pays_for_the_whole_period(policy):
    log = [Booking(0, 0, 2, 500), Booking(0.25, 0.25, 0.5, 99), Booking(1.25, 1.25, 1.5, 101)]
    options = replay(calendar(log, 1, policy, 1, overbooking_cost=100)).option.tolist()
    assert options == ["accept", "reject", "accept"]


def test_lookahead_overbooks_against_cancellations_and_gains_by_it():
    rng = np.random.default_rng(0)
    log = [
        Booking(day - 20 + i / 10, day, day + 1, 100, cancelled=day if rng.random() < 0.4 else None)
        for day in range(70)
        for i in range(50)
    ]
    spec = calendar(sorted(log, key=lambda b: b.time), 20, "lookahead", first=56)
    rewards = run(spec | {"sweep": {"problem.overbooking_cost": [300, 1e9]}}).regret.ratio
    assert rewards[0] > rewards[1] + 0.05 and rewards[1] > 0.5


def test_the_chance_of_a_cancellation_is_that_of_the_bookings_that_stood_as_long():
    rng, count = np.random.default_rng(0), 20_000
    type, start = rng.integers(2, size=count), np.full(count, 200.0)
    cancelled = np.where(
        rng.random(count) < 0.2 + 0.4 * type, start - rng.choice([1, 40], count), np.inf
    )
    ones = np.ones(count)
    past = Bookings(start - 100, start, start + 1, ones, ones, 0 * type, type, cancelled, 0 * type)
    chances, asked = (
        CancellationProbabilities(past, ones),
        past.take(np.array([type.argmin(), type.argmax()])),
    )
    assert chances.of(asked, 100) == pytest.approx([0.2, 0.6], abs=0.02)
    assert chances.of(asked, 190) == pytest.approx([0.1 / 0.9, 0.3 / 0.7], abs=0.02)
    assert chances.of(asked, 200.5).tolist() == [0, 0]


def futures(log, now):
    """The same log up to a time, with other requests and cancellations after it, or none."""

    def cancelled_at(row, time):
        known = row.cancelled is not None and max(row.cancelled, row.time) < now
        return row if known else row._replace(cancelled=time)

    past = [row for row in log if row.time <= now]
    yield log
    yield [cancelled_at(row, None) for row in past]
    yield [cancelled_at(row, now) for row in log]
    yield [
        *past,
        *(row._replace(reward=1e9, type="z", end=row.end + 9) for row in log[len(past) :]),
    ]
    yield [*past, Booking(now, now, now + 1, 1e6, 2, "b", None, "a")]


def changed_by_the_future(policies, hours, steps, **problem):
    log, changed = random_bookings(1, 170, 30, steps, ("a", "a", "b"), largest=2), set()
    for policy in policies:
        seen, count = [], sum(row.time <= 20 and row.start >= 14 for row in log)
        for future in futures(log, 20):
            spec = calendar(future, {"a": 4, "b": 2}, policy, hours, first=14, **problem)
            seen.append(replay(spec, traces=2).option.tolist()[:count])
        assert len(set(seen[0])) > 1
        changed |= {str(policy)} if any(own != seen[0] for own in seen) else set()
    return changed


@pytest.mark.parametrize(
    ("hours", "steps", "problem"),
    [(24, 1, {}), (24, 1, {"overbooking_cost": 150}), (2, 4, {"upgrades": {"a": "b"}})],
)
def test_no_policy_sees_a_later_request_or_cancellation(hours, steps, problem):
    assert not changed_by_the_future(POLICIES, hours, steps, **problem)


class ReadsAllItsHistory(Policy):
    """Any change to what it is shown, even to the arrays behind it, changes its decisions."""

    def decide(self, requests):
        columns = [
            column.base for column in self.context.history.bookings if column.base is not None
        ]
        total = sum(column[np.isfinite(column)].sum() for column in columns)
        return np.where(requests.feasible[:, 0] & (int(total) % 2 == 0), 0, REJECT)


class CountsTheTypes(Policy):
    def decide(self, requests):
        return np.where(requests.feasible[:, 0] & (len(self.context.problem.types) == 4), 0, REJECT)


def test_the_history_holds_no_future_and_a_policy_that_cheats_is_found_out():
    honest, cheat = (
        {"kind": "python", "class": cls} for cls in (ReadsAllItsHistory, CountsTheTypes)
    )
    assert changed_by_the_future([honest, cheat], 24, 1) == {str(cheat)}


def test_a_group_is_not_overbooked_at_a_loss_because_most_of_it_fits():
    log = [Booking(0, 1, 2, 10), Booking(8, 10, 15, 30, quantity=3)]
    results = run(calendar(log, 2, first=7, overbooking_cost=1000))
    assert results.regret.reward.tolist() == [0] * len(POLICIES)
