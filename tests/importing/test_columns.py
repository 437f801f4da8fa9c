"""Names, clocks and SQL: columns that could be misread though the file is sound."""

import re
import shlex
from datetime import datetime, timedelta

import pytest

from rabbi_cli import Allocator
from tests.readers.logs import advised, fields, imported

HOURS = "--episode day --period 1h --capacity 1 --lag 1"
CALENDAR = "--period 1h --capacity 1"


def live(**row):
    answer = Allocator("out/spec.yaml", "greedy").answer(row)
    return str(answer["period"]), answer["type"]


def live_hours(flags, row):
    """How long a live request lasts, on the calendar of the log that was imported last."""
    imported(None, f"{flags} {CALENDAR}")
    allocator = Allocator("out/spec.yaml", "greedy", journal=False)
    allocator.answer(row | {"id": 1})
    start, end = (datetime.fromisoformat(allocator.show(1)[key]) for key in ("start", "end"))
    return (end - start) / timedelta(hours=1)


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


@pytest.mark.parametrize(
    ("day", "clock", "sql"),
    [
        ("2024-05-16", "09:10:00", "day + clock"),
        ("2024-05-16", "09:10:00", "concat(day, ' ', clock)"),
        ("2024-05-16", "09:10:00", "(day || ' ' || clock)::TIMESTAMP"),
        ("2024-05-16", "09:10:00", "strptime(concat(day, ' ', clock), '%Y-%m-%d %H:%M:%S')"),
        ("2024-05-16", "07:10:00", "(day || ' ' || clock)::TIMESTAMP + interval 2 hour"),
        ("2024-05-16", "09:10:00", "day::DATE + clock::TIME"),
        ("2024-05-16 00:00:00", "9:10 AM", "concat_ws(' ', day, clock)"),
        ("16/05/2024", "9:10 AM", "day + clock"),
        ("16/05/2024", "09:10", "strptime(day || clock, '%d/%m/%Y%H:%M')"),
        ("16/05/2024", "09:10", "try_strptime(day || clock, '%d/%m/%Y%H:%M')"),
    ],
)
@pytest.mark.parametrize("footer", ["", "Total,"])
def test_a_day_and_a_clock_can_be_joined_in_the_log_and_live(day, clock, sql, footer):
    content = "day,clock\n" + f"{day},{clock}\n" * 3 + footer
    imported(content, f"--column {shlex.quote('t=' + sql)} --time t {HOURS}")
    assert fields("episode", "period") == [("2024-05-16", "9")] * 3
    assert live(day=day, clock=clock) == ("9", "request")


def test_dates_are_never_compared_as_text_and_their_difference_stays_a_length():
    content = "a,b,clock\n16/05/2024,18/05/2024,09:00\n01/06/2024,02/06/2024,09:00\n"
    where = f"""--time a --where "a >= '17/05/2024'" {HOURS}"""
    assert "write '17/05/2024' as in '2024-05-17'" in imported(content, where, 2).stderr
    flags = """--column "t=concat(a, ' ', clock)" --column stay=b-a --time t --duration stay"""
    imported(content, f"""{flags} --where "a > '2024-05-17'" {HOURS} --episode week""")
    assert fields("episode", "type") == [("2024-05-27", "for 24")]


def test_midnights_get_a_warning_only_where_periods_are_shorter_than_a_day():
    content = "day,clock\n2024-05-06,09:10:00\n2024-05-07,09:10:00\n"
    assert "every time in day is midnight" in imported(content, f"--time day {HOURS}").stderr
    assert "midnight" not in imported(content, f"--time day {HOURS} --period 1d").stderr


@pytest.mark.parametrize("year", [1900, 2205])
@pytest.mark.parametrize(
    ("form", "footer", "flags"),
    [
        ("{y}-05-{d}", "", "--time at"),
        ("{d}/05/{y}", "", "--time at"),
        ("{d}/05/{y}", "Total", "--time at"),
        ("{y}-05-{d}", "", """--column 't="at" + interval 1 hour' --time t"""),
        ("{y}-05-{d}", "", "--column \"t=DATE '2024-05-01'\" --time t --start at"),
    ],
)
def test_a_stray_date_is_named_with_the_filter_that_drops_it(year, form, footer, flags):
    rows = [form.format(y=year if day == 15 else 2024, d=day) for day in range(13, 20)]
    content, flags = "\n".join(["at", *rows, footer]), f"{flags} {HOURS} --period 1d"
    message = imported(content, flags).stderr
    assert re.search(f"raw:4: .*{year}.* is far from the log's other dates", message)
    result = imported(content, f"{flags} {shlex.join(advised(message, '--where'))}")
    assert "6 requests kept, 7 episodes" in result.stdout and "is far" not in result.stderr


def test_a_stray_end_is_named_and_a_closed_season_is_not():
    days = [f"{year}-{month:02}-15" for year in (2023, 2024) for month in range(5, 10)]
    content = "a,b\n" + "".join(f"{day} 09:00,{day} 11:00\n" for day in days)
    assert "is far" not in imported(content, f"--time a --end b {HOURS}").stderr
    content += "2024-09-15 09:00,9999-12-31\n"
    assert (
        "raw:12: b: '9999-12-31' is far" in imported(content, f"--time a --end b {CALENDAR}").stderr
    )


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


