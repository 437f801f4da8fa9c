"""How numbers and names are written in tables and messages."""

import math

import pytest

from rabbi_cli.support.formatting import (
    format_number,
    joined,
    natural_key,
    rough_duration,
    with_margin,
)


@pytest.mark.parametrize(
    ("number", "text"), [(1 / 3, "0.3333333333"), (-0.0, "0"), (math.nan, ""), (2e12, "2e+12")]
)
def test_a_number_in_a_file_has_ten_digits_and_no_negative_zero(number, text):
    assert format_number(number) == text


@pytest.mark.parametrize(
    ("value", "high", "text"),
    [
        (6.7512, 7.4234, "6.75 ± 0.67"),
        (12345.6, 12500, "12,346 ± 154"),
        (5, 5 + 2e-7, "5 ± 2e-07"),
        (5, 5, "5"),
        (5, math.nan, "5"),
    ],
)
def test_a_value_has_as_many_decimals_as_its_margin(value, high, text):
    assert with_margin(value, high) == text


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0.1, "1 second"), (119, "120 seconds"), (120, "2 minutes"), (4e5, "5 days")],
)
def test_a_rough_duration_changes_its_unit_at_two_of_the_next(seconds, text):
    assert rough_duration(seconds) == text


def test_names_are_sorted_by_the_values_of_their_numbers():
    names = ["i10", "K=0.5", "i2", "k=0.25"]
    assert sorted(names, key=natural_key) == ["i2", "i10", "k=0.25", "K=0.5"]


@pytest.mark.parametrize(("names", "text"), [("a", "a"), ("ab", "a and b"), ("abc", "a, b and c")])
def test_the_last_of_several_names_follows_an_and(names, text):
    assert joined(list(names)) == text
