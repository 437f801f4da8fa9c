"""`rabbi import` without `--episode`: the spec and the bookings that it writes."""

from pathlib import Path

import pytest

from rabbi_cli import replay, run
from tests.calendars import POLICIES
from tests.importing.exports import STAYS, USES, daily_uses, imported, written_spec

PAID_STAYS = f"{STAYS} --reward reward"
#: Each log has a capacity of 1. Its flags, and the most that can be earned, follow it.
SHARED_STOCK = {
    "stays across a weekend": (
        "booked,start,nights,reward / 2024-05-01,2024-05-19,3,300 / 2024-05-02,2024-05-20,2,200",
        PAID_STAYS,
        300,
    ),
    "stays on different nights": (
        "booked,start,nights,reward / 2024-05-01,2024-05-13,1,100 / 2024-05-02,2024-05-19,2,200",
        PAID_STAYS,
        300,
    ),
    "a use of several days": (
        "start,end / 2024-05-06 20:00,2024-05-09 00:00 / "
        "2024-05-07 09:00,2024-05-07 10:00 / 2024-05-08 09:00,2024-05-08 10:00",
        f"{USES} --period 1h",
        1,
    ),
    "an arrival on the day of a departure": (
        "start,end / 2024-05-13 14:00,2024-05-14 15:00 / 2024-05-14 17:00,2024-05-15 10:00",
        f"{USES} --period 1d",
        2,
    ),
    "two uses of one night": (
        "start,end / 2024-05-13 09:00,2024-05-13 11:00 / 2024-05-13 17:00,2024-05-13 19:00",
        f"{USES} --period 1d",
        1,
    ),
    "two uses within a period": (
        "start,end / 2024-05-13 09:00,2024-05-13 09:05 / 2024-05-13 09:07,2024-05-13 09:12",
        f"{USES} --period 15min",
        2,
    ),
    "a use that starts as another ends": (
        "start,end / 2024-05-13 09:00,2024-05-13 09:05 / 2024-05-13 09:05,2024-05-13 09:12",
        f"{USES} --period 15min",
        2,
    ),
    "a group that is too large": (
        "booked,start,nights,reward,rooms / 2024-05-01,2024-05-13,1,900,12 / "
        "2024-05-02,2024-05-13,1,70,1",
        f"{PAID_STAYS} --quantity rooms",
        70,
    ),
    "slots of one period": (
        "booked,start / 2024-05-01,2024-05-13 09:00 / 2024-05-01,2024-05-13 09:30 / "
        "2024-05-01,2024-05-13 10:00",
        "--time booked --start start --period 1h --capacity 1",
        2,
    ),
    # The first use ends at 01:15 UTC, and the second starts at 01:00 UTC.
    "the clocks go back": (
        "start,end / 2024-10-27T01:30+01:00,2024-10-27T01:15+00:00 / "
        "2024-10-27T01:00+00:00,2024-10-27T03:00+00:00",
        f"{USES} --period 15min",
        1,
    ),
}


@pytest.mark.parametrize(("log", "flags", "reward"), SHARED_STOCK.values(), ids=SHARED_STOCK)
def test_requests_share_the_real_stock(log, flags, reward):
    imported(log, f"{flags} --from 2024-05-01")
    totals = run("out/spec.yaml").episodes.groupby("policy").reward.sum()
    assert totals.to_dict() == dict.fromkeys(POLICIES, reward)


@pytest.fixture
def hotel_summary():
    """Import four rows with every flag of a calendar, and return the summary."""
    log = (
        "ref,booked,start,nights,reward,rooms,kind,via,gone / "
        "=1,02.05.2024 10:30,20.05.2024,2,123.456,2,std,web,15.05.2024 / "
        "007,01.05.2024 09:00,21.05.2024,1,80,1,suite,, / "
        "x,01.05.2024 09:00,21.05.2024,1,80,0,std,web, / "
        "y,01.05.2024 09:00,21.05.2024,1,80,1,std,web,maybe"
    )
    flags = (
        "--time booked --start start --duration nights --reward reward --period 1d --id ref "
        "--quantity rooms --resource kind --type via --cancelled gone --capacity std=2 "
        "--capacity suite=1 --upgrade std=suite --overbooking-cost 400 --lag 4w --from 2024-05-20"
    )
    return imported(log, flags).stdout


