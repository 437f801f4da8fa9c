from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Barrier, BrokenBarrierError

from rabbi_cli import Allocator
from rabbi_cli.live.calendar.back_end import CalendarBackEnd
from tests.calendars import Booking, calendar, line_of


def test_two_threads_never_get_the_last_room(monkeypatch):
    both_proposed, propose = Barrier(2), CalendarBackEnd.propose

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
