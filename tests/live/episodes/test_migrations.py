"""The journals of episodes that releases wrote open, and go on."""

import json
import shutil
from operator import itemgetter
from pathlib import Path

import pytest

from rabbi_cli import Allocator
from tests.helpers import ROOT, rabbi

#: A request that was declined or rejected, or that still waits for its outcome.
NO_SALE = (None, 0, False)
#: Each request of a journal by its id: its period, option and reward, and whether it is active.
#: The journals of stays and rentals move to a calendar, and are tested there.
REQUESTS = {
    "own_class_format_2": {"a": (2, "accept", 11, True), "b": (2, "accept", 6, False)},
    "sales_format_3": {
        "a": (10, "accept", 4, False),
        "b": (11, "accept", 9, True),
        "c": (8, "accept", 4, True),
    },
    "sales_format_4": {"a": (10, "accept", 4, True), "over": (11, "accept", 0, True)},
    "pricing_format_3": {"a": (0, "3", 3, False), "b": (1, "3", 3, True), "open": (2, *NO_SALE)},
    "choice_format_3": {
        "a": (0, "flex", 9, False),
        "b": (1, "flex", 9, True),
        "open": (2, *NO_SALE),
    },
    "choice_format_4": {
        "a": (0, "flex", 12, False),
        "b": (1, "saver", 5, True),
        "left": (2, *NO_SALE),
        "open": (3, *NO_SALE),
    },
    "probing_format_3": {
        "a": (0, "accept", 10, False),
        "b": (1, "accept", 10, True),
        "open": (2, *NO_SALE),
    },
    "probing_format_4": {
        "a": (0, "accept", 12, False),
        "b": (1, "accept", 12, True),
        "low": (2, *NO_SALE),
        "open": (3, *NO_SALE),
    },
}


def kept(fixture):
    """Copy a stored folder to `old`."""
    return Path(shutil.copytree(ROOT / "tests/fixtures" / fixture, "old"))


@pytest.mark.parametrize("fixture", REQUESTS)
def test_a_journal_opens_with_every_request(fixture):
    folder = kept(f"episode_journals/{fixture}")
    journal = folder / "journal.jsonl"
    header = json.loads(journal.read_text().splitlines()[0])
    with Allocator(folder / "spec.yaml", header["policy"], journal=journal) as allocator:
        shown = {id: allocator.show(id) for id in REQUESTS[fixture]}
    summary_of = itemgetter("period", "option", "reward", "active")
    assert {id: summary_of(request) for id, request in shown.items()} == REQUESTS[fixture]


def test_a_journal_of_format_2_opens():
    folder = kept("episode_journals/own_class_format_2")
    with Allocator(folder / "spec.yaml", journal=folder / "journal.jsonl") as allocator:
        assert allocator.answer({"id": "a", "period": 2, "type": "0", "reward": 11})["reward"] == 11
        assert allocator.decide(4, "1").stock == {"0": 1}


def test_a_journal_of_sales_goes_on_with_the_logs_rows_counted():
    path = kept("episode_journals/sales_format_3") / "spec.yaml"
    for left in (1, 0):
        with Allocator(path, "greedy") as allocator:
            assert allocator.answer({"id": "b"})["reward"] == 9
            assert allocator.decide(sold="2025-01-07 12:00", price=4).stock == {"stock": left}


@pytest.mark.parametrize("journal", ["old/journal.jsonl", "begun_today.jsonl"])
@pytest.mark.parametrize(("free_sale", "used"), [("", 1), ("2025-01-07 10:00,0\n", 2)])
def test_a_journal_of_sales_goes_on_after_its_export_is_imported_again(journal, free_sale, used):
    path = kept("episode_journals/sales_format_3") / "spec.yaml"
    with Allocator(path, "greedy", journal=journal) as allocator:
        before = allocator.decide(sold="2025-01-07 12:00", price=4).stock["stock"]

    Path("export.csv").write_text(Path("old/export.csv").read_text() + free_sale)
    flags = "--time sold --reward price --episode day --period 1h --capacity 5 --lag 1"
    rabbi("import", "export.csv", "--out", "old", *flags.split())
    with Allocator(path, "greedy", journal=journal) as allocator:
        answer = allocator.decide(sold="2025-01-07 13:00", price=4, option="accept")
    assert answer.stock == {"stock": before - used}


def test_a_journal_of_sales_of_format_4_opens():
    folder = kept("episode_journals/sales_format_4")
    last = json.loads((folder / "journal.jsonl").read_text().splitlines()[-1])["answer"]
    assert last["stock"] == {"stock": -1}
    with Allocator(folder / "spec.yaml", "greedy") as allocator:
        assert allocator.release("over")["stock"] == {"stock": 0}


@pytest.mark.parametrize(
    ("fixture", "outcome", "reward", "stock"),
    [
        ("pricing_format_3", True, 3, [4]),
        ("choice_format_3", "flex", 9, [1, 4]),
        ("choice_format_4", "flex", 12, [1]),
        ("probing_format_3", 10, 10, [1, 1]),
        ("probing_format_4", 12, 12, [1, 1]),
    ],
)
def test_a_request_that_was_waiting_takes_its_outcome(fixture, outcome, reward, stock):
    folder = kept(f"episode_journals/{fixture}")
    with Allocator(folder / "spec.yaml", journal=folder / "journal.jsonl") as allocator:
        answer = allocator.observe("open", outcome)
    assert answer["reward"] == reward
    assert list(answer["stock"].values()) == stock
