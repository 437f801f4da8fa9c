"""The JSON Schema that `rabbi schema` prints."""

import json

import jsonschema
import pytest
import yaml

from tests.helpers import PROBING, ROOT, SECRETARY, rabbi, spec

ANNOTATIONS = {"$schema", "$defs", "title", "description", "default", "else"}


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft202012Validator(json.loads(rabbi("schema").stdout))


def keywords_in(node):
    """Every key in a schema, apart from the names of properties and those in default values."""
    if isinstance(node, list):
        for child in node:
            yield from keywords_in(child)
    elif isinstance(node, dict):
        for key, value in node.items():
            yield key
            if key in ("properties", "$defs"):
                yield from keywords_in(list(value.values()))
            elif key != "default":
                yield from keywords_in(value)


def test_the_schema_is_valid_and_has_only_standard_keywords(validator):
    validator.check_schema(validator.schema)
    assert set(keywords_in(validator.schema)) - ANNOTATIONS <= validator.VALIDATORS.keys()


def test_the_schema_takes_the_shipped_configs(validator):
    for path in (ROOT / "configs").glob("*.yaml"):
        as_json = json.dumps(yaml.safe_load(path.read_text()))
        validator.validate(json.loads(as_json))


def test_the_schema_takes_one_entry_in_place_of_a_list(validator):
    validator.validate(spec(PROBING, {"kind": "dp"}, traces="inf"))


@pytest.mark.parametrize(
    "arrivals",
    [
        {"kind": "iid", "probabilities": "1/769"},
        {"kind": "poisson", "rates": 0.5},
        {"kind": "poisson", "rates": [0.5, 0.2]},
        {"kind": "poisson", "rates": [0.5, [0.2, 1]]},
        {"kind": "table", "probabilities": [0.1, [0.2, 0.3]]},
    ],
)
def test_the_schema_takes_a_table_of_pairs_and_one_number_for_all(validator, arrivals):
    problem = {"kind": "matching", "path": "pairs.csv", "horizon": 769, "capacity": 1}
    validator.validate(spec(problem, "ranking", arrivals=arrivals))


@pytest.mark.parametrize(
    "wrong",
    [spec(SECRETARY | {"horizn": 1}), spec(policies=["rabi"]), spec(seeds=1), spec(episodes=0)],
)
def test_the_schema_finds_mistakes(validator, wrong):
    assert not validator.is_valid(wrong)


def test_the_schema_keeps_a_bound_that_follows_a_validator(validator):
    assert validator.is_valid(spec(episodes=10**7))
    assert not validator.is_valid(spec(episodes=10**8))
