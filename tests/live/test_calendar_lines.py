"""What a line on a calendar means: its keys, its dates, its id, and the answers that it gets."""

from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import REJECT, Allocator, InputError, Policy
from tests.calendars import POLICIES, Booking, calendar, line_of, random_bookings, text
from tests.helpers import rabbi, rows_of
from tests.live.inn import EARLIER, SPEC, N, answer, free, imported


@pytest.mark.parametrize(("quantity", "option", "left"), [(20, None, 5), (4, "accept", 1)])
def test_a_quantity_counts_beside_the_exports_columns(quantity, option, left):
    imported(EARLIER, flags="--id ref --capacity 5")
    given = answer(N | {"quantity": quantity})
    assert (given["option"], given["stock"]) == (option, {"stock": left})


def test_an_amendment_with_the_exports_columns_keeps_such_a_quantity():
    imported(EARLIER, flags="--id ref --capacity 5")
    answer(N | {"quantity": 4})
    assert answer(N | {"amend": "N", "nights": 3})["stock"] == {"stock": 1}


def test_own_keys_add_what_the_import_has_no_column_for():
    Path("export.csv").write_text("at,hours\n2025-03-01 09:00,1\n")
    flags = "--time at --duration hours --period 1h --capacity 1"
    rabbi("import", "export.csv", "--out", "inn", *flags.split())
    line = {"id": 1, "at": "2025-03-01 10:00", "hours": 2, "start": "2025-03-01 15:00"}
    assert answer(line | {"reward": 7, "type": "van"})["type"] == "van"
    shown = answer({"show": 1})
    assert (shown["end"], shown["reward"]) == ("2025-03-01T17:00:00", 7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"end": "2025-06-09"}, "end: '2025-06-09' contradicts"),
        ({"start": "2025-05-01"}, "start: '2025-05-01' contradicts"),
        ({"time": "2025-03-09"}, "time: '2025-03-09' contradicts"),
        ({"reward": 5}, "reward: 5 contradicts"),
        ({"resource": "suite"}, "no pools"),
        ({"id": "other"}, "names two bookings"),
        ({"amend": "E"}, "names two bookings"),
        ({"period": 3}, "no meaning on a calendar"),
        ({"episode": "2025-06-02"}, "no meaning on a calendar"),
        ({"observe": "N"}, "no outcome"),
        ({"show": "E"}, "can't have the key"),
        ({"Quantity": 20}, "did you mean 'quantity'"),
        ({"quantiy": 20}, "did you mean 'quantity'"),
        ({"revenue": None}, "has no reward"),
        ({"revenue": 1e308}, r"revenue: '1e\+308' is over the limit of 1e\+100"),
    ],
)
def test_no_known_key_is_ignored(keys, message):
    imported(EARLIER)
    with pytest.raises(InputError, match=message):
        answer(N | keys)


def test_own_keys_may_repeat_the_exports_columns():
    imported(EARLIER)
    assert answer(N | {"end": "2025-06-03 11:00", "reward": 200, "id": "N"})["option"] == "accept"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ({"release": "b0", "time": "9999-12-31 23:59"}, "time: it is more than a week after"),
        ({"release": "b0", "id": "b1"}, "names two bookings"),
        ({"release": "b0", "amend": "b0"}, "can't have the key 'amend'"),
        ({"amend": "b0", "reward": 1e308}, r"^reward: '1e\+308' is over the limit of 1e\+100 "),
        ({"amend": "b0", "quantity": 10**400}, "is over the limit"),
        ({"amend": "b0", "end": "n/a"}, "end: 'n/a' isn't a date"),
    ],
)
def test_a_message_names_the_real_cause(line, message):
    with pytest.raises(InputError, match=message):
        Allocator(calendar([Booking(0, 5, 6, 9)], 1, "greedy")).answer(line)


@pytest.mark.parametrize("revenue", [0, -20])
@pytest.mark.parametrize("policy", POLICIES)
def test_a_request_that_earns_nothing_is_rejected(revenue, policy):
    imported(EARLIER, "L,2024-03-05,2024-03-09,2,100")
    assert answer(N | {"revenue": revenue}, policy)["option"] is None
    assert answer(N | {"ref": "O", "booked": "2025-03-03"}, policy)["option"] == "accept"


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
    options = {"more": "gone", "flags": "--id ref --capacity 1 --cancelled gone"}
    imported(f"{EARLIER},", **options)
    answer(N)
    imported(f"{EARLIER},", "N,2025-03-02,2025-06-01,2,200,2025-03-04", **options)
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


def busy(policy, **problem):
    log = [b._replace(cancelled=None) for b in random_bookings(0, 900, 40) if b.time <= 30]
    return Allocator(calendar(log, 30, policy, **problem))


@pytest.mark.parametrize("policy", ["lookahead", "bid_price"])
def test_the_bid_price_is_one_cost_and_the_threshold(policy):
    allocator = busy(policy)

    def quote(reward):
        return allocator.decide(**line_of(Booking(30, 33, 36, reward, 10), commit=False))

    price = quote(1).bid_price
    assert price > 100
    for reward in (0, price / 10, price * (1 - 1e-7), price, price * 10):
        given = quote(reward)
        assert given.bid_price == price
        assert reward - given.scores["accept"] == pytest.approx(price)
        assert (given.option == "accept") == (reward >= price)


def test_a_request_that_does_not_fit_has_a_bid_price_only_with_overbooking():
    line = line_of(Booking(30, 34, 35, 100, 70), commit=False)
    assert busy("lookahead").answer(line)["bid_price"] is None
    assert busy("lookahead", overbooking_cost=300).answer(line)["bid_price"] >= 10 * 300
    assert "bid_price" not in busy("greedy").answer(line)


def test_the_bid_price_is_that_of_the_cheapest_pool():
    log = [Booking(0, 5, 6, 9, resource="a")]
    spec = calendar(log, {"a": 1, "b": 1}, "bid_price", upgrades={"a": ["b"]})
    given = Allocator(spec).decide(**line_of(Booking(1, 5, 6, 9, resource="a")))
    assert (given.option, given.bid_price) == ("b", 0)


def answers_after(lines):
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


def test_a_quote_for_a_new_type_changes_no_later_answer():
    class ByType(Policy):
        def decide(self, requests):
            return np.where(requests.type == 1, 0, REJECT)

    allocator = Allocator(calendar([Booking(0, 1, 2, 9)], 9, {"kind": "python", "class": ByType}))
    allocator.answer(line_of(Booking(1, 5, 6, 9, type="x"), commit=False))
    assert allocator.answer(line_of(Booking(1, 5, 6, 9, type="y")))["option"] == "accept"


def test_a_cancellation_in_a_request_is_not_ignored_in_silence(caplog):
    imported(EARLIER)
    answer(N | {"cancelled": "2025-03-03"})
    assert "the key 'cancelled' is ignored" in caplog.text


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
    log = [b._replace(cancelled=None) for b in random_bookings(0, 900, 40) if b.time <= 30]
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
