"""A journal that goes on after a newer export of its calendar's log."""

from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import Allocator, InputError
from tests.calendars import Booking, calendar, line_of, peak, random_bookings, text
from tests.live.calendar.inn import EARLIER, WITH_CANCELLATIONS, N, answer, free, imported

POOLS = {"capacity": {"a": 1, "b": 1}, "upgrades": {"a": ["b"]}}


def opened(log, capacity=1, **problem):
    """An allocator for a log of bookings by id. All of them share one journal."""
    spec = calendar(list(log.values()), capacity, "greedy", ids=list(log), **problem)
    return Allocator(spec, journal="journal")


def stay(start, end, resource="", time=1):
    return Booking(time, start, end, 9, resource=resource)


def free_on(allocator, night, resource=""):
    """The free rooms of each pool on one night."""
    line = line_of(stay(night, night + 1, resource), commit=False, option=None)
    return list(allocator.answer(line)["stock"].values())


@pytest.mark.parametrize("seed", range(4))
def test_no_night_is_oversold_and_no_free_one_refused_through_daily_exports(seed):
    """The hotel's own system takes in each day's decisions. Every other export is a day late."""
    rng = np.random.default_rng(seed)
    requests = random_bookings(seed, 150, 25, largest=2)
    book = {"old": Booking(-9, -8, -7, 1)}
    yesterdays_book = dict(book)
    for day in range(-4, 25):
        export = yesterdays_book if day % 2 else book
        with opened(export, capacity=4) as allocator:
            yesterdays_book = dict(book)
            for number, booking in enumerate(requests):
                if booking.time != day:
                    continue
                live = [id for id, own in book.items() if own.cancelled is None and own.end > day]
                id = str(rng.choice(live)) if live and number % 3 == 0 else f"r{number}"
                if id in book and number % 2:
                    assert allocator.release(id)["option"] == "accept"
                    book[id] = book[id]._replace(cancelled=day)
                else:
                    request_or_amend(allocator, book, id, booking._replace(cancelled=None))


def request_or_amend(allocator, book, id, booking):
    """Check that a booking is accepted if and only if the hotel's own book has room for it."""
    others = [(b, "") for own, b in book.items() if own != id and b.cancelled is None]
    free = 4 - peak(booking.start, booking.end, "", others)
    line = line_of(booking, amend=id) if id in book else line_of(booking, id=id)
    answer = allocator.answer(line)
    assert (answer["option"] == "accept") == (booking.quantity <= free)
    if answer["option"]:
        assert answer["stock"] == {"stock": free - booking.quantity}
        book[id] = booking._replace(time=book.get(id, booking).time)


def test_a_newer_export_has_the_last_word_only_where_the_journal_never_saw_it():
    def free_nights(log):
        lines = {n: line_of(stay(n, n + 1, time=2), commit=False) for n in range(10, 17)}
        with opened(log) as allocator:
            return [n for n, line in lines.items() if allocator.answer(line)["option"] == "accept"]

    def night(number, **changes):
        return stay(number, number + 1)._replace(**changes)

    log = {"old": night(10, time=0)}
    with opened(log) as allocator:
        for id, number in (("kept", 11), ("cancelled", 12), ("moved", 13)):
            allocator.answer(line_of(night(number), id=id))
        allocator.answer(line_of(night(15), id="overridden", option=None))
        assert allocator.amend("old", start=text(16), end=text(17))["option"] == "accept"
    assert free_nights(log) == [10, 14, 15]

    log |= {
        "kept": night(11),
        "cancelled": night(12, cancelled=2),
        "moved": night(14),
        "overridden": night(15),
    }
    assert free_nights(log) == [10, 12, 13]

    with opened(log) as allocator:
        for id in ("kept", "moved", "overridden"):
            assert allocator.release(id)["stock"] == {"stock": 1}
    assert free_nights(log) == [10, 11, 12, 13, 14, 15]


def test_what_an_export_changed_outlasts_a_refused_amendment_and_the_next_export():
    log = {"other": stay(20, 21, time=0)}
    with opened(log) as allocator:
        allocator.answer(line_of(stay(5, 6), id="n"))
    log["n"] = stay(10, 11)
    with opened(log) as allocator:
        assert allocator.amend("n", start=text(20), end=text(21))["option"] is None
    for export in (log, log | {"later": stay(30, 31, time=2)}):
        with opened(export) as allocator:
            assert (free_on(allocator, 5), free_on(allocator, 10)) == ([1], [0])


