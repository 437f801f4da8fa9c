"""Instances of network revenue management in the format of Topaloglu (2009)."""

from pathlib import Path

import pytest

from rabbi_cli import InputError, load_spec
from tests.helpers import (
    spec,
)

AIRLINE = """\
# periods
2
2
1 0 3
0 2 4
2
1 0 0 10.0
1 2 1 55.0
0\t[ 1 0 0 ]\t0.5\t[ 1 2 1 ]\t2.5E-1
1\t[ 1 2 1 ]\t1.0\t[ 1 0 0 ]\t0.0
"""


def airline(text, path="air.txt"):
    Path("air.txt").write_text(text)
    return load_spec(spec({"kind": "airline", "path": path}, arrivals=None))


def test_an_itinerary_between_two_spokes_uses_both_legs():
    (variant,) = airline(AIRLINE).variants
    (option,) = variant.settings[1].problem.options[1]
    assert option.uses.tolist() == [1, 1]


def test_a_period_may_list_the_itineraries_in_any_order():
    (variant,) = airline(AIRLINE).variants
    assert variant.settings[1].arrivals.rates(2, range(2)).tolist() == [[0.5, 0.25], [0, 1]]


def test_each_file_that_matches_a_glob_is_an_instance():
    Path("air2.txt").write_text(AIRLINE)
    variants = airline(AIRLINE, "air*.txt").variants
    assert [variant.instance for variant in variants] == ["air", "air2"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 2 4", "0 2 four", "air.txt:5: expected a leg"),
        ("1 2 1 55", "1 3 1 55", "air.txt:8: .*the leg 0-3"),
        ("2.5E-1", "0.9", "air.txt:9: .*sum to 1.4"),
        ("\n1\t[", "\n# 1\t[", "the file ends where it should give period 1"),
    ],
)
def test_the_error_for_a_damaged_file_says_what_its_line_should_hold(old, new, message):
    with pytest.raises(InputError, match=message):
        airline(AIRLINE.replace(old, new))
