"""The spec in a result folder runs again, from any folder, to the same tables."""

import subprocess
import sys
from pathlib import Path

import pytest

from rabbi_cli import load_spec, run
from tests import helpers
from tests.helpers import rabbi, rows_of, spec, write_spec

MINE = """
class Mine:
    def __init__(self, problem, history, rng, path="near", table=None):
        assert path in ("near", "far")
        self.table = table or {0: 0}

    def decide(self, period, type, stock):
        return self.table.get(type) if stock[0] else None
"""
NAMES = ["path", "class", "params"]
NAMED = {"kind": "secretary", "horizon": 24, "capacity": 9, "types": NAMES}
NAMED["rewards"] = dict(zip(NAMES, [10, 6, 2], strict=True))
OWN = {"kind": "python", "class": "mine.py:Mine"}
LOG = {"kind": "log", "path": "log.csv"}


@pytest.mark.parametrize(
    "keys",
    [
        {"arrivals": {"kind": "iid", "probabilities": {"path": 0.5, "class": 0.4}}},
        {"instances": {name: {"arrivals": LOG} for name in ("types", "params", "a.b")}},
        {"arrivals": LOG, "sweep": {"arrivals.path": ["log.csv", "./log.csv"]}},
        {"sweep": {"path": {"path": {"problem.rewards.path": 3}, "log": {"arrivals": LOG}}}},
        {"policies": [OWN | {"tune": {"path": ["near", "far"]}}]},
        {
            "policies": [OWN | {"params": {"table": {1: 0}}}],
            "sweep": {"policies.0.params.path": "far"},
        },
    ],
    ids=range(6),
)
def test_a_name_is_never_taken_for_a_path_and_no_path_is_missed(tmp_path, keys):
    folder = tmp_path / "specs"
    folder.mkdir()
    (folder / "mine.py").write_text(MINE)
    helpers.log_arrivals(folder, [[(0, "path"), (1, "class")]] * 3)
    first = run(write_spec(folder, NAMED, **keys), out="out")
    assert run("out/test/spec.yaml").files["regret.csv"] == first.files["regret.csv"]


def test_a_class_gets_the_keys_of_its_parameters_as_they_were_written(tmp_path):
    def table_of(given, *settings):
        return load_spec(given, settings).variants[0].experiment.policies[0].params["table"]

    (tmp_path / "mine.py").write_text(MINE)
    table = {1: 2, "2": 3, 0.5: [{False: "x"}], "name": None}
    given = spec(policies=[OWN | {"params": {"table": table}}])
    assert table_of(given) == table_of(write_spec(tmp_path, **given)) == table
    Path("saved.yaml").write_text(load_spec(given).as_yaml())
    assert table_of("saved.yaml", "policies.0.params.table.7=8") == table | {7: 8}
    assert table_of(spec(policies=[OWN | {"params": {"table": {(0, 1): 2}}}])) == {(0, 1): 2}


def test_a_class_from_a_script_stops_only_its_own_replay():
    given = spec(policies=["rabbi"])
    lines = [
        "import rabbi_cli",
        MINE,
        f"spec = {given!r}",
        "spec['policies'] += [{'kind': 'python', 'class': Mine}]",
        "rabbi_cli.run(spec, out='out')",
    ]
    Path("script.py").write_text("\n".join(lines))
    subprocess.check_call([sys.executable, "script.py"])
    replay = ["replay", "out/test/spec.yaml", "--episode", 0, "--policy"]
    rows = rows_of(rabbi(*replay, "rabbi").stdout)
    assert sum(float(row["reward"]) for row in rows) == run(given).episodes.reward[0]
    for command in ([*replay, "python(class=Mine)"], ["check", "out/test/spec.yaml"]):
        assert "Mine was defined in the script" in rabbi(*command, status=2).stderr
    line = '{"period": 0, "type": "0"}'
    assert '"accept"' in rabbi("decide", replay[1], "--policy", "rabbi", input=line).stdout
