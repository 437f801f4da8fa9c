"""The points of a calendar's sweep are backtested on the same weeks."""

import pytest

from rabbi_cli import load_spec, replay, run
from rabbi_cli.calendar.log_spec import BookingsSpec
from tests.calendars import Booking, calendar

#: The rewards of the bookings that start after the longest lag.
LAST_WEEK = list(range(22, 29))


@pytest.fixture
def lag_sweep():
    given = calendar([Booking(day, day, day + 1, day + 1) for day in range(28)], 2, "greedy")
    del given["arrivals"]["from"]
    return given | {"sweep": {"arrivals.lag": ["7d", "21d"]}}


def test_a_sweep_of_the_lag_starts_after_the_longest_lag(lag_sweep, caplog):
    assert run(lag_sweep).episodes.reward.tolist() == [sum(LAST_WEEK)] * 2
    assert not caplog.text


def test_one_point_alone_covers_the_same_weeks(lag_sweep):
    assert replay(load_spec(lag_sweep, ["arrivals.lag=7d"])).reward.tolist() == LAST_WEEK


def test_a_label_that_sets_fewer_keys_than_the_others_covers_the_same_weeks(lag_sweep):
    labelled = lag_sweep | {"sweep": {"lag": {"usual": {}, "long": {"arrivals.lag": "21d"}}}}
    assert replay(load_spec(labelled, ["lag=usual"])).reward.tolist() == LAST_WEEK


@pytest.mark.parametrize("instances", [{}, {"instances": {"a": None, "b": None}}])
def test_the_saved_copy_of_one_point_covers_the_same_weeks(lag_sweep, instances):
    first = run(load_spec(lag_sweep | instances, ["arrivals.lag=7d"]), out="out")
    assert run("out/test/spec.yaml").episodes.equals(first.episodes)


@pytest.mark.parametrize("settings", [[], ["arrivals.lag=7d"]])
def test_each_points_log_is_built_once(lag_sweep, settings, monkeypatch):
    lags = []
    read_log = BookingsSpec.read_log

    def recording(arrivals, *arguments):
        lags.append(arrivals.lag)
        return read_log(arrivals, *arguments)

    monkeypatch.setattr(BookingsSpec, "read_log", recording)
    load_spec(lag_sweep, settings)
    assert lags == ["7d", "21d"]
