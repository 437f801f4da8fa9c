"""A mistyped date is refused, or else changes no later answer."""

import pytest

from rabbi_cli import Allocator, InputError
from tests.calendars import Booking, calendar, line_of, text
from tests.helpers import rabbi, rows_of
from tests.live.calendar.inn import EARLIER, SPEC, N, answer, busy, busy_log, free, imported


def answers_after(lines):
    """The answers to nine ordinary requests, which follow these lines."""
    allocator = busy("lookahead")
    for line in lines:
        allocator.answer(line)
    later = [Booking(30 + day // 3, 33 + day, 35 + day, 60) for day in range(9)]
    return [allocator.answer(line_of(booking)) for booking in later]


def test_a_line_that_is_a_year_ahead_is_refused():
    with pytest.raises(InputError, match="more than 300 days after the latest request"):
        answers_after([line_of(Booking(395, 399, 400, 90))])


@pytest.mark.parametrize(
    "typos",
    [
        [line_of(Booking(60, 64, 65, 90), id=1)],
        [line_of(Booking(60, 64, 65, 90), id=1), {"release": 1}],
        [line_of(Booking(35, 64, 65, 90), id=1), {"release": 1}],
        [line_of(Booking(day, day + 4, day + 5, 90)) for day in (60, 61, 150)],
        [line_of(Booking(395, 399, 400, 90), option="accept")],
    ],
    ids=["a month", "released", "days, released", "several", "recorded"],
)
def test_lines_that_are_dated_too_late_change_no_later_answer(typos):
    assert answers_after(typos) == answers_after([])


def test_a_mistyped_date_is_forgotten_before_the_clock_gets_near_it():
    allocator = Allocator(calendar([Booking(0, 1, 2, 9)], 9, "greedy"))
    days = (30, 1, 25)
    periods = [allocator.answer(line_of(Booking(day, 40, 41, 9)))["period"] for day in days]
    assert periods == list(days)


def test_a_line_without_a_time_does_not_follow_a_mistyped_one():
    def amended(*typos):
        allocator = busy("lookahead")
        for line in (line_of(Booking(30, 38, 39, 900), id="k"), *typos):
            allocator.answer(line)
        return allocator.amend("k", start=text(34), end=text(35), reward=1)

    assert amended(line_of(Booking(150, 160, 161, 90))) == amended()
    assert amended()["option"] is None


@pytest.mark.parametrize("line", [{"release": "b0"}, {"amend": "b0", "reward": 5}])
def test_a_mistyped_year_does_not_move_the_clock(line):
    allocator = Allocator(calendar([Booking(0, 5, 6, 9)], 1, "greedy"))
    with pytest.raises(InputError, match="more than a week after"):
        allocator.answer(line | {"time": text(366)})
    assert allocator.answer(line | {"time": text(1)})["option"] == "accept"


def test_a_mistyped_line_still_holds_its_room_and_a_quiet_month_works():
    imported(EARLIER)
    quiet = answer(N | {"booked": "2025-04-10"})
    late = answer(N | {"ref": "late", "booked": "2025-04-07", "arrival": "2025-07-01"})
    assert (quiet["option"], late["option"]) == ("accept", "accept")
    assert late["period"] == quiet["period"]
    assert answer(N | {"ref": "O"})["full_nights"] == ["2025-06-01", "2025-06-02"]


def test_prices_start_in_the_present_again_once_a_mistyped_line_is_released():
    imported(EARLIER)
    answer(N | {"booked": "2025-05-02"})
    answer({"release": "N"})
    assert rows_of(rabbi("bid-prices", SPEC).stdout)[0]["start"] == "2025-03-01"


def test_a_row_of_the_log_that_is_dated_a_year_ahead_changes_no_answer():
    log = busy_log()
    line = line_of(Booking(30, 33, 35, 60))
    wanted = Allocator(calendar(log, 60, "lookahead")).answer(line)
    mistyped = calendar([*log, Booking(395, 399, 400, 90, type="x")], 60, "lookahead")
    assert Allocator(mistyped).answer(line) == wanted


@pytest.mark.parametrize(
    "keys",
    [
        {"arrival": "2024-06-01"},
        {"arrival": "2024-06-01", "booked": "2024-03-02"},
        {"arrival": "2024-06-01", "nights": 367},
        {"arrival": "2025-02-26"},
    ],
)
def test_a_stay_in_the_past_is_an_error_unless_it_is_recorded(keys):
    imported(EARLIER)
    with pytest.raises(InputError, match="the booking is in the past"):
        answer(N | keys)
    assert answer(N | keys | {"option": "accept"})["option"] == "accept"


def test_an_amendment_into_last_year_does_not_free_the_room():
    imported(EARLIER)
    answer(N)
    with pytest.raises(InputError, match="the booking is in the past"):
        answer({"amend": "N", "start": "2024-06-01", "end": "2024-06-03"})
    assert free() == [0]


def test_a_guest_can_arrive_after_midnight_and_a_long_stay_can_be_changed():
    allocator = Allocator(calendar([Booking(0, 1, 40, 9), Booking(30, 50, 51, 9)], 2, "greedy"))
    assert allocator.answer(line_of(Booking(30.1, 29, 30, 9)))["option"] == "accept"
    assert allocator.amend("b0", end=text(45))["option"] == "accept"
