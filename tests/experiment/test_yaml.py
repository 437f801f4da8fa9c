"""A spec's YAML: what its values mean, and how a mistake in it is reported."""

import math
from pathlib import Path

import pytest
import yaml

from rabbi_cli import InputError, load_spec, run

SPEC = """\
episodes: 3
solver: auto
problem:
  kind: secretary
  horizon: 12
  capacity: 4
  rewards: [10, 6, 2]
arrivals:
  kind: iid
  probabilities: [0.3, 0.3, 0.4]
policies: [rabbi]
"""


def loaded(text, encoding="utf-8"):
    Path("a.yaml").write_bytes(text.encode(encoding))
    return load_spec("a.yaml")


def test_numbers_mean_what_they_look_like():
    text = SPEC.replace("10, 6, 2", "1e-3, 1/3, 1_000").replace("horizon: 12", "horizon: 1e2")
    text += "traces: [inf, .inf, 010]"
    (variant,) = loaded(text).variants
    problem = variant.settings[1].problem
    assert problem.reward.tolist() == [0.001, 1 / 3, 1000]
    assert problem.horizon == 100
    assert variant.traces == [10, math.inf]


@pytest.mark.parametrize(
    "name", ["no", "on", "010", "1:30", "1.50", "1e3", "true", "null", "2024-01-01"]
)
def test_names_stay_text_also_in_the_spec_as_run(name):
    text = SPEC.replace("  rewards", f"  types:\n  - {name}\n  - b\n  - c\n  rewards")
    text = text.replace("[0.3, 0.3, 0.4]", f"\n    {name}: 1")
    text = text.replace("[rabbi]", f"\n- kind: rabbi\n  label: {name}")
    for spec in (loaded(text), loaded(loaded(text).as_yaml())):
        assert spec.variants[0].settings[1].problem.types[0] == name
        assert run(spec).regret[["policy", "reward"]].to_numpy().tolist() == [[name, 40]]


