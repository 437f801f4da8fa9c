"""What a line on a calendar means: its keys, the export's columns, and its id."""

import json
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError
from tests.calendars import Booking, calendar, line_of, text
from tests.helpers import rabbi
from tests.live.calendar.inn import EARLIER, SPEC, N, answer, decide, free, imported


@pytest.mark.parametrize(("quantity", "option", "left"), [(20, None, 5), (4, "accept", 1)])
def test_a_quantity_counts_beside_the_exports_columns(quantity, option, left):
    imported(EARLIER, flags="--id ref --capacity 5")
    given = answer(N | {"quantity": quantity})
    assert (given["option"], given["stock"]) == (option, {"stock": left})


def test_an_amendment_with_the_exports_columns_keeps_such_a_quantity():
    imported(EARLIER, flags="--id ref --capacity 5")
    answer(N | {"quantity": 4})
    assert answer(N | {"amend": "N", "nights": 3})["stock"] == {"stock": 1}


def test_own_keys_add_what_the_import_has_no_column_for():
    Path("export.csv").write_text("at,hours\n2025-03-01 09:00,1\n")
    flags = "--time at --duration hours --period 1h --capacity 1"
    rabbi("import", "export.csv", "--out", "inn", *flags.split())
    line = {"id": 1, "at": "2025-03-01 10:00", "hours": 2, "start": "2025-03-01 15:00"}
    assert answer(line | {"reward": 7, "type": "van"})["type"] == "van"
    shown = answer({"show": 1})
    assert (shown["end"], shown["reward"]) == ("2025-03-01T17:00:00", 7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"end": "2025-06-09"}, "end: '2025-06-09' contradicts"),
        ({"start": "2025-05-01"}, "start: '2025-05-01' contradicts"),
        ({"time": "2025-03-09"}, "time: '2025-03-09' contradicts"),
        ({"reward": 5}, "reward: 5 contradicts"),
        ({"resource": "suite"}, "no pools"),
        ({"id": "other"}, "names two bookings"),
        ({"amend": "E"}, "names two bookings"),
        ({"period": 3}, "no meaning on a calendar"),
        ({"episode": "2025-06-02"}, "no meaning on a calendar"),
        ({"observe": "N"}, "no outcome"),
        ({"show": "E"}, "can't have the key"),
        ({"Quantity": 20}, "did you mean 'quantity'"),
        ({"quantiy": 20}, "did you mean 'quantity'"),
        ({"revenue": None}, "has no reward"),
        ({"revenue": 1e308}, r"revenue: '1e\+308' is over the limit of 1e\+100"),
    ],
)
def test_no_known_key_is_ignored(keys, message):
    imported(EARLIER)
    with pytest.raises(InputError, match=message):
        answer(N | keys)


def test_own_keys_may_repeat_the_exports_columns():
    imported(EARLIER)
    assert answer(N | {"end": "2025-06-03 11:00", "reward": 200, "id": "N"})["option"] == "accept"


def test_fields_count_where_the_raw_columns_have_the_names_of_some():
    Path("log.csv").write_text("time,end,reward\n2024-05-06 10:00,2024-05-06 12:00,5\n")
    flags = "--time time --end end --reward reward --period 1h --capacity 3"
    rabbi("import", "log.csv", "--out", "log", *flags.split())
    allocator = Allocator("log/spec.yaml", "greedy")
    line = {"time": "2024-05-06 11:00", "end": "2024-05-06 14:00", "reward": 5, "commit": False}
    assert allocator.answer(line | {"note": "", "quantity": 2})["stock"] == {"stock": 0}
    assert allocator.answer(line | {"quantity": 3})["option"] is None
    assert allocator.answer(line | {"start": "2024-05-06 12:00"})["stock"] == {"stock": 2}


