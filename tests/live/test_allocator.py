"""What the `Allocator` does in any setting: ids, dry runs, failures and threads."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Barrier, BrokenBarrierError

import pytest

from rabbi_cli import Allocator, InputError, RunError
from rabbi_cli.live.calendar.back_end import CalendarBackEnd
from tests.calendars import Booking, calendar, line_of
from tests.helpers import spec


def test_a_policy_must_be_chosen_if_the_spec_has_several():
    with pytest.raises(InputError, match="--policy: rabbi; greedy"):
        Allocator(spec(policies=["rabbi", "greedy"]))


LINE = {"id": 1, "period": 3, "type": "0", "reward": 8}


@pytest.fixture
def late_allocator():
    """An allocator whose episode is in period 5, so that LINE is decided later than it states."""
    allocator = Allocator(spec(policies="greedy"))
    allocator.decide(5, "1")
    return allocator


def test_a_repeated_request_gets_its_first_answer_and_takes_no_stock(late_allocator):
    first = late_allocator.answer(LINE)
    assert late_allocator.answer(LINE | {"id": "1", "option": "accept"}) == first
    assert late_allocator.answer({"id": 1}) == first
    assert late_allocator.decide(5, "1").stock == {"0": 6}


@pytest.mark.parametrize(
    ("key", "value"),
    [("period", 4), ("type", "1"), ("episode", 1), ("reward", 9), ("option", None)],
)
def test_another_request_with_the_same_id_is_refused_and_takes_no_stock(late_allocator, key, value):
    late_allocator.answer(LINE)
    with pytest.raises(InputError, match=f"earlier request, whose {key} was"):
        late_allocator.answer(LINE | {key: value})
    assert late_allocator.decide(5, "1").stock == {"0": 6}


def test_a_blank_id_is_refused_and_takes_no_stock(late_allocator):
    with pytest.raises(InputError, match="id: it is empty"):
        late_allocator.answer(LINE | {"id": " "})
    assert late_allocator.decide(5, "1").stock == {"0": 7}


def test_a_released_request_is_inactive_and_cannot_be_sent_again_after_a_restart():
    with Allocator(spec(policies="greedy"), journal="journal") as allocator:
        allocator.decide(0, "0", id="a")
        assert allocator.show("a")["active"]
        allocator.release("a")
    with Allocator(spec(policies="greedy"), journal="journal") as allocator:
        assert not allocator.show("a")["active"]
        with pytest.raises(InputError, match="'a' was released"):
            allocator.decide(0, "0", id="a")


def test_a_users_exception_changes_nothing():
    class Fussy:
        """It fails on type 1, and accepts only the second request that it is asked about."""

        def __init__(self, problem, history, rng):
            self.asked = 0

        def decide(self, period, type, stock):
            self.asked += 1
            if type == 1:
                raise ZeroDivisionError
            return 0 if self.asked == 2 else None

    allocator = Allocator(spec(policies={"kind": "python", "class": Fussy}))
    allocator.decide(0, "0")
    with pytest.raises(RunError, match="ZeroDivisionError"):
        allocator.decide(9, "1")
    answer = allocator.decide(1, "0")
    assert (answer.period, answer.option) == (1, "accept")


def test_two_threads_never_get_the_last_room(monkeypatch):
    both_proposed = Barrier(2)
    propose = CalendarBackEnd.propose

    def propose_and_wait_for_the_other(back_end, command):
        proposal = propose(back_end, command)
        with suppress(BrokenBarrierError):
            both_proposed.wait(0.2)
        return proposal

    allocator = Allocator(calendar([Booking(0, 1, 2, 100)], 1, "greedy"))
    monkeypatch.setattr(CalendarBackEnd, "propose", propose_and_wait_for_the_other)
    lines = [line_of(Booking(3, 8, 9, 100), id=name) for name in ("a", "b")]
    with ThreadPoolExecutor(2) as threads:
        options = {answer["option"] for answer in threads.map(allocator.answer, lines)}
    assert options == {"accept", None}
