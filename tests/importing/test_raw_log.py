"""Reading an export: which columns the flags name, and the account of the rows left out."""

import re

import pytest

from rabbi_cli import Allocator
from tests.readers.logs import (
    FLAGS,
    HOURS,
    fields,
    imported,
    live_hours,
    text,
)


def test_every_row_that_is_left_out_is_counted():
    good = "2016-03-14 09:00,2016-03-14 10:00,a,"
    rows = [
        f"{good}5",
        f"{good}5",
        f"{good}0",
        good,
        ",,b,1",
        "2016-03-14 09:00,2016-03-14 08:00,a,1",
        f"{good}99",
        "Total,,,111",
    ]
    result = imported(
        "from,to,kind,paid\n" + "\n".join(rows), f"{FLAGS} --where 'paid IS DISTINCT FROM 99'"
    )
    for line in (
        "8 rows read: 2 requests kept, 1 episode, 1 type",
        "don't match --where 'paid IS DISTINCT FROM 99': 1 (first at line 8)",
        "no date: 2 (first at line 6)",
        "end before they start: 1 (first at line 7)",
        "no reward: 1 (first at line 5)",
        "reward ≤ 0: 1 (first at line 4)",
        "repeat an earlier row (kept): 1 (first at line 3)",
        "Peak use: 2",
        "known when it is made",
    ):
        assert line in result.stdout
    assert (
        "raw:9: from: 'Total' isn't a date; rows that need such a value are left out"
        in result.stderr
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("--reward piad", "unknown column 'piad'; did you mean 'paid'"),
        ("--where 'piad > 1'", "--where: unknown column 'piad'; did you mean 'paid'"),
        ("--column 'x=kind::INT'", "raw:2: --column x: .*'NA'"),
        ("--column 'x=1 +'", "--column x: Parser Error"),
        ("--column x", "--column: expected NAME=SQL"),
        ("--where 'paid < 0'", "no row matches"),
        ("""--column "x=(SELECT count(*) FROM read_text('raw'))" """, "disabled"),
        ("--period 7min", "--period: .*whole number of periods"),
        ("--episode month", "--episode: expected a length"),
        ("--capacity many", "--capacity: expected N or NAME=N"),
        ("--duration paid", "--end or --duration"),
        ("--resource kind --capacity caffe=2", "did you mean 'café'"),
        ("--time paid", "raw:2: paid: '1234.5' isn't a date"),
        ("--lag 0", "--lag: .*at least 1"),
    ],
)
def test_a_wrong_flag_is_named_with_what_is_wrong(change, message):
    assert re.search(message, imported(text(), f"{FLAGS} {change}", 2).stderr)


TWINS = "at,mins,Mins\n2024-05-06 09:00,60,180\n"


@pytest.mark.parametrize(
    ("flags", "type", "hours"),
    [
        ("--duration mins --type Mins", "180 | for 1", 1),
        ("--duration Mins", "for 3", 3),
        ("--column x=2*Mins --duration x --type mins", "60 | for 6", 6),
        ("--column x=mins_1+Mins_2 --duration x", "for 4", 4),
    ],
)
def test_of_two_columns_that_differ_in_case_the_exact_one_is_read(flags, type, hours):
    imported(TWINS, f"--time at {flags} --duration-unit min {HOURS}")
    assert fields("type") == [(type,)]
    row = {"at": "2024-05-06 09:00", "mins": 60, "Mins": 180, "mins_1": 60, "Mins_2": 180}
    assert live_hours(f"--time at {flags} --duration-unit min", row) == [hours]


@pytest.mark.parametrize(
    ("header", "flags"),
    [("Mins", "--duration MINS"), ("mins", "--duration mins"), ("Mins", "--where mins<Mins")],
)
def test_a_name_that_fits_two_columns_is_an_error_with_a_way_out(header, flags):
    content = TWINS.replace("Mins", header)
    assert f"mins_1 and {header}_2" in imported(content, f"--time at {flags} {HOURS}", 2).stderr
    imported(content, f"--time at --type {header}_2 {HOURS}")
    assert fields("type") == [("180",)]


@pytest.mark.parametrize("name", ["option", "release", "commit", "self"])
def test_a_column_may_be_named_as_a_key_of_a_live_line(name):
    imported(f"t,{name}\n2024-05-06 09:00,gold\n", f"--time t --type {name} {HOURS}")
    allocator = Allocator("out/spec.yaml", "greedy")
    row = {"t": "2024-05-07 09:00", name: "gold"}
    assert allocator.answer(row | {"id": 1})["option"] == "accept"
    assert allocator.decide(**row).option is None
    assert allocator.answer({"release": 1})["stock"] == {"stock": 1}
