"""Every row of an export that really takes a unit holds it, and no other row does.

That includes the rows that the import left out. test_merge.py is about newer exports.
"""

import csv
from collections import Counter
from datetime import date, datetime, timedelta
from pathlib import Path

import openpyxl
import pytest

from rabbi_cli import Allocator, replay
from tests.calendars import import_resort
from tests.helpers import DATA, needs_data, rabbi
from tests.live.calendar.inn import (
    EARLIER,
    FLAGS,
    HEADER,
    SPEC,
    WITH_CANCELLATIONS,
    N,
    answer,
    decide,
    free,
    imported,
)


@pytest.mark.parametrize(
    "row",
    [
        "B,2025-03-01,2025-06-01,2,100",
        "B,2025-03-01,2025-06-01,2,0",
        "B,2025-03-01,2025-06-01,2,-40",
        "B,2025-03-01,2025-06-01,2,",
        "B,2025-03-01,2025-06-01,2,TBC",
        "B,,2025-06-01,2,100",
        "B,last week,2025-06-01,2,100",
        ",2025-03-01,2025-06-01,2,0",
        "E,2025-03-01,2025-06-01,2,0",
        "B,2025-03-01,2025-06-01,99999999,100",
    ],
)
def test_a_row_whose_dates_can_be_read_holds_its_room(row):
    imported(EARLIER, row)
    assert answer(N)["full_nights"] == ["2025-06-01", "2025-06-02"]


@pytest.mark.parametrize(
    "flags", ["--column 'paid=revenue::DOUBLE' --reward paid", "--where 'revenue::DOUBLE > 0'"]
)
def test_a_row_on_which_sql_fails_holds_its_room(flags):
    imported(EARLIER, "B,2025-03-01,2025-06-01,2,TBC", flags=f"--capacity 1 {flags}")
    assert free() == [0]


def test_a_row_with_an_error_cell_for_its_reward_holds_its_room():
    book = openpyxl.Workbook()
    for row in (HEADER, EARLIER, "B,2025-03-01,2025-06-01,2,#DIV/0!"):
        book.active.append(row.split(","))
    book.save("export.xlsx")
    rabbi("import", "export.xlsx", "--out", "inn", "--capacity", 1, *FLAGS.split())
    assert free() == [0]


def test_a_free_stay_holds_its_quantity_in_its_pool():
    rows = [f"{EARLIER},twin,1", "F,2025-03-01,2025-04-01,1,9,suite,1"]
    flags = "--id ref --resource room --quantity rooms --capacity 5"
    imported(*rows, "B,2025-03-01,2025-06-01,2,0,SUITE,3", more="room,rooms", flags=flags)
    assert free(room="twin", rooms=1) == [5, 2]


def test_a_free_stay_can_be_shown_and_released_but_is_not_backtested():
    imported(EARLIER, "B,2025-03-01,2025-06-01,2,0")
    assert replay(SPEC, "greedy").id.tolist() == ["E"]
    assert answer({"show": "B"})["active"]
    assert answer({"release": "B"})["stock"] == {"stock": 1}
    assert answer(N)["option"] == "accept"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("B,2025-03-01,1 Juno,2,100,a,1,", "its start"),
        ("B,2025-03-01,,2,100,a,1,", "its start"),
        ("B,2025-03-01,2025-06-01,two,100,a,1,", "its duration"),
        ("B,2025-02-01,2025-02-20,,100,a,1,", "its duration"),
        ("B,2025-03-01,2025-06-01,-2,100,a,1,", "ends before it starts"),
        ("B,2025-03-01,2025-06-01,2,100,,1,", "its pool"),
        ("B,2025-03-01,2025-06-01,2,100,a,some,", "its quantity"),
        ("B,2025-03-01,2025-06-01,2,100,a,1,maybe", "its cancellation"),
    ],
)
def test_an_unreadable_row_that_may_be_active_stops_live_use(row, cause):
    flags = "--id ref --capacity 1 --resource room --quantity rooms --cancelled gone"
    imported(f"{EARLIER},a,1,", row, more="room,rooms,gone", flags=flags)
    for result in (decide(N, status=2), rabbi("bid-prices", SPEC, status=2)):
        assert "export.csv:3: the booking 'B' may still hold stock, but" in result.stderr
        assert cause in result.stderr
    assert not Path("inn/journal.jsonl").exists()


