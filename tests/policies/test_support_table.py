"""The docs' table of which policy supports what says what the code does."""

import re
from pathlib import Path

import pytest

from rabbi_cli import InputError, run
from rabbi_cli.policies.registry import POLICIES
from tests import helpers
from tests.helpers import PACKING, REUSABLE, ROOT, SECRETARY, UNIFORM, spec
from tests.policies.examples import Choosy, Coin, all_or_first_product, first_or_last_option

BOOKINGS = "time,end\n2024-05-01,2024-05-03\n2024-05-08,2024-05-09\n2024-05-14,2024-05-20\n"
#: For each column, a problem that has no other feature, or else needs durations.
COLUMNS = {
    "several resources": spec(PACKING),
    "fractional amounts": spec(PACKING | {"capacity": [6], "uses": [[1], [0.5], [1]]}),
    "several requests per period": spec(SECRETARY, arrivals=helpers.POISSON),
    "added stock": spec(PACKING | {"capacity": [6], "uses": [[1], [-1], [1]]}),
    "random rewards": spec(helpers.DRAWN_SECRETARY),
    "random amounts": spec(PACKING | {"capacity": [6], "uses": [[1], [UNIFORM], [1]]}),
    "durations": spec(REUSABLE),
    "random durations": spec(helpers.HIDDEN),
    "probing": spec(helpers.PROBING),
    "pricing": spec(helpers.PRICING),
    "choice": spec(helpers.CHOICE),
    "calendar": spec(
        {"kind": "calendar", "period": "1d", "capacity": 1},
        arrivals={"kind": "bookings", "path": "bookings.csv"},
    ),
}
WITHOUT_DURATIONS = ("added stock", "probing", "pricing", "choice", "calendar")
#: The rows that aren't just a kind.
BLOCKS = {
    "`python`, batched": {"kind": "python", "class": Choosy},
    "`python`, one request at a time": {"kind": "python", "class": Coin},
    "`agent`": {"kind": "agent", "function": first_or_last_option},
}


def documented():
    """By row, the columns that are ticked, and those that say "needs"."""
    page = (ROOT / "docs/reference/policies.md").read_text(encoding="utf-8")
    section = page.partition("## What each policy supports")[2].partition("\n## ")[0]
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")]
        for line in re.findall(r"^\|(.*)\|$", section, re.M)
    )
    assert header[1:] == list(COLUMNS)
    return {name: dict(zip(COLUMNS, marks, strict=True)) for name, *marks in rows}


def block_of(row):
    return BLOCKS.get(row, {"kind": row.strip("`")})


def runs(given, block):
    try:
        return run(given | {"policies": [block], "episodes": 1}).run["complete"]
    except InputError as error:
        assert re.search(r": it (needs|doesn't support|assumes) ", str(error)), error
        return False


def test_every_policy_has_a_row():
    assert {block_of(row)["kind"] for row in documented()} == set(POLICIES)


@pytest.mark.parametrize("row", documented())
def test_a_policy_runs_where_it_is_ticked_and_elsewhere_gives_a_reason(row):
    Path("bookings.csv").write_text(BOOKINGS)
    marks = documented()[row]
    block = block_of(row)
    needs_durations = marks["durations"] == "needs"
    assert runs(spec(SECRETARY), block) != needs_durations
    for column, given in COLUMNS.items():
        if needs_durations and column not in WITHOUT_DURATIONS:
            given = given | {"problem": {"durations": [2, 3, 4]} | given["problem"]}
        if row == "`agent`":
            act = all_or_first_product if column == "choice" else first_or_last_option
            block = block | {"function": act}
        assert runs(given, block) == bool(marks[column]), column
