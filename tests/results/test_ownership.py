"""A result folder belongs to one spec. Another spec of its name doesn't replace its tables."""

import shutil
from pathlib import Path

import pytest
import yaml

from rabbi_cli import InputError, load_results, run
from tests.helpers import PACKING, ROOT, SECRETARY, rabbi, spec, tables

FOLDER = Path("results/study")


def write(path, problem=SECRETARY, **keys):
    given = spec(problem, "greedy", **keys)
    del given["name"]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(yaml.safe_dump(given))
    return path


def run_command(*arguments, status=0):
    return rabbi("run", *arguments, "--workers", 1, status=status)


def episodes(folder=FOLDER):
    return load_results(folder).regret.episodes[0]


def test_an_unrelated_spec_of_the_same_name_is_refused_before_anything_runs():
    run_command(write("a/study.yaml"))
    before = tables(FOLDER)
    stored = list(FOLDER.glob(".rabbi/tasks/*"))
    error = run_command(write("new.yaml"), write("b/study.yaml", PACKING), status=2).stderr
    assert str(Path("a/study.yaml")) in error
    assert "--set name=NAME" in error
    with pytest.raises(InputError, match="another spec"):
        run("b/study.yaml", out="results", fresh=True)
    assert tables(FOLDER) == before
    assert all(path.exists() for path in stored)
    assert not Path("results/new").exists()


def test_the_unrelated_spec_runs_under_another_name_or_once_the_folder_is_deleted():
    run_command(write("a/study.yaml"))
    run_command(write("b/study.yaml", PACKING), "--set", "name=other")
    shutil.rmtree(FOLDER)
    run_command("b/study.yaml")


def test_the_same_spec_runs_when_it_is_edited_overridden_or_saved():
    run_command(write("a/study.yaml"))
    run_command(write("a/study.yaml", PACKING, episodes=3))
    run_command("a/../a/study.yaml", "--set", "episodes=4")
    run_command(FOLDER / "spec.yaml", "--set", "episodes=5")
    assert episodes() == 5
    run_command(FOLDER / "spec.yaml", "--out", "elsewhere")
    run_command("a/study.yaml", "--out", "elsewhere")
    run_command("a/study.yaml")
    assert episodes() == 3
    assert episodes("elsewhere/study") == 3
    assert not list(Path().rglob("earlier-*"))
    run_command(write("b/study.yaml"), status=2)


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_a_spec_that_moved_with_its_results_is_still_their_own(move):
    run_command(write("old/study.yaml"), "--out", "old/results")
    move("old", "deep/new")
    run_command(write("b/study.yaml", PACKING), "--out", "deep/new/results", status=2)
    run_command(write("deep/new/study.yaml", episodes=3), "--out", "deep/new/results")
    assert episodes("deep/new/results/study") == 3
    assert not list(Path().rglob("earlier-*"))


def test_if_the_first_spec_is_gone_its_tables_are_kept():
    run_command(write("a/study.yaml"))
    before = tables(FOLDER)
    shutil.rmtree("a")
    assert "earlier-1" in run_command(write("b/study.yaml", PACKING)).stderr
    assert tables(FOLDER / ".rabbi/earlier-1") == before
    assert tables(FOLDER) != before


@pytest.mark.usefixtures("no_figures")
def test_a_folder_of_an_earlier_release_runs_and_keeps_a_copy_of_its_tables():
    released = ROOT / "tests/fixtures/result_folders/types_and_stock_format_1"
    shutil.copytree(released, FOLDER)
    run_command(write("a/study.yaml"))
    assert tables(FOLDER / ".rabbi/earlier-1") == tables(released)
    assert rabbi("report", "results").stdout.count("report.html") == 1


def test_a_dict_with_another_problem_keeps_a_copy_of_the_tables():
    run(spec(), out="out")
    run(spec(episodes=3), out="out")
    before = tables(Path("out/test"))
    assert not list(Path().rglob("earlier-*"))
    run(spec(PACKING), out="out")
    assert tables(Path("out/test/.rabbi/earlier-1")) == before