@pytest.mark.parametrize("where", ["", "--where 'year(t) = 2023'"])
def test_a_row_on_which_sql_fails_is_left_out_and_many_stop_the_import(where):
    content = "y,m,d\n2023,2,27\n2023,2,29\n" + "2023,2,28\n" * 6
    flags = f"--column 't=make_date(y,m,d)' --time t {where} {HOURS}"
    assert "3 more rows" in imported(content + "2023,2,30\n" * 3, flags, 2).stderr
    result = imported(content, flags)
    assert "7 requests kept" in result.stdout and "raw:3: --column t: " in result.stderr
    assert "an error in --column t: 1 (first at line 3)" in result.stdout


TWINS = "at,mins,Mins\n2024-05-06 09:00,60,180\n"


@pytest.mark.parametrize(
    ("flags", "wanted"),
    [
        ("--duration mins --type Mins", "180 | for 1"),
        ("--duration Mins", "for 3"),
        ("--column x=2*Mins --duration x --type mins", "60 | for 6"),
        ("--column x=mins_1+Mins_2 --duration x", "for 4"),
    ],
)
def test_of_two_columns_that_differ_in_case_the_exact_one_is_read(flags, wanted):
    imported(TWINS, f"--time at {flags} --duration-unit min {HOURS}")
    assert fields("type") == [(wanted,)]
    row = {"at": "2024-05-06 09:00", "mins": 60, "Mins": 180, "mins_1": 60, "Mins_2": 180}
    assert live_hours(f"--time at {flags} --duration-unit min", row) == int(wanted.split()[-1])


@pytest.mark.parametrize(
    ("header", "flags"),
    [("Mins", "--duration MINS"), ("mins", "--duration mins"), ("Mins", "--where mins<Mins")],
)
def test_a_name_that_fits_two_columns_is_an_error_with_a_way_out(header, flags):
    content = TWINS.replace("Mins", header)
    assert f"mins_1 and {header}_2" in imported(content, f"--time at {flags} {HOURS}", 2).stderr
    imported(content, f"--time at --type {header}_2 {HOURS}")
    assert fields("type") == [("180",)]


@pytest.mark.parametrize(
    "flags",
    [
        "--column 'e=a + interval 3 hour' --end e",
        "--column 'e=to_timestamp(epoch(a) + 3 * 3600)' --end e",
        "--column 'e=coalesce(b, a)' --end e",
        "--column 'd=b - a' --duration d",
        "--column s=a --time s --end b",
        "--column \"d=date_diff('minute', a, b)\" --duration d --duration-unit min",
    ],
)
@pytest.mark.parametrize("zone", ["", "--timezone Europe/Berlin"])
def test_sql_measures_the_time_that_passes_whatever_the_offsets(flags, zone):
    """The clocks go forward during the first use."""
    rows = ["03-31T00:30+01:00,2024-03-31T04:30+02:00", "04-01T09:00+02:00,2024-04-01T12:00+02:00"]
    rows = [f"2024-{row}" for row in rows]
    imported("\n".join(["a,b", *rows]), f"--time a {flags} {zone} {HOURS}")
    wanted = [("0", "for 3"), ("9", "for 3")]
    assert fields("period", "type") == wanted
    for row in rows:
        line = dict(zip("ab", row.split(","), strict=True))
        assert live_hours(f"--time a {flags} {zone}", line) == 3


def test_a_plain_date_is_on_the_clock_of_the_time_beside_it():
    imported("a,b\n2024-05-06T21:00+02:00,2024-05-07\n", f"--time a --end b {HOURS}")
    assert fields("type") == [("for 3",)]


def test_derived_times_from_several_places_are_put_on_one_clock():
    content = "day,clock\n2024-05-06,09:00-05:00\n2024-05-06,15:00+02:00\n"
    imported(content, f"""--column "t=concat(day, ' ', clock)" --time t {HOURS}""")
    assert fields("period") == [("13",), ("14",)]


@pytest.mark.parametrize("name", ["option", "release", "commit", "self"])
def test_a_column_may_be_named_as_a_key_of_a_live_line(name):
    imported(f"t,{name}\n2024-05-06 09:00,gold\n", f"--time t --type {name} {HOURS}")
    allocator, row = Allocator("out/spec.yaml", "greedy"), {"t": "2024-05-07 09:00", name: "gold"}
    assert allocator.answer(row | {"id": 1})["option"] == "accept"
    assert allocator.decide(**row).option is None
    assert allocator.answer({"release": 1})["stock"] == {"stock": 1}


def test_the_unit_settles_a_duration_in_sql_but_not_a_time_of_day():
    content = "day,clock,talk\n2024-05-06,09:10,02:30\n"
    flags = "--column t=day+clock --column 'd=talk + interval 30 second' --time t --duration d"
    flags += " --episode day --period 1min --capacity 1"
    assert "02:30 is read as hours" in imported(content, flags).stdout
    imported(content, f"{flags} --duration-unit min")
    assert fields("period", "type") == [("550", "for 3")]


def test_dates_above_a_footer_are_compared_as_dates():
    content = "a\n17/05/2024\n18/05/2024\n03/06/2024\nTotal\n"
    imported(content, f"""--time a --where "a < '2024-06-01'" {HOURS}""")
    assert fields("episode") == [("2024-05-17",), ("2024-05-18",)]