def test_a_row_whose_start_fails_in_sql_stops_live_use():
    flags = "--id ref --capacity 1 --column 'day=arrival::DATE' --start day"
    imported(EARLIER, "B,2025-03-01,2025-06-31,2,100", flags=flags)
    assert "export.csv:3: the booking 'B'" in decide(N, status=2).stderr


@pytest.mark.parametrize(
    "row",
    [
        "B,2020-03-01,1 Juno,2,100,",
        "B,2024-03-01,2024-06-01,two,100,",
        "B,2025-02-01,1 Juno,2,100,2025-02-02",
        "B,2025-02-01,2025-06-01,2,0,2025-02-02",
        "B,2025-03-01,2025-06-01,0,100,",
        "Total,,,3,300,",
        ",Exported on 1 March 2025,,,,",
    ],
)
def test_a_row_that_is_over_cancelled_or_no_booking_holds_nothing(row):
    imported(f"{EARLIER},", row, **WITH_CANCELLATIONS)
    assert free() == [1]


def test_a_row_that_does_not_match_where_is_no_part_of_the_log():
    imported(EARLIER, "B,2025-03-01,2025-06-01,2,0", flags="--capacity 1 --where \"ref <> 'B'\"")
    assert free() == [1]


@pytest.mark.parametrize("never", ["9999-12-31", "1900-01-01", "0001-01-01"])
@pytest.mark.parametrize("revenue", [100, 0])
def test_a_placeholder_for_never_cancelled_frees_no_room(never, revenue):
    imported(f"{EARLIER},", f"B,2025-03-01,2025-06-01,2,{revenue},{never}", **WITH_CANCELLATIONS)
    assert free() == [0]


def test_rows_left_out_go_with_their_export_and_count_for_an_edited_spec():
    imported(EARLIER)
    edited = Path(SPEC).read_text() + "seed: 5\n"
    imported(EARLIER, "B,2025-03-01,2025-06-01,2,0")
    written = Path(SPEC).read_text()
    Path(SPEC).write_text(edited)
    assert free() == [0]
    imported(EARLIER, "C,2025-03-01,2025-07-01,2,0")
    assert free() == [1]
    imported(EARLIER)
    assert free("2025-07-01") == [1]
    Path(SPEC).write_text(written)
    assert "left_out.csv: can't be read" in decide(N, status=2).stderr


def test_a_users_own_file_of_that_name_is_not_overwritten():
    imported(EARLIER)
    Path("inn/left_out.csv").write_text("mine")
    assert "didn't write this" in imported(EARLIER, "B,,2025-06-01,2,0", status=2).stderr


@needs_data
def test_the_resorts_rooms_are_those_of_all_its_stays():
    """As of its last day, with every stay that hasn't been cancelled, free or not."""
    import_resort("inn", rooms=200)
    wanted = Counter()
    with (DATA / "resort_hotel.csv").open() as file:
        for row in csv.DictReader(file):
            parts = (row[f"ArrivalDate{part}"] for part in ("Year", "Month", "DayOfMonth"))
            arrival = datetime.strptime(" ".join(parts), "%Y %B %d").date()
            nights = int(row["StaysInWeekendNights"]) + int(row["StaysInWeekNights"])
            if row["IsCanceled"] == "0":
                wanted.update(arrival + timedelta(night) for night in range(nights))
    allocator = Allocator(SPEC, "greedy")
    for night in (date(2015, 7, 1) + timedelta(days) for days in range(800)):
        line = {"time": "2017-08-31", "start": str(night), "end": str(night + timedelta(1))}
        stock = allocator.decide(**line, option=None, commit=False).stock
        assert stock == {"stock": 200 - wanted[night]}
