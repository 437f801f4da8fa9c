"""Mistakes in a calendar's bookings.csv."""

from pathlib import Path

import pytest

from rabbi_cli import InputError, run
from tests.calendars import Booking, calendar, text


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (f"b,{text(0)},soon,1", ":3: end: 'soon' isn't a date"),
        (f"b,{text(1)},{text(1)},1", ":3: end: must be after start"),
        (f"b,,{text(1)},1", ":3: time: the value is missing"),
        (f"b,{text(0)},{text(1)},0", ":3: reward: expected a number above 0"),
        (f"a,{text(0)},{text(1)},1", ":3: id: 'a' is also the id of line 2"),
    ],
)
def test_a_wrong_row_is_refused_with_its_line(row, message, tmp_path):
    spec = calendar([Booking(0, 1, 2, 9)], 1)
    (tmp_path / "bookings.csv").write_text(f"id,time,end,reward\na,{text(0)},{text(1)},1\n{row}\n")
    with pytest.raises(InputError, match=message):
        run(spec)


def with_column(name):
    """The spec of a log with one booking, which has the value 7 in a column of this name."""
    spec = calendar([Booking(0, 1, 2, 9)], 1, "greedy")
    Path("bookings.csv").write_text(f"time,end,{name}\n{text(0)},{text(1)},7\n")
    return spec


def test_a_misspelt_column_is_refused():
    with pytest.raises(InputError, match="unknown column 'rewards'; did you mean 'reward'"):
        run(with_column("rewards"))


def test_any_other_column_is_ignored():
    assert run(with_column("source")).episodes.reward.sum() == 1
