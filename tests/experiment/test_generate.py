from pathlib import Path

import pytest
from numpy.random import default_rng

from rabbi_cli import InputError, load_spec, replay, run
from rabbi_cli.runner.jobs import HindsightJob
from tests.helpers import spec, write_spec

SOURCE = """
def make(rng, most=10):
    return {"problem": {"rewards": rng.uniform(0, most, 3)}}
"""


def make(rng, most=10):
    return {"problem": {"rewards": rng.uniform(0, most, 3)}}


def generating(function=make, count=3, params=None, **keys):
    return spec(generate={"function": function, "count": count, "params": params}, **keys)


def rewards(given, *settings):
    variants = load_spec(given, settings).variants
    return [(v.instance, *v.point.values(), v.settings[1].problem.reward[0]) for v in variants]


def test_instances_follow_from_the_seed_and_their_number_alone():
    three = rewards(generating())
    assert [name for name, _ in three] == ["0", "1", "2"] and len({r for _, r in three}) == 3
    assert rewards(generating(), "generate.count=5", "episodes=2")[:3] == three
    assert set(rewards(generating(seed=1))).isdisjoint(three)


def test_a_sweep_changes_the_parameters_and_keeps_the_random_numbers():
    first, second = rewards(generating(count=1, sweep={"generate.params.most": [1, 5]}))
    assert (first[1], second[1]) == (1, 5) and second[2] == pytest.approx(5 * first[2])
    first, second = rewards(generating(count=1, sweep={"seed": [0, 1]}))
    assert second[2] == rewards(generating(seed=1))[0][1] != first[2]
    assert rewards(generating(count=1, sweep={"problem.rewards.0": [7]})) == [("0", 7, 7)]


def test_a_generated_instance_runs_as_a_written_one_does():
    given = generating()
    written = {
        v.instance: {"problem": {"rewards": v.settings[1].problem.reward}}
        for v in load_spec(given).variants
    }
    assert run(given).episodes.equals(run(spec(instances=written)).episodes)
    assert len(replay(given, "rabbi", 0, instance="2")) > 10


def test_the_functions_source_enters_the_hash(tmp_path):
    path, keys = write_spec(tmp_path, generate={"function": "mine.py:make", "count": 1}), []
    for source in (SOURCE, SOURCE, SOURCE + "UNUSED = 1"):
        Path("mine.py").write_text(source)
        keys.append(HindsightJob(load_spec(path).variants[0].settings[1]).key)
    assert keys[0] == keys[1] != keys[2]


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
    assert rewards(generating(), "sweep.problem.rewards=[[1, 2, 3]]")[0][-1] == 1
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
