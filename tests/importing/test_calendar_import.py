"""`rabbi import` without `--episode`."""

from pathlib import Path

import pytest
import yaml

from rabbi_cli import replay, run
from tests.calendars import POLICIES
from tests.helpers import rabbi, rows_of

STAYS = "--time booked --start start --duration nights --reward reward --period 1d"
USES = "--time start --end end --period"


def imported(text, flags, *more, status=0):
    Path("raw.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    capacity = [] if "--capacity" in flags else ["--capacity", "1"]
    return rabbi(
        "import", "raw.csv", "--out", "out", *flags.split(), *capacity, *more, status=status
    )


def written():
    return rows_of(Path("out/bookings.csv").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("text", "flags", "reward"),
    [
        (
            "booked,start,nights,reward / 2024-05-01,2024-05-19,3,300 / "
            "2024-05-02,2024-05-20,2,200",
            STAYS,
            300,
        ),
        (
            "booked,start,nights,reward / 2024-05-01,2024-05-13,1,100 / "
            "2024-05-02,2024-05-19,2,200",
            STAYS,
            300,
        ),
        (
            "start,end / 2024-05-06 20:00,2024-05-09 00:00 / "
            "2024-05-07 09:00,2024-05-07 10:00 / 2024-05-08 09:00,2024-05-08 10:00",
            f"{USES} 1h",
            1,
        ),
        (
            "start,end / 2024-05-13 14:00,2024-05-14 15:00 / 2024-05-14 17:00,2024-05-15 10:00",
            f"{USES} 1d",
            2,
        ),
        (
            "start,end / 2024-05-13 09:00,2024-05-13 11:00 / 2024-05-13 17:00,2024-05-13 19:00",
            f"{USES} 1d",
            1,
        ),
        (
            "start,end / 2024-05-13 09:00,2024-05-13 09:05 / 2024-05-13 09:07,2024-05-13 09:12",
            f"{USES} 15min",
            2,
        ),
        (
            "start,end / 2024-05-13 09:00,2024-05-13 09:05 / 2024-05-13 09:05,2024-05-13 09:12",
            f"{USES} 15min",
            2,
        ),
        (
            "booked,start,nights,reward,rooms / 2024-05-01,2024-05-13,1,900,12 / "
            "2024-05-02,2024-05-13,1,70,1",
            f"{STAYS} --quantity rooms",
            70,
        ),
        (
            "booked,start / 2024-05-01,2024-05-13 09:00 / 2024-05-01,2024-05-13 09:30 / "
            "2024-05-01,2024-05-13 10:00",
            "--time booked --start start --period 1h",
            2,
        ),
        # The clocks go back: the first use ends at 01:15 UTC, and the second starts at 01:00 UTC.
        (
            "start,end / 2024-10-27T01:30+01:00,2024-10-27T01:15+00:00 / "
            "2024-10-27T01:00+00:00,2024-10-27T03:00+00:00",
            f"{USES} 15min",
            1,
        ),
    ],
)
def test_requests_share_the_real_stock(text, flags, reward):
    imported(text, flags, "--from", "2024-05-01")
    totals = run("out/spec.yaml").episodes.groupby("policy").reward.sum()
    assert totals.to_dict() == dict.fromkeys(POLICIES, reward)


def test_it_writes_exact_bookings_and_a_short_spec():
    text = (
        "ref,booked,start,nights,reward,rooms,kind,via,gone / "
        "=1,02.05.2024 10:30,20.05.2024,2,123.456,2,std,web,15.05.2024 / "
        "007,01.05.2024 09:00,21.05.2024,1,80,1,suite,, / "
        "x,01.05.2024 09:00,21.05.2024,1,80,0,std,web, / "
        "y,01.05.2024 09:00,21.05.2024,1,80,1,std,web,maybe"
    )
    flags = f"{STAYS} --id ref --quantity rooms --resource kind --type via --cancelled gone"
    flags += (
        " --capacity std=2 --capacity suite=1 --upgrade std=suite --overbooking-cost 400 --lag 4w"
    )
    said = imported(text, flags, "--from", "2024-05-20").stdout
    assert "2 requests kept, 1 of them cancelled" in said
    assert (
        "quantity ≤ 0: 1 (first at line 4)" in said
        and "cancellation date: 1 (first at line 5)" in said
    )
    assert [list(row.values()) for row in written()] == [
        [
            "007",
            "2024-05-01T09:00:00",
            "2024-05-21",
            "2024-05-22",
            "1",
            "80",
            "suite",
            "(blank)",
            "",
        ],
        [
            "'=1",
            "2024-05-02T10:30:00",
            "2024-05-20",
            "2024-05-22",
            "2",
            "123.456",
            "std",
            "web",
            "2024-05-15",
        ],
    ]
    spec = yaml.safe_load(Path("out/spec.yaml").read_text())
    assert spec["problem"] == {
        "kind": "calendar",
        "period": "1d",
        "capacity": {"suite": 1, "std": 2},
        "upgrades": {"std": ["suite"]},
        "overbooking_cost": 400,
    }
    assert spec["arrivals"] == {
        "kind": "bookings",
        "path": "bookings.csv",
        "lag": "4w",
        "from": "2024-05-20",
    }
    table = replay("out/spec.yaml", "greedy")
    assert table[["id", "option", "reward"]].to_numpy().tolist() == [
        ["007", "suite", 80],
        ["=1", "std", 0],
    ]


def days(count, each=1):
    rows = (f"2024-05-{day:02} 09:00,2024-05-{day:02} 10:00" for day in range(1, count + 1))
    return " / ".join(["start,end", *(row for row in rows for _ in range(each))])


def test_the_default_lag_is_a_week_or_with_start_a_year_and_ids_are_lines():
    assert not imported(days(20, 2), f"{USES} 1h").stderr.startswith("warning")
    assert "lag: 7d" in Path("out/spec.yaml").read_text()
    assert replay("out/spec.yaml", "greedy").id.tolist() == [str(line) for line in range(16, 42)]
    imported(days(20), f"{USES} 1h --start start")
    assert "lag: 364d" in Path("out/spec.yaml").read_text()


def test_a_short_log_or_a_loose_capacity_gets_advice_and_still_runs():
    said = imported(days(20), f"{USES} 1h --lag 30d").stderr
    assert "too short for a lag of 30d" in said and "such as --lag 7d" in said
    assert "enough for all the bookings." in said and "add those requests to the log" in said
    result = rabbi("run", "out/spec.yaml", "--workers", 1)
    assert "set a shorter `arrivals.lag`" in result.stderr and "greedy" in result.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--time start --period 1h", "a calendar needs --end or --duration, or else --start"),
        (f"{USES} week", "--period: a calendar's period can be at most 1d"),
        (f"{USES} 1h --lag 4", "--lag: a calendar's lag needs a unit, as in 4d"),
        (f"{USES} 1h --lag soon", "--lag: expected a length"),
        (
            f"{USES} 1d --lag 36h",
            "--lag: on a calendar of nights, the lag must be a whole number of days",
        ),
        (f"{USES} 1h --from May", "--from: expected a date"),
        (f"{USES} 1h --overbooking-cost -1", "--overbooking-cost: must be greater than or equal"),
        (f"{USES} 1h --reward-step 2", "--reward-step: requires --episode"),
        (f"{USES} 1h --upgrade a=b", "--upgrade: requires --resource"),
        (f"{USES} 1h --resource pool --upgrade a", "--upgrade: expected FROM=TO"),
        (f"{USES} 1h --resource pool --upgrade a=c", "give --capacity c=N"),
        (f"{USES} 1h --resource pool --upgrade a=a", "can't be an upgrade of itself"),
        (f"{USES} 1h --id pool", "raw.csv:4: pool: 'a' is also the id of line 2"),
        (f"{USES} 1h --episode day --id pool", "--id: applies only to a calendar"),
        (f"{USES} 1h --episode day --from 2024-05-01", "--from: applies only to a calendar"),
        (f"{USES} 1h --episode day --lag 7d", "--lag: with --episode, expected a number"),
    ],
)
def test_a_wrong_flag_is_refused_and_nothing_is_written(flags, message):
    text = "start,end,pool" + "".join(f" / 2024-05-01,2024-05-02,{pool}" for pool in "aba")
    assert message in imported(text, flags, status=2).stderr
    assert not Path("out").exists()


