"""`--set`, which changes a dotted key of a spec."""

import pytest

from rabbi_cli import InputError, load_spec
from tests.helpers import spec, write_spec


@pytest.fixture
def swept_spec(tmp_path):
    sweep = {"problem.capacity": [1, 2], "seed": [4, 5]}
    return write_spec(tmp_path, policies=["dp", "greedy"], sweep=sweep)


def test_set_reaches_an_entry_of_a_list_and_a_policy_that_is_only_a_word(swept_spec):
    settings = ["problem.rewards.1=1/2", "policies.dp.ties=random"]
    variant = load_spec(swept_spec, settings).variants[0]
    assert variant.settings[1].problem.reward[1] == 0.5
    assert "dp(ties=random)" in variant.entries


def test_set_narrows_or_replaces_an_axis(swept_spec):
    (variant,) = load_spec(swept_spec, ["problem.capacity=7", "sweep.seed=[8]"]).variants
    assert variant.point == {"problem.capacity": 7, "seed": 8}


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("problem.horizn=3", "--set problem.horizn=3: problem.horizn: .*'horizon'"),
        ("episodes", "expected KEY=VALUE"),
        ("episodes.x=1", "has no key"),
        ("policies.7.ties=1", "no entry in a list of 2"),
    ],
)
def test_a_wrong_set_is_an_error_that_names_it(swept_spec, setting, cause):
    with pytest.raises(InputError, match=cause):
        load_spec(swept_spec, [setting])


@pytest.mark.parametrize(
    ("policies", "key"),
    [
        (["greedy", {"kind": "bid_price", "label": "prices"}], "bid_price"),
        (["greedy", {"kind": "bid_price", "label": "prices"}], "prices"),
        (["bid_price", {"kind": "bid_price", "label": "v1.2"}], "v1.2"),
        ([{"kind": "bid_price", "scenarios": 2}, "bid_price"], "bid_price"),
        ({"kind": "bid_price", "label": "prices"}, "bid_price"),
        ("bid_price", "0"),
    ],
)
def test_set_finds_a_policy_by_its_index_label_or_kind(policies, key):
    (variant,) = load_spec(spec(policies=policies), [f"policies.{key}.resolves=2"]).variants
    *others, last = variant.experiment.policies
    assert last.resolves == 2
    assert not any("resolves" in other.given_parameters() for other in others)


def test_set_does_not_guess_between_policies_of_one_kind():
    policies = [{"kind": "dp", "label": label} for label in "ab"]
    with pytest.raises(InputError, match="'dp' matches several entries"):
        load_spec(spec(policies=policies), ["policies.dp.ties=random"])


@pytest.mark.parametrize("name", ["prices", "0"])
def test_set_narrows_an_axis_that_names_the_policy_in_another_way(name):
    policies = [{"kind": "bid_price", "label": "prices"}]
    given = spec(policies=policies, sweep={"policies.bid_price.resolves": [1, 2]})
    (variant,) = load_spec(given, [f"policies.{name}.resolves=7"]).variants
    assert variant.experiment.policies[0].resolves == 7
