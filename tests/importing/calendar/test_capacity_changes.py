"""The table of `--capacity-changes`."""

from pathlib import Path

import pytest

from tests.helpers import rabbi
from tests.importing.exports import STAYS, imported, written_spec

EXPORT = "booked,start,nights,room / 2025-01-01,2025-02-01,4,Twin / 2025-03-01,2025-03-01,1,Twin"


def with_changes(table, flags="", status=0):
    Path("changes.csv").write_text(table.replace(" / ", "\n") + "\n", encoding="utf-8")
    return imported(EXPORT, f"{STAYS} --capacity-changes changes.csv {flags}", status)


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("from,until,change / 2025-02-03,2025-02-17,-1 / 2025-06-01,,+2.5", ""),
        ("Change;Note;From;Until / -1;paint;03.02.2025;17.02.2025 / 2,5;;01.06.2025;", ""),
        ("from,until,change,pool / 3 Feb 2025,17 Feb 2025,-1, / 1 Jun 2025,,2.5,", ""),
    ],
)
def test_the_rows_become_the_specs_changes(table, flags):
    with_changes(table, flags)
    changes = written_spec()["problem"]["capacity_changes"]
    assert [{key: str(value) for key, value in change.items()} for change in changes] == [
        {"from": "2025-02-03", "until": "2025-02-17", "change": "-1"},
        {"from": "2025-06-01", "change": "2.5"},
    ]


def test_the_summary_compares_the_use_with_each_dates_capacity():
    result = with_changes(
        "from,until,change,pool / 2025-02-03,2025-02-17,-1,twin", "--resource room"
    )
    assert "the capacity is 0 to 1, depending on the date" in result.stdout
    assert "exceed that date's capacity first on 2025-02-03, and by up to 1." in result.stdout
    assert "is enough" not in result.stderr
    replayed = rabbi("replay", "out/spec.yaml", "--policy", "greedy").stdout
    assert replayed.count("reject") == 1


def test_the_summary_shows_a_closure_after_the_backtest_that_displaces_a_booking():
    result = with_changes("from,change / 2025-03-01,-1", "--until 2025-02-15")
    assert "exceed that date's capacity first on 2025-03-01, and by up to 1." in result.stdout


def test_a_closure_that_no_booking_meets_leaves_enough():
    assert "is enough" in with_changes("from,change / 2025-03-02,-1").stderr


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("from,to,change / 2025-02-03,2025-02-17,-1", "a column 'to', but no column 'until'"),
        ("from,until / 2025-02-03,2025-02-17", "no column 'change'"),
        ("from,change / 2025-02-03,1 / soon,1", "changes.csv:3: from: 'soon' isn't a date"),
        ("from,change / 03/02/2025,1", "changes.csv:2: from: '03/02/2025' is ambiguous"),
        ("from,change / 2025-02-03,", "changes.csv:2: change: expected a number"),
        ("from,change / 2025-02-03,all", "changes.csv:2: change: 'all' isn't a number"),
        ("from,change / 2025-02-03,-1 / 2025-02-09,-1", "changes.csv:3: change: this, with the"),
        ("from,until,change / 2025-02-03,2025-02-03,1", "changes.csv:2: until: 2025-02-03 must"),
        ("change,pool / 1,suite", "changes.csv:2: pool: the calendar has no pools"),
    ],
)
def test_a_bad_table_is_an_error_at_its_line(table, message):
    assert message in with_changes(table, status=2).stderr
    assert not Path("out").exists()


def test_pools_under_another_heading_are_an_error():
    result = with_changes("from,until,change,room / ,,-1,Twin", "--resource room", status=2)
    assert "a column 'room', but no column 'pool'" in result.stderr


def test_episodes_have_no_changes():
    result = with_changes("change / 1", "--episode week", status=2)
    assert "--capacity-changes: applies only to a calendar" in result.stderr
