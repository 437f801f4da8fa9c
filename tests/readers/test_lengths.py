"""Lengths of time in flags and specs."""

from datetime import timedelta

import pandas as pd
import pytest

from rabbi_cli.readers.lengths import seconds


@pytest.mark.parametrize(
    ("length", "wanted"),
    [("30s", 30), ("15min", 900), ("1.5h", 5400), ("2 nights", 172_800), (" Week ", 604_800)],
)
def test_a_length_is_an_optional_number_and_a_unit(length, wanted):
    assert seconds(length) == wanted


@pytest.mark.parametrize("length", ["", "4", "1m", "month", "-1d", "0.5s"])
def test_anything_but_whole_seconds_in_a_clear_unit_is_invalid(length):
    assert seconds(length) == 0


def test_pandas_cannot_read_these_lengths():
    for length in ("week", "2 nights"):
        with pytest.raises(ValueError, match="unit"):
            pd.Timedelta(length)
    assert pd.Timedelta("1m") == timedelta(minutes=1)