@pytest.mark.parametrize(
    ("log", "lines", "export"),
    [
        (  # An amendment is upgraded, and the export shows only its dates.
            {"y": stay(10, 11, "a", 0)},
            [{"amend": "y", "start": text(4), "end": text(6)}],
            {"y": stay(4, 6, "a", 0)},
        ),
        (  # The export lengthens an upgraded stay.
            {},
            [line_of(stay(5, 6, "a"), id="n")],
            {"n": stay(5, 7, "a")},
        ),
        (  # The export shows a cancellation, but not yet who took its place.
            {"y": stay(4, 6, "a", 0)},
            [{"release": "y"}, line_of(stay(5, 6, "a"), id="n")],
            {"y": stay(4, 6, "a", 0)._replace(cancelled=1)},
        ),
        (  # The upgrade was sold elsewhere, after the booking in the way had left.
            {},
            [line_of(stay(5, 6, "a"), id="n"), {"release": "x"}],
            {"n": stay(5, 6, "a"), "elsewhere": stay(5, 6, "b", 2)},
        ),
    ],
)
def test_two_bookings_fill_two_pools_whichever_was_upgraded(log, lines, export):
    log = {"x": stay(5, 6, "a", 0)} | log
    with opened(log, **POOLS) as allocator:
        assert all(allocator.answer(line)["option"] for line in lines)
    with opened(log | export, **POOLS) as allocator:
        assert free_on(allocator, 5, "a") == [0, 0]


def test_a_change_that_a_later_export_lacks_holds_with_a_warning(caplog):
    log = {"x": stay(5, 6, time=0), "y": stay(8, 9, time=0)}
    with opened(log) as allocator:
        allocator.amend("x", time=text(2), start=text(6), end=text(7))
        allocator.release("y")
    opened(log | {"before": stay(20, 21, time=1)}).close()
    assert "warning" not in caplog.text
    with opened(log | {"after": stay(20, 21, time=3)}) as allocator:
        assert [free_on(allocator, night) for night in (5, 6, 8)] == [[1], [0], [1]]
    assert "2 bookings ('x', 'y'), but doesn't show the change" in caplog.text


def test_a_booking_without_an_id_is_warned_of_once(caplog):
    with opened({"x": stay(5, 6, time=0)}, 3) as allocator:
        for _ in range(2):
            allocator.answer(line_of(stay(5, 6)))
    assert caplog.text.count("counted twice") == 1


def test_an_export_may_write_a_whole_number_with_a_point():
    with opened({"11.0": stay(1, 2, time=0)}, 2) as allocator:
        allocator.answer(line_of(stay(5, 6), id=12))
    with opened({"12.0": stay(5, 6)}, 2) as allocator:
        assert free_on(allocator, 5) == [1]


def test_a_pool_that_has_left_the_log_is_not_called_damage():
    with opened({"x": stay(5, 6, "a"), "y": stay(1, 2, "b")}) as allocator:
        allocator.answer(line_of(stay(5, 6, "b"), id="n"))
    with pytest.raises(InputError, match="journal:2: the log no longer has a pool"):
        opened({"x": stay(5, 6, "a")})


def test_a_released_booking_that_an_export_shows_on_other_dates_holds_its_room():
    with opened({"A": stay(5, 6, time=0)}) as allocator:
        allocator.release("A")
    for _ in range(2):
        with opened({"A": stay(8, 9, time=0)}) as allocator:
            assert (free_on(allocator, 5), free_on(allocator, 8)) == ([1], [0])
    with opened({"A": stay(8, 9, time=0)}) as allocator:
        assert allocator.release("A")["stock"] == {"stock": 1}
    with opened({"A": stay(8, 9, time=0), "x": stay(20, 21)}) as allocator:
        assert free_on(allocator, 8) == [1]


def test_a_released_booking_that_is_made_again_later_holds_its_room():
    with opened({"A": stay(15, 16, time=0)}) as allocator:
        allocator.release("A")
    with opened({"A": stay(15, 16, time=4)}) as allocator:
        assert allocator.show("A")["active"]


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ({"release": "A"}, stay(5, 6, time=0)._replace(cancelled=0)),
        ({"amend": "A", "start": text(8), "end": text(9)}, stay(8, 9, time=0)),
    ],
)
def test_a_change_that_one_export_showed_and_the_next_has_undone_is_undone(line, shown):
    with opened({"A": stay(5, 6, time=0)}) as allocator:
        allocator.answer(line)
    for _ in range(2):
        opened({"A": shown, "x": stay(20, 21, time=1)}).close()
    assert Path("journal").read_text().count('"exported"') == 1
    with opened({"A": stay(5, 6, time=0)}) as allocator:
        assert free_on(allocator, 5) == [1]
    with opened({"A": stay(5, 6, time=0), "x": stay(20, 21, time=1)}) as allocator:
        assert (free_on(allocator, 5), free_on(allocator, 8)) == ([0], [1])


