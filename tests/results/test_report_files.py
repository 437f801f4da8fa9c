"""No file of a report outlives its tables, and no file of the user's is lost."""

import shutil
from pathlib import Path

import pytest

from rabbi_cli import run
from rabbi_cli.report import write
from rabbi_cli.runner import tasks
from tests.helpers import rabbi, spec

FOLDER = Path("out/test")
TABLES = {"episodes.csv", "regret.csv", "types.csv", "stock.csv", "spec.yaml", "run.json"}
STUDY = spec(policies=["balance", "greedy"], instances=dict.fromkeys("ab"))


@pytest.fixture(scope="module")
def first_report(tmp_path_factory):
    """A run with its report. In this module the figures are left blank, which is much faster."""
    out = tmp_path_factory.mktemp("out")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(write, "draw_figure", lambda study, chart: write.Figure((1, 1)))
        patch.setattr(write, "_drawn", lambda figure, kind: b"a figure")
        run(STUDY, out=out)
        rabbi("report", out)
        yield out


@pytest.fixture(autouse=True)
def reported(in_own_folder, first_report):
    shutil.copytree(first_report, "out")


def files():
    paths = (path.relative_to(FOLDER) for path in FOLDER.rglob("[!.]*") if path.is_file())
    return {path.as_posix() for path in paths if ".rabbi" not in path.parts}


@pytest.mark.parametrize("change", [{"episodes": 8}, {"seed": 1}, {"description": "new"}])
def test_a_run_that_changes_the_tables_removes_every_report_of_them(change):
    rabbi("report", "out", "--format", "svg")
    assert {"figures/regret_by_policy.png", "figures/regret_by_policy.svg", "summary.csv"} < files()
    run(STUDY | change, out="out")
    assert files() == TABLES
    assert not (FOLDER / "figures").exists()


def test_the_report_stays_while_its_tables_do(monkeypatch):
    before = files()
    run(STUDY, out="out", fresh=True)
    assert files() == before

    def interrupt(task):
        raise KeyboardInterrupt

    monkeypatch.setattr(tasks, "execute", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(STUDY | {"episodes": 8}, out="out")
    assert files() == before


def test_the_users_files_survive_a_run_and_a_report():
    (FOLDER / "figures/mine.png").write_text("my figure")
    (FOLDER / "figures/regret_by_policy.svg").write_text("my drawing")
    (FOLDER / "regret.tex").write_text("my edit")
    run(STUDY | {"episodes": 8}, out="out")
    assert files() - TABLES == {
        "figures/mine.png",
        "figures/regret_by_policy.svg",
        "regret.old.tex",
    }
    (FOLDER / "report.html").write_text("my page")
    run(STUDY, out="out")
    assert (FOLDER / "report.html").read_text() == "my page"
    rabbi("report", "out", "--format", "svg")
    assert (FOLDER / "report.old.html").read_text() == "my page"
    assert (FOLDER / "regret.old.tex").read_text() == "my edit"
    assert (FOLDER / "figures/regret_by_policy.old.svg").read_text() == "my drawing"


def test_a_report_of_an_earlier_release_is_removed_too():
    """Those releases listed only the figures, after a hash."""
    (FOLDER / ".report.json").unlink()
    names = [path.name for path in (FOLDER / "figures").iterdir()]
    (FOLDER / "figures/.written").write_text("\n".join(["0" * 64, *names, "../../notes.txt"]))
    (FOLDER / "summary.csv").write_text("my,own\n")
    Path("out/notes.txt").touch()
    run(STUDY | {"episodes": 8}, out="out")
    assert files() - TABLES == {"summary.csv"}
    assert Path("out/notes.txt").exists()


def test_a_report_without_its_record_is_removed_and_a_copy_keeps_any_edit():
    (FOLDER / ".report.json").unlink()
    table = FOLDER / "regret.tex"
    edited = table.read_text() + "% my edit"
    table.write_text(edited)
    run(STUDY | {"episodes": 8}, out="out")
    assert files() == TABLES
    assert (FOLDER / ".rabbi/earlier-1/regret.tex").read_text() == edited


def test_a_copied_folder_loses_only_its_own_report():
    shutil.copytree("out", "copy")
    run(STUDY | {"episodes": 8}, out="copy")
    assert not Path("copy/test/report.html").exists()
    assert (FOLDER / "report.html").exists()


def test_a_report_is_withdrawn_if_a_run_overtakes_it(monkeypatch):
    def page_during_a_run(*arguments):
        run(STUDY | {"episodes": 8}, out="out")
        return "the old numbers"

    monkeypatch.setattr(write, "page", page_during_a_run)
    assert "report again" in rabbi("report", "out", status=1).stderr
    assert files() == TABLES
