"""What a backtest earns, against plain loops and known figures."""

from itertools import product

import numpy as np
import pytest

from benchmarks.commands import KEPT
from rabbi_cli import Policy, load_spec, replay, run
from tests.calendars import (
    HALF_HOURS,
    NIGHTS,
    POLICIES,
    Booking,
    calendar,
    earned,
    first_come_first_served,
    import_resort,
    peak,
    played_from,
    random_bookings,
    standing,
)
from tests.helpers import needs_data, rabbi

CAPACITY = {"a": 2, "b": 1}
UPGRADES = {"a": ["b"]}

CASES = product([None, 60], [{}, UPGRADES], [NIGHTS, HALF_HOURS])


def pools_of(spec, policy, **keys):
    """The pool that each request gets, or None."""
    options = replay(spec, policy, **keys).option
    return [None if option == "reject" else option for option in options]


def assert_each_fits(bookings, pools, upgrades, may_overbook):
    for count, (booking, pool) in enumerate(zip(bookings, pools, strict=True), 1):
        assert pool in (None, booking.resource, *upgrades.get(booking.resource, []))
        if pool is not None and not may_overbook:
            placed = standing(bookings, pools[:count], booking.time)
            assert peak(booking.start, booking.end, pool, placed) <= CAPACITY[pool]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_every_policy_keeps_to_the_capacity_and_earns_what_a_plain_loop_counts(seed, case):
    cost, upgrades, (steps, hours) = case
    log = random_bookings(seed, 90, 21, steps, ("a", "a", "b"), largest=2)
    spec = calendar(log, CAPACITY, POLICIES, hours, 7, upgrades=upgrades, overbooking_cost=cost)
    played = played_from(7, log)
    totals = run(spec | {"traces": 2}).episodes.groupby("policy").sum(numeric_only=True)
    assert pools_of(spec, "greedy") == first_come_first_served(played, CAPACITY, upgrades)
    for policy in POLICIES:
        pools = pools_of(spec, policy, traces=2)
        assert_each_fits(played, pools, upgrades, may_overbook=cost is not None)
        assert totals.reward[policy] == pytest.approx(earned(played, pools, CAPACITY, cost))
        assert totals.reward[policy] <= totals.hindsight[policy] + 1e-6
        assert totals.requests[policy] == len(played)
        assert totals.served[policy] == len(pools) - pools.count(None)


def test_an_excess_that_is_a_rounding_error_adds_no_week_to_the_results():
    log = [Booking(0, 5, 9, 400, quantity=0.3)]
    just_below = 0.7 - 0.4
    results = run(calendar(log, just_below, "greedy", overbooking_cost=50))
    assert results.episodes.episode.tolist() == ["2024-05-06"]
    assert results.episodes.reward.tolist() == [400]


def test_overbooking_is_charged_to_the_week_of_its_period():
    class TakeAll(Policy):
        def decide(self, requests):
            return np.zeros(1, int)

    log = [Booking(0, 5, 9, 400), Booking(0, 6, 9, 300)]
    results = run(calendar(log, 1, {"kind": "python", "class": TakeAll}, overbooking_cost=50))
    assert results.episodes.episode.tolist() == ["2024-05-06", "2024-05-13"]
    assert results.episodes.reward.tolist() == results.episodes.hindsight.tolist() == [650, -100]
    assert results.weeks.overbooking_cost.tolist() == [50, 100]
    assert results.occupancy.occupied.tolist()[4:10] == [0, 1, 2, 2, 2, 0]


@needs_data
def test_the_hotel_earns_the_known_figures_to_the_cent():
    import_resort("played")
    import_resort("kept", *KEPT)
    backtested = "played/spec.yaml"
    kept = "kept/spec.yaml"
    for spec, settings, greedy, hindsight in (
        (kept, [], 3_921_487.61, 5_216_343.28),
        (backtested, [], 4_042_809.89, 5_216_343.28),
        (backtested, ["problem.overbooking_cost=400"], 4_042_809.89, 5_216_992.08),
    ):
        results = run(load_spec(spec, ["policies=greedy", *settings]))
        totals = results.episodes[["reward", "hindsight"]].sum().tolist()
        assert totals == pytest.approx([greedy, hindsight], abs=0.005, rel=0)
        assert results.weeks.log_reward.sum() == pytest.approx(7_393_161.20, abs=0.005, rel=0)
        assert results.occupancy.log_occupied.max() == 184
    assert "15,770 requests in 62 weeks" in rabbi("check", kept).stdout
