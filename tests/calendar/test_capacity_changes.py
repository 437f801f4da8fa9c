"""Capacity by date in the inventory and in backtests, against plain loops."""

import math
from datetime import date
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import InputError, load_spec, replay, run
from rabbi_cli.calendar.inventory import IntervalInventory
from rabbi_cli.calendar.problem import calendar_problem
from rabbi_cli.calendar.timeline import Calendar, CapacityChange, Moment
from tests.calendars import (
    HALF_HOURS,
    NIGHTS,
    POLICIES,
    Booking,
    calendar,
    held_at,
    random_bookings,
    standing,
    text,
    write_rows,
)
from tests.helpers import rabbi
from tests.report.pages import page_in

CAPACITY = {"a": 2, "b": 1}
UPGRADES = {"a": ["b"]}


def random_changes(seed, days, steps):
    """Tuples of a pool, a start, an end and units. They overlap, and close all of each pool."""
    rng = np.random.default_rng(seed)
    changes = []
    for pool, units in [("a", -1), ("a", -1), ("a", 1), ("b", -1), ("b", 2)]:
        start, end = np.sort(rng.choice(days * steps + 1, 2, replace=False)) / steps
        changes.append((pool, float(start), float(end), units))
    return changes


def written(changes, hours):
    return [
        {"pool": pool, "from": text(start, hours), "until": text(end, hours), "change": units}
        for pool, start, end, units in changes
    ]


def capacity_at(time, pool, changes):
    in_force = [units for own, start, end, units in changes if own == pool and start <= time < end]
    return CAPACITY[pool] + sum(in_force)


def least_free(start, end, pool, placed, changes, steps):
    times = np.arange(start, end, 1 / steps).tolist()
    return min(capacity_at(time, pool, changes) - held_at(time, pool, placed) for time in times)


def earned(bookings, pools, changes, steps, cost):
    placed = standing(bookings, pools, math.inf)
    periods = range(math.ceil(max(booking.end for booking in bookings)))
    excess = 0
    for pool, period in product(CAPACITY, periods):
        excess += max(-least_free(period, period + 1, pool, placed, changes, steps), 0)
    if excess and cost is None:
        return -math.inf
    return sum(booking.reward for booking, _ in placed) - excess * (cost or 0)


def pools_given(spec, policy):
    return [None if option == "reject" else option for option in replay(spec, policy).option]


@pytest.mark.parametrize("seed", range(3))
def test_the_inventory_counts_as_a_loop_does(seed):
    changes = random_changes(seed, 6, 2)
    placed = [(b, b.resource) for b in random_bookings(seed, 6, 6, 2, ("a", "b"))]
    dated = [CapacityChange(Moment(a), Moment(b), units, pool) for pool, a, b, units in changes]
    timeline = Calendar(period=1, pooled=True, capacity_changes=tuple(dated))
    inventory = IntervalInventory(calendar_problem(timeline, CAPACITY, []))
    for booking, pool in placed:
        inventory.take("ab".index(pool), booking.start, booking.end, 1)

    for (index, pool), start, length in product(enumerate("ab"), np.arange(0, 7, 0.5), (0.5, 2)):
        end = start + length
        free = least_free(start, end, pool, placed, changes, 2)
        held = max(held_at(time, pool, placed) for time in np.arange(start, end, 0.5))
        assert inventory.level(start, end)[index] == free
        assert inventory.fits(index, start, end, 1) == (free >= 1)
        assert inventory.lowest(index, np.array([start, end])) == [free]
        assert inventory.held(index, np.array([start, end])) == [held]
    by_period = [[capacity_at(time + 0.5, pool, changes) for time in range(7)] for pool in "ab"]
    assert inventory.capacity.by_period(range(7)).tolist() == by_period


CASES = product([None, 40], [{}, UPGRADES], [NIGHTS, HALF_HOURS])


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_the_hindsight_is_the_best_that_brute_force_finds(seed, case):
    cost, upgrades, (steps, hours) = case
    log = [b._replace(cancelled=None) for b in random_bookings(seed, 6, 3, steps, ("a", "a", "b"))]
    changes = random_changes(seed, 5, steps)
    spec = calendar(log, CAPACITY, "greedy", hours, upgrades=upgrades, overbooking_cost=cost)
    spec["problem"]["capacity_changes"] = written(changes, hours)
    ways = [[None, booking.resource, *upgrades.get(booking.resource, [])] for booking in log]
    best = max(earned(log, pools, changes, steps, cost) for pools in product(*ways))
    assert run(spec | {"benchmark": "integer"}).episodes.hindsight.sum() == pytest.approx(best)


def test_the_hindsight_sees_a_closure_in_the_middle_of_a_stay():
    closure = [{"from": text(2), "until": text(3), "change": -1}]
    log = [Booking(0, 1, 4, 100), Booking(0, 1, 2, 7)]
    assert run(calendar(log, 1, "greedy", capacity_changes=closure)).episodes.hindsight.sum() == 7


@pytest.mark.parametrize(("steps", "hours", "upgrades"), [(*NIGHTS, UPGRADES), (*HALF_HOURS, {})])
@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_keeps_to_the_capacity(policy, steps, hours, upgrades):
    log = random_bookings(1, 40, 14, steps, ("a", "a", "b"))
    changes = random_changes(1, 14, steps)
    spec = calendar(log, CAPACITY, policy, hours, upgrades=upgrades)
    spec["problem"]["capacity_changes"] = written(changes, hours)
    pools = pools_given(spec, policy)
    for place, (booking, given) in enumerate(zip(log, pools, strict=True)):
        placed = standing(log, pools[:place], booking.time)
        with_room = [
            pool
            for pool in (booking.resource, *upgrades.get(booking.resource, []))
            if least_free(booking.start, booking.end, pool, placed, changes, steps) >= 1
        ]
        allowed = [*with_room, None]
        assert given in (allowed[:1] if policy == "greedy" else allowed)


