"""A matching whose allowed pairs are in a table, and one number as the capacity."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

from rabbi_cli import InputError, load_results, load_spec, run
from tests.helpers import ASSIGNMENT, MATCHING, rabbi, spec, write_spec

#: The rewards of `MATCHING`, in no order, with a pair that is repeated and one that is forbidden.
TABLE = "type,resource,reward\n2,1,8\n0,1,6\n1,0,3\n1,1,0\n0,0,6\n2,0,2\n0,1,6.0\n"


def matching(table=TABLE, **keys):
    Path("pairs.csv").write_text(table, encoding="utf-8")
    return {"kind": "matching", "horizon": 24, "capacity": 4, "path": "pairs.csv"} | keys


def problem_of(given):
    arrivals = {"kind": "iid", "probabilities": 0}
    return load_spec(spec(given, "greedy", arrivals=arrivals)).variants[0].settings[1].problem


@pytest.mark.parametrize(
    "keys",
    [
        {"capacity": {"0": 5, "1": 4}},
        {"capacity": [5, 4], "resources": ["0", "1"]},
        {"capacity": {"0": 5, "1": 4}, "durations": {"0": 4, "1": {"geometric": 2}, "2": 7}},
    ],
)
def test_a_table_is_another_way_to_write_the_rewards(keys):
    from_table = run(spec(matching(**keys), "msvv"))
    written = run(spec(MATCHING | keys, "msvv"))
    assert from_table.episodes.equals(written.episodes)


def test_names_stay_text_and_are_sorted_with_numbers_by_size():
    problem = problem_of(matching("Resource;Type\nb;10\n007;9\n7;NA\n1.0;9\n"))
    assert problem.types == ("9", "10", "NA")
    assert problem.resources == ("7", "007", "1.0", "b")
    assert problem.option_names_of(0) == ("007", "1.0")
    assert problem.reward.tolist() == [1] * 4


def test_the_spec_may_order_the_names_and_add_some_without_a_pair():
    problem = problem_of(matching(types=[2, "x", 1, 0], capacity={"y": 1, 1: 2, 0: 3}))
    assert problem.option_counts.tolist() == [2, 0, 1, 2]
    assert problem.option_names_of(0) == ("1", "0")
    assert problem.capacity.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("problem", "resources"),
    [
        (MATCHING, ("0", "1")),
        (ASSIGNMENT, ("0", "1")),
        (MATCHING | {"rewards": [{"b": 1}, {"a": 2, "b": 1}]}, ("b", "a")),
        (MATCHING | {"rewards": [{"b": 1}, [1, 2]], "resources": ["a", "b"]}, ("a", "b")),
    ],
)
def test_one_capacity_applies_to_each_resource_of_the_rewards(problem, resources):
    built = problem_of(problem | {"capacity": 3})
    assert built.resources == resources
    assert built.capacity.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("type,resorce\na,b\n", "pairs.csv: .* needs the column 'resource', .* type, resorce"),
        ("type,resource,rewards\na,b,2\n", "pairs.csv: .* did you mean 'reward'"),
        ("type,resource,rward\na,b,2\n", "pairs.csv: .* did you mean 'reward'"),
        ("type,resource\n", "pairs.csv: the table has no pairs"),
        ("type,resource\na,b\n,b\n", "pairs.csv:3: the row has no type"),
        ("type,resource\na,b\nc,\n", "pairs.csv:3: the row has no resource"),
        ("type,resource\na,b\na,reject\n", "pairs.csv:3: resource: 'reject' can't"),
        ('type,resource\n"a\nb",c\n', r"pairs.csv:\d: type: .* line break"),
        ("type,resource,reward\na,b,1\na,c,\n", "pairs.csv:3: the row has no reward"),
        ("type,resource,reward\na,b,-1\n", "pairs.csv:2: reward: .* ≥ 0, found '-1'"),
        ("type,resource,reward\na,b,much\n", "pairs.csv:2: reward: .* found 'much'"),
        ("type,resource,reward\na,b,0\n", "pairs.csv: .* every reward is 0"),
        ("type,resource,reward\na,b,1\na,b,2\n", "pairs.csv:3: .* 2 here, but 1 in line 2"),
    ],
)
def test_a_mistake_in_the_table_is_located(table, message):
    with pytest.raises(InputError, match=message):
        problem_of(matching(table))


def test_too_many_resources_are_refused():
    rows = [f"a,{resource}\n" for resource in range(10_001)]
    with pytest.raises(InputError, match="10,001 resources are over the limit of 10,000"):
        problem_of(matching("type,resource\n" + "".join(rows)))


def test_a_column_that_may_hold_the_rewards_gets_a_warning():
    path = write_spec(Path(), matching("type,resource,weight\n0,a,2\n1,a,3\n2,a,4\n"), "greedy")
    assert "every pair earns 1" in rabbi("check", path).stderr


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rewards": [[1]]}, r"problem\.path: .* not both"),
        ({"path": None}, r"problem\.rewards: this key is missing"),
        ({"path": "absent.csv"}, "absent.csv: can't be read"),
        ({"capacity": [1, 2]}, r"problem\.capacity: .* `resources`"),
        ({"durations": [1, 2, 3]}, r"problem\.durations: .* `types`"),
        ({"capacity": {"0": 1}}, "pairs.csv:2: .* unknown resource '1'"),
        ({"types": ["0", "2"]}, "pairs.csv:4: .* unknown type '1'"),
        ({"path": None, "rewards": [[1], {"a": 1}]}, r"problem\.resources: this key is required"),
    ],
)
def test_a_mistake_in_the_block_is_located(keys, message):
    with pytest.raises(InputError, match=message):
        problem_of(matching(**keys))


def test_the_table_is_an_input_of_the_result_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GRAPHS", str(tmp_path))
    path = write_spec(tmp_path, matching(path="${GRAPHS}/pairs.csv"), "greedy")
    table = tmp_path / "pairs.csv"
    rabbi("run", path, "--workers", 1)
    record = json.loads(Path("results/test/run.json").read_text())
    assert record["inputs"] == {str(table): hashlib.sha256(table.read_bytes()).hexdigest()}
    before = load_results("results/test").regret.reward.item()

    table.write_text(TABLE.replace("2,1,8", "2,1,80"))
    rabbi("run", "results/test/spec.yaml", "--workers", 1)
    shutil.move(table, "elsewhere.csv")
    assert load_results("results/test").regret.reward.item() > before