def test_pyyamls_own_loader_would_misread_names_and_numbers():
    assert yaml.safe_load("[no, 010, 1e-3]") == [False, 8, "1e-3"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spec_may_have_any_documented_encoding_and_windows_line_ends(encoding):
    spec = loaded((SPEC + "name: café").replace("\n", "\r\n"), encoding)
    assert spec.name == "café"
    assert spec.variants[0].settings[1].problem.horizon == 12


def test_a_merge_key_gives_a_mapping_the_keys_that_it_lacks():
    policies = "\n- &a {kind: bid_price, resolves: 2, scenarios: 3}\n- {resolves: 4, <<: *a}"
    labels = list(loaded(SPEC.replace(" [rabbi]", policies)).variants[0].entries)
    assert labels == ["bid_price(resolves=2, scenarios=3)", "bid_price(resolves=4, scenarios=3)"]


def nested_aliases():
    """A few lines whose aliases expand to 9^12 values."""
    lines = ["a0: &a0 [x, x, x, x, x, x, x, x, x]"]
    for level in range(1, 12):
        aliases = ", ".join([f"*a{level - 1}"] * 9)
        lines.append(f"a{level}: &a{level} [{aliases}]")
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            SPEC + "episodes: 4",
            "a.yaml:12: the key 'episodes' appears twice, on line 1 and line 12",
        ),
        (SPEC.replace("  horizon", "\thorizon"), "a.yaml:5: a tab in the indentation"),
        (SPEC.replace("6, 2]", "6, 2"), r"a.yaml:8: not valid YAML.*line 7"),
        (SPEC.replace("episodes: ", "episodes:\xa0"), "a.yaml:1: a no-break space"),
        (nested_aliases(), "1,000,000 nodes"),
        ("a: &a [*a]", "doesn't refer to a complete anchor"),
        ("a: " + "[" * 100_000, "32 levels"),
        ("#" * 5_000_001, "5 MB"),
        ("a: !!python/object/apply:os.getcwd []", "isn't supported"),
        (SPEC + "---\n" + SPEC, "a second YAML document"),
        ("", "the file is empty"),
        ("- 1", "a spec must be a mapping"),
        ("a: \0\0", "not a text file"),
    ],
    ids=range(13),
)
def test_bad_yaml_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=message):
        loaded(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "horizon",
            "horizn",
            "a.yaml:5: problem.horizn: unknown key 'horizn'; did you mean 'horizon'",
        ),
        ("episodes: 3", "episode: 3", "a.yaml:1: episode: .*did you mean 'episodes'"),
        ("secretary", "secretery", "a.yaml:4: problem.kind: .*did you mean 'secretary'"),
        ("  capacity: 4\n", "", "a.yaml:3: problem.capacity: this key is missing"),
        ("4\n  rew", "-4\n  rew", "a.yaml:6: problem.capacity: must be greater than or equal to 0"),
        ("12", "1.5", "a.yaml:5: problem.horizon: expected a whole number, found 1.5"),
        ("12", "true", "a.yaml:5: problem.horizon: expected a number"),
        ("12", "2000000", "a.yaml:5: problem.horizon: .*over the limit of 1,000,000"),
        ("6, 2]", "6,\n    nan]", r"a.yaml:8: problem.rewards\[2\]: expected a number"),
        ("6, 2]", "6, inf]", r"problem.rewards\[2\]: expected a finite number"),
        ("0.4]", "0.42]", "a.yaml:10: arrivals.probabilities: the probabilities sum to 1.02"),
        (", 0.4]", "]", r"a.yaml:10: arrivals.probabilities: .*each type \(3\), but has 2"),
        ("[rabbi]", "[rabi]", r"a.yaml:11: policies\[0\].kind: .*did you mean 'rabbi'"),
        ("[rabbi]", "[rabbi, rabbi]", r"a.yaml:11: policies\[1\]: two policies have the label"),
        ("[rabbi]", "{kind: dp, ties: randm}", "a.yaml:11: policies.ties: .*did you mean 'random'"),
        ("[rabbi]", "[{kind: djsw, tune: {eps: [1]}}]", r"policies\[0\].tune.eps: unknown key"),
        ("[rabbi]", "[{kind: djsw, tune: {epsilon: [3]}}]", "tune.epsilon: must be less than"),
        ("[rabbi]", "[]", "a.yaml:11: policies: needs at least one entry"),
        ("solver: auto", "baseline: rabi", "a.yaml:2: baseline: .*did you mean 'rabbi'"),
        ("solver: auto", "name: ../up", "a.yaml:2: name: .*path separator"),
        ("solver: auto", "name: ..", "a.yaml:2: name: .*path separator"),
        ("solver: auto", "traces: -1", "a.yaml:2: traces: expected a whole number from 0"),
        (
            "solver: auto",
            "scaling: [1, 100000]",
            "a.yaml:2: scaling: a scaled horizon of 1,200,000",
        ),
        (
            "solver: auto",
            "sweep:\n  problem.capcity: [1]",
            "a.yaml:3: problem.capcity: .*'capacity'",
        ),
        (
            "solver: auto",
            "sweep: {reward: {1: {seed: 1}}}",
            "a.yaml:2: sweep.reward: the result tables have",
        ),
        ("solver: auto", "sweep: {seed: [1, 1]}", "a value appears twice"),
        (
            "solver: auto",
            "instances:\n  a: {problem: {horizon: 0}}",
            "a.yaml:3: problem.horizon: .*instance a",
        ),
        ("solver: auto", "history: {kind: log, path: x}", "a.yaml:2: history.kind: unknown kind"),
        (
            "6, 2]",
            "6, 2]\n  durations: [1, 0, 2]",
            r"a.yaml:8: problem.durations\[1\]: must be greater",
        ),
        (
            "iid\n  probabilities: [0.3, 0.3, 0.4]",
            "sinusoidal\n  offset: 0.5",
            "a.yaml:10: arrivals.offset: .*offset.*amplitude",
        ),
        (
            "iid\n  probabilities: [0.3, 0.3, 0.4]",
            "log\n  path: ${NOT_SET}/a",
            "a.yaml:10: arrivals.path: .*NOT_SET is not set",
        ),
        (
            "iid\n  probabilities: [0.3, 0.3, 0.4]",
            "log\n  path: gone.csv",
            "a.yaml:10: arrivals.path: there is no file",
        ),
        (
            "iid\n  probabilities: [0.3, 0.3, 0.4]",
            "markov\n  probabilities: [[1, 0, 0]]\n  transition: [[0.7]]",
            r"a.yaml:11: arrivals.transition\[0\]: .*must sum to 1",
        ),
        (
            "iid\n  probabilities: [0.3, 0.3, 0.4]",
            "markov\n  probabilities: [[1, 0, 0], [1, 0, 0]]\n  transition: [[1, 0], [0, 1]]",
            "no unique stationary distribution",
        ),
    ],
)
def test_an_error_gives_file_line_key_and_cause(old, new, message):
    assert old in SPEC
    with pytest.raises(InputError, match=message):
        loaded(SPEC.replace(old, new))
