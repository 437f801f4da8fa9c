"""Every way in which a unit can really be taken holds it, and nothing else does.

A unit is taken by a row of the log, by a row that the import left out, by a decision or a recorded
one in the journal, or by a row of a newer export. test_newer_export.py has more of the last.
"""

import csv
import json
import shutil
from collections import Counter
from datetime import date, datetime, timedelta
from pathlib import Path

import openpyxl
import pytest

from benchmarks.commands import CALENDAR, import_hotel
from rabbi_cli import Allocator, InputError, replay
from tests.helpers import DATA, needs_data, rabbi, rows_of
from tests.live.inn import EARLIER, FLAGS, HEADER, SPEC, N, answer, decide, free, imported

WITH_CANCELLATIONS = {"more": "gone", "flags": "--id ref --capacity 1 --cancelled gone"}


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


@pytest.mark.parametrize("policy", ["bid_price", "lookahead"])
def test_prices_allow_for_the_rooms_of_free_stays(policy):
    last_year = [f"L{n},2024-04-01,2024-06-02,2,{300 + n}" for n in range(3)]
    prices = []
    for revenue in (0, 50):
        stays = [f"B{n},2025-02-01,2025-06-01,2,{revenue}" for n in range(4)]
        imported(EARLIER, *last_year, *stays, flags="--id ref --capacity 6")
        prices.append(answer(N | {"commit": False}, policy)["bid_price"])
    assert prices[0] > 20
    assert prices[0] == pytest.approx(prices[1], rel=0.2)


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


@pytest.mark.parametrize(
    "row",
    [
        "N,2025-03-02,2025-06-01,2,0,2025-03-05",
        "N,2025-03-02,2025-06-01,0,0,2025-03-05",
        "N,2025-03-02,,,,2025-03-05",
        "N,2025-03-02,2025-06-01,0,200,",
    ],
)
def test_an_export_frees_a_journals_booking_with_a_row_that_is_left_out(row):
    imported(f"{EARLIER},", **WITH_CANCELLATIONS)
    answer(N)
    imported(f"{EARLIER},", row, **WITH_CANCELLATIONS)
    assert free() == [1]
    assert not answer({"show": "N"})["active"]


def test_a_journals_booking_counts_once_when_an_export_shows_it_as_free():
    imported(EARLIER, flags="--id ref --capacity 3")
    answer(N)
    imported(EARLIER, "N,2025-03-02,2025-06-01,2,0", flags="--id ref --capacity 3")
    assert free() == [2]


@pytest.mark.parametrize("keys", [{}, {"revenue": 0}, {"revenue": -5}, {"revenue": None}])
@pytest.mark.parametrize("policy", ["greedy", "rabbi", "bid_price", "lookahead"])
def test_a_recorded_booking_holds_its_room_even_on_a_full_night(keys, policy):
    imported(EARLIER, "L,2024-03-05,2024-06-02,2,100", "B,2025-03-01,2025-06-01,2,100")
    assert answer(N | keys | {"option": "accept"}, policy)["stock"] == {"stock": -1}
    assert answer({"release": "B"}, policy)["stock"] == {"stock": 0}
    assert answer(N | {"ref": "O", "booked": "2025-03-03"}, policy)["option"] is None


def test_a_huge_recorded_quantity_does_not_erase_other_bookings():
    imported(EARLIER, "B,2025-03-01,2025-06-01,2,100")
    with pytest.raises(InputError, match="quantity: 1e\\+20 is over the limit"):
        answer(N | {"quantity": 1e20, "option": "accept"})
    imported(
        *(f"{ref},2025-03-01,2025-06-01,2,9,{rooms}" for ref, rooms in (("B", 1), ("C", 10**13))),
        more="rooms",
        flags="--id ref --capacity 1 --quantity rooms",
    )
    assert answer({"release": "C"})["stock"] == {"stock": 0}


def test_a_sale_is_remembered_by_default():
    imported(EARLIER)
    first, second = decide(N), decide(N | {"ref": "O"})
    assert json.loads(first.stdout)["option"] == "accept"
    assert json.loads(second.stdout)["option"] is None
    assert f"Started a new journal, {Path('inn/journal.jsonl')}" in first.stderr
    assert second.stderr == ""
    nights = {row["start"]: row for row in rows_of(rabbi("bid-prices", SPEC).stdout)}
    assert nights["2025-06-01"]["booked"] == "1"


def test_the_default_journal_can_be_turned_off():
    imported(EARLIER)
    decide(N, flags="--no-journal")
    answer(N, journal=False)
    rabbi("bid-prices", SPEC)
    assert not Path("inn/journal.jsonl").exists()
    answer(N)
    assert "2025-06-01,1,0," in rabbi("bid-prices", SPEC, "--no-journal").stdout
    assert "not both" in decide(flags="--no-journal --journal j", status=2).stderr


