"""Several exports as one log."""

import json
from pathlib import Path

import pytest

from tests.helpers import (
    rabbi,
)
from tests.importing.exports import STAYS, imported, written, written_spec

FLAGS = f"{STAYS} --reward paid"
HEADER = "ref,booked,start,nights,paid"
OLD = f"{HEADER} / A,2023-12-01,2023-12-20,1,100 / B,2023-12-02,2024-01-05,1,200"
NEW = f"{HEADER} / B,2023-12-02,2024-01-06,2,450 / C,2024-01-02,2024-01-20,1,300"


def test_columns_are_matched_by_name_and_each_file_has_its_own_conventions():
    other = "Export / PAID;note;Nights;start;booked / 1.250,50;x;1;20.01.2024;02.01.2024"
    imported({"a.csv": OLD, "empty.csv": HEADER, "b.csv": other}, FLAGS)
    assert written("id", "start", "reward") == [
        ("a.csv:2", "2023-12-20", "100"),
        ("a.csv:3", "2024-01-05", "200"),
        ("b.csv:3", "2024-01-20", "1250.5"),
    ]
    assert written_spec()["import"]["log"] == ["a.csv", "empty.csv", "b.csv"]


def test_a_file_that_does_not_show_its_order_has_that_of_the_others():
    files = {
        "a.csv": f"{HEADER} / A,13/05/2024,13/06/2024,1,9",
        "b.csv": f"{HEADER} / A,02/05/2024,02/06/2024,1,9",
    }
    imported(files, FLAGS)
    assert written("start") == ["2024-06-02", "2024-06-13"]


def test_dates_that_seem_to_start_with_their_year_borrow_no_order_and_the_flag_is_for_them():
    files = {
        "a.csv": f"{HEADER} / A,24/03/01,24/05/06,1,9 / B,24/03/09,24/05/19,1,9",
        "b.csv": f"{HEADER} / C,14/03/2024,02/06/2024,1,9",
    }
    assert "a.csv:2: booked: '24/03/01' is ambiguous" in imported(files, FLAGS, 2).stderr
    imported(files, f"{FLAGS} --date-format %y/%m/%d")
    assert written("start") == ["2024-05-06", "2024-05-19", "2024-06-02"]


def test_a_flag_for_the_order_leaves_a_file_that_shows_its_own():
    files = {
        "a.csv": f"{HEADER} / A,01/02/2024,03/04/2024,1,9",
        "b.csv": f"{HEADER} / A,01/13/2024,03/04/2024,1,9",
    }
    imported(files, f"{FLAGS} --day-first")
    assert written("start") == ["2024-03-04", "2024-04-03"]


def test_files_in_different_currencies_are_refused():
    files = {"a.csv": OLD.replace("100", "$100"), "b.csv": NEW.replace("300", "€300")}
    assert "USD in a.csv and EUR in b.csv" in imported(files, FLAGS, 2).stderr


@pytest.mark.parametrize("id", ["--id ref", "--column key=lower(ref) --id key"])
def test_a_booking_in_several_files_counts_once_as_the_last_has_it(id):
    said = imported({"a.csv": OLD, "b.csv": NEW}, f"{FLAGS} {id}").stdout
    assert written("reward") == ["100", "450", "300"]
    assert "are also in a later file: 1 (first at line 3 of a.csv)" in said
    imported({"b.csv": NEW, "a.csv": OLD}, f"{FLAGS} {id}")
    assert written("reward") == ["100", "200", "300"]


@pytest.mark.parametrize("where", ["", "--where paid>0"])
def test_the_last_version_counts_even_if_it_is_left_out(where):
    imported({"a.csv": OLD, "b.csv": NEW.replace("450", "0")}, f"{FLAGS} --id ref {where}")
    assert written("id") == ["A", "C"]


def test_a_later_file_may_correct_a_row_that_could_not_be_read():
    result = imported(
        {"a.csv": OLD.replace("2024-01-05", "soon"), "b.csv": NEW}, f"{FLAGS} --id ref"
    )
    assert "soon" not in result.stderr
    assert not Path("out/left_out.csv").exists()


def test_a_sum_over_a_bookings_rows_counts_one_file():
    rows = f"{HEADER} / A,2024-05-01,2024-05-06,1,300 / A,2024-05-01,2024-05-06,1,2800"
    flags = "--column 'paid=sum(paid) over (partition by ref)' --id ref"
    flags += " --where 'row_number() over (partition by ref) = 1'"
    imported({"a.csv": rows, "b.csv": rows}, f"{FLAGS} {flags}")
    assert written("reward") == ["3100"]


def test_a_pool_has_one_spelling_and_times_have_one_clock():
    files = {
        "a.csv": "t,room / 2024-05-06T09:00-05:00,Suite",
        "b.csv": "t,room / 2024-05-06T15:00+02:00,suite",
    }
    imported(files, "--time t --start t --resource room --period 1h --capacity 1")
    assert written("start", "resource") == [
        ("2024-05-06T13:00:00+00:00", "Suite"),
        ("2024-05-06T14:00:00+00:00", "Suite"),
    ]


def test_without_ids_an_overlap_is_pointed_out():
    message = imported({"a.csv": OLD, "b.csv": OLD}, FLAGS).stderr
    assert "b.csv:2: this row equals one in an earlier file" in message


def test_several_files_make_one_log_of_episodes():
    flags = "--time t --episode day --period 1h --capacity 1"
    said = imported(
        {"a.csv": "t / 2024-05-08 09:00", "b.csv": "t / 2024-05-06 09:00"}, flags
    ).stdout
    assert "2 rows read: 2 requests kept, 3 episodes" in said


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (NEW.replace("paid", "price"), "b.csv: unknown column 'paid'"),
        (NEW.replace("C,", "B,"), "b.csv:3: ref: 'B' is also the id of line 2 of b.csv"),
        (f"{HEADER} / C,2024-01-02,soon,1,9", "b.csv:2: start: 'soon' isn't a date"),
    ],
)
def test_an_error_names_its_file(second, message):
    assert message in imported({"a.csv": OLD, "b.csv": second}, f"{FLAGS} --id ref", 2).stderr


def test_a_file_that_is_given_twice_is_refused():
    assert "given twice" in imported({"a.csv": OLD, "./a.csv": OLD}, FLAGS, 2).stderr


def test_live_use_names_the_file_of_a_row_that_cannot_be_read():
    imported({"a.csv": OLD, "b.csv": f"{NEW} / D,2024-01-02,2024-02-01,,9"}, f"{FLAGS} --id ref")
    result = rabbi("decide", "out/spec.yaml", "--policy", "greedy", input=json.dumps({}), status=2)
    assert "b.csv:4: the booking 'D' may still hold stock" in result.stderr
