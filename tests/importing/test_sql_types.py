"""A column has the type of its values, and is text as written wherever SQL uses it as text."""

import shlex

import pytest

from rabbi_cli import Allocator
from tests.importing.exports import STAYS, imported, written

JOBS = "--time Start --period 1h --capacity 1"


def stays(*prices):
    return "booked;start;nights;price" + "".join(f" / 2024-05-01;2024-05-06;2;{p}" for p in prices)


@pytest.mark.parametrize("marker", ["-", "None", "n/a", "TBC"])
@pytest.mark.parametrize(
    "condition",
    [
        "price <> '{}'",
        "'{}' != PRICE AND price > 0",
        "price NOT IN ('{}', 'other')",
        "price IS DISTINCT FROM '{}'",
        "price NOT LIKE '{}'",
        "nullif(price, '{}') IS NOT NULL",
    ],
)
def test_a_marker_among_numbers_can_be_filtered(condition, marker):
    where = shlex.quote(condition.format(marker))
    log = stays("1.000,5", *[marker] * 5, "20")
    imported(log, f"{STAYS} --where {where} --column total=price*nights --reward total")
    assert written("reward") == ["2001", "40"]


@pytest.mark.parametrize(
    "sql",
    [
        "CASE WHEN price = '-' THEN 7 ELSE price END",
        "CASE price WHEN '-' THEN 7 ELSE price END",
        "coalesce(nullif(price, '-'), 7)",
        "replace(price, '-', '7')",
    ],
)
def test_a_marker_can_be_replaced_in_the_log_and_live(sql):
    imported(stays("20", "-"), f"{STAYS} --column {shlex.quote('r=' + sql)} --reward r")
    assert written("reward") == ["20", "7"]
    line = {"booked": "2024-05-02", "start": "2024-06-06", "nights": 1, "price": "-"}
    assert Allocator("out/spec.yaml", "greedy", journal=False).answer(line)["reward"] == 7


@pytest.mark.parametrize("marker", ["None", "Unknown"])
def test_a_marker_among_dates_can_be_filtered(marker):
    log = "Start,Stop / 16/05/2024 09:00,16/05/2024 11:00 / 03/04/2024 09:00,03/04/2024 10:00"
    log += f" / {marker},{marker}" * 5
    where = f"""--where "Start <> '{marker}' AND Start > '2024-05-01'" """
    imported(log, f"{JOBS} {where} --column took=Stop-Start --duration took")
    assert written("end") == ["2024-05-16T11:00:00"]


def test_a_date_that_is_parsed_as_text_is_still_compared_as_a_date():
    flags = """--column "Start=strptime(a, '%d/%m/%Y')" --where "a < '2024-06-01'" --start Start"""
    imported("a / 17/05/2024 / 03/06/2024", f"{JOBS} {flags}")
    assert written("start") == ["2024-05-17"]


def test_dates_that_are_joined_as_text_still_differ_by_a_length():
    flags = """--column "Start=concat(a, ' ', c)" --column "u=concat(b, ' ', c)" """
    imported("a,b,c / 17/05/2024,18/05/2024,09:00", f"{JOBS} {flags} --column d=b-a --duration d")
    assert written("end") == ["2024-05-18T09:00:00"]


def test_a_time_of_day_that_a_cast_would_drop_is_an_error():
    flags = """--column "Start=(day || ' ' || clock)::TIMESTAMP" --start Start"""
    log = "day,clock / 2024-05-16 00:00:00,09:10:00"
    assert "DAY + clock" in imported(log, f"{JOBS} {flags}", status=2).stderr


def test_numbers_that_serve_as_codes_can_be_replaced_by_words():
    flags = """--column "kind=CASE WHEN price > 10 THEN 'dear' ELSE price END" --type kind"""
    imported(stays("20", "5"), f"{STAYS} {flags}")
    assert written("type") == ["dear", "5"]
