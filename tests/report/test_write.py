"""The flags of `rabbi report`, and the files that it writes."""

from pathlib import Path

import pytest

from rabbi_cli import run
from tests.helpers import rabbi, spec, write_spec
from tests.report.pages import (
    FOLDER,
    LABELLED_POLICIES,
    LABELS,
    drawing_only,
    figures,
    reported,
    written,
)

MEASURES = ("reward", "ratio", "regret")
DETAILS = ("distribution", "accepted_by_type", "stock_by_period")


@pytest.mark.usefixtures("rough_figures")
def test_figures_have_the_chosen_formats_and_style_and_go_with_their_results():
    Path("red.mplstyle").write_text("axes.prop_cycle: cycler(color=['ff0000'])")
    given = spec(policies=["rabbi", "greedy"], sweep={"problem.capacity": [3, 9]})
    reported(given, "--format", "svg,pdf", "--style", "red.mplstyle")
    by_capacity = [f"{measure}_by_problem_capacity" for measure in (*MEASURES, "gain")]
    names = [*by_capacity, *DETAILS]
    assert figures() == {f"{name}.{kind}" for name in names for kind in ("svg", "pdf")}
    assert "#ff0000" in (FOLDER / "figures/regret_by_problem_capacity.svg").read_text()

    (FOLDER / "figures/mine.png").touch()
    reported(spec(policies=["rabbi", "greedy"]), "--policy", "greedy")
    by_policy = [f"{measure}_by_policy" for measure in MEASURES]
    assert figures() == {f"{name}.png" for name in ("mine", *by_policy, *DETAILS)}
    assert "rabbi" not in (FOLDER / "regret.tex").read_text()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run(spec(policies=["rabbi", "greedy"]), out=tmp_path_factory.mktemp("out")).folder


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--policy", "rabi", "did you mean 'rabbi'"),
        ("--baseline", "gredy", "--baseline: unknown label 'gredy'; did you mean 'greedy'"),
        ("--format", "jpg", "unknown format"),
        ("--style", "missing", "no such file"),
        ("--x", "horizn", "did you mean 'horizon'"),
    ],
)
def test_a_wrong_flag_is_explained(folder, flag, value, cause):
    assert cause in rabbi("report", folder, flag, value, status=2).stderr


def test_a_file_that_is_no_style_is_refused(folder):
    error = rabbi("report", folder, "--style", folder / "spec.yaml", status=2).stderr
    assert "not a Matplotlib style" in error


def test_a_folder_without_results_is_refused(tmp_path):
    assert "no result folder" in rabbi("report", tmp_path, status=2).stderr


def test_a_spec_in_place_of_a_result_folder_is_explained():
    Path("test.yaml").touch()
    error = rabbi("report", "test.yaml", status=2).stderr
    assert "test.yaml: this is a file; give a folder" in error


@pytest.mark.usefixtures("rough_figures")
def test_a_label_is_text_in_the_terminal_the_page_and_the_plots(tmp_path):
    sweep = {"../$a$": {"x": {"seed": 1}, "$y{$": {}}}
    path = write_spec(tmp_path, policies=LABELLED_POLICIES, episodes=1, sweep=sweep)
    table = rabbi("run", path, "--out", "out", "--workers", 1).stdout
    assert all(label in table for label in LABELS)
    assert "\x1b" not in table

    page = reported(path, "--format", "svg")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "With one episode" in page

    drawing = (FOLDER / "figures" / min(figures())).read_text(encoding="utf-8")
    assert all(f"<!-- {label} -->" in drawing for label in LABELS[1:4])
    assert {path.parent for path in tmp_path.rglob("*.svg")} == {tmp_path / FOLDER / "figures"}


@pytest.mark.usefixtures("rough_figures")
@drawing_only("regret_", "accepted_", "stock_")
def test_a_column_gives_way_to_an_axis_of_its_name():
    column_in = {
        "types": "type",
        "stock": "period",
        "ranking": "gap",
        "risk": "worst",
        "growth": "order",
        "summary": "wins",
    }
    sweep = {name: {"a": {}} for name in column_in.values()}
    sweep["stock"] = {1: {}, 2: {"problem.capacity": 3}}
    given = spec(policies="greedy", sweep=sweep, scaling=[1, 2, 3], instances=dict.fromkeys("ab"))
    reported(given, "--x", "stock")
    for table, name in column_in.items():
        row = written(table)[0]
        assert row[name] == "a"
        assert row[f"{name}_"] != "a"
        assert row["stock"] == "1"
    assert figures() == {"regret_by_stock.png", "accepted_by_type.png", "stock_by_period.png"}
