"""The instances that a spec lists, and those that a function generates."""

from pathlib import Path

import pytest
from numpy.random import default_rng

from rabbi_cli import InputError, load_spec, replay, run
from rabbi_cli.runner.jobs import HindsightJob
from tests.helpers import MATCHING, SECRETARY, spec, write_spec

SOURCE = """
def make(rng, most=10):
    return {"problem": {"rewards": rng.uniform(0, most, 3)}}
"""


def make(rng, most=10):
    return {"problem": {"rewards": rng.uniform(0, most, 3)}}


def generating(function=make, count=3, params=None, **keys):
    return spec(generate={"function": function, "count": count, "params": params}, **keys)


def problems(given, *settings):
    return [variant.settings[1].problem for variant in load_spec(given, settings).variants]


def rewards(given, *settings):
    """The first type's reward in each variant."""
    return [problem.reward[0] for problem in problems(given, *settings)]


def test_an_instance_replaces_keys_or_with_another_kind_the_block():
    instances = {
        "same": None,
        "tight": {"problem": {"capacity": 2}},
        "other": {"problem": MATCHING},
    }
    same, tight, other = problems(spec(SECRETARY | {"types": list("abc")}, instances=instances))
    assert [problem.capacity.tolist() for problem in (same, tight, other)] == [[9], [2], [5, 4]]
    assert tight.types == ("a", "b", "c")
    assert other.types == ("0", "1", "2")


def test_generated_instances_are_numbered():
    assert [variant.instance for variant in load_spec(generating()).variants] == ["0", "1", "2"]


def test_instances_follow_from_the_seed_and_their_number_alone():
    three = rewards(generating())
    assert len(set(three)) == 3
    assert rewards(generating(), "generate.count=5", "episodes=2")[:3] == three
    assert set(rewards(generating(seed=1))).isdisjoint(three)


def test_a_sweep_changes_the_parameters_and_keeps_the_random_numbers():
    first, second = rewards(generating(count=1, sweep={"generate.params.most": [1, 5]}))
    assert second == pytest.approx(5 * first)


def test_a_sweep_of_the_seed_generates_that_seeds_instances():
    first, second = rewards(generating(count=1, sweep={"seed": [0, 1]}))
    assert second == rewards(generating(seed=1))[0]
    assert second != first


def test_a_sweep_overrides_a_generated_value():
    (variant,) = load_spec(generating(count=1, sweep={"problem.rewards.0": [7]})).variants
    assert variant.point == {"problem.rewards.0": 7}
    assert variant.settings[1].problem.reward[0] == 7


def test_a_generated_instance_runs_as_a_written_one_does():
    given = generating()
    written = {
        str(number): {"problem": {"rewards": problem.reward}}
        for number, problem in enumerate(problems(given))
    }
    assert run(given).episodes.equals(run(spec(instances=written)).episodes)
    assert len(replay(given, "rabbi", 0, instance="2")) > 10


def test_the_functions_source_enters_the_hash(tmp_path):
    path = write_spec(tmp_path, generate={"function": "mine.py:make", "count": 1})

    def key_with(source):
        Path("mine.py").write_text(source)
        return HindsightJob(load_spec(path).variants[0].settings[1]).key

    first = key_with(SOURCE)
    assert key_with(SOURCE) == first
    assert key_with(SOURCE + "UNUSED = 1") != first


def test_the_saved_spec_finds_the_files_that_an_instance_names(tmp_path):
    Path("mine.py").write_text(
        "def make(rng): return {'arrivals': {'kind': 'python', 'function': 'mine.py:sample'}}\n"
        "def sample(rng, horizon): return {'period': [0], 'type': rng.integers(3)}\n"
    )
    first = run(write_spec(tmp_path, generate={"function": "mine.py:make", "count": 1}), out="out")
    assert run("out/test/spec.yaml").episodes.equals(first.episodes)


def test_setting_a_key_that_the_generator_replaces_is_an_error_with_a_remedy():
    with pytest.raises(InputError, match=r"make returns `problem.rewards`.*sweep.problem.rewards="):
        rewards(generating(), "problem.rewards=[1, 2, 3]")
    assert rewards(generating(), "sweep.problem.rewards=[[1, 2, 3]]")[0] == 1
    assert rewards(generating(), "problem.capacity=3") == rewards(generating())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            generating(lambda rng: 1 / 0),
            r"for instance 0, <lambda> raised ZeroDivisionError: .*line",
        ),
        (generating(lambda rng: make(default_rng())), "<lambda> returned different values for the"),
        (
            generating(lambda rng: None),
            "<lambda> returned None instead of a mapping with `problem`",
        ),
        (generating(lambda rng: {"problems": {}}), "returned an unknown key 'problems'; did you"),
        (
            generating(lambda rng: {"problem": {"capacity": -1}}),
            r"as generated: problem\.capacity: must be greater .* \(in instance 0 from <lambda>\)",
        ),
        (generating(lambda rng: {"problem": {"rewards": [1]}}), "type .* 0 from <lambda>"),
        (generating(lambda rng: {"problem": 3}), "problem: expected a map.* from <lambda>"),
        (generating(params={"mots": 1}), r"generate\.params: make can't be called .* 'mots'"),
        (generating("absent.py:make"), r"generate\.function: .*absent\.py"),
        (generating(count=0), r"generate\.count: must be greater"),
        (generating(count=10**9), r"generate\.count: the grid has room for only 10,000 instances"),
        (generating(instances={"a": None}), "either `instances` or `generate`, not both"),
    ],
)
def test_a_generator_that_fails_or_returns_something_malformed_is_named(given, message):
    with pytest.raises(InputError, match=message):
        load_spec(given)
