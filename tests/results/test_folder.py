"""A result folder is opened only if it is whole."""

import json
import shutil
from pathlib import Path

import pytest

from rabbi_cli import InputError, load_results, run
from tests.helpers import ROOT, rabbi, spec


@pytest.fixture
def folder():
    return Path(shutil.copytree(ROOT / "tests/fixtures/format_1/results", "results"))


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
