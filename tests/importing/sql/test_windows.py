"""Columns that SQL computes from several rows of a booking."""

import json

import pytest

from rabbi_cli import Allocator
from tests.helpers import (
    rabbi,
)
from tests.importing.exports import STAYS, imported, written

LOG = (
    "code,line,booked,start,nights,amount,state / "
    "X1,1,2024-05-01,2024-05-06,1,300,ok / X2,1,2024-05-02,2024-05-07,1,50,ok / "
    "X1,2,2024-05-01,2024-05-06,2,2800,ok / X1,3,2024-05-01,2024-05-06,1,7,void"
)
TOTAL = "--column 'total=sum(amount) over (partition by code)' --reward total"
NUMBER = "--column 'n=row_number() over (partition by code)'"
FIRST = f"{STAYS} --id code {TOTAL} {NUMBER} --where n=1"
NOT_VOID = """--where "state <> 'void'" """


@pytest.mark.parametrize(
    "first",
    [
        f"{NUMBER} --where n=1",
        f"{NUMBER} --column is_first=n=1 --where is_first",
        "--where 'row_number() OVER(partition by code order by line) = 1'",
        "--where 'line = min(line) over (partition by code)'",
    ],
)
def test_a_sum_is_over_all_of_a_bookings_rows(first):
    imported(LOG, f"{STAYS} --id code {TOTAL} {first}")
    assert written("id", "reward") == [("X1", "3107"), ("X2", "50")]


def test_a_condition_before_a_window_keeps_its_rows_out_of_the_window():
    imported(LOG, f"{NOT_VOID} {FIRST}")
    assert written("reward") == ["3100", "50"]


def test_a_condition_after_a_window_does_not_change_the_window():
    last = "--where 'row_number() over (partition by code order by line desc) = 1'"
    imported(LOG, f"{STAYS} --id code {last} {NOT_VOID}")
    assert written("id") == ["X2"]


@pytest.mark.parametrize("order", ["", "order by code"])
def test_a_window_takes_the_rows_of_a_large_file_in_their_order(order):
    rows = ["code,day,amount"]
    for code in range(300):
        rows += [f"X{code},2024-05-0{day},{day}" for day in (1, 2, 3)]
    flags = (
        f"--time day --start day --period 1d --capacity 1 {TOTAL} --type last "
        "--column 'last=last(amount) over (partition by code)' "
        f"--where 'row_number() over (partition by code {order}) = 1'"
    )
    imported(" / ".join(rows), flags)
    assert written("start", "reward", "type") == [("2024-05-01", "6", "3")] * 300


def test_a_condition_that_leaves_each_row_alone_is_refused_with_both_sums():
    message = imported(LOG, f"{STAYS} {TOTAL} --where line=1", status=2).stderr
    assert "raw.csv:2: total is 300 for the rows that match --where, but 3107" in message
    only_first = "--column 'total=sum(amount) filter (where line=1) over (partition by code)'"
    imported(LOG, f"{STAYS} {only_first} --reward total --where line=1")
    assert written("reward") == ["300", "50"]


def test_an_end_from_several_rows_is_exact_in_a_time_zone():
    log = "code,a,b / X,2024-03-31 00:30,2024-03-31 01:00 / X,2024-03-31 01:00,2024-03-31 04:30"
    flags = f"--time a --column 'e=max(b) over (partition by code)' --end e {NUMBER} --where n=1"
    imported(log, f"{flags} --period 1h --capacity 1 --timezone Europe/Berlin")
    assert written("end") == ["2024-03-31T03:30:00+01:00"]


def test_a_row_that_sql_fails_on_is_not_dropped_from_a_sum():
    flags = (
        f"--column 'amount=amount + (case when line = 2 then state else 0::text end)::int' {FIRST}"
    )
    assert "raw.csv:4: --column amount" in imported(LOG, flags, status=2).stderr


def test_a_live_line_gives_such_a_column_by_name():
    imported(LOG, f"{FIRST} --column net=total*0.9 --reward net")
    line = {"code": "N", "booked": "2024-05-03", "start": "2024-05-20", "nights": 1, "amount": 300}
    result = rabbi("decide", "out/spec.yaml", "--policy", "greedy", input=json.dumps(line))
    assert "lacks total" in json.loads(result.stdout)["error"]
    with Allocator("out/spec.yaml", "greedy") as allocator:
        assert allocator.answer(line | {"total": 1000})["reward"] == 900


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("sql", ["sum(amount)", "unnest([]::int[])", "unnest([1, 2])"])
def test_an_expression_without_one_value_for_each_row_is_a_clear_error(sql, rows):
    log = " / ".join(LOG.split(" / ")[: rows + 1])
    assert "--column x:" in imported(log, f"{STAYS} --column 'x={sql}'", status=2).stderr


def test_a_file_of_one_row_may_have_windows():
    imported(" / ".join(LOG.split(" / ")[:2]), FIRST)
    assert written("reward") == ["300"]
