"""A column has the type of its values, and is text as written wherever SQL uses it as text."""

import shlex
from datetime import timedelta
from itertools import product
from pathlib import Path

import duckdb
import pytest

from rabbi_cli import Allocator
from tests.importing.exports import STAYS, imported, written

JOBS = "--time Start --period 1h --capacity 1"


def stays(*prices):
    return "booked;start;nights;price" + "".join(f" / 2024-05-01;2024-05-06;2;{p}" for p in prices)


def test_duckdb_would_detect_only_text():
    """It gives up at a thousands separator, and at a single word among dates."""
    Path("raw.csv").write_text("price;day\n1.000,5;17/05/2024\n20;18/05/2024\n7;Total\n")
    table = duckdb.read_csv("raw.csv", delimiter=";", decimal=",")
    assert list(map(str, table.types)) == ["VARCHAR", "VARCHAR"]


CONDITIONS = [
    "price <> '{}'",
    "'{}' != PRICE AND price > 0",
    "price NOT IN ('{}', 'other')",
    "price IS DISTINCT FROM '{}'",
    "price NOT LIKE '{}'",
    "nullif(price, '{}') IS NOT NULL",
]


@pytest.mark.parametrize(
    ("condition", "marker"),
    # `TBC` is an unreadable number, and the other markers all count as a missing one.
    [*product(CONDITIONS, ["-", "TBC"]), *product(CONDITIONS[:1], ["None", "n/a"])],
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


@pytest.mark.parametrize(
    ("day", "sql"),
    [
        ("2024-05-16 00:00:00", "(day || ' ' || clock)::TIMESTAMP"),
        ("16/05/2024", "(day || ' 09:10')::TIMESTAMP"),
        ("16/05/2024", "concat(day, ' 09:10')"),
        ("16/05/2024", "day + clock::TIME"),
        ("16/05/2024", "strptime(day::VARCHAR, '%d/%m/%Y') + clock"),
        ("16/05/2024", "strptime(reverse(reverse(day)), '%d/%m/%Y') + clock"),
    ],
)
def test_a_date_keeps_the_time_of_day_that_is_joined_to_it(day, sql):
    imported(
        f"day,clock / {day},09:10:00",
        f"{JOBS} --column {shlex.quote('Start=' + sql)} --start Start",
    )
    assert written("start") == ["2024-05-16T09:10:00"]


@pytest.mark.parametrize(
    "sql",
    [
        "split_part(clock, ':', 1)",
        "string_split(clock, ':')[1]",
        "left(clock, 1)",
        "clock[1:1]",
        "substr(clock, 1, 1)",
        "substring(clock FROM 1 FOR 1)",
        "regexp_extract(clock, '.')",
        "replace(clock, ':10', '')",
        "rtrim(clock, ':10')",
        "strlen(clock) + 5",
        "length(lower(clock)) + 5",
        "position(':' IN clock) + 7",
        "if(prefix(clock, '9') AND contains(clock, ':') AND clock ~ '9.*', 9, 0)",
    ],
)
def test_a_text_function_gets_a_value_as_it_is_written(sql):
    flags = f"{JOBS} --start Start --column {shlex.quote('hour=' + sql)} --type hour"
    imported("Start,clock / 2024-05-06,9:10", flags)
    assert written("type") == ["9"]


def test_dates_that_sql_parses_itself_show_the_order_of_the_others():
    flags = f"""{JOBS} --column "s=strptime(a, '%d/%m/%Y')" --start s"""
    imported("Start,a / 01/03/2024,19/06/2024", flags)
    assert written("time") == ["2024-03-01"]


def test_sql_can_read_a_column_of_two_formats():
    sql = "Start=coalesce(try_strptime(a, '%d/%m/%Y'), try_cast(a AS TIMESTAMP))"
    imported("a / 17/05/2024 / 2024-06-03", f"{JOBS} --column {shlex.quote(sql)} --start Start")
    assert written("start") == ["2024-05-17", "2024-06-03"]


@pytest.mark.parametrize("day", ["19/05/2024", "2024-05-19"])
def test_an_id_that_joins_a_date_does_not_depend_on_how_it_is_written(day):
    """Journals hold these ids, so they must stay as release 1.1 computed them."""
    flags = f"""{JOBS} --start Start --column "key=ref || '-' || Start" --id key"""
    imported(f"ref,Start / N,{day}", flags)
    assert written("id") == ["N-2024-05-19 00:00:00"]


def test_a_name_that_resembles_a_duration_stays_as_it_is():
    log = "Start,plan / 2024-05-06,1 day / 2024-05-07,9:00 / 2024-05-08,season"
    imported(log, f"{JOBS} --start Start --column 'kind=case when true then plan end' --type kind")
    assert written("type") == ["1 day", "9:00", "season"]


@pytest.mark.parametrize("condition", ["gone IS NULL OR gone > Start", "coalesce(gone, 0) < 1"])
def test_a_column_without_values_has_the_type_that_sql_needs(condition):
    imported("Start,gone / 2024-05-06,", f"{JOBS} --start Start --where '{condition}'")
    assert written("start") == ["2024-05-06"]


@pytest.mark.parametrize(
    "empty", ["NULL", "NULL::VARCHAR", "NULL::TIMESTAMP", "NULL::DOUBLE", "NULL::INTERVAL"]
)
def test_duckdb_has_no_type_that_suits_every_empty_column(empty):
    with pytest.raises(duckdb.BinderException):
        duckdb.execute(f"SELECT year(gone), coalesce(gone, 0) < 1 FROM (SELECT {empty} AS gone)")


def test_an_empty_string_matches_an_empty_cell():
    flags = f"""{STAYS} --where "price = '' OR price = '-'" """
    imported(stays("", "-", "7"), flags)
    assert written("id") == ["2", "3"]


def test_a_date_in_the_files_own_format_is_equal_only_to_itself():
    imported(
        "Start / 06/05/24 / 19/05/24", f"""{JOBS} --start Start --where "Start <> '06/05/24'" """
    )
    assert written("start") == ["2024-05-19"]


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("start >= '10/05/24'", "write '10/05/24' as in '2024-05-17'"),
        ("price NOT IN ('-', '1')", "both words and values"),
        ("sum(price) > 0", "add a window"),
    ],
)
def test_a_condition_that_would_not_mean_what_it_says_is_refused(condition, message):
    flags = f"{STAYS} --where {shlex.quote(condition)}"
    assert message in imported(stays("1,00", "-"), flags, status=2).stderr


