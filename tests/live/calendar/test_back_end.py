"""Requests, amendments, recorded decisions and repeats on a calendar, and their answers."""

import pytest

from rabbi_cli import Allocator, InputError
from tests.calendars import Booking, calendar, line_of, text
from tests.live.calendar.inn import EARLIER, SPEC, WITH_CANCELLATIONS, N, answer, imported


def test_an_id_belongs_to_one_booking():
    allocator = Allocator(calendar([Booking(0, 5, 7, 200)], 2, "greedy"))
    assert allocator.answer(line_of(Booking(0, 5, 7, 200), id="b0"))["stock"] == {"stock": 1}
    line = line_of(Booking(1, 5, 6, 90), id=1)
    first = allocator.answer(line)
    assert allocator.answer(line) == first
    assert allocator.answer({"id": "1"}) == first
    for id in ("b0", 1):
        with pytest.raises(InputError, match="with a different end"):
            allocator.answer(line | {"id": id, "end": text(9)})


def test_a_released_request_is_not_accepted_again():
    imported(EARLIER)
    answer(N)
    answer({"release": "N"})
    answer(N | {"ref": "O"})
    for line in (N, {"id": "N"}, N | {"commit": False}):
        with pytest.raises(InputError, match="'N' was released"):
            answer(line)


def test_a_first_answer_is_not_repeated_once_the_booking_has_other_nights():
    imported(EARLIER)
    first = answer(N)
    answer({"amend": "N", "reward": 150})
    assert answer(N) == first
    answer({"amend": "N", "start": "2025-07-01", "end": "2025-07-03"})
    with pytest.raises(InputError, match="'N' has been changed since"):
        answer(N)


def test_a_first_answer_is_not_repeated_once_an_export_has_cancelled_the_booking():
    imported(f"{EARLIER},", **WITH_CANCELLATIONS)
    answer(N)
    imported(f"{EARLIER},", "N,2025-03-02,2025-06-01,2,200,2025-03-04", **WITH_CANCELLATIONS)
    with pytest.raises(InputError, match="'N' was cancelled in the export"):
        answer(N)


def test_show_describes_a_booking_of_the_log_or_the_journal():
    imported(EARLIER)
    answer(N)
    answer(N | {"ref": "refused"})
    with Allocator(SPEC, "greedy") as allocator:
        assert allocator.show("N") == {
            "show": "N",
            "active": True,
            "time": "2025-03-02",
            "start": "2025-06-01",
            "end": "2025-06-03",
            "quantity": 1,
            "reward": 200,
            "resource": "stock",
            "type": None,
            "option": "accept",
            "cancelled": None,
        }
        assert allocator.show("E")["active"]
        assert not allocator.show("refused")["active"]
        allocator.release("E")
        assert allocator.show("E")["cancelled"] == "2025-03-02"
        with pytest.raises(InputError, match="show: no request has the id 'X'"):
            allocator.show("X")


@pytest.fixture
def one_room():
    """An allocator for one room, which b0 has on the nights 5 and 6, and b1 on night 8."""
    return Allocator(calendar([Booking(0, 5, 7, 200), Booking(0, 8, 9, 100)], 1, "greedy"))


def test_an_amendment_that_is_refused_keeps_the_old_booking(one_room):
    refused = one_room.amend("b0", end=text(9))
    assert (refused["amend"], refused["option"]) == ("b0", None)
    assert refused["full_nights"] == ["2024-05-14"]
    assert one_room.decide(**line_of(Booking(1, 6, 7, 9))).full_nights == ["2024-05-12"]


def test_an_amendment_that_is_accepted_frees_the_old_nights(one_room):
    assert one_room.amend("b0", start=text(6), end=text(8), reward=250)["reward"] == 250
    assert one_room.decide(**line_of(Booking(1, 5, 6, 9))).option == "accept"


@pytest.mark.parametrize(
    ("id", "message"), [("b0", "was rejected or cancelled"), ("b9", "no request has the id")]
)
def test_a_released_or_unknown_booking_cannot_be_amended(one_room, id, message):
    one_room.release("b0")
    with pytest.raises(InputError, match=message):
        one_room.amend(id, reward=1)


