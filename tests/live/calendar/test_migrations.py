"""The journals of bookings that releases wrote open. Those of episodes move to a calendar."""

import shlex
import shutil
from operator import itemgetter
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError, replay, run
from tests.calendars import Booking, line_of
from tests.helpers import ROOT, rabbi, rows_of, spec
from tests.live.calendar.inn import EARLIER, SPEC, N, decide, imported

FORMATS = [1, 2, 3]
CALENDAR = "old_calendar/spec.yaml"
JOURNAL = Path("old/journal.jsonl")
#: Each booking that a calendar's journal has made or changed, by its id: its start and end, its
#: quantity, reward and option, and whether it is active.
BOOKINGS = {
    "no_ids_format_3": {
        "typo": ("2026-08-01", "2026-08-02", 1, 100, "accept", True),
        "later": ("2025-09-01", "2025-09-02", 1, 100, "accept", True),
    },
    "suites_format_3": {
        "r1": ("2024-05-17", "2024-05-18", 1, 900, "suite", True),
        "A6": ("2024-05-16", "2024-05-17", 1, 400, "standard", True),
        "r2": ("2024-05-17", "2024-05-18", 1, 900, "standard", True),
        "A5": ("2024-05-17", "2024-05-18", 1, 95, "standard", False),
    },
    "stays_format_4": {
        "N": ("2025-06-01", "2025-06-03", 1, 200, "accept", True),
        "over": ("2025-06-01", "2025-06-02", 1, 0, "accept", True),
        "free": ("2025-07-01", "2025-07-04", 1, 0, "accept", True),
        "gone": ("2025-08-01", "2025-08-03", 1, 200, "accept", False),
    },
    "turned_away_format_4": {
        "last room": ("2025-03-28", "2025-03-29", 1, 400, "accept", True),
        "closed out": ("2025-03-28", "2025-03-30", 1, 800, None, False),
        "group": ("2025-03-31", "2025-04-02", 2, 900, "accept", True),
        "gone": ("2025-03-29", "2025-03-30", 1, 400, "accept", False),
    },
}


def kept(fixture):
    """Copy a stored folder to `old`."""
    return Path(shutil.copytree(ROOT / "tests/fixtures" / fixture, "old"))


def import_as_advised(*more):
    """Run the import that `rabbi decide` advises for the old spec, and return its advice."""
    message = rabbi("decide", "old/spec.yaml", "--policy", "greedy", status=2).stderr
    command = next(line for line in message.splitlines() if "rabbi import" in line)
    if Path("old/export.csv").exists() and not Path("export.csv").exists():
        shutil.copy("old/export.csv", ".")
    rabbi(*shlex.split(command)[1:], *more)
    return message


def migrated(journal=JOURNAL):
    return Allocator(CALENDAR, "greedy", journal=journal)


def booked():
    """The units booked, for each pool and period that has any."""
    flags = "--journal", JOURNAL, "--periods", 70
    rows = rows_of(rabbi("bid-prices", CALENDAR, *flags).stdout)
    return {(r["resource"], r["start"][5:]): r["booked"] for r in rows if r["booked"] != "0"}


@pytest.mark.parametrize("format", FORMATS)
def test_stays_move_to_a_calendar_with_every_booking_and_release(format):
    kept(f"episode_journals/stays_format_{format}")
    original = JOURNAL.read_bytes()
    command = shlex.split(import_as_advised().splitlines()[-1])
    nights = [("suite", day) for day in ("02-02", "02-03", "02-04", "02-27")]
    nights += [("twin", f"02-{day}") for day in range(11, 21)]
    assert booked() == dict.fromkeys(nights, "1")
    assert JOURNAL.read_bytes() == original

    assert "The old file is kept" in rabbi(*command[1:]).stderr
    with migrated() as allocator:
        assert allocator.show(7)["type"] == "tour | coach"
        assert allocator.show("weekend")["reward"] == 450
        assert not allocator.show("refused")["active"]
        with pytest.raises(InputError, match="'gone' was released"):
            allocator.answer({"id": "gone"})
        allocator.release("weekend")
    migrated().close()
    assert booked() == dict.fromkeys(nights[3:], "1")
    assert Path(f"old/journal.format{format}.jsonl").read_bytes() == original
    assert len(list(Path("old").glob("*.jsonl"))) == 2


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("folder", ["old", "elsewhere"])
def test_a_rental_whose_length_was_cut_off_holds_what_is_known_and_is_named(format, folder, caplog):
    kept(f"episode_journals/rentals_format_{format}")
    import_as_advised()
    Path(folder).mkdir(exist_ok=True)
    with migrated(JOURNAL.rename(Path(folder, "journal.jsonl"))) as allocator:
        long = allocator.show("long")
        night = allocator.show("night")
        assert not allocator.show("gone")["active"]
    assert (long["start"], long["reward"], night["reward"]) == ("2025-01-08T08:00:00", 200, 32)
    assert (night["start"], night["end"]) == ("2025-01-08T22:00:00", "2025-01-09T06:00:00")
    assert long["end"] == ("2025-01-10T20:00:00" if format == 3 else "2025-01-09T08:00:00")
    assert ("lacks the full length of 1 booking ('long')" in caplog.text) == (format < 3)


