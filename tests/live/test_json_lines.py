"""`rabbi decide` answers each line of JSON, and goes on after a bad one."""

import json

import pytest

from tests.helpers import rabbi, write_spec
from tests.live.rooms import ROOMS

#: Each bad line, and a part of its error.
BAD_LINES = {
    "{": "not valid JSON",
    "[1]": "expected a JSON object",
    '{"period": 19, "type": "singel"}': "did you mean 'single'",
    '{"period": 20, "type": "single"}': "from 0 to 19",
    '{"period": NaN, "type": "single"}': "period",
    '{"period": true, "type": "single"}': "period",
    '{"period": 1, "period": 2}': "twice",
    '{"type": "single"}': "needs `period` and `type`",
    '{"period": 1, "type": "single", "comit": false}': "did you mean 'commit'",
    '{"period": 1, "type": "single", "commit": "no"}': "true or false",
    '{"period": 1, "type": "single", "episode": "x"}': "a whole number",
    '{"period": 1, "type": "single", "id": [1]}': "an id must be",
    '{"period": 1, "type": "single", "option": "suite"}': "unknown option",
    '{"period": 1, "type": "family", "reward": 1e308}': "over the limit of 1e+100",
    '{"release": "r1", "id": "r2"}': "must match `release`",
    '{"release": "r1", "episode": 4}': "is in 0",
    '{"show": "r1", "period": 1}': "can't have the key 'period'",
    '{"observe": "r1", "outcome": 1}': "no outcome to report",
    '{"release": "nobody"}': "no request has the id",
    "[" * 50_000: "nested deeper",
    "x" * 300_000: "over the limit",
}
FIRST = '{"id": "r1", "period": 0, "type": "family"}'
LAST = '{"period": 2, "type": "single"}'


@pytest.fixture
def answers_to(tmp_path):
    arrivals = {"kind": "iid", "probabilities": [0, 0.1]}
    path = write_spec(tmp_path, ROOMS, "rabbi", arrivals=arrivals)

    def answers_to(*lines):
        return rabbi("decide", path, input="\n".join(lines)).stdout.splitlines()

    return answers_to


def test_a_bad_line_gets_an_error_and_changes_nothing(answers_to):
    first, *errors, last = answers_to(FIRST, *BAD_LINES, "", LAST)
    for cause, answer in zip(BAD_LINES.values(), errors, strict=True):
        assert cause in json.loads(answer)["error"]
    assert [first, last] == answers_to(FIRST, LAST)


def test_an_answers_keys_have_a_fixed_order(answers_to):
    (answer,) = answers_to(FIRST)
    assert list(json.loads(answer)) == [
        "id",
        "period",
        "type",
        "option",
        "reward",
        "stock",
        "scores",
    ]