def test_an_amendment_that_takes_no_more_fits_an_oversold_night():
    allocator = Allocator(calendar([Booking(0, 5, 9, 90), Booking(0, 5, 6, 90)], 1, "greedy"))
    assert allocator.amend("b0", start=text(4))["option"] is None
    assert allocator.amend("b0", end=text(7))["stock"] == {"stock": -1}
    assert allocator.decide(**line_of(Booking(1, 7, 9, 9))).option == "accept"


@pytest.mark.parametrize("keys", [{}, {"revenue": 0}, {"revenue": -5}, {"revenue": None}])
@pytest.mark.parametrize("policy", ["greedy", "rabbi", "bid_price", "lookahead"])
def test_a_recorded_booking_holds_its_room_even_on_a_full_night(keys, policy):
    imported(EARLIER, "L,2024-03-05,2024-06-02,2,100", "B,2025-03-01,2025-06-01,2,100")
    assert answer(N | keys | {"option": "accept"}, policy)["stock"] == {"stock": -1}
    assert answer({"release": "B"}, policy)["stock"] == {"stock": 0}
    assert answer(N | {"ref": "O", "booked": "2025-03-03"}, policy)["option"] is None


def test_a_huge_recorded_quantity_is_refused():
    imported(EARLIER, "B,2025-03-01,2025-06-01,2,100")
    with pytest.raises(InputError, match="quantity: 1e\\+20 is over the limit"):
        answer(N | {"quantity": 1e20, "option": "accept"})


def test_releasing_a_huge_row_does_not_erase_other_bookings():
    rows = ["B,2025-03-01,2025-06-01,2,9,1", f"C,2025-03-01,2025-06-01,2,9,{10**13}"]
    imported(*rows, more="rooms", flags="--id ref --capacity 1 --quantity rooms")
    assert answer({"release": "C"})["stock"] == {"stock": 0}


def test_a_night_with_just_enough_room_is_not_called_full():
    log = [Booking(0, 1, 3, 9, quantity=0.2), Booking(0, 2, 3, 9, quantity=0.1)]
    with Allocator(calendar(log, 0.3, "greedy")) as allocator:
        answer = allocator.decide(**line_of(Booking(0, 1, 3, 9, quantity=0.1)))
    assert answer.full_nights == ["2024-05-08"]


def test_a_logs_booking_that_its_own_pool_cannot_hold_keeps_an_upgrade():
    log = [Booking(0, 5, 6, 9, resource="a")] * 2
    allocator = Allocator(calendar(log, {"a": 1, "b": 1}, "greedy", upgrades={"a": ["b"]}))
    assert allocator.decide(**line_of(Booking(1, 5, 6, 9, resource="b"))).option is None


def test_an_upgrade_is_kept_for_a_guest_whose_own_pool_is_oversold():
    flags = "--id ref --resource room --capacity twin=1 --capacity suite=2 --upgrade twin=suite"
    imported("B,2025-03-01,2025-06-01,2,100,twin", more="room", flags=flags)
    answer(N | {"room": "twin", "option": "twin"})
    options = [answer(N | {"ref": ref, "room": "suite"})["option"] for ref in "OP"]
    assert options == ["suite", None]


def test_accept_records_a_booking_in_a_pool_that_has_room_and_leaves_it_there():
    flags = "--id ref --resource room --capacity twin=1 --capacity suite=1 --upgrade twin=suite"
    imported("B,2025-03-01,2025-06-01,2,100,twin", more="room", flags=flags)
    recorded = N | {"room": "twin", "option": "accept"}
    assert answer(recorded)["option"] == answer(recorded)["option"] == "suite"
    answer({"release": "B"})
    assert answer({"amend": "N", "reward": 5, "option": "accept"})["option"] == "suite"


def test_a_start_warns_of_a_pool_that_is_oversold_from_now_on(caplog):
    over = [Booking(0, 1, 2, 9, quantity=4, resource="b")]
    to_come = [Booking(3, 5, 7, 9, resource="a"), Booking(3, 6, 8, 9, quantity=2, resource="a")]
    Allocator(calendar([*over, *to_come], {"a": 1, "b": 1}, "greedy"))
    assert "exceed the capacity of a, first at 2024-05-12, by up to 2." in caplog.text
    assert "the capacity of b" not in caplog.text