def test_the_spec_in_a_result_folder_shares_the_default_journal():
    imported(EARLIER)
    answer(N)
    rabbi("run", SPEC, "--workers", 1)
    assert Allocator("results/inn/spec.yaml", "greedy").show("N")["active"]


def test_a_journal_in_a_folder_that_does_not_exist_is_an_error():
    imported(EARLIER)
    assert "no folder typo" in decide(N, flags="--journal typo/deep/j.jsonl", status=2).stderr
    assert not Path("typo").exists()


def test_a_last_record_that_an_editor_left_without_its_line_break_is_kept():
    imported(EARLIER)
    answer(N)
    journal = Path("inn/journal.jsonl")
    journal.write_text(journal.read_text().rstrip())
    assert answer(N | {"ref": "O"})["option"] is None
    assert free() == [0]


@pytest.mark.parametrize(
    ("flags", "rooms"),
    [
        ("--set problem.capacity=3", 2),
        ("--set problem.capacity=0", -1),
        ("--set problem.overbooking_cost=50", 1),
        ("--policy lookahead", 1),
        ("--policy rabbi --traces 2", 1),
        ("--set seed=7", 1),
    ],
)
def test_the_journal_goes_on_with_other_settings(flags, rooms):
    imported(EARLIER, "L,2022-01-01,2022-02-01,1,9", flags="--id ref --capacity 2")
    answer(N)
    result = decide(N | {"ref": "O", "option": None}, flags=flags)
    assert json.loads(result.stdout)["stock"] == {"stock": rooms}


def test_a_journal_without_ids_goes_on_with_another_capacity():
    imported(EARLIER, flags="--capacity 2")
    answer(N)
    imported(EARLIER, flags="--capacity 3")
    assert free() == [2]


def test_a_journal_of_nights_is_not_read_as_exact_times():
    imported(EARLIER)
    answer(N)
    assert "are for nights" in decide(flags="--set problem.period=1h", status=2).stderr


@pytest.mark.parametrize("line", [{"release": 2}, {"amend": 2, "reward": 5}, {"show": 2}])
def test_a_line_number_is_no_id(line):
    imported("3,2025-03-01,2025-06-01,2,100", "2,2025-03-01,2025-07-01,2,100", flags="--capacity 1")
    with pytest.raises(InputError, match="a line number isn't one"):
        answer(line)
    assert free() == [0]


def test_an_id_column_counts_even_if_it_has_the_line_numbers():
    Path("bookings.csv").write_text("id,time,end\n2,2025-06-01,2025-06-03\n")
    problem = {"kind": "calendar", "period": "1d", "capacity": 1}
    arrivals = {"kind": "bookings", "path": "bookings.csv"}
    allocator = Allocator({"problem": problem, "arrivals": arrivals, "policies": "greedy"})
    assert allocator.release(2)["stock"] == {"stock": 1}


@pytest.mark.parametrize("spelling", ["Café", "CAFÉ", " café ", "cafe\u0301", "ｃａｆé"])
def test_a_pool_is_one_pool_however_it_is_spelt(spelling):
    rows = [f"{EARLIER},café", f"B,2025-03-01,2025-06-01,2,100,{spelling}"]
    flags = "--id ref --resource room --capacity 'CAFé=1' --capacity attic=1"
    flags += f" --upgrade '{spelling}=Attic'"
    imported(*rows, more="room", flags=flags)
    assert answer(N | {"room": spelling})["stock"] == {"CAFé": 0, "attic": 0}
    recorded = N | {"ref": "O", "room": "café", "option": spelling}
    assert answer(recorded)["stock"] == {"CAFé": -1, "attic": 0}


def test_a_journal_follows_a_pool_whose_first_spelling_changes():
    flags = "--id ref --resource room --capacity 1"
    imported(f"{EARLIER},suite", more="room", flags=flags)
    answer(N | {"room": "suite"})
    imported(f"{EARLIER},Suite", more="room", flags=flags)
    assert answer(N | {"ref": "O", "room": "suite"})["stock"] == {"Suite": 0}


@pytest.mark.parametrize("capacity", [1, {"suite": 1, "Suite": 3}])
def test_a_stored_log_with_two_spellings_has_one_pool(capacity):
    rows = ["2025-03-01,2025-03-02,suite", "2025-06-01,2025-06-03,Suite"]
    Path("bookings.csv").write_text("\n".join(["time,end,resource", *rows]))
    problem = {"kind": "calendar", "period": "1d", "capacity": capacity}
    arrivals = {"kind": "bookings", "path": "bookings.csv"}
    allocator = Allocator({"problem": problem, "arrivals": arrivals, "policies": "greedy"})
    assert allocator.decide(time="2025-06-01", end="2025-06-02").stock == {"suite": 0}


