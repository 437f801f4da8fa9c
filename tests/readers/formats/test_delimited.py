"""Text with delimiters between its fields, with or without a header."""

import re
import shlex

import pytest

from tests.readers.logs import (
    FLAGS,
    HOURS,
    ROWS,
    WANTED,
    advised,
    fields,
    imported,
    requests,
    text,
)

SPACED = text("%Y-%m-%dT%H:%M", mark=" \t ")


def without_header(content):
    return content.partition("\n")[2]


def with_decimal_comma(number):
    return str(number).replace(".", ",")


def in_euros(number):
    """Write a number as in 1.234,50 €."""
    return f"{number:,.2f} €".translate(str.maketrans(",.", ".,"))


def in_dollars(number):
    return f'"${number:,.2f}"'


def with_spaced_thousands(number):
    return f"EUR {number:,}".replace(",", " ")


FORMS = {
    "plain": text(),
    "German": text("%d.%m.%Y %H:%M", in_euros, ";").encode("cp1252"),
    "American": text("%m/%d/%y %I:%M %p", in_dollars).encode("utf-8-sig"),
    "tabs in UTF-16": text("%d %b %Y, %H:%M:%S", with_spaced_thousands, "\t").encode("utf-16"),
    "UTF-32": text().encode("utf-32"),
    "the year 0016": text("00%y-%m-%dT%H:%M:%S.000").replace("\n", "\r\n"),
    "padded bars": text("%Y-%m-%dT%H:%M+02:00", mark="  |  "),
    "a title and blank rows": "Bookings; from the till\n\n"
    + text().replace("from,to", "FROM,To").replace("\n", "\n,,,\n"),
    "unsorted": text(rows=[ROWS[3], ROWS[1], ROWS[0], ROWS[2]]),
    "wide digits and loose accents": text().replace("20.25", "２０．２５").replace("é", "e\u0301"),
    "spaces": "; from a till\n" + SPACED + "# the end\n",
    "spaces under a comment": "# " + SPACED,
    "each line in quotes": "".join(f'"{line}"\r\n' for line in text().splitlines()),
    "rows with a decimal comma in quotes": re.sub(
        r".*,.*", r'"\g<0>"', text(mark=";", number=with_decimal_comma)
    ),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_each_way_of_writing_a_log_gives_the_clean_result(content):
    imported(content)
    assert requests() == WANTED


@pytest.mark.parametrize(
    "content",
    [
        without_header(text()),
        without_header(text(mark=";")),
        "; it's \"a comment\n;\n" + without_header(SPACED),
    ],
    ids=["commas", "semicolons", "spaces"],
)
def test_a_file_without_a_header_is_read_with_the_names_that_the_error_suggests(content):
    assert "--names a,b,c,d\n" in imported(content, status=2).stderr
    imported(content, f"{FLAGS} --names from,to,kind,paid")
    assert requests() == WANTED


#: Jobs in the Standard Workload Format.
WORKLOAD = "; a comment\n   1  10 -1  600 2\n;  MaxJobs: 2 of them\n   2 4000 -1 7200 1\n"
JOBS = f"--column t=to_timestamp(b) --time t --duration d --duration-unit s --type a {HOURS}"


def test_the_standard_workload_format_is_read_with_the_suggested_names():
    advice = shlex.join(advised(imported(WORKLOAD, JOBS, 2).stderr, "--names"))
    assert advice == "--names a,b,c,d,e"
    assert "comments (left out): 2" in imported(WORKLOAD, f"{JOBS} {advice}").stdout
    assert fields("period", "type") == [("0", "1 | for 1"), ("1", "2 | for 2")]


def test_too_few_names_are_refused():
    message = imported(WORKLOAD, f"{JOBS} --names a,b,d", 2).stderr
    assert "has 3 names, but the rows have 5" in message


def test_an_id_with_a_hash_is_no_comment():
    flags = "--names id,t --time t --type id --episode day --period 1d --capacity 1"
    imported("# id, t\n#A1,2024-05-06\n#12,2024-05-06\n", flags)
    assert fields("type") == [("#A1",), ("#12",)]


@pytest.mark.parametrize("padding", ["", "  "])
@pytest.mark.parametrize("name", ['Room "A" , sea', 'Room "A" ', '" , "', 'a" ;b'])
def test_text_in_quotes_stays_as_it_is_written(name, padding):
    quoted = '"' + name.replace('"', '""') + 'x"'
    content = f'A 5" title\nkind,t\n{quoted}{padding},"2024-05-06"{padding}\n'
    imported(content, "--time t --type kind --episode day --period 1d --capacity 1")
    assert fields("type") == [(f"{name}x",)]


def test_a_line_in_quotes_may_have_fields_in_quotes():
    content = 't,kind\n"2024-05-06,""sea, view"""\n2024-05-06,garden\n'
    imported(content, "--time t --type kind --episode day --period 1d --capacity 1")
    assert fields("type") == [("sea, view",), ("garden",)]


def test_one_column_whose_values_have_commas_stays_one_column():
    imported('"May 6, 2024"\n', "--names t --time t --episode day --period 1d --capacity 1")
    assert fields("episode") == [("2024-05-06",)]


@pytest.mark.parametrize("mark", [",", ";", "\t", " "])
@pytest.mark.parametrize("short_rows", [1, 3, 150])
def test_rows_without_a_header_may_lack_their_last_fields(mark, short_rows):
    content = f"A1{mark}2024-05-06\n" * short_rows + f"A2{mark}2024-05-06{mark}gold\n"
    imported(
        content, "--names id,t,kind --time t --type kind --episode day --period 1d --capacity 1"
    )
    assert fields("type") == [("(blank)",)] * short_rows + [("gold",)]
