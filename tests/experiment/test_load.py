import json

import jsonschema
import pytest
import yaml

from rabbi_cli import InputError, load_spec, run
from tests import helpers
from tests.helpers import MATCHING, PACKING, ROOT, SECRETARY, rabbi, spec, write_spec


def problems(loaded):
    return {variant.instance: variant.settings[1].problem for variant in loaded.variants}


def test_an_instance_replaces_keys_or_with_another_kind_the_block():
    instances = {
        "same": None,
        "tight": {"problem": {"capacity": 2}},
        "other": {"problem": MATCHING},
    }
    found = problems(load_spec(spec(SECRETARY | {"types": list("abc")}, instances=instances)))
    assert [p.capacity.tolist() for p in found.values()] == [[9], [2], [5, 4]]
    assert (found["tight"].types, found["other"].types) == (tuple("abc"), tuple("012"))


def test_scale_multiplies_stock_unless_it_comes_back():
    for problem, wanted in (
        (PACKING, [18, 21]),
        (helpers.PROBING, [27, 21]),
        (helpers.REUSABLE, [2, 1]),
    ):
        scaled = load_spec(spec(problem, scaling=3)).variants[0].settings[3].problem
        assert (scaled.horizon, scaled.capacity.tolist()) == (72, wanted)


def test_a_custom_problem_is_another_way_to_write_a_matching():
    options = [
        {str(i): {"reward": r, "uses": {str(i): 1}, "duration": t} for i, r in enumerate(row) if r}
        for row, t in zip(MATCHING["rewards"], [4, 2, 7], strict=True)
    ]
    types = {str(j): {"options": own} for j, own in enumerate(options)}
    custom = {"kind": "custom", "horizon": 24, "resources": {"0": 2, "1": 1}, "types": types}
    assert run(spec(custom)).episodes.equals(run(spec(helpers.REUSABLE)).episodes)


def test_lists_may_be_mappings_by_name():
    named = {"capacity": {"x": 6, "y": 7}, "rewards": {"a": 5, "b": 5, "c": 9}}
    named["uses"] = {"c": [1, 1], "b": {"y": 2}, "a": {"x": 1}}
    assert run(spec(PACKING | named)).episodes.equals(run(spec(PACKING)).episodes)


def test_a_sweep_adds_last_columns_and_stays_paired():
    mix = {"even": {}, "-x": {"arrivals.probabilities": [0, 0, 1]}}
    results = run(spec(sweep={"problem.capacity": [9, 3], "mix": mix}))
    for table in (results.episodes, results.regret):
        assert list(table.columns[-2:]) == ["problem.capacity", "mix"]
    even = results.episodes[results.episodes.mix == "even"].set_index("problem.capacity")
    assert even.reward[9].tolist() == run(spec()).episodes.reward.tolist()
    assert even.requests[9].tolist() == even.requests[3].tolist()
    assert results.regret[results.regret.mix == "-x"].reward.tolist() == [6, 18]