@pytest.mark.parametrize(
    ("sql", "result"),
    [
        ("INTERVAL 2 HOUR / 3600", timedelta(seconds=2)),
        ("TIMESTAMP '2020-01-01' >= '10/05/24'", True),
        ("'1,00' NOT IN ('-', '1')", True),
    ],
    ids=["two hours aren't 2", "2020 isn't after 2024", "a price of 1 isn't dropped"],
)
def test_duckdb_would_accept_these_mistakes(sql, result):
    assert duckdb.execute(f"SELECT {sql}").fetchall() == [(result,)]


def test_the_advice_for_a_word_among_numbers_keeps_the_decimal_mark():
    log = stays("1.200", "90,5", "TBC")
    flags = STAYS + ' --column "r={} * nights" --reward r'
    assert "use nullif(price, 'TBC')" in imported(log, flags.format("price"), status=2).stderr
    imported(log, flags.format("nullif(price, 'TBC')"))
    assert written("reward") == ["2400", "181"]


def test_numbers_that_serve_as_codes_can_be_replaced_by_words():
    flags = """--column "kind=CASE WHEN price > 10 THEN 'dear' ELSE price END" --type kind"""
    imported(stays("20", "5"), f"{STAYS} {flags}")
    assert written("type") == ["dear", "5"]
