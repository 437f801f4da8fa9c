"""Warnings for values that can be parsed, but were probably misread."""

import re
import shlex

import pytest

from tests.readers.logs import (
    HOURS,
    advised,
    imported,
)

CALENDAR = "--period 1h --capacity 1"


def test_midnights_get_a_warning_only_where_periods_are_shorter_than_a_day():
    content = "day,clock\n2024-05-06,09:10:00\n2024-05-07,09:10:00\n"
    assert "every time in day is midnight" in imported(content, f"--time day {HOURS}").stderr
    assert "midnight" not in imported(content, f"--time day {HOURS} --period 1d").stderr


def test_swapped_times_and_starts_are_pointed_out():
    content = "start,booked\n" + "2024-05-01,2024-05-06\n" * 3
    said = imported(content, "--time booked --start start --period 1d --capacity 1").stderr
    assert ":2: the booking is made after it starts in 3 of 3 rows. Check that --time" in said


@pytest.mark.parametrize("year", [2014, 2042])
@pytest.mark.parametrize(
    ("form", "footer", "columns"),
    [
        ("{y}-05-{d}", "", "--time at"),
        ("{d}/05/{y}", "", "--time at"),
        ("{d}/05/{y}", "Total", "--time at"),
        ("{y}-05-{d}", "", """--column 't="at" + interval 1 hour' --time t"""),
        ("{y}-05-{d}", "", "--column \"t=DATE '2024-05-01'\" --time t --start at"),
    ],
)
def test_a_stray_date_is_named_with_the_filter_that_drops_it(year, form, footer, columns):
    rows = [form.format(y=2024, d=day) for day in range(13, 20)]
    rows[2] = form.format(y=year, d=15)
    content = "\n".join(["at", *rows, footer])
    flags = f"{columns} {HOURS} --period 1d"
    message = imported(content, flags).stderr
    assert re.search(f"raw:4: .*{year}.* is far from the log's other dates", message)
    result = imported(content, f"{flags} {shlex.join(advised(message, '--where'))}")
    assert "6 requests kept, 7 episodes" in result.stdout
    assert "is far" not in result.stderr


@pytest.mark.parametrize("year", [1900, 2205])
def test_a_date_in_another_century_is_stray(year):
    content = f"at\n2024-05-13\n2024-05-14\n{year}-05-15\n2024-05-16\n2024-05-17"
    message = imported(content, "--time at --start at --period 1d --capacity 1").stderr
    assert f"raw:4: at: '{year}-05-15' is far from the log's other dates" in message


@pytest.fixture
def two_summers():
    """A use in each month from May to September of two years."""
    content = "a,b\n"
    for year in (2023, 2024):
        for month in range(5, 10):
            content += f"{year}-{month:02}-15 09:00,{year}-{month:02}-15 11:00\n"
    return content


def test_a_closed_season_makes_no_date_stray(two_summers):
    assert "is far" not in imported(two_summers, f"--time a --end b {HOURS}").stderr


def test_a_stray_end_is_named(two_summers):
    content = two_summers + "2024-09-15 09:00,9999-12-31\n"
    message = imported(content, f"--time a --end b {CALENDAR}").stderr
    assert "raw:12: b: '9999-12-31' is far" in message


@pytest.mark.parametrize(("good", "warned"), [(1, True), (50, False)])
def test_ends_before_their_starts_are_counted_apart(good, warned):
    content = "in,out\n2024-05-13,2024-05-13\n2024-05-30,2024-02-06\n"
    result = imported(content + "2024-05-13,2024-05-14\n" * good, f"--time in --end out {HOURS}")
    assert "duration ≤ 0: 1 (first at line 2)" in result.stdout
    assert "end before they start: 1 (first at line 3)" in result.stdout
    assert ("day and month" in result.stderr) == warned


def test_many_ends_before_their_starts_stop_the_import():
    content = "in,out\n" + "2024-05-13 22:00,2024-05-13 06:00\n2024-05-13,2024-05-14\n" * 4
    assert "in 4 of 8 rows" in imported(content, f"--time in --end out {HOURS}", 2).stderr


@pytest.mark.parametrize(("cell", "words"), [("9000000", "longer than"), ("0.00001", "a second")])
def test_durations_in_an_unlikely_unit_get_a_warning(cell, words):
    assert words in imported(f"t,d\n2024-05-06,{cell}", f"--time t --duration d {CALENDAR}").stderr