def test_set_reaches_any_key_and_narrows_a_sweep(tmp_path):
    path = write_spec(
        tmp_path, policies=["dp", "greedy"], sweep={"problem.capacity": [1, 2], "seed": [4, 5]}
    )
    settings = [
        "problem.rewards.1=1/2",
        "policies.dp.ties=random",
        "problem.capacity=7",
        "sweep.seed=[8]",
    ]
    (variant,) = load_spec(path, settings).variants
    assert variant.point == {"problem.capacity": 7, "seed": 8}
    assert variant.settings[1].problem.reward[1] == 0.5 and "dp(ties=random)" in variant.entries
    for setting, cause in [
        ("problem.horizn=3", "--set problem.horizn=3: problem.horizn: .*'horizon'"),
        ("episodes", "expected KEY=VALUE"),
        ("episodes.x=1", "has no key"),
        ("policies.7.ties=1", "no entry in a list of 2"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_spec(path, [setting])


def test_labels_and_the_default_baseline():
    policies = [
        {"kind": "bid_price", "scenarios": 50, "resolves": 3},
        {"kind": "djsw", "history": True, "epsilon": 0.5, "tune": {"epsilon": [0.5]}},
        {"kind": "rabbi", "label": "Zed"},
    ]
    (variant,) = load_spec(spec(policies=policies)).variants
    assert list(variant.entries) == [
        "bid_price(resolves=3, scenarios=50)",
        "djsw(history=true)",
        "Zed",
    ]
    assert variant.baseline.startswith("bid_price")
    assert load_spec(spec(policies=[*policies, "greedy"])).variants[0].baseline == "greedy"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (spec(SECRETARY | {"rewards": [1] * 20_001}), "20,001 types"),
        (spec(PACKING | {"capacity": [1] * 1001}), "1,001 resources"),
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
def test_limits_and_contradictions(given, cause):
    with pytest.raises(InputError, match=cause):
        load_spec(given)


def test_paths_are_relative_to_the_spec_and_the_spec_as_run_works_from_elsewhere(
    tmp_path, monkeypatch
):
    (folder := tmp_path / "a [b] é").mkdir()
    arrivals = helpers.log_arrivals(folder, helpers.busy_episodes(3)) | {"path": "${STEM}.csv"}
    monkeypatch.setenv("STEM", "log")
    first = run(write_spec(folder, arrivals=arrivals), out="out")
    monkeypatch.delenv("STEM")
    assert run("out/test/spec.yaml").files["episodes.csv"] == first.files["episodes.csv"]
    with pytest.raises(InputError, match="a log can't be scaled"):
        load_spec("out/test/spec.yaml", ["scaling=2"])


def test_the_json_schema_takes_the_shipped_configs_and_finds_mistakes():
    validator = jsonschema.Draft202012Validator(schema := json.loads(rabbi("schema").stdout))
    validator.check_schema(schema)
    for path in (ROOT / "configs").glob("*.yaml"):
        validator.validate(json.loads(json.dumps(yaml.safe_load(path.read_text()))))
    validator.validate(spec(helpers.PROBING, {"kind": "dp"}, traces="inf"))
    for wrong in (
        spec(SECRETARY | {"horizn": 1}),
        spec(policies=["rabi"]),
        spec(seeds=1),
        spec(episodes=0),
    ):
        assert not validator.is_valid(wrong)


def test_the_json_schema_has_only_standard_keywords_and_keeps_its_bounds():
    def keywords(node):
        for key, value in node.items():
            yield key
            if key in ("properties", "$defs"):
                value = list(value.values())
            for child in value if isinstance(value, list) else [value] * (key != "default"):
                yield from keywords(child) if isinstance(child, dict) else ()

    validator = jsonschema.Draft202012Validator(schema := json.loads(rabbi("schema").stdout))
    annotations = {"$schema", "$defs", "title", "description", "default", "else"}
    assert set(keywords(schema)) - annotations <= validator.VALIDATORS.keys()
    assert validator.is_valid(spec(episodes=10**7)) and not validator.is_valid(spec(episodes=10**8))


MIXED = {"kind": "custom", "horizon": 24, "resources": {"meals": 5, "rooms": 2}}
MIXED["types"] = {
    "0": {"reward": 3, "uses": {"rooms": 1}, "duration": 2},
    "1": {"reward": 2, "uses": {"meals": 1}},
    "2": {"reward": 1, "uses": {"meals": 1}},
}


@pytest.mark.parametrize(
    ("given", "wanted"),
    [(None, [5, 2]), (False, [5, 2]), (True, [15, 6]), (["meals"], [15, 2]), ("rooms", [5, 6])],
)
def test_scale_capacity_chooses_what_grows_and_its_absence_is_said(tmp_path, given, wanted):
    path = write_spec(tmp_path, MIXED | {"scale_capacity": given}, "greedy", scaling=3)
    assert load_spec(path).variants[0].settings[3].problem.capacity.tolist() == wanted
    for said in (rabbi("check", path).stdout, rabbi("run", path, "--workers", 1).stderr):
        assert ("not the capacities. Set `problem.scale_capacity`" in said) == (given is None)