@pytest.mark.parametrize(
    ("fixture", "export", "year", "nights"),
    [
        ("episode_journals/two_rooms_format_1", "made_up.csv", 2025, ["01-20", "01-21", "01-22"]),
        ("episode_journals/one_room_format_2", "old.csv", 2024, ["05-19", "05-20"]),
    ],
)
def test_the_first_stored_journals_of_stays_move_too(fixture, export, year, nights):
    kept(fixture)
    Path(export).write_text(f"booked,arrival,nights,paid\n{year}-01-02,{year}-01-07,2,100\n")
    import_as_advised()
    migrated().close()
    assert booked() == {("stock", night): "1" for night in nights}


def test_an_old_id_is_the_exports_row_only_if_that_starts_on_the_same_day(caplog):
    kept("episode_journals/stays_format_3")
    rows = ["weekend,2025-01-20,2025-02-02,3,450,suite,web", "7,2025-01-09,2025-03-03,1,9,twin,web"]
    Path("export.csv").write_text(
        "\n".join(["ref,booked,arrival,nights,revenue,room,channel", *rows])
    )
    import_as_advised("--id", "ref")
    migrated().close()
    nights = booked()
    assert [nights["suite", "02-02"], nights["twin", "02-11"], nights["twin", "03-03"]] == ["1"] * 3
    assert "'7 (line 4)'" in caplog.text


def test_a_booking_that_may_be_a_row_of_a_log_without_ids_is_named(caplog):
    kept("episode_journals/stays_format_3")
    export = Path("old/export.csv").read_text() + "2025-01-20,2025-02-02,3,450,suite,web\n"
    Path("export.csv").write_text(export)
    import_as_advised()
    migrated().close()
    assert "1 booking ('weekend') on the same dates as a row of the log" in caplog.text


def test_a_damaged_old_journal_is_left_as_it_was():
    kept("episode_journals/stays_format_1")
    import_as_advised()
    damaged = JOURNAL.read_text().replace('"release": "gone"', '"release": 1')
    JOURNAL.write_text(damaged)
    with pytest.raises(InputError, match=r"journal\.jsonl:6: the journal is damaged"):
        migrated()
    assert JOURNAL.read_text() == damaged


def test_a_journal_of_other_episodes_is_not_taken_for_bookings():
    kept("episode_journals/stays_format_3")
    import_as_advised()
    with Allocator(spec(policies="greedy"), journal="seats") as allocator:
        allocator.decide(0, "0")
    shutil.copy(ROOT / "tests/fixtures/episode_journals/sales_format_3/journal.jsonl", "sales")
    for journal in ("seats", "sales"):
        with pytest.raises(InputError, match="is for episodes whose requests have no dates"):
            migrated(journal)


def test_the_advice_has_edited_capacities_and_a_period_that_a_calendar_allows():
    Path("export.csv").write_text("from,weeks\n2025-01-06,1\n")
    flags = "--time from --duration weeks --episode 28d --period week --capacity 2 --lag 2"
    rabbi("import", "export.csv", "--out", "old", *flags.split())
    path = Path("old/spec.yaml")
    path.write_text(path.read_text().replace("{stock: 2}", "{stock: 5}"))
    assert "--lag 56d" in import_as_advised()
    line = {"time": "2025-01-12", "end": "2025-01-13", "option": None}
    assert migrated(False).answer(line)["stock"] == {"stock": 4}


def test_a_calendar_whose_import_has_an_episode_is_not_decided_live():
    imported(EARLIER, flags="--capacity 1")
    refusal = decide(flags="--set import.episode=7d", status=2)
    assert "episodes don't share stock" in refusal.stderr


@pytest.mark.parametrize("kind", ["stays", "rentals"])
def test_a_stored_spec_of_bookings_in_episodes_still_runs_and_replays(kind):
    path = kept(f"episode_journals/{kind}_format_1") / "spec.yaml"
    (episode,) = run(path).episodes.query("policy == 'greedy'").itertuples()
    assert episode.served == 1
    assert replay(path, "greedy", episode.episode).option.tolist() == ["accept"]