def test_the_summary_accounts_for_every_row(hotel_summary):
    assert "2 requests kept, 1 of them cancelled" in hotel_summary
    assert "quantity ≤ 0: 1 (first at line 4)" in hotel_summary
    assert "cancellation date: 1 (first at line 5)" in hotel_summary


def test_the_bookings_are_exact_and_in_order_of_time(hotel_summary):
    assert Path("out/bookings.csv").read_text().splitlines() == [
        "id,time,start,end,quantity,reward,resource,type,cancelled",
        "007,2024-05-01T09:00:00,2024-05-21,2024-05-22,1,80,suite,(blank),",
        "'=1,2024-05-02T10:30:00,2024-05-20,2024-05-22,2,123.456,std,web,2024-05-15",
    ]


def test_the_spec_has_the_pools_and_the_range_of_the_backtest(hotel_summary):
    assert written_spec()["problem"] == {
        "kind": "calendar",
        "period": "1d",
        "capacity": {"suite": 1, "std": 2},
        "upgrades": {"std": ["suite"]},
        "overbooking_cost": 400,
    }
    assert written_spec()["arrivals"] == {
        "kind": "bookings",
        "path": "bookings.csv",
        "lag": "4w",
        "from": "2024-05-20",
    }


def test_a_replay_shows_the_exports_own_ids(hotel_summary):
    table = replay("out/spec.yaml", "greedy")
    assert table[["id", "option", "reward"]].to_numpy().tolist() == [
        ["007", "suite", 80],
        ["=1", "std", 0],
    ]


@pytest.mark.parametrize(("start", "lag"), [("", "7d"), ("--start start", "364d")])
def test_the_default_lag_is_a_week_or_with_start_a_year(start, lag):
    imported(daily_uses(20), f"{USES} --period 1h {start}")
    assert written_spec()["arrivals"]["lag"] == lag


def test_without_ids_a_booking_is_named_by_its_line():
    result = imported(daily_uses(20, per_day=2), f"{USES} --period 1h")
    assert not result.stderr.startswith("warning")
    assert replay("out/spec.yaml", "greedy").id.tolist() == [str(line) for line in range(16, 42)]


def test_an_upgrade_may_lead_to_a_pool_that_no_request_asks_for():
    log = "booked,start,nights,reward,room" + " / 2024-05-01,2024-05-06,1,100,a" * 3
    flags = f"{PAID_STAYS} --resource room --upgrade a=b"
    assert "--capacity b=N" in imported(log, flags, status=2).stderr
    imported(log, f"{flags} --capacity b=1")
    assert replay("out/spec.yaml", "greedy").option.tolist() == ["a", "b", "reject"]


THREE_USES = "start,end,pool" + "".join(f" / 2024-05-01,2024-05-02,{pool}" for pool in "aba")


def test_a_calendar_needs_bookings_that_end():
    message = imported(THREE_USES, "--time start --period 1h --capacity 1", status=2).stderr
    assert "a calendar needs --end or --duration, or else --start" in message
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--period week", "--period: a calendar's period can be at most 1d"),
        ("--lag 4", "--lag: a calendar's lag needs a unit, as in 4d"),
        ("--lag soon", "--lag: expected a length"),
        (
            "--period 1d --lag 36h",
            "--lag: on a calendar of nights, the lag must be a whole number of days",
        ),
        ("--from May", "--from: expected a date"),
        ("--overbooking-cost -1", "--overbooking-cost: must be greater than or equal"),
        ("--reward-step 2", "--reward-step: requires --episode"),
        ("--upgrade a=b", "--upgrade: requires --resource"),
        ("--resource pool --upgrade a", "--upgrade: expected FROM=TO"),
        ("--resource pool --upgrade a=c", "give --capacity c=N"),
        ("--resource pool --upgrade a=a", "can't be an upgrade of itself"),
        ("--id pool", "raw.csv:4: pool: 'a' is also the id of line 2"),
        ("--episode day --id pool", "--id: applies only to a calendar"),
        ("--episode day --from 2024-05-01", "--from: applies only to a calendar"),
        ("--episode day --lag 7d", "--lag: with --episode, expected a number"),
    ],
)
def test_a_wrong_flag_is_refused_and_nothing_is_written(flags, message):
    assert message in imported(THREE_USES, f"{USES} --period 1h {flags}", status=2).stderr
    assert not Path("out").exists()