def test_overbooking_is_charged_against_each_dates_capacity():
    log = random_bookings(2, 20, 6, 4, ("a", "b"))
    changes = random_changes(2, 8, 4)
    spec = calendar(log, CAPACITY, "bid_price", 2, overbooking_cost=25)
    spec["problem"]["capacity_changes"] = written(changes, 2)
    expected = earned(log, pools_given(spec, "bid_price"), changes, 4, cost=25)
    assert run(spec).episodes.reward.sum() == pytest.approx(expected)


@pytest.mark.parametrize("policy", ["rabbi", "bid_price", "lookahead"])
def test_a_policy_saves_the_units_that_a_closure_leaves(policy):
    last_week = [Booking(2, 3, 4, 100)] * 10
    log = [*last_week, Booking(7, 10, 11, 5)]
    closure = [{"from": text(10), "until": text(11), "change": -37}]
    assert pools_given(calendar(log, 40, policy, first=7), policy) == ["accept"]
    closed = calendar(log, 40, policy, first=7, capacity_changes=closure)
    assert pools_given(closed, policy) == [None]


def test_the_tables_of_a_sweep_have_each_dates_capacity():
    changes = [
        {"until": date(2024, 5, 8), "change": -1},
        {"from": "2024-05-07 15:00", "change": 3},
    ]
    spec = calendar([Booking(0, 0, 2, 9)], 1, "greedy", capacity_changes=changes)
    results = run(spec | {"sweep": {"problem.capacity": [1, 2]}})
    capacities = results.occupancy.capacity.to_numpy().reshape(2, 7)
    assert capacities[:, :3].tolist() == [[0, 3, 4], [1, 4, 5]]
    assert results.episodes.reward.tolist() == [0, 9]


def test_a_closure_on_the_first_date_leaves_the_labels_of_a_sweep(no_figures):
    closure = [{"until": text(1), "change": -3}]
    spec = calendar([Booking(0, 0, 2, 9)], 3, "greedy", capacity_changes=closure)
    run(spec | {"sweep": {"problem.capacity": [3, 4]}}, out="results")
    rabbi("report", "results/test")
    assert ">3 to 4<" in page_in(Path("results/test"))


@pytest.mark.parametrize("start", ["2024-07-01 10:00", "2024-07-01 08:00Z"])
def test_a_change_is_in_local_time_unless_it_has_an_offset(start):
    spec = calendar([Booking(0, 0, 1, 1)], 1, "greedy", 1)
    spec["problem"]["capacity_changes"] = [{"from": start, "change": -1}]
    rows = [
        {"time": "2024-01-08 09:00+01:00", "end": "2024-01-08 10:00+01:00"},
        {"time": "2024-07-01 09:00+02:00", "end": "2024-07-01 10:00+02:00"},
        {"time": "2024-07-01 10:00+02:00", "end": "2024-07-01 10:30+02:00"},
    ]
    write_rows("bookings.csv", rows)
    assert pools_given(spec, "greedy") == ["accept", None]


def test_a_change_without_a_pool_applies_to_each_pool_with_a_warning(caplog):
    changes = [
        {"from": text(1), "until": text(2), "change": -12},
        {"from": text(3), "change": 40, "pool": "suite"},
    ]
    log = [Booking(0, 0, 2, 9, resource="twin"), Booking(0, 0, 2, 9, resource="suite")]
    spec = calendar(log, {"twin": 20, "suite": 12}, "greedy", capacity_changes=changes)
    results = run(spec)
    capacities = results.occupancy.capacity.to_numpy().reshape(2, 7)
    assert capacities[:, :4].tolist() == [[20, 8, 20, 20], [12, 0, 12, 52]]
    assert results.episodes.reward.tolist() == [9]
    assert "-12 has no `pool`, so it applies to each of the 2 pools" in caplog.text


def test_a_fractional_capacity_may_be_closed_in_parts():
    changes = [{"from": text(1), "change": -0.1}, {"from": text(2), "change": -0.2}]
    log = [Booking(0, 1, 2, 9, 0.2), Booking(0, 2, 3, 9, 0.001)]
    spec = calendar(log, 0.3, "greedy", capacity_changes=changes)
    assert pools_given(spec, "greedy") == ["accept", None]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pool": "suit", "change": 1}, r"\[1\].pool: unknown pool 'suit'; did you mean 'suite'"),
        ({"change": -2}, "capacity of twin from 2 to -1"),
        ({"pool": "twin", "from": text(3), "change": -2}, "capacity of twin from 2 to -1"),
        ({"pool": "twin", "from": text(3), "until": text(3.5), "change": 1}, "must be later"),
        ({"pool": "twin", "from": "03/04/2024", "change": 1}, r"\[1\].from: expected a date"),
    ],
)
def test_a_wrong_change_is_an_error_at_its_place(change, message):
    log = [Booking(0, 1, 2, 9, resource="twin"), Booking(0, 1, 2, 9, resource="suite")]
    spec = calendar(log, 2, capacity_changes=[{"pool": "TWIN", "change": -1}, change])
    with pytest.raises(InputError, match=message):
        load_spec(spec)
