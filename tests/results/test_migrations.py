"""The result folders of earlier releases still open."""

import shutil
from pathlib import Path

import pytest

from rabbi_cli import load_results, run
from tests.helpers import ROOT, rabbi
from tests.report.pages import written


def copy_of(fixture):
    return Path(shutil.copytree(ROOT / "tests/fixtures/result_folders" / fixture, "out/test"))


def test_a_folder_of_format_1_opens():
    results = load_results(copy_of("episodes_format_1"))
    assert results.run["format"] == 1
    assert results.regret.shape == (24, 22)
    assert len(results.episodes) == 48


def test_the_spec_of_format_1_gives_the_same_numbers_again():
    folder = copy_of("episodes_format_1")
    assert run(folder / "spec.yaml").episodes.equals(load_results(folder).episodes)


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.parametrize(
    ("fixture", "has_details"),
    [
        ("episodes_format_1", False),
        ("calendar_format_1", False),
        ("types_and_stock_format_1", True),
    ],
)
def test_a_released_folder_gets_the_parts_of_a_report_that_it_has_tables_for(fixture, has_details):
    folder = copy_of(fixture)
    assert "The best policy is" in rabbi("report", "out").stdout
    results = load_results(folder)
    page = (folder / "report.html").read_text("utf-8")
    assert len(written("ranking")) == len(results.regret)
    assert (results.types is not None) == has_details
    assert ("<h2>Accepted requests" in page) == has_details
    assert ("<h2>Tuning" in page) == has_details
