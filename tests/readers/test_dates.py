"""Dates as exports write them: each is read correctly, or named as ambiguous."""

import re
import shlex
from datetime import date, timedelta

import pytest
from babel.dates import format_date

from rabbi_cli import Allocator
from rabbi_cli.readers.dates import Dates
from rabbi_cli.readers.sheet import Column, Sheet
from rabbi_cli.readers.times import date_texts
from tests.readers.logs import (
    advised,
    fields,
    imported,
)

DAYS = "--time t --episode day --period 1h --capacity 1 --lag 1"
LANGUAGES = ["de", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "fi", "pl", "cs", "hr", "el"]


def column(*cells):
    return "t;other\n" + "".join(f"{cell};x\n" for cell in cells)


def days():
    return [day for (day,) in fields("episode")]


@pytest.mark.parametrize("flag", ["", "--month-first", "--day-first"])
@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("2001/2/13 07:30", "1/14/13 07:30"),
        ("2024-06-05", "13/05/2024"),
        ("13/05/2024", "05/14/2024"),
        ("05/06/2024", "20240506"),
    ],
)
def test_two_orders_in_a_column_are_an_error_that_shows_both_lines(one, other, flag):
    message = imported(column(one, other), f"{DAYS} {flag}", 2).stderr
    assert f"raw:3: t: '{other}' has another order" in message
    assert f"'{one}' in line 2" in message


def test_two_columns_may_have_different_orders():
    imported("t,end\n2024-05-13,14/05/2024\n", f"{DAYS} --end end")
    assert fields("episode", "type") == [("2024-05-13", "for 24")]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["03/04/2016", "05/04/2016"], "raw:2: .*--day-first or --month-first"),
        (["13/04/2016", "04/13/2016"], "raw:3: "),
        (["14-11-18", "15-11-18"], "ambiguous"),
    ],
)
def test_dates_that_do_not_show_one_order_are_refused(cells, message):
    assert re.search(message, imported(column(*cells), DAYS, 2).stderr)


@pytest.mark.parametrize(
    ("flag", "first"), [("--day-first", "2016-04-03"), ("--month-first", "2016-03-04")]
)
def test_a_flag_settles_the_order_of_day_and_month(flag, first):
    imported(column("03/04/2016", "05/04/2016"), f"{DAYS} {flag}")
    assert days()[0] == first


@pytest.mark.parametrize("mark", "-/.")
@pytest.mark.parametrize("time", ["", " 09:30"])
def test_a_short_year_may_come_first_and_the_advice_settles_it(mark, time):
    content = column(*(f"23{mark}01{mark}{day}{time}" for day in ("07", "19", "31")))
    message = imported(content, DAYS, 2).stderr
    assert "may be 2023-01-07 or 2007-01-23" in message
    imported(content, f"{DAYS} {shlex.join(advised(message, '--date-format'))}")
    assert days() == ["2023-01-07", "2023-01-19", "2023-01-31"]


@pytest.mark.parametrize("mark", "/.")
def test_days_that_would_be_years_decades_apart_are_days(mark):
    imported(column(*(f"{day}{mark}01{mark}23" for day in ("07", "19", "31"))), DAYS)
    assert days() == ["2023-01-07", "2023-01-19", "2023-01-31"]


@pytest.mark.parametrize(
    ("cell", "format", "hour"),
    [
        ("23-01-07", "%y-%m-%d %H:%M", "0"),
        ("23-01-07 2:30 PM", "%y-%m-%d", "14"),
        ("2023-07-01 14.30", "%Y-%d-%m %H.%M", "14"),
        ("7/1/23", "%-d/%-m/%y", "0"),
        ("07012023", "%d%m%Y", "0"),
        ("2023年1月7日", "%Y年%m月%d日", "0"),
        ("23-gen-07", "%y-%b-%d", "0"),
        ("7 января 2023 г.", "%d %B %Y г.", "0"),
        ("2023-01-07 14:30", "%d/%m/%Y", "14"),
    ],
)
@pytest.mark.parametrize("sql", ["", "--column 't=t + interval 1 minute'"])
def test_a_date_format_applies_to_the_log_to_sql_and_to_live_lines(cell, format, hour, sql):
    imported(column(cell), f"{DAYS} {sql} --date-format {shlex.quote(format)}")
    assert fields("episode", "period") == [("2023-01-07", hour)]
    answer = Allocator("out/spec.yaml", "greedy").answer({"t": cell})
    assert (answer["episode"], answer["period"]) == ("2023-01-07", int(hour))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--date-format yy-mm-dd", "--date-format: expected a year, a month and a day"),
        ("--date-format %d/%m", "--date-format: expected a year, a month and a day"),
        ("--date-format '%F %H %p'", "the hour is %I"),
        ("--date-format %Q", "--date-format: expected a year, a month and a day"),
        ("--date-format %y-%m-%d --day-first", "leave out --day-first"),
        ("--date-format %d/%m/%y", "raw:2: t: '23-01-07' isn't a date"),
    ],
)
def test_a_date_format_that_cannot_work_is_refused(flags, message):
    assert message in imported(column("23-01-07"), f"{DAYS} {flags}", 2).stderr


@pytest.mark.parametrize(
    ("cell", "wanted"),
    [
        ("07-gen-23", "2023-01-07"),
        ("3 März 2024", "2024-03-03"),
        ("03-Mrz-24", "2024-03-03"),
        ("5 févr. 2024", "2024-02-05"),
        ("1er AOUT 2024 à 09:30", "2024-08-01"),
        ("mar. 5 mars 2024", "2024-03-05"),
        ("6 de sept. de 2024", "2024-09-06"),
        ("Sept 5th, 2024", "2024-09-05"),
    ],
)
def test_a_month_may_be_named_in_another_language(cell, wanted):
    imported(column(cell), DAYS)
    assert days() == [wanted]


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("pattern", ["d MMM y", "EEEE, d. MMMM y"])
def test_a_year_of_dates_is_read_in_each_language(language, pattern):
    year = [date(2024, 1, 1) + timedelta(days=day) for day in range(0, 366, 9)]
    texts = Column.of(format_date(day, pattern, language) for day in year)
    dates = Dates(Sheet("log", ["t"], {"t": texts}, texts.codes), "t")
    assert date_texts(dates.values(None)) == [day.isoformat() for day in year]


def test_a_short_year_may_come_before_a_months_name():
    content = column("24-Jan-01", "24-Feb-17", "24-Mar-28")
    message = imported(content, DAYS, 2).stderr
    imported(content, f"{DAYS} {shlex.join(advised(message, '--date-format'))}")
    assert days() == ["2024-01-01", "2024-02-17", "2024-03-28"]


def test_the_language_of_a_file_holds_for_all_its_columns_and_for_live_lines():
    flags = "--time t --end e --period 1d --capacity 1"
    imported("t,e\n6 lis 2024,6 gru 2024\n", flags)
    allocator = Allocator("out/spec.yaml", "greedy", journal=False)
    allocator.answer({"id": 1, "t": "7 lip 2025", "e": "8 lip 2025"})
    assert allocator.show(1)["start"] == "2025-07-07"


def test_a_month_that_differs_between_languages_is_not_guessed():
    assert "'5 lis 2024' isn't a date" in imported(column("5 lis 2024"), DAYS, 2).stderr
