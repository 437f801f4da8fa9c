"""Which bookings a backtest plays, and the dates that they are counted on."""

import math
from datetime import date, timedelta

import numpy as np
import pytest

from rabbi_cli import REJECT, Allocator, InputError, Policy, load_spec, replay, run
from tests.calendars import Booking, calendar
from tests.helpers import rabbi, rows_of
from tests.importing.exports import STAYS, imported, written_spec

FLAGS = f"{STAYS} --reward paid"
MAY = date(2024, 5, 1)


def stays(days, leads):
    """A booking of one night on each of these days after 1 May, for each lead time."""
    rows = (
        f"{MAY + timedelta(day)},{MAY + timedelta(day + lead)},1,{10 + lead}"
        for day in days
        for lead in leads
    )
    return " / ".join(["booked,start,nights,paid", *rows])


def played_starts(*settings):
    return replay(load_spec("out/spec.yaml", list(settings)), "greedy").start


def test_a_backtest_ends_after_the_day_of_the_last_request():
    result = imported(stays(range(21), [0, 8]), f"{FLAGS} --lag 7d")
    assert written_spec()["arrivals"]["until"] == "2024-05-22"
    assert "from 2024-05-22 on were still being booked" in result.stdout
    assert played_starts().max() == "2024-05-21"
    assert "warning" not in rabbi("run", "out/spec.yaml", "--workers", 1).stderr


def test_until_can_be_given_or_changed_and_episodes_still_limits_the_weeks():
    imported(stays(range(21), [0, 8]), f"{FLAGS} --lag 7d --until 2024-05-25")
    assert played_starts().max() == "2024-05-24"
    assert played_starts("arrivals.until=2024-05-16").max() == "2024-05-15"
    assert played_starts("episodes=1").max() == "2024-05-12"


@pytest.mark.parametrize(
    ("until", "message"),
    [
        ("2024-05-02", r"it ends before 2024-05-02.* a later `until`"),
        ("soon", r"arrivals\.until: expected a date"),
    ],
)
def test_a_wrong_until_is_refused(until, message):
    imported(stays(range(21), [0, 8]), f"{FLAGS} --lag 7d")
    with pytest.raises(InputError, match=message):
        played_starts(f"arrivals.until={until}")


@pytest.mark.parametrize(("days", "leads"), [(range(21), [0]), (range(5), [0, 8])])
def test_until_is_not_set_if_no_start_is_later_or_none_would_be_left(days, leads):
    imported(stays(days, leads), f"{FLAGS} --lag 7d")
    assert "until" not in written_spec()["arrivals"]


def test_a_mistyped_request_date_does_not_move_until():
    imported(stays(range(21), [0, 8]) + " / 2025-05-03,2024-05-04,1,9", f"{FLAGS} --lag 7d")
    assert written_spec()["arrivals"]["until"] == "2024-05-22"


def test_a_spec_without_until_is_told_which_date_to_set(caplog):
    run(calendar([Booking(day, day + 8, day + 9, 9) for day in range(30)], 1, "greedy", first=15))
    assert "set `arrivals.until` to 2024-06-05" in caplog.text


def test_until_does_not_limit_live_use():
    imported(stays(range(21), [0, 8]), f"{FLAGS} --lag 7d")
    allocator = Allocator("out/spec.yaml", "greedy", journal=False)
    line = {"booked": "2024-05-21", "nights": 1, "paid": 99}
    assert allocator.answer(line | {"start": "2024-05-25"})["option"] is None
    assert allocator.answer(line | {"start": "2024-06-25"})["option"] == "accept"


def test_a_stay_that_spans_the_first_date_is_played_from_there_for_its_share():
    log = "ref,booked,start,nights,paid / A,2024-01-01,2024-01-01,1,100"
    log += " / B,2024-01-02,2024-01-06,10,100 / C,2024-01-08,2024-01-09,2,500"
    imported(log, f"{FLAGS} --id ref --lag 7d")
    table = replay("out/spec.yaml", "greedy")
    assert table[["id", "start", "option", "reward"]].to_numpy().tolist() == [
        ["B", "2024-01-08", "accept", 80],
        ["C", "2024-01-09", "reject", 0],
    ]
    results = run(load_spec("out/spec.yaml", ["policies=greedy"]))
    assert results.episodes[["reward", "hindsight"]].to_numpy().tolist() == [[80, 500]]
    assert results.occupancy.occupied.tolist() == [1] * 7


def test_the_history_has_such_a_stay_whole_and_tuning_has_only_its_earlier_part():
    seen = []

    class Recorder(Policy):
        def __init__(self, context, cut):
            self.history = context.history

        def decide(self, requests):
            nights = (requests.end - requests.start).item()
            seen.append((nights, requests.rewards.item(), self.history.bookings.reward.tolist()))
            return [REJECT]

    log = [Booking(0, 0, 1, 5), Booking(1, 11, 15, 40), Booking(2, 20, 21, 7)]
    run(calendar(log, 1, {"kind": "python", "class": Recorder, "tune": {"cut": [1]}}, first=14))
    assert seen == [(3, 30, [5]), (1, 10, [5]), (1, 7, [5, 40])]


def test_a_stray_early_start_is_no_trace():
    imported(stays(range(200), [0]) + " / 2023-05-01,2023-05-03,1,9", f"{FLAGS} --lag 28d")
    assert played_starts().min() == "2024-05-29"


