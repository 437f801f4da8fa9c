"""The hindsight optimum and the weeks of a calendar's replay, against brute force and a run."""

import numpy as np
import pytest

from rabbi_cli import replay, run
from rabbi_cli.support.errors import InputError
from tests.calendars import Booking, best_possible, calendar, random_bookings, text

POOLS = {"small": 1, "large": 1}
UPGRADES = {"small": ["large"]}


@pytest.mark.parametrize("seed", range(3))
def test_the_requests_that_the_optimum_accepts_earn_the_best_possible(seed):
    bookings = random_bookings(seed, count=8, days=3, pools=list(POOLS))
    given = calendar(bookings, POOLS, ["greedy"], upgrades=UPGRADES) | {"benchmark": "integer"}
    shares = replay(given, losses=True).hindsight
    rewards = [booking.reward for booking in bookings]
    assert set(shares) == {0, 1}
    assert shares @ rewards == pytest.approx(best_possible(bookings, POOLS, UPGRADES, None))


def test_the_optimum_accepts_a_part_of_a_group_and_nothing_that_is_cancelled():
    bookings = [
        Booking(0, 2, 3, 900, cancelled=1),
        Booking(0, 2, 3, 100, quantity=4),
        Booking(1, 2, 3, 80),
    ]
    table = replay(calendar(bookings, 4, ["greedy"]), losses=True)
    assert list(table.columns[-3:]) == ["option", "reward", "hindsight"]
    assert table.hindsight.tolist() == [0, 0.75, 1]


def test_a_weeks_requests_add_up_to_its_row_of_the_results():
    bookings = random_bookings(0, count=90, days=20, largest=2)
    given = calendar(bookings, 3, ["greedy"])
    reward_of = {f"b{place}": booking.reward for place, booking in enumerate(bookings)}
    weeks = run(given).episodes
    assert len(weeks) == 3
    for week in weeks.itertuples():
        table = replay(given, episode=week.episode, losses=True)
        totals = len(table), table.reward.sum(), table.hindsight @ table.id.map(reward_of)
        np.testing.assert_allclose(totals, (week.requests, week.reward, week.hindsight))


def test_a_date_that_is_no_weeks_monday_is_refused_with_the_range():
    given = calendar(random_bookings(0, count=30, days=14), 3, ["greedy"])
    first, tuesday, last = (text(day)[:10] for day in (0, 1, 7))
    with pytest.raises(InputError, match=f"give a Monday from {first} to {last}"):
        replay(given, episode=tuesday)
