"""The ways to write a problem, and what scaling does to it."""

import pytest

from rabbi_cli import load_spec, run
from tests.helpers import MATCHING, PACKING, PROBING, REUSABLE, rabbi, spec, write_spec

#: A problem in which one resource comes back, and the other is used up.
MIXED = {
    "kind": "custom",
    "horizon": 24,
    "resources": {"meals": 5, "rooms": 2},
    "types": {
        "0": {"reward": 3, "uses": {"rooms": 1}, "duration": 2},
        "1": {"reward": 2, "uses": {"meals": 1}},
        "2": {"reward": 1, "uses": {"meals": 1}},
    },
}


def test_a_custom_problem_is_another_way_to_write_a_matching():
    types = {}
    for type, rewards in enumerate(MATCHING["rewards"]):
        duration = REUSABLE["durations"][type]
        options = {
            resource: {"reward": reward, "uses": {resource: 1}, "duration": duration}
            for resource, reward in zip("01", rewards, strict=True)
            if reward
        }
        types[str(type)] = {"options": options}
    custom = {"kind": "custom", "horizon": 24, "resources": {"0": 2, "1": 1}, "types": types}
    assert run(spec(custom)).episodes.equals(run(spec(REUSABLE)).episodes)


def test_lists_may_be_mappings_by_name():
    named = {"capacity": {"x": 6, "y": 7}, "rewards": {"a": 5, "b": 5, "c": 9}}
    named["uses"] = {"c": [1, 1], "b": {"y": 2}, "a": {"x": 1}}
    assert run(spec(PACKING | named)).episodes.equals(run(spec(PACKING)).episodes)


@pytest.mark.parametrize(
    ("problem", "wanted"), [(PACKING, [18, 21]), (PROBING, [27, 21]), (REUSABLE, [2, 1])]
)
def test_scale_multiplies_stock_unless_it_comes_back(problem, wanted):
    scaled = load_spec(spec(problem, scaling=3)).variants[0].settings[3].problem
    assert scaled.horizon == 72
    assert scaled.capacity.tolist() == wanted


@pytest.mark.parametrize(
    ("given", "wanted"),
    [(None, [5, 2]), (False, [5, 2]), (True, [15, 6]), (["meals"], [15, 2]), ("rooms", [5, 6])],
)
def test_scale_capacity_chooses_what_grows_and_its_absence_is_said(tmp_path, given, wanted):
    path = write_spec(tmp_path, MIXED | {"scale_capacity": given}, "greedy", scaling=3)
    assert load_spec(path).variants[0].settings[3].problem.capacity.tolist() == wanted
    for said in (rabbi("check", path).stdout, rabbi("run", path, "--workers", 1).stderr):
        assert ("not the capacities. Set `problem.scale_capacity`" in said) == (given is None)
