"""The result folders that releases wrote open whole, and their specs run again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from rabbi_cli import load_results, run
from tests.helpers import ROOT, rabbi, rows_of
from tests.report.pages import written

STORED = ROOT / "tests/fixtures/result_folders"
FIXTURES = sorted(folder.name for folder in STORED.iterdir())


def copy_of(fixture):
    return Path(shutil.copytree(STORED / fixture, "out/test"))


def is_read_as(text, value):
    """Whether a field of a CSV file has this value in a DataFrame."""
    if isinstance(value, str):
        return text == value
    if pd.isna(value):
        return text == ""
    return float(text) == value


@pytest.mark.parametrize("fixture", FIXTURES)
def test_every_field_of_every_table_is_read(fixture):
    tables = load_results(copy_of(fixture)).tables
    assert set(tables) == {path.stem for path in (STORED / fixture).glob("*.csv")}
    for name, table in tables.items():
        stored_rows = rows_of((STORED / fixture / f"{name}.csv").read_text("utf-8"))
        for stored, read in zip(stored_rows, table.to_dict("records"), strict=True):
            misread = [column for column in stored if not is_read_as(stored[column], read[column])]
            assert misread == []


@pytest.mark.parametrize("fixture", FIXTURES)
def test_every_key_of_the_runs_record_is_read(fixture):
    stored = json.loads((STORED / fixture / "run.json").read_text("utf-8"))
    read = load_results(copy_of(fixture)).run
    for stored_cell, read_cell in zip(stored.pop("cells"), read["cells"], strict=True):
        assert stored_cell.items() <= read_cell.items()
    assert stored.items() <= read.items()


def test_weeks_that_were_stored_without_turned_away_requests_have_none():
    weeks = load_results(copy_of("calendar_format_1")).weeks
    assert weeks.turned_away.tolist() == [0] * 8
    assert weeks.estimated_reward.tolist() == [0] * 8


@pytest.mark.parametrize("fixture", ["episodes_format_1", "types_and_stock_format_1"])
def test_a_stored_spec_gives_the_same_numbers_again(fixture):
    folder = copy_of(fixture)
    assert run(folder / "spec.yaml").episodes.equals(load_results(folder).episodes)


@pytest.mark.parametrize("fixture", ["precision_and_learning_format_1", "turned_away_format_1"])
def test_a_stored_spec_with_a_forecast_plays_the_same_requests_again(fixture):
    # A later release may forecast better, so the policies' rewards aren't compared.
    played = ["traces", "policy", "episode", "requests", "hindsight"]
    again = run(STORED / fixture / "spec.yaml").episodes
    assert again[played].equals(load_results(STORED / fixture).episodes[played])


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.parametrize(
    ("fixture", "sections"),
    [
        ("episodes_format_1", []),
        ("calendar_format_1", []),
        ("types_and_stock_format_1", ["Accepted requests", "Tuning"]),
        ("precision_and_learning_format_1", ["Accepted requests"]),
        ("turned_away_format_1", ["Accepted requests"]),
    ],
)
def test_a_released_folder_gets_the_parts_of_a_report_that_it_has_tables_for(fixture, sections):
    folder = copy_of(fixture)
    assert "The best policy is" in rabbi("report", "out").stdout
    page = (folder / "report.html").read_text("utf-8")
    assert len(written("ranking")) == len(load_results(folder).regret)
    assert [
        title for title in ("Accepted requests", "Tuning") if f"<h2>{title}" in page
    ] == sections


@pytest.mark.usefixtures("no_figures")
def test_a_report_says_which_stored_case_fell_short_of_its_precision():
    folder = copy_of("precision_and_learning_format_1")
    rabbi("report", "out")
    assert "rabbi is at ±213%, and needs about 91" in (folder / "report.html").read_text("utf-8")
