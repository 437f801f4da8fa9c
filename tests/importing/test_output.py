"""What an import keeps of the files that it would replace."""

from pathlib import Path

import pytest

from tests.importing.exports import STAYS, imported

OLD = "booked,start,nights / 2023-12-01,2023-12-20,1"
NEW = "booked,start,nights / 2024-01-02,2024-01-20,2"
SPEC = Path("out/spec.yaml")
LOG = Path("out/bookings.csv")


def backups(pattern):
    return [path.read_text() for path in sorted(Path("out").glob(pattern))]


def test_an_edited_spec_is_kept():
    imported(OLD, STAYS)
    edited = SPEC.read_text() + "seed: 5\n"
    SPEC.write_text(edited)
    imported(OLD, STAYS)
    assert Path("out/spec.previous.yaml").read_text() == edited


def test_no_edit_of_a_spec_is_lost_however_often_it_is_imported_again():
    for edit in ("seed: 5\n", "# my note\n"):
        imported(OLD, STAYS)
        SPEC.write_text(SPEC.read_text() + edit)
        for capacity in range(2, 6):
            imported(OLD, STAYS.replace("--capacity 1", f"--capacity {capacity}"))
    kept = backups("spec.previous*.yaml")
    assert sum(text.endswith("seed: 5\n") for text in kept) == 1
    assert sum(text.endswith("# my note\n") for text in kept) == 1
    assert len(kept) == 3, "specs without edits don't pile up"


def test_a_log_is_kept_only_if_it_was_edited():
    imported(OLD, STAYS)
    imported(NEW, STAYS)
    assert not backups("bookings.previous*")
    edited = LOG.read_text().replace("2024-01-20", "2024-01-19")
    LOG.write_text(edited)
    imported(NEW, STAYS)
    imported(OLD, STAYS)
    assert backups("bookings.previous*") == [edited]


def test_a_log_is_kept_if_its_spec_has_no_checksums():
    imported(OLD, STAYS)
    old_log = LOG.read_text()
    SPEC.write_text(SPEC.read_text().partition("# Checksums")[0])
    imported(NEW, STAYS)
    assert backups("bookings.previous*") == [old_log]


@pytest.mark.parametrize("path", [SPEC, LOG], ids=["spec", "log"])
def test_a_users_own_file_is_not_overwritten(path):
    """An import as episodes writes a spec, but no bookings.csv."""
    imported(OLD, f"{STAYS} --episode week")
    path.write_text("mine: 1")
    assert "didn't write this file" in imported(OLD, STAYS, status=2).stderr
    assert path.read_text() == "mine: 1"
