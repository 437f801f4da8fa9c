"""The page of a calendar, on a log that is small enough to work out by hand."""

import re
from contextlib import chdir

import pytest

from rabbi_cli import load_results
from tests.calendars import Booking, calendar
from tests.report.pages import figures, page_in, reported_folder

LOG = [
    Booking(0, 1, 3, 100),
    Booking(0, 2, 3, 900),
    Booking(1, 8, 9, 70, cancelled=2),
    Booking(3, 8, 10, 60),
]
SWEEP = {"capacity": {"one": {"problem.capacity": 1}, "two": {"problem.capacity": 2}}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    log_folder = tmp_path_factory.mktemp("log")
    with chdir(log_folder):
        given = calendar(LOG, 1, ["greedy", "rabbi"])
    given["arrivals"]["path"] = str(log_folder / "bookings.csv")
    return reported_folder(given | {"sweep": SWEEP}, tmp_path_factory)


@pytest.fixture
def rows(folder):
    """The rows of all the page's tables."""
    return [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in page_in(folder).split("<tr>")]


def test_the_page_warns_of_the_demand_that_a_log_lacks(folder):
    assert "A log lacks the demand that was turned away" in page_in(folder)


def test_a_policys_earnings_stand_next_to_hindsight_and_the_actual_bookings(rows):
    assert ["greedy", "160", "0", "", "16.67%", "15.09%", "4", "40"] in rows
    assert ["Hindsight optimum", "960", "", "", "100.00%", "90.57%", "3", "320"] in rows
    assert ["Actual bookings", "1,060", "", "", "110.42%", "100.00%", "5", "212"] in rows


def test_the_earnings_are_given_by_week(rows):
    assert ["2024-05-06", "100", "100", "900", "1,000"] in rows


def test_the_rejected_requests_are_counted(rows):
    assert ["greedy", "1", "1", "0", "900", "900", "1", "3", "1"] in rows


def test_a_sweep_over_capacity_shows_what_another_unit_earns(rows):
    assert ["1 to 2", "total", "900", "900", "100"] in rows


def test_the_column_of_capacities_gives_way_to_the_axis(folder):
    assert load_results(folder).occupancy["capacity_"].unique().tolist() == [1, 2]


def test_there_are_figures_by_week_and_by_date(folder):
    names = {"reward_by_week", "gain_by_week", "rate_by_week", "occupancy_by_date"}
    assert {f"{name}.png" for name in names} <= figures(folder)
