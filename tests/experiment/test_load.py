"""Loading a spec: its limits, its paths and its code."""

from pathlib import Path

import pytest

from rabbi_cli import InputError, RunError, load_spec, replay, run
from tests import helpers
from tests.helpers import MATCHING, PACKING, SECRETARY, spec, write_spec


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (spec(SECRETARY | {"rewards": [1] * 20_001}), "20,001 types"),
        (spec(PACKING | {"capacity": [1] * 10_001}), "10,001 resources"),
        (spec(SECRETARY | {"rewards": []}), "rewards: has 0 types; it must have from 1 to 20,000"),
        (spec(PACKING | {"capacity": {}}), "capacity: has 0 resources; it must have from 1 to"),
        (spec(sweep={"seed": range(101), "problem.capacity": range(100)}), "10,100 cells"),
        (spec(MATCHING | {"resources": ["a", "a"]}), "'a' appears twice"),
        (spec(MATCHING | {"resources": ["a", "reject"]}), "can't be named `reject`"),
        (
            spec(PACKING | {"uses": [[1, 0], [0], [1, 1]]}),
            r"uses\[1\]: needs one entry for each resource",
        ),
        (spec(helpers.PROBING, benchmark="integer"), "supports only `benchmark: lp`"),
        (spec(PACKING | {"scale_capacity": ["7"]}), "scale_capacity: unknown resource '7'"),
        (spec(time_limit=0), "time_limit: expected a number of seconds above 0"),
        (spec(arrivals=None), "arrivals: this key is missing"),
    ],
)
def test_a_spec_over_a_limit_or_with_a_contradiction_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        load_spec(given)


def test_a_log_is_not_scaled(tmp_path):
    given = spec(arrivals=helpers.log_arrivals(tmp_path, helpers.busy_episodes(3)))
    with pytest.raises(InputError, match="a log can't be scaled"):
        load_spec(given, ["scaling=2"])


def test_paths_are_relative_to_the_spec_and_the_spec_as_run_works_from_elsewhere(
    tmp_path, monkeypatch
):
    folder = tmp_path / "a [b] é"
    folder.mkdir()
    arrivals = helpers.log_arrivals(folder, helpers.busy_episodes(3)) | {"path": "${STEM}.csv"}
    monkeypatch.setenv("STEM", "log")
    first = run(write_spec(folder, arrivals=arrivals), out="out")
    monkeypatch.delenv("STEM")
    assert run("out/test/spec.yaml").files["episodes.csv"] == first.files["episodes.csv"]


def test_a_failure_is_repeated_with_the_settings_of_every_load(tmp_path):
    Path("agent.py").write_text("def act(seen, mask): return 1 / 0")
    path = write_spec(tmp_path, policies={"kind": "agent", "function": "agent.py:act"})
    twice = load_spec(load_spec(path, ["seed=3"]), ["problem.capacity=2"])
    with pytest.raises(RunError, match=r"--set seed=3 --set problem\.capacity=2"):
        run(twice)


def test_a_spec_that_is_loaded_again_imports_its_code_again():
    reading = "ACTION = int(open('action.txt').read())\ndef act(seen, mask): return ACTION"
    Path("agent.py").write_text(reading)
    given = spec(policies={"kind": "agent", "function": "agent.py:act"})
    Path("action.txt").write_text("0")
    assert replay(given, episode=0).option[0] == "reject"
    Path("action.txt").write_text("1")
    assert replay(given, episode=0).option[0] == "accept"
