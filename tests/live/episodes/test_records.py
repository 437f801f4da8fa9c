"""A journal of episodes is tied to the code of a user's policy, and checks its own records."""

import json
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError
from tests.helpers import CHOICE, spec

CLASS = """\
class Mine:
    def __init__(self, problem, history, rng): ...
    def decide(self, period, type, stock):
        return 0
"""
SAME_CLASS_REWRITTEN = """\
import math
class Mine:
    def __init__(self, problem, history, rng): ...
    def decide(self, period, type, stock):
        'Always.'
        return 0  # the first
"""
CHANGED_CLASS = CLASS.replace("return 0", "return None")


def open_journal(file, source, name="Mine"):
    Path(file).write_text(source)
    policy = {"kind": "python", "class": f"{file}:{name}", "label": "mine"}
    Allocator(spec(policies=policy), journal="journal").close()


def test_a_journal_knows_its_class_in_another_file_and_with_other_comments():
    open_journal("mine.py", CLASS)
    open_journal("moved.py", SAME_CLASS_REWRITTEN)


@pytest.mark.parametrize(
    ("source", "name"),
    [(CLASS.replace("Mine", "Other"), "Other"), (CHANGED_CLASS, "Mine")],
    ids=["name", "code"],
)
def test_a_journal_refuses_a_class_that_has_changed(source, name):
    open_journal("mine.py", CLASS)
    with pytest.raises(InputError, match="has changed since the journal was started"):
        open_journal("mine.py", source, name)


def test_a_changed_class_is_accepted_once_the_header_is_edited_as_advised():
    open_journal("mine.py", CLASS)
    with pytest.raises(InputError) as caught:
        open_journal("mine.py", CHANGED_CLASS)
    advised_code = str(caught.value).split('"')[-2]
    header = json.loads(Path("journal").read_text()) | {"code": advised_code}
    Path("journal").write_text(json.dumps(header) + "\n")
    open_journal("mine.py", CHANGED_CLASS)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"observe": "a"', '"observe": "b"', "which no earlier line decides"),
        ('"outcome": "saver"', '"outcome": "late"', "records a stock of 3 for 0"),
    ],
)
def test_a_journal_that_lost_an_offer_or_changed_its_outcome_is_refused(old, new, cause):
    given = spec(CHOICE, "greedy")
    with Allocator(given, journal="journal") as allocator:
        allocator.decide(0, "0", id="a", option=["saver", "late"])
        allocator.observe("a", "saver")
    journal = Path("journal")
    journal.write_text(journal.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"journal:3: .*{cause}"):
        Allocator(given, journal="journal")
