"""What a policy on a calendar is shown, and when."""

from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest

from rabbi_cli import REJECT, Policy, replay
from tests.calendars import (
    Booking,
    calendar,
)

CAPACITY = {"a": 2, "b": 1}
UPGRADES = {"a": ["b"]}


def test_a_cancellation_frees_its_unit_after_the_requests_with_its_time_stamp():
    log = [
        Booking(0, 5, 6, 10, cancelled=2),
        Booking(2, 5, 6, 20),
        Booking(3, 5, 6, 30, cancelled=1),
        Booking(3, 5, 6, 40),
        Booking(4, 5, 6, 50),
        Booking(4, 6, 7, 60),
    ]
    table = replay(calendar(log, 1, "greedy"))
    assert list(table) == ["id", "time", "start", "end", "quantity", "option", "reward"]
    assert table.option.tolist() == ["accept", "reject", "accept", "reject", "accept", "accept"]
    assert table.reward.tolist() == [0, 0, 0, 0, 50, 60]


@pytest.fixture
def watched():
    """What a greedy policy sees of three requests. The first is cancelled after the second."""
    seen = SimpleNamespace(requests=[], histories=[], outcomes=[])

    class Watcher(Policy):
        def decide(self, requests):
            seen.requests.append(requests)
            seen.histories.append(deepcopy(self.context.history.bookings))
            return np.where(requests.feasible.any(axis=1), requests.feasible.argmax(axis=1), REJECT)

        def observe(self, requests, outcome):
            seen.outcomes.append(outcome)

    log = [
        Booking(0, 1, 3, 10, 2, "a", cancelled=1),
        Booking(1, 2, 4, 20, 1, "a"),
        Booking(2, 2, 3, 30, 2, "b"),
    ]
    replay(calendar(log, CAPACITY, {"kind": "python", "class": Watcher}, upgrades=UPGRADES))
    return seen


def test_a_request_has_its_own_interval_and_quantity(watched):
    assert [(r.end - r.start).item() for r in watched.requests] == [2, 2, 1]
    assert [(r.start - r.period).item() for r in watched.requests] == [1, 1, 0]
    uses = [r.uses[0].tolist() for r in watched.requests]
    assert uses == [[[2, 0], [0, 2]], [[1, 0], [0, 1]], [[0, 2], [0, 0]]]


def test_a_request_has_the_stock_of_its_interval(watched):
    assert [r.stock[0].tolist() for r in watched.requests] == [[2, 1], [0, 1], [2, 0]]
    feasible = [r.feasible[0].tolist() for r in watched.requests]
    assert feasible == [[True, False], [False, True], [False, False]]


def test_the_history_has_only_the_requests_and_cancellations_so_far(watched):
    assert [known.reward.tolist() for known in watched.histories] == [[], [10], [10, 20]]
    cancelled = [np.isfinite(known.cancelled).tolist() for known in watched.histories]
    assert cancelled == [[], [False], [True, False]]


def test_a_cancellation_is_observed_as_an_outcome_that_undoes_the_booking(watched):
    assert [outcome.cancelled for outcome in watched.outcomes] == [False, False, True, False]
    assert [outcome.reward.item() for outcome in watched.outcomes] == [10, 20, -10, 0]
    uses = [outcome.uses[0].tolist() for outcome in watched.outcomes]
    assert uses == [[2, 0], [0, 1], [-2, 0], [0, 0]]


def test_the_history_counts_the_traces_by_type():
    counts = []

    class Counter(Policy):
        def decide(self, requests):
            history = self.context.history
            counts.append(history.remaining(requests.batch_index, requests.period).tolist())
            return np.full(1, REJECT)

    log = [
        Booking(t, t, t + 1, 9, type=kind) for t, kind in ((0, "x"), (2, "x"), (3, "y"), (8, "y"))
    ]
    replay(calendar(log, 1, {"kind": "python", "class": Counter}, first=7))
    assert counts == [[[1, 1]]]
