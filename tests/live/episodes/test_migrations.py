"""The journals of episodes that releases wrote open, and go on."""

import json
import shutil
from pathlib import Path

import pytest

from rabbi_cli import Allocator
from tests.helpers import ROOT


def kept(fixture):
    """Copy a stored folder to `old`."""
    return Path(shutil.copytree(ROOT / "tests/fixtures" / fixture, "old"))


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


def test_a_journal_of_sales_of_format_4_opens():
    folder = kept("episode_journals/sales_format_4")
    last = json.loads((folder / "journal.jsonl").read_text().splitlines()[-1])["answer"]
    assert last["stock"] == {"stock": -1}
    with Allocator(folder / "spec.yaml", "greedy") as allocator:
        assert allocator.release("over")["stock"] == {"stock": 0}


@pytest.mark.parametrize(
    ("name", "outcome", "reward", "stock"),
    [("pricing", True, 3, [4]), ("choice", "flex", 9, [1, 4]), ("probing", 10, 10, [1, 1])],
)
def test_a_released_journal_with_outcomes_opens(name, outcome, reward, stock):
    folder = kept(f"episode_journals/{name}_format_3")
    with Allocator(folder / "spec.yaml", journal=folder / "journal.jsonl") as allocator:
        answer = allocator.observe("open", outcome)
    assert answer["reward"] == reward
    assert list(answer["stock"].values()) == stock