def test_a_cancellation_in_a_request_is_not_ignored_in_silence(caplog):
    imported(EARLIER)
    answer(N | {"cancelled": "2025-03-03"})
    assert "the key 'cancelled' is ignored" in caplog.text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ({"release": "b0", "time": "9999-12-31 23:59"}, "time: it is more than a week after"),
        ({"release": "b0", "id": "b1"}, "names two bookings"),
        ({"release": "b0", "amend": "b0"}, "can't have the key 'amend'"),
        ({"amend": "b0", "reward": 1e308}, r"^reward: '1e\+308' is over the limit of 1e\+100 "),
        ({"amend": "b0", "quantity": 10**400}, "is over the limit"),
        ({"amend": "b0", "end": "n/a"}, "end: 'n/a' isn't a date"),
    ],
)
def test_a_message_names_the_real_cause(line, message):
    with pytest.raises(InputError, match=message):
        Allocator(calendar([Booking(0, 5, 6, 9)], 1, "greedy")).answer(line)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"end": None}, "a request needs `time`, `end`, `reward`"),
        ({"ned": 1}, "unknown key 'ned'"),
        ({"start": "soon"}, "start: 'soon' isn't a date"),
        ({"end": text(5)}, "end: must be after start"),
        ({"quantity": 0}, "quantity: expected a number above 0"),
        ({"reward": [1]}, "reward: expected text or a number"),
        ({"resource": "suite"}, "no pools"),
        ({"time": "2042-05-06"}, "it ends before it is made"),
        ({"option": "suite"}, "unknown option"),
    ],
)
def test_a_bad_line_changes_nothing(change, message):
    allocator = Allocator(calendar([Booking(0, 1, 2, 9)], 1, "lookahead"), journal="journal")
    line = line_of(Booking(1, 5, 6, 9), id=1)
    with pytest.raises(InputError, match=message):
        allocator.answer(line | change)
    assert allocator.answer(line)["option"] == "accept"
    assert len(Path("journal").read_text().splitlines()) == 2


ROW_A = "A,01.05.2024,20.05.2024,2,90,"
ROW_B = "B,02.05.2024,22.05.2024,1,90,"
LINE_B = {"ref": "B", "Made": "02.05.2024", "Arrival": "22.05.2024", "Nights": 1, "Rate": 90}


def import_export(rows, *more):
    """Import an export that has its dates day first, and a reward that SQL computes."""
    Path("export.csv").write_text("\n".join(["Ref,Made,Arrival,Nights,Rate,Gone", *rows]))
    flags = "--time Made --start Arrival --duration Nights --reward total --cancelled Gone"
    flags += " --period 1d --capacity 1 --column total=Rate*Nights"
    rabbi("import", "export.csv", "--out", "inn", *flags.split(), *more)


def decided(*lines):
    output = decide(*lines, policy="lookahead").stdout
    return [json.loads(line) for line in output.splitlines()]


def test_raw_rows_go_by_the_exports_id_which_outlasts_the_log():
    import_export([ROW_A], "--id", "Ref")
    (first,) = decided(LINE_B)
    assert (first["id"], first["option"]) == ("B", "accept")

    import_export([ROW_A, ROW_B], "--id", "Ref")
    amendment = LINE_B | {"amend": "B", "Nights": 2}
    again, longer, released, other = decided(
        LINE_B, amendment, {"release": "B"}, LINE_B | {"ref": "C"}
    )
    assert again == first
    assert longer["reward"] == 180
    assert released["stock"] == {"stock": 1}
    assert other["option"] == "accept"


def test_a_raw_row_that_lacks_a_column_is_told_which():
    import_export([ROW_A], "--id", "Ref")
    (refused,) = decided({"Made": "02.05.2024", "Arrival": "22.05.2024", "Nights": 1})
    assert "the line lacks Rate" in refused["error"]


def test_without_ids_a_line_number_is_a_free_id_and_the_journal_ends_with_its_log():
    import_export([ROW_A])
    # The log's one row is line 2.
    (answer,) = decided(LINE_B | {"id": 2})
    assert answer["reward"] == 90
    import_export([ROW_A, ROW_B])
    assert "Import the export with --id" in decide(LINE_B, status=2).stderr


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


@pytest.mark.parametrize("capacity", [1, {"suite": 1, "Suite": 3}])
def test_a_stored_log_with_two_spellings_has_one_pool(capacity):
    rows = ["2025-03-01,2025-03-02,suite", "2025-06-01,2025-06-03,Suite"]
    Path("bookings.csv").write_text("\n".join(["time,end,resource", *rows]))
    problem = {"kind": "calendar", "period": "1d", "capacity": capacity}
    arrivals = {"kind": "bookings", "path": "bookings.csv"}
    allocator = Allocator({"problem": problem, "arrivals": arrivals, "policies": "greedy"})
    assert allocator.decide(time="2025-06-01", end="2025-06-02").stock == {"suite": 0}


def test_a_stored_import_may_give_each_spelling_a_capacity(caplog):
    flags = "--id ref --resource room --capacity suite=1 --capacity attic=3"
    imported(f"{EARLIER},suite", more="room", flags=flags)
    spec = Path(SPEC)
    spec.write_text(spec.read_text().replace("attic", "Suite"))
    assert answer(N | {"room": "Suite"})["stock"] == {"suite": 0}
    assert "'suite' and 'Suite' are one pool, with a capacity of 1" in caplog.text


def test_a_pool_cannot_be_given_two_capacities():
    flags = "--resource room --capacity suite=1 --capacity Suite=2"
    result = imported(f"{EARLIER},suite", more="room", flags=flags, status=2)
    assert "already given, since it is the same pool as 'suite'" in result.stderr
