"""The points of a calendar's sweep are backtested on the same weeks."""

import pytest

from rabbi_cli import load_spec, replay, run
from tests.calendars import Booking, calendar


def test_a_sweep_of_the_lag_starts_after_the_longest_lag(caplog):
    given = calendar([Booking(day, day, day + 1, day + 1) for day in range(28)], 2, "greedy")
    del given["arrivals"]["from"]
    given["sweep"] = {"arrivals.lag": ["7d", "21d"]}
    last_week = list(range(22, 29))
    assert run(given).episodes.reward.tolist() == [sum(last_week)] * 2
    assert not caplog.text
    assert replay(load_spec(given, ["arrivals.lag=7d"])).reward.tolist() == last_week


@pytest.mark.parametrize("instances", [{}, {"instances": {"a": None, "b": None}}])
def test_the_saved_copy_of_one_point_covers_the_same_weeks(instances):
    given = calendar([Booking(day, day, day + 1, day + 1) for day in range(28)], 2, "greedy")
    del given["arrivals"]["from"]
    given |= {"sweep": {"arrivals.lag": ["7d", "21d"]}, **instances}
    first = run(load_spec(given, ["arrivals.lag=7d"]), out="out")
    assert run("out/test/spec.yaml").episodes.equals(first.episodes)