def test_a_cancelled_booking_can_be_recorded_again_and_outlasts_a_late_export():
    log = {"A": stay(5, 6, time=0)._replace(cancelled=1)}
    with opened(log) as allocator:
        assert allocator.amend("A", option="accept")["stock"] == {"stock": 0}
    with opened(log | {"x": stay(20, 21)}) as allocator:
        assert free_on(allocator, 5) == [0]
    opened({"A": stay(5, 6, time=0)}).close()
    with opened({"A": stay(5, 6, time=0)._replace(cancelled=3)}) as allocator:
        assert free_on(allocator, 5) == [1]


def test_bookings_that_only_the_journal_has_stay_and_are_named(caplog):
    log = {"x": stay(5, 6, time=0)}
    with opened(log, 9) as allocator:
        for id, start in (("over", 5), ("kept", 50), ("gone", 50), ("exported", 50), (None, 50)):
            allocator.answer(line_of(stay(start, start + 1), id=id))
        allocator.release("gone")
    with opened(log | {"exported": stay(50, 51), "y": stay(60, 61, time=31)}, 9) as allocator:
        assert free_on(allocator, 50) == [6]
    assert "newer than 2 bookings ('kept', line 6 of the journal), but lacks them" in caplog.text


def test_a_version_that_an_older_export_overrides_is_named(caplog):
    with opened({"A": stay(5, 6, time=0)}) as allocator:
        allocator.amend("A", time=text(3), start=text(8), end=text(9))
    opened({"A": stay(6, 7, time=0)}).close()
    assert "another version of 1 booking ('A')" in caplog.text


def test_a_pool_may_leave_the_log_once_its_bookings_are_over():
    with opened({"x": stay(5, 6, "a"), "y": stay(1, 2, "b")}) as allocator:
        allocator.answer(line_of(stay(5, 6, "b"), id="n"))
    with opened({"x": stay(25, 26, "a", time=20)}) as allocator:
        assert free_on(allocator, 25, "a") == [0]


def test_a_live_booking_that_an_export_cancelled_can_be_recorded_again_for_good():
    log = {"x": stay(20, 21, time=0)}
    with opened(log) as allocator:
        allocator.answer(line_of(stay(8, 9), id="n"))
    log["n"] = stay(8, 9)._replace(cancelled=4)
    with opened(log) as allocator:
        allocator.amend("n", option="accept")
    with opened(log, capacity=2) as allocator:
        assert free_on(allocator, 8) == [1]


def test_a_cancellation_is_remembered_when_a_later_export_drops_the_row():
    log = {"x": stay(20, 21, time=0)}
    with opened(log) as allocator:
        allocator.answer(line_of(stay(8, 9), id="n"))
    opened(log | {"n": stay(8, 9)._replace(cancelled=2)}).close()
    with opened(log | {"y": stay(30, 31, time=3)}) as allocator:
        assert free_on(allocator, 8) == [1]


def test_an_amendment_of_a_row_that_is_dated_too_late_outlasts_a_change_of_capacity():
    log = {f"x{day}": stay(40, 41, time=day) for day in range(25)} | {"A": stay(90, 91, time=80)}
    with opened(log, 30) as allocator:
        allocator.amend("A", time=text(25), start=text(95), end=text(96))
    with opened(log, 31) as allocator:
        assert allocator.show("A")["start"] == text(95)[:10]


def test_a_booking_is_back_when_an_export_is_as_it_was_before_its_cancellation():
    log = {"A": stay(5, 6, time=0)}
    with opened(log) as allocator:
        allocator.release("A")
    opened({"A": log["A"]._replace(cancelled=0)}).close()
    for _ in range(2):
        with opened(log) as allocator:
            assert free_on(allocator, 5) == [0]


@pytest.mark.parametrize(
    "row",
    [
        "N,2025-03-02,2025-06-01,2,0,2025-03-05",
        "N,2025-03-02,2025-06-01,0,0,2025-03-05",
        "N,2025-03-02,,,,2025-03-05",
        "N,2025-03-02,2025-06-01,0,200,",
    ],
)
def test_an_export_frees_a_journals_booking_with_a_row_that_is_left_out(row):
    imported(f"{EARLIER},", **WITH_CANCELLATIONS)
    answer(N)
    imported(f"{EARLIER},", row, **WITH_CANCELLATIONS)
    assert free() == [1]
    assert not answer({"show": "N"})["active"]


def test_a_journals_booking_counts_once_when_an_export_shows_it_as_free():
    imported(EARLIER, flags="--id ref --capacity 3")
    answer(N)
    imported(EARLIER, "N,2025-03-02,2025-06-01,2,0", flags="--id ref --capacity 3")
    assert free() == [2]


def test_a_group_keeps_its_rooms_when_an_export_has_no_quantities():
    imported(EARLIER, flags="--id ref --capacity 5")
    answer(N | {"quantity": 4})
    imported(EARLIER, "N,2025-03-02,2025-06-01,3,200", flags="--id ref --capacity 5")
    assert free() == free("2025-06-03") == [1]
