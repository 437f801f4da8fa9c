"""How a spec writes a distribution in place of a number."""

import pytest

from rabbi_cli import InputError, load_spec
from tests.helpers import PACKING, SECRETARY, UNIFORM, built, spec


def test_a_mapping_is_a_distribution_only_where_one_number_is_expected():
    rewards = {"uniform": 3, "normal": {"uniform": [1, 3]}, "values": 1}
    setting, _ = built(spec(SECRETARY | {"rewards": rewards}))
    assert setting.problem.types == ("uniform", "normal", "values")
    assert setting.problem.reward.tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"unifrom": [0, 1]}, r"\.unifrom: unknown key 'unifrom'; did you mean 'uniform'"),
        ({}, ": a distribution must have exactly one of the keys"),
        (UNIFORM | {"normal": [0, 1]}, ": a distribution must have exactly one of the keys"),
        ({"uniform": [2, 1]}, r"\.uniform: low \(2\) is above high \(1\)"),
        ({"uniform": [1]}, r"\.uniform: expected \[low, high\]"),
        ({"uniform": [1, "x"]}, r"\.uniform\[1\]: expected a number"),
        ({"normal": [0, -1]}, r"\.normal: the standard deviation"),
        ({"lognormal": [300, 50]}, r"\.lognormal: values could exceed 1e100"),
        ({"geometric": 0.1}, r"\.geometric: this distribution takes the values 1, 2"),
        ({"values": [1, 2]}, r"\.chances: `values` and `chances` must be given together"),
        ({"values": [1, 2], "chances": [1]}, r"\.chances: needs one entry for each value"),
        ({"values": [1, 2], "chances": [0.5, 0.1]}, r"\.chances: the probabilities sum to 0.6"),
    ],
)
def test_a_wrong_distribution_is_an_error_with_its_place(given, message):
    with pytest.raises(InputError, match=r"problem\.rewards\[1\]" + message):
        load_spec(spec(PACKING | {"rewards": [1, given, 2]}))


@pytest.mark.parametrize(
    "keys", [{"rewards": {"uniform": [0, 1]}}, {"durations": {"geometric": 5}}]
)
def test_a_distribution_in_place_of_a_whole_list_gets_a_hint(keys):
    with pytest.raises(InputError, match="A distribution replaces one entry of a list"):
        load_spec(spec(SECRETARY | keys))