def test_a_users_own_bookings_file_is_not_overwritten():
    imported(days(9), f"{USES} 1h --episode day")
    Path("out/bookings.csv").write_text("mine")
    assert "didn't write this file" in imported(days(9), f"{USES} 1h", status=2).stderr
    assert Path("out/bookings.csv").read_text() == "mine"


def test_an_upgrade_may_lead_to_a_pool_that_no_request_asks_for():
    text = "booked,start,nights,reward,room" + " / 2024-05-01,2024-05-06,1,100,a" * 3
    flags = f"{STAYS} --resource room --capacity 1 --upgrade a=b"
    assert "--capacity b=N" in imported(text, flags, status=2).stderr
    imported(text, flags, "--capacity", "b=1")
    assert replay("out/spec.yaml", "greedy").option.tolist() == ["a", "b", "reject"]


def test_a_loose_capacity_gets_the_peak_to_stay_below():
    text = "booked,start,nights,reward" + " / 2024-05-01,2024-05-06,1,100" * 3
    said = imported(text, f"{STAYS} --capacity 5").stderr
    assert "give a --capacity below the peak use of 3." in said and "swapped" not in said


def test_swapped_times_and_starts_are_pointed_out():
    text = "start,booked,nights,reward" + " / 2024-05-01,2024-05-06,1,100" * 3
    said = imported(text, f"{STAYS} --capacity 1").stderr
    assert ":2: the booking is made after it starts in 3 of 3 rows. Check that --time" in said


def test_advice_on_cancellations():
    def said(*cells, status=0):
        rows = "".join(f" / 2024-05-01,2024-05-06,1,100,{cell}" for cell in cells)
        flags = f"{STAYS} --cancelled gone"
        return imported(f"booked,start,nights,reward,gone{rows}", flags, status=status).stderr

    assert "needs the date of each cancellation" in said(0, 1, status=2)
    assert "a booking that is later cancelled can still" in said("2024-05-03", "")
    assert "every request in the backtest was cancelled" in said("2024-05-03")