def test_start_dates_without_a_trace_are_not_backtested_and_have_no_forecast():
    said = imported(stays(range(0, 240, 3), [0, 30, 360]), FLAGS).stderr
    assert "Those before 2025-04-30 have no trace" in said
    assert played_starts().min() >= "2025-04-30"

    prices = rabbi("bid-prices", "out/spec.yaml")
    assert "no forecast for start dates before 2025-04-30" in prices.stderr
    expected = {row["start"]: row["expected"] for row in rows_of(prices.stdout)}
    assert expected["2025-02-01"] == ""
    assert float(expected["2025-05-30"]) > 0
    for policy, is_told in (("lookahead", True), ("greedy", False)):
        said = rabbi("decide", "out/spec.yaml", "--policy", policy, input="").stderr
        assert ("no forecast for start dates before 2025-04-30" in said) == is_told


@pytest.mark.parametrize(
    ("lead_times", "where", "is_told"),
    [
        ([0, 10, 20], "start <= '2024-06-29'", True),
        ([0, 10, 20], "booked <= '2024-06-29'", False),
        ([0], "start <= '2024-06-29'", False),
    ],
    ids=["past stays", "all bookings so far", "no advance bookings"],
)
def test_live_use_warns_of_an_export_without_the_bookings_to_come(lead_times, where, is_told):
    imported(stays(range(90), lead_times), f'{FLAGS} --lag 28d --where "{where}"')
    for command in (["bid-prices"], ["decide", "--policy", "greedy"]):
        said = rabbi(*command, "out/spec.yaml", input="").stderr
        assert ("no booking starts on or after 2024-06-30" in said) == is_told


@pytest.mark.parametrize("zone", ["", "--timezone Europe/Berlin"])
@pytest.mark.parametrize(
    ("first", "later", "day"),
    [
        ("2024-01-08T09:00+01:00", "2024-07-01T00:15+02:00", "2024-07-01"),
        ("2024-07-01T09:00+02:00", "2024-12-01T23:15+01:00", "2024-12-01"),
    ],
)
def test_dates_follow_local_time_after_the_clocks_change(first, later, day, zone):
    log = f"t,minutes / {first},30 / {later},30"
    flags = f"--time t --duration minutes --duration-unit min --period 15min --capacity 1 {zone}"
    imported(log, flags)
    occupancy = run(load_spec("out/spec.yaml", ["policies=greedy"])).occupancy
    assert occupancy.date[occupancy.occupied > 0].tolist() == [day]
    (row,) = rows_of(rabbi("bid-prices", "out/spec.yaml", "--periods", 1).stdout)
    assert row["start"] == later.replace("15+", "15:00+")


def one_a_day(days):
    """A booking for the same night on each of this many days."""
    return [Booking(day, day, day + 1, 10) for day in range(days)]


def test_tuning_plays_only_the_earlier_starts_that_have_their_traces():
    starts_by_cut = {5: [], 20: []}

    class Recorder(Policy):
        def __init__(self, context, cut):
            self.cut = cut

        def decide(self, requests):
            starts_by_cut[self.cut].append(int(requests.start[0]))
            return np.where(requests.rewards[:, 0] >= self.cut, 0, REJECT)

    policy = {"kind": "python", "class": Recorder, "tune": {"cut": [20, 5]}}
    results = run(calendar(one_a_day(28), 1, policy, first=21) | {"traces": 2})
    assert results.regret.tuned.tolist() == ["cut=5"]
    assert starts_by_cut[20] == list(range(14, 21))
    # The winner goes on to play the reported week.
    assert starts_by_cut[5] == list(range(14, 28))


def test_tuning_without_earlier_starts_says_which_date_to_set():
    class Cut(Policy):
        def __init__(self, context, cut):
            pass

        def decide(self, requests):
            return [REJECT]

    policy = {"kind": "python", "class": Cut, "tune": {"cut": [20, 5]}}
    with pytest.raises(InputError, match=r"there are none; set a `from` well after 2024-05-20"):
        run(calendar(one_a_day(28), 1, policy, first=14) | {"traces": 2})


@pytest.fixture
def five_weeks_without_from():
    spec = calendar(one_a_day(35), 1, "rabbi")
    del spec["arrivals"]["from"]
    return spec


def test_the_default_first_start_follows_the_largest_finite_k(five_weeks_without_from):
    results = run(five_weeks_without_from | {"traces": [1, 2, math.inf], "episodes": 2})
    assert results.episodes.episode.unique().tolist() == ["2024-05-20", "2024-05-27"]


def test_more_traces_than_the_log_has_weeks_are_refused(five_weeks_without_from):
    with pytest.raises(InputError, match="Set an earlier `from`, a shorter `lag` or fewer"):
        run(five_weeks_without_from | {"traces": 6})


def test_a_run_in_which_every_start_has_a_trace_gives_no_warning(caplog):
    run(calendar(one_a_day(30), 2, "greedy", first=7))
    assert not caplog.text


def test_a_run_warns_of_starts_without_a_trace(caplog):
    spec = calendar(one_a_day(30), 2, "greedy", first=7)
    run(spec | {"sweep": {"arrivals.lag": ["21d", "364d"]}})
    assert "start before 2024-05-27 have no history" in caplog.text
    assert "too short for a lag of 364d" in caplog.text
    assert "different weeks" not in caplog.text


def test_a_run_warns_of_a_sweep_over_different_weeks(caplog):
    spec = calendar(one_a_day(30), 2, "greedy", first=7)
    run(spec | {"sweep": {"arrivals.from": ["2024-05-13", "2024-05-20"]}})
    assert "different weeks" in caplog.text