def test_a_pool_cannot_be_given_two_capacities():
    flags = "--resource room --capacity suite=1 --capacity Suite=2"
    result = imported(f"{EARLIER},suite", more="room", flags=flags, status=2)
    assert "already given" in result.stderr


@needs_data
def test_the_resorts_rooms_are_those_of_all_its_stays():
    """As of its last day, with every stay that hasn't been cancelled, free or not."""
    import_hotel(shutil.copy(DATA / "resort_hotel.csv", "."), "inn", *CALENDAR, rooms=200)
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


def test_an_upgrade_is_kept_for_a_guest_whose_own_pool_is_oversold():
    flags = "--id ref --resource room --capacity twin=1 --capacity suite=2 --upgrade twin=suite"
    imported("B,2025-03-01,2025-06-01,2,100,twin", more="room", flags=flags)
    answer(N | {"room": "twin", "option": "twin"})
    options = [answer(N | {"ref": ref, "room": "suite"})["option"] for ref in "OP"]
    assert options == ["suite", None]


def test_accept_records_a_booking_in_a_pool_that_has_room_and_leaves_it_there():
    flags = "--id ref --resource room --capacity twin=1 --capacity suite=1 --upgrade twin=suite"
    imported("B,2025-03-01,2025-06-01,2,100,twin", more="room", flags=flags)
    recorded = N | {"room": "twin", "option": "accept"}
    assert answer(recorded)["option"] == answer(recorded)["option"] == "suite"
    answer({"release": "B"})
    assert answer({"amend": "N", "reward": 5, "option": "accept"})["option"] == "suite"


def test_a_group_keeps_its_rooms_when_an_export_has_no_quantities():
    imported(EARLIER, flags="--id ref --capacity 5")
    answer(N | {"quantity": 4})
    imported(EARLIER, "N,2025-03-02,2025-06-01,3,200", flags="--id ref --capacity 5")
    assert free() == free("2025-06-03") == [1]


def test_a_journal_goes_on_when_the_export_gains_ids():
    rows = [EARLIER, "7,2025-03-01,2025-07-01,2,100"]
    imported(*rows, flags="--capacity 2")
    for id in (7, "N"):
        answer(N | {"ref": id, "id": id})
    imported(*rows, "N,2025-03-02,2025-06-01,2,200", flags="--id ref --capacity 2")
    assert (free(), free("2025-07-01")) == ([0], [1])
    assert answer({"release": "7 (line 2)"})["stock"] == {"stock": 1}


def test_a_booking_without_a_pool_stops_a_calendar_that_has_gained_pools():
    imported(f"{EARLIER},twin", more="room")
    answer(N)
    flags = "--id ref --capacity 1 --resource room"
    imported(f"{EARLIER},twin", more="room", flags=flags)
    assert "problem.capacity" not in decide(status=2).stderr
    imported(f"{EARLIER},twin", "N,2025-03-02,2025-06-01,2,200,twin", more="room", flags=flags)
    assert free(room="twin") == [0]


@pytest.mark.parametrize(
    ("offset", "later_row", "zone"),
    [
        ("", "", "--timezone Europe/Berlin"),
        ("+01:00", "b,2025-04-01 08:00+02:00,2025-04-01 08:00+02:00", ""),
    ],
)
def test_a_local_time_stays_the_same_when_the_logs_offset_changes(offset, later_row, zone):
    def option(id, rows, flags=""):
        Path("export.csv").write_text("\n".join(["id,made,slot", *rows]))
        flags += " --id id --time made --start slot --period 1h --capacity 1"
        rabbi("import", "export.csv", "--out", "inn", *flags.split())
        return answer({"id": id, "made": "2025-04-02 09:00", "slot": "2025-07-02 10:00"})["option"]

    first_row = f"a,2025-03-03 08:00{offset},2025-03-04 08:00{offset}"
    assert option("first", [first_row]) == "accept"
    assert option("second", [first_row, later_row], zone) is None
    assert answer({"show": "first"})["start"] == "2025-07-02T10:00:00" + (zone and "+02:00")


def test_the_last_night_of_the_year_9999_can_be_read_back():
    imported(EARLIER)
    line = {"time": "2025-03-02", "start": "9999-12-31", "end": "9999-12-31 12:00", "reward": 5}
    assert [answer(line)["option"] for _ in range(2)] == ["accept", None]
