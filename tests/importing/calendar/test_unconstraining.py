"""What `rabbi import --unconstrain` writes and says."""

from pathlib import Path

import pytest

from rabbi_cli import run
from tests.calendars import text
from tests.helpers import rabbi
from tests.importing.exports import USES, daily_uses, imported, written_spec
from tests.turned_away import demand, import_log, sold, written_rows

REQUESTS = demand(6)
ACCEPTED = sold(REQUESTS, lambda night: 6)
FILE = Path("out/turned_away.csv")


def header_of(path):
    return Path(path).read_text().splitlines()[0]


@pytest.mark.parametrize("rooms", [6, 60])
def test_the_file_has_the_columns_of_the_log_and_can_be_run_even_without_rows(rooms):
    import_log(ACCEPTED, rooms, "--unconstrain")
    assert header_of(FILE) == header_of("out/bookings.csv")
    assert written_spec()["arrivals"]["turned_away"] == "turned_away.csv"
    assert bool(written_rows()) == (rooms == 6)
    rabbi("run", "out/spec.yaml", "--workers", 1, "--set", "policies=greedy")


def test_the_summary_counts_the_rows():
    said = import_log(ACCEPTED, 6, "--unconstrain").stdout
    assert f"Turned away, as estimated: {len(written_rows())} requests" in said


def test_the_log_and_the_end_of_its_backtest_are_the_same_as_without_the_flag():
    so_far = [booking for booking in ACCEPTED if booking.time <= 80]
    import_log(so_far, 6)
    log = Path("out/bookings.csv").read_bytes()
    until = written_spec()["arrivals"]["until"]
    import_log(so_far, 6, "--unconstrain")
    assert Path("out/bookings.csv").read_bytes() == log
    assert written_spec()["arrivals"]["until"] == until


def test_another_import_writes_the_same_rows():
    import_log(ACCEPTED, 6, "--unconstrain")
    first = FILE.read_bytes()
    FILE.unlink()
    import_log(ACCEPTED, 6, "--unconstrain")
    assert FILE.read_bytes() == first


def test_an_import_without_the_flag_removes_the_file():
    import_log(ACCEPTED, 6, "--unconstrain")
    import_log(ACCEPTED, 6)
    assert "turned_away" not in written_spec()["arrivals"]
    assert not FILE.exists()


def test_edits_to_the_file_are_never_lost():
    import_log(ACCEPTED, 6, "--unconstrain")
    FILE.write_text("edited")
    import_log(ACCEPTED, 6)
    assert FILE.read_text() == "edited"
    import_log(ACCEPTED, 6, "--unconstrain")
    assert Path("out/turned_away.previous.csv").read_text() == "edited"


def test_the_flag_is_suggested_for_a_log_that_fits_and_sells_out():
    assert "--unconstrain" in import_log(ACCEPTED, 6).stderr
    assert "--unconstrain" not in import_log(ACCEPTED, 12).stderr
    assert "--unconstrain" not in import_log(ACCEPTED, 3).stderr


def test_the_flag_is_suggested_if_only_the_history_sells_out():
    quiet_weeks = [booking for booking in ACCEPTED if booking.start >= 119][::4]
    log = [booking for booking in ACCEPTED if booking.start < 112 or booking in quiet_weeks]
    assert "--unconstrain" in import_log(log, 6, first=119).stderr


def test_dates_that_are_far_above_the_capacity_get_a_warning_and_no_rows():
    history = [booking for booking in ACCEPTED if booking.start < 84]
    log = history + [request for request in REQUESTS if request.start >= 84]
    said = import_log(log, 6, "--unconstrain", first=84).stderr
    assert f"start from {text(84)[:10]} on are far above the capacity" in said
    assert max(row["start"] for row in written_rows()) < text(83.5)


def test_episodes_have_no_estimate():
    flags = f"{USES} --period 1h --episode day --unconstrain"
    assert "--unconstrain: applies only to a calendar" in imported(daily_uses(3), flags, 2).stderr


def test_a_log_shorter_than_its_lag_gets_an_estimate():
    import_log(ACCEPTED, 6, "--unconstrain", "--lag", "364d")
    assert written_rows()


def test_a_run_from_another_date_is_warned_of_the_leak(caplog):
    import_log(ACCEPTED, 6, "--unconstrain", first=84)
    spec = written_spec() | {"policies": "greedy"}
    spec["arrivals"] |= {"path": "out/bookings.csv", "turned_away": FILE}
    run(spec)
    assert "depend on bookings" not in caplog.text
    spec["arrivals"]["from"] = text(70)
    run(spec)
    assert "depend on bookings that this one plays" in caplog.text
