"""Closures in live use, and the bookings that they displace."""

from pathlib import Path

import pytest

from tests.helpers import rabbi, rows_of
from tests.live.calendar.inn import EARLIER, SPEC, N, answer, decide, free, imported

#: A stay that runs into the closure, and one that ends as it begins.
STAYS = ["IN,2025-03-01,2025-05-31,3,100", "OUT,2025-03-01,2025-05-31,2,100"]


def close(units, flags=""):
    """Import an inn with three rooms, some of which are closed on the night of 2 June."""
    Path("closed.csv").write_text(f"from,until,change\n2025-06-02,2025-06-03,{-units}\n")
    imported(EARLIER, *STAYS, flags=f"--id ref --capacity 3 --capacity-changes closed.csv {flags}")


def test_a_stay_that_runs_into_a_closure_is_refused():
    close(2)
    assert answer(N)["full_nights"] == ["2025-06-02"]
    assert answer(N | {"ref": "short", "nights": 1})["option"] == "accept"
    assert free("2025-06-03") == [3]


@pytest.mark.parametrize("flags", ["", "--overbooking-cost 500"])
def test_the_journal_goes_on_and_displaced_bookings_are_named(flags):
    close(0, flags)
    assert "closure" not in decide(N).stderr
    close(2, flags)
    for result in (decide(), rabbi("bid-prices", SPEC)):
        assert (
            "first at 2025-06-02, by up to 1. This affects 2 bookings ('N', 'IN')" in result.stderr
        )
        assert "real capacity" not in result.stderr
    assert answer({"show": "N"})["active"]
    answer({"release": "N"})
    assert "closure" not in decide().stderr


def test_bid_prices_have_each_nights_capacity():
    close(2)
    rows = rows_of(rabbi("bid-prices", SPEC, "--as-of", "2025-06-01", "--periods", 3).stdout)
    cells = [(row["capacity"], row["booked"], row["price"]) for row in rows]
    assert cells == [("3", "2", "0"), ("1", "1", "inf"), ("3", "0", "0")]
