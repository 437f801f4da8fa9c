"""A result folder is opened only if it is whole, and a user's files in it are kept."""

import json
import shutil
from pathlib import Path

import pytest

from rabbi_cli import InputError, load_results, run
from tests.calendars import Booking, calendar
from tests.helpers import ROOT, rabbi, spec


@pytest.fixture
def folder():
    released = ROOT / "tests/fixtures/result_folders/episodes_format_1"
    return Path(shutil.copytree(released, "results"))


@pytest.mark.parametrize("name", ["episodes.csv", "regret.csv"])
def test_a_table_that_is_cut_anywhere_is_refused(folder, name):
    whole = (folder / name).read_bytes()
    line_ends = [index + 1 for index, byte in enumerate(whole[:-1]) if byte == ord("\n")]
    for size in [0, len(whole) // 2, len(whole) - 3, *line_ends[::7], line_ends[-1]]:
        (folder / name).write_bytes(whole[:size])
        with pytest.raises(InputError, match=f"{name}: the rows don't match run.json"):
            load_results(folder)
    assert "don't match run.json" in rabbi("report", folder, status=2).stderr
    assert not (folder / "report.html").exists()


@pytest.mark.parametrize("name", ["episodes.csv", "regret.csv"])
def test_a_table_of_another_grid_is_refused(name):
    run(spec(scaling=[1, 2]), out="out")
    Path("out/test", name).write_text(run(spec(scaling=[1, 3])).files[name])
    with pytest.raises(InputError, match=r"the rows don't match run\.json"):
        load_results("out/test")


def test_tables_that_were_sorted_and_saved_with_windows_line_ends_still_open(folder):
    for name in ("episodes.csv", "regret.csv"):
        header, *rows = (folder / name).read_text().splitlines()
        (folder / name).write_text("\n".join([header, *rows[::-1], ""]), newline="\r\n")
    assert len(load_results(folder).episodes) == 48


def test_a_key_that_the_report_needs_is_named_when_it_is_missing(folder):
    record = json.loads((folder / "run.json").read_text())
    del record["baseline"]
    (folder / "run.json").write_text(json.dumps(record))
    assert "it has no 'baseline'" in rabbi("report", folder, status=2).stderr


def test_a_table_without_its_columns_is_called_damaged(folder):
    (folder / "regret.csv").write_text("instance\nx\n")
    assert "regret.csv: the table is damaged" in rabbi("report", folder, status=2).stderr


@pytest.mark.parametrize(
    ("content", "cause"), [('{"format": 2}', "newer release"), ("{", "damaged")]
)
def test_a_newer_or_damaged_record_is_refused_clearly(folder, content, cause):
    (folder / "run.json").write_text(content)
    with pytest.raises(InputError, match=cause):
        load_results(folder)


@pytest.mark.parametrize("name", ["types", "stock"])
def test_a_detail_table_is_read_back_unless_it_is_cut_short(name):
    results = run(spec(), out="out")
    assert load_results("out/test").tables[name].equals(results.tables[name])
    path = Path(f"out/test/{name}.csv")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:-1]))
    with pytest.raises(InputError, match=f"{name}.csv: the rows don't match run.json"):
        load_results("out/test")


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.parametrize("name", ["types", "stock"])
def test_a_detail_table_that_is_gone_is_done_without(name):
    run(spec(), out="out")
    Path(f"out/test/{name}.csv").unlink()
    assert getattr(load_results("out/test"), name) is None
    rabbi("report", "out")


def test_a_calendars_weeks_are_read_back_unless_some_are_missing():
    log = [Booking(0, 1, 3, 100), Booking(3, 8, 10, 60)]
    results = run(calendar(log, 1, ["greedy"]), out="out")
    assert load_results("out/test").weeks.equals(results.weeks)
    path = Path("out/test/weeks.csv")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:-1]))
    assert "some weeks are missing" in rabbi("report", "out", status=2).stderr


@pytest.mark.usefixtures("no_figures")
def test_a_users_own_file_with_a_tables_name_is_kept():
    run(spec(policies="greedy", instances=dict.fromkeys("ab")), out="out")
    for name in ("stock", "summary", "growth"):
        Path(f"out/test/{name}.csv").write_text("my,notes\n")
    run(spec(policies="greedy", instances=dict.fromkeys("ab")), out="out")
    assert "was renamed to summary.old.csv" in rabbi("report", "out").stderr
    assert [path.read_text() for path in Path("out/test").glob("*.old.csv")] == ["my,notes\n"] * 3
    run(spec(policies="greedy"), out="out")
    rabbi("report", "out")
    assert not Path("out/test/summary.csv").exists()
