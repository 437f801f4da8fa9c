"""UTC offsets, and the changes between summer and winter time."""

import pytest

from tests.readers.logs import (
    HOURS,
    fields,
    imported,
    live_hours,
)


@pytest.mark.parametrize(
    ("winter", "summer", "flag"), [("+01:00", "+02:00", ""), ("", "", "--timezone Europe/Berlin")]
)
def test_when_summer_time_starts_an_hour_is_skipped_and_periods_keep_their_times(
    winter, summer, flag
):
    rows = [
        "a,b",
        f"2021-03-27T09:00{winter},2021-03-27T10:00{winter}",
        f"2021-03-28T01:30{winter},2021-03-28T03:30{summer}",
        f"2021-03-28T09:00{summer},2021-03-28T11:00{summer}",
    ]
    imported("\n".join(rows), f"--time a --end b {HOURS} {flag}")
    assert fields("period", "type") == [("9", "for 1"), ("1", "for 1"), ("9", "for 2")]


def test_times_from_several_places_are_put_on_one_clock():
    rows = [
        "a,b",
        "2021-03-27T05:00-05:00,2021-03-27T12:00Z",
        "2021-03-27T14:30+05:30,2021-03-27T05:00-05:00",
    ]
    imported("\n".join(rows), f"--time a --end b {HOURS}")
    assert fields("period", "type") == [("9", "for 1"), ("10", "for 2")]


def test_derived_times_from_several_places_are_put_on_one_clock():
    content = "day,clock\n2024-05-06,09:00-05:00\n2024-05-06,15:00+02:00\n"
    imported(content, f"""--column "t=concat(day, ' ', clock)" --time t {HOURS}""")
    assert fields("period") == [("13",), ("14",)]


def test_a_plain_date_is_on_the_clock_of_the_time_beside_it():
    imported("a,b\n2024-05-06T21:00+02:00,2024-05-07\n", f"--time a --end b {HOURS}")
    assert fields("type") == [("for 3",)]


@pytest.mark.parametrize(
    "flags",
    [
        "--column 'e=a + interval 3 hour' --end e",
        "--column 'e=to_timestamp(epoch(a) + 3 * 3600)' --end e",
        "--column 'e=coalesce(b, a)' --end e",
        "--column 'd=b - a' --duration d",
        "--column s=a --time s --end b",
        "--column \"d=date_diff('minute', a, b)\" --duration d --duration-unit min",
    ],
)
@pytest.mark.parametrize("zone", ["", "--timezone Europe/Berlin"])
def test_sql_measures_the_time_that_passes_whatever_the_offsets(flags, zone):
    """The clocks go forward during the first use."""
    uses = [
        {"a": "2024-03-31T00:30+01:00", "b": "2024-03-31T04:30+02:00"},
        {"a": "2024-04-01T09:00+02:00", "b": "2024-04-01T12:00+02:00"},
    ]
    rows = [",".join(use.values()) for use in uses]
    imported("\n".join(["a,b", *rows]), f"--time a {flags} {zone} {HOURS}")
    assert fields("period", "type") == [("0", "for 3"), ("9", "for 3")]
    assert live_hours(f"--time a {flags} {zone}", *uses) == [3, 3]
