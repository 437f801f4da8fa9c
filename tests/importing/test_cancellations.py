"""Placeholders for "never cancelled", such as 1900-01-01."""

from pathlib import Path

import pytest

from rabbi_cli import Allocator, run
from tests.calendars import Booking, calendar
from tests.importing.exports import STAYS, imported, written

PLACEHOLDERS = [
    "0001-01-01 00:00:00", "0001-01-01T00:00:00Z", "1/1/0001 12:00:00 AM", "0000-00-00",
    "1900-01-01", "30/12/1899", "00/01/1900", "1970-01-01 01:00", "01/01/2000", "9999-12-31",
    "31/12/2099", "2099-12-31", "12/31/9999", "99991231", "00000000", "infinity", "00:00:00",
]  # fmt: skip


def log_with(placeholder):
    return (
        "booked,start,nights,gone / 13/05/2024 09:00,20/05/2024,1,14/05/2024"
        + f" / 15/05/2024 09:00,21/05/2024,1,{placeholder}" * 2
    )


@pytest.mark.parametrize("zone", ["", "--timezone America/New_York"])
@pytest.mark.parametrize("placeholder", PLACEHOLDERS)
def test_a_placeholder_counts_as_empty_and_the_summary_says_so(placeholder, zone):
    said = imported(log_with(placeholder), f"{STAYS} --cancelled gone {zone}").stdout
    assert "3 requests kept, 1 of them cancelled" in said
    assert (
        "placeholder as their cancellation date (it counts as empty): 2 (first at line 3)" in said
    )
    assert [text[:10] for text in written("cancelled")] == ["2024-05-14", "", ""]


@pytest.mark.parametrize("literal", ["'0001-01-01 00:00:00'", "DATE '0001-01-01'"])
def test_sql_can_remove_the_year_1(literal):
    flags = f"""{STAYS} --column "c=nullif(gone, {literal})" --cancelled c"""
    said = imported(log_with("0001-01-01 00:00:00"), flags).stdout
    assert "1 of them cancelled" in said
    assert "placeholder" not in said


def test_a_placeholder_in_a_stored_log_counts_as_empty():
    spec = calendar([Booking(0, 1, 2, 9, cancelled=-8000), Booking(0, 2, 3, 5)], 1, "greedy")
    assert run(spec).episodes.reward.sum() == 14


def test_a_free_stay_with_a_placeholder_holds_its_room():
    log = "booked,start,nights,paid,gone / 2024-05-01,2024-05-02,1,9,"
    imported(f"{log} / ,2024-06-01,1,0,0001-01-01", f"{STAYS} --reward paid --cancelled gone")
    assert Path("out/left_out.csv").exists()
    line = {"booked": "2024-05-02", "start": "2024-06-01", "nights": 1, "paid": 99}
    assert Allocator("out/spec.yaml", "greedy", journal=False).answer(line)["option"] is None
