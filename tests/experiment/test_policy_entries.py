"""The labels of a spec's policies, their tuned parameters, and the baseline."""

import pytest

from rabbi_cli import InputError, load_spec
from tests.helpers import spec

POLICIES = [
    {"kind": "bid_price", "scenarios": 50, "resolves": 3},
    {"kind": "djsw", "history": True, "epsilon": 0.5, "tune": {"epsilon": [0.5]}},
    {"kind": "rabbi", "label": "Zed"},
]


def variant_with(policies):
    (variant,) = load_spec(spec(policies=policies)).variants
    return variant


def test_a_default_label_has_the_parameters_that_are_given_and_not_tuned():
    labels = list(variant_with(POLICIES).entries)
    assert labels == ["bid_price(resolves=3, scenarios=50)", "djsw(history=true)", "Zed"]


def test_the_default_baseline_is_greedy_or_else_the_first_label_in_the_alphabet():
    assert variant_with([*POLICIES, "greedy"]).baseline == "greedy"
    assert variant_with(POLICIES).baseline.startswith("bid_price")


@pytest.mark.parametrize("key", ["label", "kind", "tune", "resolve"])
def test_only_a_parameter_can_be_tuned(key):
    with pytest.raises(InputError, match=rf"policies\[0\].tune.{key}: unknown key"):
        load_spec(spec(policies=[{"kind": "bid_price", "tune": {key: ["a"]}}]))
