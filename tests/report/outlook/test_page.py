"""The page of `rabbi bid-prices --page`, on calendars whose every booking is known."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from bs4 import BeautifulSoup

from rabbi_cli.calendar.outlook import Outlook, PoolOutlook
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.readers.times import DAY, WEEK
from rabbi_cli.report.outlook.page import page as page_text
from tests.calendars import Booking, calendar, text
from tests.helpers import rabbi, rows_of
from tests.live.calendar.inn import EARLIER, SPEC, imported


def written(spec, *flags):
    """The page, and the rows that were printed."""
    Path("spec.yaml").write_text(json.dumps(spec))
    result = rabbi("bid-prices", "spec.yaml", "--page", "pages/outlook.html", *flags)
    html = Path("pages/outlook.html").read_text(encoding="utf-8")
    return BeautifulSoup(html, "html.parser"), rows_of(result.stdout)


def entries(page):
    """The listed entries, by the title of their group."""
    return {group.h3.text: [item.text for item in group("li")] for group in page.select(".group")}


def days(page):
    return [[cell.text for cell in row("td")] for row in page.select(".days tbody tr")]


def hotel():
    """Ten rooms on Monday 13 May, whose lag is a week. Each night has its own story."""
    last_week = [Booking(0, 0, 1, 50), Booking(0, 4, 5, 500, 5), *[Booking(2, 3, 4, 900)] * 30]
    this_week = [Booking(6, 7, 9, 2000, 10), Booking(6, 9, 10, 300, 3), Booking(6, 12, 13, 600, 6)]
    closure = [
        {"from": text(9), "until": text(10), "change": -8},
        {"from": text(13), "change": -10},
    ]
    return calendar([*last_week, *this_week], 10, capacity_changes=closure)


def test_the_page_names_the_dates_that_need_attention():
    page, _ = written(hotel(), "--as-of", text(7))
    found = entries(page)
    (selling_out,) = found.pop("Likely to sell out")
    assert selling_out.startswith("Thu 16 May: 10 left. Lowest price: ")
    assert found == {
        "Oversold in a closure": [
            "Wed 15 May: 1 too many for a capacity of 2. Booked then, newest first: b33."
        ],
        "Sold out": ["Mon 13 May to Tue 14 May: 10 booked."],
        "Well behind last week": ["Fri 17 May: 0 booked, against 5 at this point."],
        "Well ahead of last week": ["Sat 18 May: 6 booked, against 0 at this point."],
    }
    # 29 and 6 of 52 room nights.
    assert "Next 7 nights: 56% booked, against 12% at this point last week." in page.text
    assert days(page)[-1][-1] == "Closed"


def test_the_table_and_the_chart_have_the_printed_numbers():
    page, rows = written(hotel(), "--as-of", text(7))
    printed = [[row["capacity"], row["booked"], row["last_year"]] for row in rows]
    assert [day[1:4] for day in days(page)] == printed
    # The chart is 1000 high, and its top is the capacity of 10.
    tops = re.findall(r"(\d+)h1", page.select_one("path.booked")["d"])
    assert [(1000 - int(top)) / 100 for top in tops] == [float(row["booked"]) for row in rows]


def test_only_the_nearest_of_many_full_dates_are_listed_and_no_trace_is_needed():
    log = [Booking(0, night, night + 1, 9) for night in range(0, 10, 2)]
    page, _ = written(calendar(log, 1, lag=364))
    assert entries(page) == {
        "Sold out": [
            "Mon 6 May: 1 booked.",
            "Wed 8 May: 1 booked.",
            "Fri 10 May: 1 booked.",
            "And 2 more, marked in the table by date.",
        ]
    }
    assert "have no forecast" in page.text
    assert page.select("path.forecast, path.last_year") == []


def test_exact_times_are_grouped_and_the_table_has_a_row_for_each_day():
    log = [Booking(0, 36, 46, 9), Booking(0, 92, 100, 9)]
    page, _ = written(calendar(log, 1, hours=0.25, lag=96) | {"name": "court"}, "--periods", 200)
    assert entries(page)["Sold out"] == [
        "Mon 6 May, 09:00 to 11:30: 1 booked.",
        "Mon 6 May, 23:00 to Tue 7 May, 01:00: 1 booked.",
    ]
    assert [day[2] for day in days(page)] == ["1", "1", "0"]


def three_nights(capacity, forecast, price, has_turned_away=False):
    """The page of an outlook with nothing booked, whose requests pay 100 a night."""
    zeros = np.zeros(3)
    pool = PoolOutlook(
        name="stock",
        capacity=zeros + capacity,
        booked=zeros,
        expected=np.array(forecast),
        price=np.array(price),
        forecast=np.array(forecast),
        last_year=zeros,
        free=zeros + capacity,
        displaced=zeros,
        displaced_bookings=[],
    )
    edges = [text(night) for night in range(4)]
    nights = Calendar(DAY, False)
    outlook = Outlook("inn", nights, WEEK, edges[0], edges, [pool], 1, 100, has_turned_away, [])
    return BeautifulSoup(page_text(outlook), "html.parser")


@pytest.mark.parametrize(("capacity", "forecast"), [(100, [94, 95, 100]), (3, [2.4, 2.6, 3])])
def test_dates_that_will_fill_are_marked_even_without_a_price(capacity, forecast):
    page = three_nights(capacity, forecast, price=[0, 0, 0.01])
    assert entries(page) == {
        "Likely to sell out": [f"Tue 7 May to Wed 8 May: {capacity} left. Lowest price: 0 a night."]
    }
    assert "--unconstrain" in page.text


@pytest.mark.parametrize(("forecast", "price"), [(100, 40), (50, 0)])
def test_the_estimate_is_suggested_only_where_prices_are_missing(forecast, price):
    assert "--unconstrain" not in three_nights(100, [forecast] * 3, [price] * 3).text


def test_the_estimate_isnt_suggested_once_it_has_been_made():
    assert "--unconstrain" not in three_nights(100, [100] * 3, [0] * 3, has_turned_away=True).text


def test_the_page_loads_nothing_and_escapes_the_users_text():
    pool = "<script src=x>"
    log = [Booking(0, 0, 1, 9, resource=pool), Booking(0, 0, 1, 9, resource="twin")]
    closure = [{"pool": pool, "change": -1}]
    page, _ = written(calendar(log, 1, ids=["<img src=y>", "b"], capacity_changes=closure))
    assert page.select("script, img, link, [src], [href]") == []
    assert "url(" not in page.style.text
    assert f"{pool}: 1 too many for a capacity of 0. Booked then, newest first: <img" in page.text


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (SPEC, "is read from this file"),
        ("inn/../inn/bookings.csv", "is read from this file"),
        ("inn/journal.jsonl", "is read from this file"),
        ("export.csv", "would replace a file that isn't a page"),
        ("inn", "is a folder"),
        ("export.csv/outlook.html", "can't be created"),
    ],
)
def test_the_page_replaces_no_data(path, message):
    def files():
        return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}

    imported(EARLIER)
    before = files()
    flags = "--no-journal", "--periods", 1, "--page", path
    assert message in rabbi("bid-prices", SPEC, *flags, status=2).stderr
    assert files() == before


def test_a_page_replaces_the_last_one():
    imported(EARLIER)
    for day in ("2025-03-02", "2025-03-03"):
        rabbi("bid-prices", SPEC, "--periods", 1, "--as-of", day, "--page", "outlook")
    assert "Monday 3 March 2025" in Path("outlook").read_text(encoding="utf-8")