def test_live_use_says_that_an_earlier_releases_import_lacks_the_rows_left_out(caplog):
    Allocator(kept("calendar_journals/suites_format_3") / "spec.yaml", "greedy").close()
    assert "until you import the export again" in caplog.text


def test_a_calendars_journal_keeps_its_changes_by_line_number_and_loses_its_wrong_clock():
    path = kept("calendar_journals/no_ids_format_3") / "spec.yaml"
    for _ in range(2):
        with Allocator(path, "greedy") as allocator:
            for arrival, rooms in (("06-01", 1), ("07-03", 0), ("09-01", 0)):
                line = {"booked": "2025-03-04", "arrival": f"2025-{arrival}", "nights": 1}
                answer = allocator.decide(**line, revenue=9, option=None)
                assert (answer.period, answer.stock) == (8, {"stock": rooms})
            with pytest.raises(InputError, match="a line number isn't one"):
                allocator.release(3)


def test_a_journal_that_confirms_a_change_by_line_number_goes_on_when_the_export_gains_ids():
    path = kept("calendar_journals/no_ids_format_3") / "spec.yaml"
    # The amendment now keeps its nights, so the export confirms it at the first start.
    JOURNAL.write_text(JOURNAL.read_text().replace("2025-07-04", "2025-07-03"))
    Allocator(path, "greedy").close()
    assert '"exported"' in JOURNAL.read_text()

    imported(EARLIER)
    for _ in range(2):
        with Allocator(SPEC, "greedy", journal=JOURNAL) as allocator:
            assert allocator.show("later")["active"]
            amended_night = N | {"arrival": "2025-07-02"}
            assert allocator.answer(amended_night | {"commit": False})["option"] is None


@pytest.mark.parametrize("fixture", BOOKINGS)
def test_a_calendars_journal_opens_with_every_booking(fixture):
    path = kept(f"calendar_journals/{fixture}") / "spec.yaml"
    summary_of = itemgetter("start", "end", "quantity", "reward", "option", "active")
    # The first start may convert the journal, and the second reads what it wrote.
    for _ in range(2):
        with Allocator(path, "greedy") as allocator:
            shown = {id: summary_of(allocator.show(id)) for id in BOOKINGS[fixture]}
        assert shown == BOOKINGS[fixture]


@pytest.mark.parametrize("fixture", ["suites_format_3", "stays_format_4", "turned_away_format_4"])
def test_the_rows_of_a_stored_log_that_the_journal_left_alone_hold_as_they_were(fixture):
    folder = kept(f"calendar_journals/{fixture}")
    rows = rows_of((folder / "bookings.csv").read_text())
    unchanged = {row["id"]: row for row in rows if row["id"] not in BOOKINGS[fixture]}
    assert unchanged
    with Allocator(folder / "spec.yaml", "greedy") as allocator:
        for id, row in unchanged.items():
            shown = allocator.show(id)
            assert (shown["start"], shown["end"]) == (row["start"], row["end"])
            assert shown["reward"] == float(row["reward"])
            assert shown["active"] == (not row.get("cancelled"))


def test_a_repeated_request_gets_the_bid_price_that_was_stored():
    path = kept("calendar_journals/turned_away_format_4") / "spec.yaml"
    with Allocator(path, "greedy") as allocator:
        assert allocator.answer({"id": "last room"})["bid_price"] == 66.27462932


def test_a_stored_closure_counts_and_a_stored_turned_away_request_holds_no_stock():
    path = kept("calendar_journals/turned_away_format_4") / "spec.yaml"
    # The 15th has two bookings and a turned-away request. A room is closed on the 28th and 29th.
    free_rooms = {"03-15": 0, "03-27": 2, "03-28": 0, "03-29": 1, "03-30": 2, "04-01": 0}
    with Allocator(path, "greedy") as allocator:
        for night, rooms in free_rooms.items():
            line = {"ref": "?", "booked": "2025-03-25", "arrival": f"2025-{night}", "nights": 1}
            answer = allocator.decide(**line, revenue=9, option=None, commit=False)
            assert answer.stock == {"stock": rooms}


def test_a_journal_with_pools_of_format_3_opens():
    folder = kept("calendar_journals/suites_format_3")
    journal = folder / "journal.jsonl"
    with Allocator(folder / "spec.yaml", "lookahead", journal=journal) as allocator:
        assert allocator.answer({"id": "r1"})["option"] == "suite"
        trial = line_of(Booking(3, 11, 12, 9, resource="suite"), commit=False, option=None)
        assert allocator.answer(trial)["stock"] == {"standard": 1, "suite": 0}
