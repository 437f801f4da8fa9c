"""`--column` and `--where` on dates and numbers as an export writes them."""

import shlex

import pytest

from rabbi_cli import Allocator
from tests.readers.logs import (
    FLAGS,
    HOURS,
    WANTED,
    fields,
    imported,
    requests,
    text,
)


@pytest.mark.parametrize(
    "flags",
    [
        """--column 'half=paid / 2' --column 'paid=half * 2' --column 'stay="to" - "from"' """
        + FLAGS.replace("--end to", "--duration stay"),
        """--column "at=strptime(\\"from\\", '%d.%m.%Y %H:%M')" """
        + FLAGS.replace("--time from", "--time at"),
    ],
    ids=["typed", "as written"],
)
def test_sql_sees_numbers_and_dates_however_they_are_written(flags):
    imported(text("%d.%m.%Y %H:%M", lambda paid: str(paid).replace(".", ","), ";"), flags)
    assert requests() == WANTED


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
    answer = Allocator("out/spec.yaml", "greedy").answer({"day": day, "clock": clock})
    assert (answer["period"], answer["type"]) == (9, "request")


TWO_STAYS = "a,b,clock\n16/05/2024,18/05/2024,09:00\n01/06/2024,02/06/2024,09:00\n"


def test_dates_are_never_compared_as_text():
    flags = f"""--time a --where "a >= '17/05/2024'" {HOURS}"""
    assert "write '17/05/2024' as in '2024-05-17'" in imported(TWO_STAYS, flags, 2).stderr


def test_the_difference_of_dates_is_a_length_even_if_one_is_also_joined_as_text():
    flags = """--column "t=concat(a, ' ', clock)" --column stay=b-a --time t --duration stay"""
    imported(TWO_STAYS, f"""{flags} --where "a > '2024-05-17'" {HOURS} --episode week""")
    assert fields("episode", "type") == [("2024-05-27", "for 24")]


def test_dates_above_a_footer_are_compared_as_dates():
    content = "a\n17/05/2024\n18/05/2024\n03/06/2024\nTotal\n"
    imported(content, f"""--time a --where "a < '2024-06-01'" {HOURS}""")
    assert fields("episode") == [("2024-05-17",), ("2024-05-18",)]


@pytest.mark.parametrize(
    ("sql", "is_advised"),
    [
        ("a + n", True),
        ("n + a", True),
        ("a - 1", True),
        ("a + 1.5", True),
        ("a::DATE + n", True),
        ("a::TIMESTAMPTZ + n / 2", True),
        ("a + n::SMALLINT", True),
        ("n - a", False),
    ],
)
def test_a_number_that_is_added_to_a_date_is_said_to_need_a_unit(sql, is_advised):
    message = imported("a,n\n2024-05-16,2\n", f"--column 't={sql}' --time t {HOURS}", 2).stderr
    assert ("as in day + to_days(1)" in message) == is_advised


#: The second of these dates doesn't exist.
FEBRUARY = "y,m,d\n2023,2,27\n2023,2,29\n" + "2023,2,28\n" * 6
MAKE_DATE = f"--column 't=make_date(y,m,d)' --time t {HOURS}"


@pytest.mark.parametrize("where", ["", "--where 'year(t) = 2023'"])
def test_a_row_on_which_sql_fails_is_left_out(where):
    result = imported(FEBRUARY, f"{MAKE_DATE} {where}")
    assert "raw:3: --column t: " in result.stderr
    assert "7 requests kept" in result.stdout
    assert "an error in --column t: 1 (first at line 3)" in result.stdout


@pytest.mark.parametrize("where", ["", "--where 'year(t) = 2023'"])
def test_many_rows_on_which_sql_fails_stop_the_import(where):
    content = FEBRUARY + "2023,2,30\n" * 3
    assert "3 more rows" in imported(content, f"{MAKE_DATE} {where}", 2).stderr
