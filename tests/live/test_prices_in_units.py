"""`rabbi bid-prices` and the full nights of an answer don't depend on the unit of the stock."""

import pandas as pd
import pytest
import yaml

from rabbi_cli import Allocator
from tests.calendars import Booking, calendar, line_of, random_bookings
from tests.helpers import rabbi, rows_of


def test_the_price_of_a_unit_follows_the_size_of_the_unit(tmp_path):
    def table(stock):
        log = [b._replace(quantity=b.quantity * stock) for b in random_bookings(3, 150, 28)]
        (path := tmp_path / "spec.yaml").write_text(yaml.safe_dump(calendar(log, 8 * stock)))
        return pd.DataFrame(rows_of(rabbi("bid-prices", path).stdout))

    wanted = table(1)
    assert 0 < wanted.price.astype(float).median() < float("inf")
    for stock in (0.001, 1000):
        found = table(stock)
        prices, expected = found.price.astype(float) * stock, found.expected.astype(float) / stock
        assert prices.tolist() == pytest.approx(wanted.price.astype(float).tolist(), rel=1e-4)
        assert expected.tolist() == pytest.approx(wanted.expected.astype(float).tolist(), abs=0.01)


def test_a_night_with_just_enough_room_is_not_called_full():
    log = [Booking(0, 1, 3, 9, quantity=0.2), Booking(0, 2, 3, 9, quantity=0.1)]
    with Allocator(calendar(log, 0.3, "greedy")) as allocator:
        answer = allocator.decide(**line_of(Booking(0, 1, 3, 9, quantity=0.1)))
    assert answer.full_nights == ["2024-05-08"]
