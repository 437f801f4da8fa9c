"""The program says each message that the page of common errors quotes."""

import re
import shlex
from pathlib import Path

import pytest

from rabbi_cli import Allocator
from tests.helpers import ROOT, rabbi

SPEC = """\
episodes: 2
solver: highs
problem: {kind: secretary, horizon: 5, capacity: 2, rewards: [10, 6]}
arrivals: {kind: iid, probabilities: [0.5, 0.5]}
policies: [greedy, rabbi]
"""
ACCEPTS_ALL = """\
class AcceptsAll:
    def __init__(self, problem, history, rng):
        pass

    def decide(self, period, type, stock):
        return 0
"""
KNAPSACK = (
    "{kind: packing, horizon: 50, capacity: [9, 9], rewards: [{uniform: [1, 2]}, 1], "
    "uses: [[{uniform: [0, 1]}, {uniform: [0, 1]}], [1, 1]]}"
)
IMPORT = (
    "import log.csv --out inn --time booked --start arrival --duration nights --reward paid "
    "--period 1d --capacity 2"
)
DECIDE = "decide inn/spec.yaml --policy greedy"
STAY = "a,2024-01-01,2024-01-06,4,100\n"
REQUEST = '{"id": "x", "booked": "2024-01-03", "arrival": "2024-01-20", "nights": 1, "paid": 5}\n'


def printed(command, status=2, **options):
    result = rabbi(*shlex.split(command), status=status, **options)
    return result.stdout + result.stderr


def with_spec(command, text=SPEC, status=2):
    Path("spec.yaml").write_text(text)
    return printed(command, status)


def checked(*settings):
    return with_spec("check spec.yaml " + " ".join(f'--set "{setting}"' for setting in settings))


def imported(rows, flags="", status=2):
    Path("log.csv").write_text("ref,booked,arrival,nights,paid\n" + rows)
    return printed(f"{IMPORT} {flags}", status)


def answered(lines):
    imported(STAY, status=0)
    return printed(DECIDE, status=0, input=lines)


def run_of_a_namesake():
    with_spec("run spec.yaml", status=0)
    Path("other.yaml").write_text(SPEC + "name: spec\nseed: 1\n")
    return printed("run other.yaml")


def replay_of_a_class_that_overspends():
    Path("mine.py").write_text(ACCEPTS_ALL)
    text = SPEC.replace("greedy, rabbi", "{kind: python, class: 'mine.py:AcceptsAll'}")
    return with_spec("replay spec.yaml --episode 0", text, status=1)


def run_without_time():
    text = SPEC + "benchmark: integer\ntime_limit: 1e-9\n"
    return with_spec(f"run spec.yaml --set policies=greedy --set 'problem={KNAPSACK}'", text, 1)


def second_use_of_a_journal():
    imported(STAY, status=0)
    with Allocator("inn/spec.yaml", "greedy"):
        return printed(DECIDE, input=REQUEST)


MISTAKES = {
    "unknown key": lambda: checked("problem.horizn=2"),
    "a tab in the indentation": lambda: with_spec("check spec.yaml", "problem:\n\thorizon: 5"),
    "needs one entry for each type": lambda: checked("problem.rewards=[3, 2, 1]"),
    "which is more than 1": lambda: checked("arrivals.probabilities=[0.9, 0.9]"),
    "can't run on any case": lambda: checked("policies=adp"),
    "has no effect": lambda: checked("traces=inf", "policies=[{kind: lookahead, smoothing: 0.1}]"),
    "two policies have the label": lambda: checked("policies=[rabbi, rabbi]"),
    "unknown label": lambda: checked("policies=rabbi", "baseline=greedy"),
    "the environment variable … is not set": lambda: checked("arrivals={kind: log, path: '${NO}'}"),
    "is over the limit of": lambda: checked("scaling=1000000"),
    "has the results of another spec": run_of_a_namesake,
    "doesn't fit the stock": replay_of_a_class_that_overspends,
    "no integer optimum was proved": run_without_time,
    "choose one with": lambda: with_spec("replay spec.yaml --episode 0"),
    "the spec has a sweep": lambda: with_spec("replay spec.yaml", SPEC + "sweep: {seed: [1, 2]}"),
    "found no result folder": lambda: printed("report ."),
    "unknown column": lambda: imported(STAY, "--quantity rooms"),
    "is ambiguous": lambda: imported("a,01/02/2024,03/02/2024,2,100\n"),
    "isn't a date": lambda: imported("a,2024-01-01,soon,2,100\n" * 9),
    "a number of days needs its unit": lambda: imported(STAY, "--column 'end=arrival + nights'"),
    "may be 1.25 or 1250": lambda: imported('a,2024-01-01,2024-01-05,2,"1,250"\n'),
    "ids must be unique": lambda: imported(STAY + STAY.replace("100", "90"), "--id ref"),
    "too short for a lag of": lambda: imported(STAY, status=0),
    "runs past the end of its episode": lambda: imported(STAY, "--episode week"),
    "not valid JSON": lambda: answered(REQUEST.replace('"', "'")),
    "the line lacks": lambda: answered('{"booked": "2024-01-03"}\n'),
    "belongs to an earlier request": lambda: answered(REQUEST + REQUEST.replace("-20", "-21")),
    "no request has the id": lambda: answered('{"release": "a"}\n'),
    "the booking is in the past": lambda: answered(REQUEST.replace("2024-01-20", "2023-01-20")),
    "is using this journal": second_use_of_a_journal,
}


def test_every_quoted_message_is_tested():
    page = (ROOT / "docs/reference/errors.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `([^`]+)` \|", page, re.M) == list(MISTAKES)


@pytest.mark.parametrize("quoted", MISTAKES)
def test_a_mistake_gets_the_quoted_message(quoted):
    pattern = ".*".join(map(re.escape, quoted.split("…")))
    assert re.search(pattern, MISTAKES[quoted]())
