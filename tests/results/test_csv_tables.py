"""A table has the same values in memory and in its file."""

import math
from unittest.mock import Mock

from rabbi_cli import load_results, run
from rabbi_cli.results.csv_tables import from_csv, table_of, to_csv
from rabbi_cli.support import csv_files
from rabbi_cli.support.csv_files import csv_text
from tests.helpers import SECRETARY, log_arrivals, spec

LABELS = ["=1+1", "+a", "-b", "@c", "'d", "NA", "007", 'e,"f"']
AWKWARD = {
    "=label": [*LABELS, "", "two\nlines"],
    "number": [1 / 3, -0.0, math.nan, math.inf, 1e10, -1e-20, 2.5, 2.5, 7.0, 0.0],
    "whole": [float(number) for number in range(-5, 5)],
}


def test_a_table_is_read_back_as_it_was_made():
    table = table_of(AWKWARD, texts=["=label"])
    assert from_csv(to_csv(table), list(AWKWARD), texts=["=label"]).equals(table)


def test_a_table_is_written_as_its_rows_would_be():
    rows = zip(*AWKWARD.values(), strict=True)
    assert to_csv(table_of(AWKWARD, texts=["=label"])) == csv_text([list(AWKWARD), *rows])


def test_each_distinct_number_of_a_column_is_formatted_once(monkeypatch):
    table = table_of({"reward": [0.5, 1.5] * 1000})
    format_number = Mock(wraps=csv_files.format_number)
    monkeypatch.setattr(csv_files, "format_number", format_number)
    to_csv(table)
    assert format_number.call_count == 2


def test_a_run_writes_ten_significant_digits():
    results = run(spec(SECRETARY | {"capacity": 1, "rewards": [1 / 3] * 3}))
    assert "0.3333333333," in results.files["episodes.csv"]


def test_labels_are_escaped_in_the_file_and_whole_when_read_back(tmp_path):
    arrivals = log_arrivals(tmp_path, [[(0, 0)]] * 2)
    (tmp_path / "log.csv").write_text("episode,period,type\n01,0,0\n02,0,0\n'-x,0,0\n")
    policies = [{"kind": "greedy", "label": label} for label in LABELS]
    run(spec(policies=policies, arrivals=arrivals, name="null"), out=tmp_path)
    results = load_results(tmp_path / "null")
    assert ",'=1+1,'-x," in results.files["episodes.csv"]
    assert ",''d," in results.files["regret.csv"]
    assert results.regret.policy.tolist() == sorted(LABELS)
    assert set(results.regret.instance) == {"null"}
    assert results.episodes.episode[:2].tolist() == ["02", "-x"]
