"""A calendar's hindsight optimum, against brute force."""

from itertools import product

import pytest

from rabbi_cli import run
from tests.calendars import HALF_HOURS, NIGHTS, Booking, best_possible, calendar, random_bookings
from tests.helpers import SOLVERS, tables

CAPACITY = {"a": 2, "b": 1}
UPGRADES = {"a": ["b"]}

CASES = product([1, 2], [None, 30, 90], [{}, UPGRADES], [NIGHTS, HALF_HOURS])


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_the_hindsight_is_the_best_that_brute_force_finds(seed, case):
    largest, cost, upgrades, (steps, hours) = case
    bookings = random_bookings(seed, 9, 3, steps, ("a", "a", "b"), largest)
    spec = calendar(bookings, CAPACITY, "greedy", hours, upgrades=upgrades, overbooking_cost=cost)
    best = best_possible(bookings, CAPACITY, upgrades, cost)
    assert run(spec | {"benchmark": "integer"}).episodes.hindsight.sum() == pytest.approx(best)

    bound = run(spec).episodes.hindsight.sum()
    # Single units in separate pools make a network, whose LP has an optimum in integers.
    is_network = largest == 1 and not upgrades and (steps == 1 or cost is None)
    if is_network:
        assert bound == pytest.approx(best)
    else:
        assert bound >= best - 1e-6


def test_the_hindsight_tells_small_rewards_apart_beside_a_huge_one():
    log = [Booking(0, 1, 2, 1e9), Booking(0, 8, 11, 10)]
    log += [Booking(0, night, night + 1, 1) for night in (8, 9, 10)]
    assert run(calendar(log, 1, "greedy")).episodes.hindsight.tolist() == [1e9, 10]


def test_all_solvers_and_workers_give_the_same_tables():
    # At one rate for all, many allocations are optimal.
    log = [b._replace(reward=50 * (b.end - b.start)) for b in random_bookings(0, 200, 42)]
    written = []
    for solver in SOLVERS:
        spec = calendar(log, 3, first=7) | {"solver": solver}
        folder = run(spec, out=solver, workers=2 if solver == "highs" else None).folder
        written.append([*tables(folder), (folder / "occupancy.csv").read_bytes()])
    assert written[0] == written[1] == written[2]
