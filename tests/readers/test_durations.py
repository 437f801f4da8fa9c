"""Durations as programs write them in a table."""

import pandas as pd
import pytest

from tests.readers.logs import (
    HOURS,
    fields,
    imported,
)


@pytest.mark.parametrize(
    ("cell", "minutes"),
    [
        ("1-02:00:00", 26 * 60),
        ("1-02:30", 26 * 60 + 30),
        ("26:00:00", 26 * 60),
        ("1 day, 2:00:00", 26 * 60),
        ("2 days", 48 * 60),
        ("P1DT2H", 26 * 60),
        ("0:02:59,5", 3),
    ],
)
@pytest.mark.parametrize("held", ["--duration d", "--column e=t+d --end e"])
def test_a_duration_is_read_as_its_program_meant_it(cell, minutes, held):
    flags = f"--time t {held} --episode week --period 1min --capacity 1"
    imported(f"t;d\n2024-05-06;{cell}\n", flags)
    assert fields("type") == [(f"for {minutes}",)]


@pytest.mark.parametrize(("cell", "meant"), [("P1M", "28D"), ("PT1.5H", "90min")])
def test_pandas_misreads_these_durations(cell, meant):
    assert not pd.Timedelta(meant) <= pd.Timedelta(cell) < 2 * pd.Timedelta(meant)


@pytest.mark.parametrize("cell", ["P1M", "PT1.5H", "1-2 days"])
def test_a_duration_that_pandas_would_misread_is_unreadable(cell):
    content = f"t;d\n2024-05-06;1:00:00\n2024-05-06;{cell}\n"
    result = imported(content, f"--time t --duration d {HOURS}")
    assert f"'{cell}' isn't a duration" in result.stderr


MIXED_UNITS = "t,d\n2024-05-06,1-02:00:00\n2024-05-06,05:30\n"
HALF_MINUTES = "--time t --episode week --period 30s --capacity 1"


@pytest.mark.parametrize("held", ["--duration d", "--column e=t+d --end e"])
def test_minutes_beside_hours_are_refused_without_their_unit(held):
    message = imported(MIXED_UNITS, f"{HALF_MINUTES} {held}", 2).stderr
    assert "'05:30' may be in hours or in minutes" in message


def test_the_unit_tells_minutes_from_hours():
    imported(MIXED_UNITS, f"{HALF_MINUTES} --duration d --duration-unit min")
    assert fields("type") == [("for 3120",), ("for 11",)]


@pytest.mark.parametrize(
    ("cell", "unit", "seconds"),
    [
        ("02:30", "--duration-unit min", 150),
        ("02:30", "--duration-unit s", 150),
        ("02:30", "--duration-unit h", 9000),
        ("02:30", "", 9000),
        ("02:30.5", "", 180),
        ("0:02:30", "--duration-unit h", 150),
        ("PT2M30S", "", 150),
    ],
)
def test_the_unit_settles_a_duration_with_a_colon(cell, unit, seconds):
    flags = f"--time at --duration talk {unit} --episode day --period 30s --capacity 1"
    summary = imported(f"at,talk\n2024-05-06 09:00,{cell}", flags).stdout
    assert fields("period", "type") == [("1080", f"for {seconds // 30}")]
    assert ("02:30 is read as hours and minutes" in summary) == (seconds == 9000)


def test_the_unit_settles_a_duration_in_sql_but_not_a_time_of_day():
    content = "day,clock,talk\n2024-05-06,09:10,02:30\n"
    flags = "--column t=day+clock --column 'd=talk + interval 30 second' --time t --duration d"
    flags += " --episode day --period 1min --capacity 1"
    assert "02:30 is read as hours" in imported(content, flags).stdout
    imported(content, f"{flags} --duration-unit min")
    assert fields("period", "type") == [("550", "for 3")]
