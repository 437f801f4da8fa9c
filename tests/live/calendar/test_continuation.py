"""A calendar's journal goes on with other settings and logs, and reads back what it stored."""

import json
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError
from tests.calendars import Booking, calendar, line_of
from tests.helpers import rabbi
from tests.live.calendar.inn import EARLIER, N, answer, decide, free, imported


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


def test_a_journal_goes_on_when_the_export_gains_ids():
    rows = [EARLIER, "7,2025-03-01,2025-07-01,2,100"]
    imported(*rows, flags="--capacity 2")
    for id in (7, "N"):
        answer(N | {"ref": id, "id": id})
    imported(*rows, "N,2025-03-02,2025-06-01,2,200", flags="--id ref --capacity 2")
    assert (free(), free("2025-07-01")) == ([0], [1])
    assert answer({"release": "7 (line 2)"})["stock"] == {"stock": 1}


def test_a_journal_follows_a_pool_whose_first_spelling_changes():
    flags = "--id ref --resource room --capacity 1"
    imported(f"{EARLIER},suite", more="room", flags=flags)
    answer(N | {"room": "suite"})
    imported(f"{EARLIER},Suite", more="room", flags=flags)
    assert answer(N | {"ref": "O", "room": "suite"})["stock"] == {"Suite": 0}


def test_a_booking_without_a_pool_stops_a_calendar_that_has_gained_pools():
    imported(f"{EARLIER},twin", more="room")
    answer(N)
    flags = "--id ref --capacity 1 --resource room"
    imported(f"{EARLIER},twin", more="room", flags=flags)
    assert "problem.capacity" not in decide(status=2).stderr
    imported(f"{EARLIER},twin", "N,2025-03-02,2025-06-01,2,200,twin", more="room", flags=flags)
    assert free(room="twin") == [0]


@pytest.mark.parametrize(
    ("offset", "later_row", "zone", "shown"),
    [
        ("", "", "--timezone Europe/Berlin", "2025-07-02T10:00:00+02:00"),
        ("+01:00", "b,2025-04-01 08:00+02:00,2025-04-01 08:00+02:00", "", "2025-07-02T10:00:00"),
    ],
)
def test_a_local_time_stays_the_same_when_the_logs_offset_changes(offset, later_row, zone, shown):
    def option(id, rows, flags=""):
        Path("export.csv").write_text("\n".join(["id,made,slot", *rows]))
        flags += " --id id --time made --start slot --period 1h --capacity 1"
        rabbi("import", "export.csv", "--out", "inn", *flags.split())
        return answer({"id": id, "made": "2025-04-02 09:00", "slot": "2025-07-02 10:00"})["option"]

    first_row = f"a,2025-03-03 08:00{offset},2025-03-04 08:00{offset}"
    assert option("first", [first_row]) == "accept"
    assert option("second", [first_row, later_row], zone) is None
    assert answer({"show": "first"})["start"] == shown


def test_the_last_night_of_the_year_9999_can_be_read_back():
    imported(EARLIER)
    line = {"time": "2025-03-02", "start": "9999-12-31", "end": "9999-12-31 12:00", "reward": 5}
    assert [answer(line)["option"] for _ in range(2)] == ["accept", None]


@pytest.mark.parametrize(
    ("old", "new", "damaged_line"),
    [
        ('"line": 2', '"line": 3', 2),
        ("05-12", "15-12", 2),
        ('"held": "stock"', '"held": "x"', 2),
        ('"after": {', '"afte": {', 2),
        ('"release": 1', '"release": 2', 3),
    ],
)
def test_a_damaged_journal_names_its_line(old, new, damaged_line):
    spec = calendar([Booking(0, 1, 2, 9)], 1, "greedy")
    journal = Path("journal")
    with Allocator(spec, journal=journal) as allocator:
        allocator.answer(line_of(Booking(1, 5, 6, 9), id=1))
        allocator.release(1)
    journal.write_text(journal.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"journal:{damaged_line}: "):
        Allocator(spec, journal=journal)
