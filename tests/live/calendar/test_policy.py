"""A policy decides live as it does in a backtest, whatever restarts and dry runs come between."""

import numpy as np
import pytest

from rabbi_cli import REJECT, Allocator, InputError, Policy, RunError, load_spec, replay
from tests.calendars import POLICIES, Booking, calendar, line_of, random_bookings
from tests.live.calendar.inn import EARLIER, N, answer, imported


class Moody(Policy):
    """Its decisions depend on all that it was asked and told."""

    total = 0

    def decide(self, requests):
        self.total += int(requests.rewards.max()) + int(self.context.rng(0).integers(9))
        takes = requests.feasible.any(axis=1) & (self.total % 4 > 0)
        return np.where(takes, requests.feasible.argmax(axis=1), REJECT)

    def observe(self, requests, outcome):
        self.total += int(abs(outcome.reward[0])) + outcome.cancelled


def random_lines(seed, bookings, hours):
    """Requests, with amendments and releases of earlier ones and of the log's."""
    rng = np.random.default_rng(seed)
    lines = []
    for number, booking in enumerate(bookings):
        lines.append(line_of(booking, hours, id=number))
        is_about_the_log = number % 3 == 0
        earlier = f"b{rng.integers(60, 75)}" if is_about_the_log else int(rng.integers(number + 1))
        if number % 4 == 1:
            lines.append({"release": earlier})
        elif number % 4 == 2:
            lines.append(line_of(bookings[rng.integers(number)], hours, amend=earlier, type="new"))
    return lines


def answer_or_error(allocator, line):
    try:
        return allocator.answer(line)
    except InputError as error:
        return {"error": str(error)}


@pytest.mark.parametrize(("hours", "steps", "cost"), [(24, 1, None), (2, 4, 90)])
@pytest.mark.parametrize("policy", [*POLICIES, {"kind": "python", "class": Moody}], ids=str)
def test_answers_are_the_same_through_restarts_and_dry_runs(policy, hours, steps, cost):
    log = random_bookings(0, 120, 30, steps, ("a", "a", "b"))
    problem = {"upgrades": {"a": ["b"]}, "overbooking_cost": cost}
    spec = load_spec(calendar(log[:75], {"a": 3, "b": 2}, policy, hours, **problem))
    lines = random_lines(0, log[75:], hours)
    unbroken = Allocator(spec)
    wanted = [answer_or_error(unbroken, line) for line in lines]
    assert {"a", "b", None} <= {answer.get("option") for answer in wanted}

    answers = []
    for first in range(0, len(lines), 17):
        with Allocator(spec, journal="journal") as allocator:
            for line in lines[first : first + 17]:
                allocator.answer(line_of(log[-1], hours, commit=False))
                trial = answer_or_error(allocator, line | {"commit": False})
                answers.append(answer_or_error(allocator, line))
                assert trial.get("option") == answers[-1].get("option")
    for given, expected in zip(answers, wanted, strict=True):
        assert given.pop("scores", {}) == pytest.approx(expected.pop("scores", {}), abs=1e-6)
        assert given == expected


@pytest.mark.parametrize("policy", POLICIES)
def test_live_decisions_are_those_of_the_backtest(policy):
    past = [b._replace(cancelled=None) for b in random_bookings(0, 90, 14) if b.end <= 14]
    later = [
        b._replace(time=b.time + 19, start=b.start + 19, end=b.end + 19, cancelled=None)
        for b in random_bookings(1, 70, 12)
    ]
    backtest = replay(calendar([*past, *later], 4, policy, first=15, lag=14)).option.tolist()
    allocator = Allocator(calendar(past, 4, policy, lag=14))
    assert [allocator.answer(line_of(b))["option"] or "reject" for b in later] == backtest


def test_a_quote_for_a_new_type_changes_no_later_answer():
    class ByType(Policy):
        def decide(self, requests):
            return np.where(requests.type == 1, 0, REJECT)

    allocator = Allocator(calendar([Booking(0, 1, 2, 9)], 9, {"kind": "python", "class": ByType}))
    allocator.answer(line_of(Booking(1, 5, 6, 9, type="x"), commit=False))
    assert allocator.answer(line_of(Booking(1, 5, 6, 9, type="y")))["option"] == "accept"


def test_a_policy_that_fails_changes_nothing():
    class Fragile(Policy):
        def decide(self, requests):
            return np.zeros(1, int)

        def observe(self, requests, outcome):
            assert outcome.reward[0] != 13

    allocator = Allocator(calendar([Booking(0, 1, 2, 9)], 1, {"kind": "python", "class": Fragile}))
    for booking in (Booking(1, 5, 6, 13), Booking(1, 1, 2, 9)):
        with pytest.raises(RunError):
            allocator.answer(line_of(booking))
    assert allocator.answer(line_of(Booking(1, 5, 6, 9)))["stock"] == {"stock": 0}


@pytest.mark.parametrize("revenue", [0, -20])
@pytest.mark.parametrize("policy", POLICIES)
def test_a_request_that_earns_nothing_is_rejected(revenue, policy):
    imported(EARLIER, "L,2024-03-05,2024-03-09,2,100")
    assert answer(N | {"revenue": revenue}, policy)["option"] is None
    assert answer(N | {"ref": "O", "booked": "2025-03-03"}, policy)["option"] == "accept"
