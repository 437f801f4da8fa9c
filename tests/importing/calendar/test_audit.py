"""The advice that an import gives for a calendar whose backtest would say little."""

import pytest

from tests.helpers import (
    rabbi,
)
from tests.importing.exports import STAYS, USES, daily_uses, imported


def test_a_log_shorter_than_its_lag_gets_advice_and_still_runs():
    said = imported(daily_uses(20), f"{USES} --period 1h --lag 30d").stderr
    assert "too short for a lag of 30d" in said
    assert "such as --lag 7d" in said
    result = rabbi("run", "out/spec.yaml", "--workers", 1)
    assert "set a shorter `arrivals.lag`" in result.stderr
    assert "greedy" in result.stdout


def test_a_log_whose_bookings_never_overlap_needs_the_requests_that_were_turned_away():
    said = imported(daily_uses(20), f"{USES} --period 1h --lag 30d").stderr
    assert "enough for all the bookings." in said
    assert "add those requests to the log" in said


def test_a_loose_capacity_gets_the_peak_to_stay_below():
    log = "booked,start,nights" + " / 2024-05-01,2024-05-06,1" * 3
    said = imported(log, STAYS.replace("--capacity 1", "--capacity 5")).stderr
    assert "give a --capacity below the peak use of 3." in said
    assert "swapped" not in said


@pytest.mark.parametrize(
    ("cells", "status", "advice"),
    [
        (["0", "1"], 2, "needs the date of each cancellation"),
        (["2024-05-03", ""], 0, "a booking that is later cancelled can still"),
        (["2024-05-03"], 0, "every request in the backtest was cancelled"),
    ],
)
def test_cancellations_that_would_spoil_the_backtest_get_advice(cells, status, advice):
    rows = [f"2024-05-01,2024-05-06,1,{cell}" for cell in cells]
    log = " / ".join(["booked,start,nights,gone", *rows])
    assert advice in imported(log, f"{STAYS} --cancelled gone", status).stderr


@pytest.mark.parametrize(("paid", "rooms"), [("-", 1), (0, 1), (80, 0)])
def test_the_summary_counts_the_cancellations_that_were_left_out(paid, rooms):
    log = "booked,start,nights,paid,rooms,gone / 2024-05-01,2024-05-06,1,80,1,"
    log += f" / 2024-05-01,2024-05-06,1,{paid},{rooms},2024-05-03" * 2
    said = imported(log, f"{STAYS} --reward paid --quantity rooms --cancelled gone").stdout
    assert "Cancellations among the rows left out: 2 (first at line 3)" in said
    assert "policies see too few cancellations" in said
