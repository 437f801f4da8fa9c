import json

import pytest

from rabbi_cli import Allocator, InputError, RunError
from tests.helpers import log_arrivals, rabbi, spec, write_spec

ROOMS = {
    "kind": "custom",
    "horizon": 20,
    "resources": {"small": 1, "large": 1},
    "types": {
        "family": {"reward": 180, "uses": {"large": 1}},
        "single": {
            "options": {
                "standard": {"reward": 90, "uses": {"small": 1}, "duration": 2},
                "upgrade": {"reward": 80, "uses": {"large": 1}, "duration": 2},
            }
        },
    },
}
ROOMS_SPEC = spec(ROOMS, "greedy", arrivals={"kind": "iid", "probabilities": [0.2, 0.5]})


def test_stock_dry_runs_records_releases_and_episodes():
    allocator = Allocator(ROOMS_SPEC)
    assert allocator.decide(9, "single", commit=False).stock == {"small": 0, "large": 1}
    assert allocator.decide(3, "single", id="a", option="upgrade").stock == {"small": 1, "large": 0}
    late = allocator.decide(1, "family")
    assert (late.period, late.option, late.reward) == (3, None, 0)
    assert allocator.decide(3, "family", episode=1).option == "accept"
    assert allocator.release("a") == allocator.release("a")
    assert allocator.decide(3, "family", id="b").stock == {"small": 1, "large": 0}
    # What was cancelled doesn't come back a second time, when its duration ends.
    assert allocator.decide(6, "single", option=None).stock == {"small": 1, "large": 0}
    assert allocator.decide(3, "family", id="b").stock == {"small": 1, "large": 0}


def test_a_bad_line_gets_an_error_and_changes_nothing(tmp_path):
    bad = {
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
    first, last = '{"id": "r1", "period": 0, "type": "family"}', '{"period": 2, "type": "single"}'
    path = write_spec(
        tmp_path, ROOMS, "rabbi", arrivals=ROOMS_SPEC["arrivals"] | {"probabilities": [0, 0.1]}
    )
    answers = rabbi("decide", path, input="\n".join([first, *bad, "", last])).stdout.splitlines()
    for cause, answer in zip(bad.values(), answers[1:-1], strict=True):
        assert cause in json.loads(answer)["error"]
    assert [answers[0], answers[-1]] == rabbi(
        "decide", path, input=f"{first}\n{last}"
    ).stdout.splitlines()
    assert list(json.loads(answers[0])) == [
        "id",
        "period",
        "type",
        "option",
        "reward",
        "stock",
        "scores",
    ]


def test_a_users_exception_changes_nothing():
    class Fussy:
        def __init__(self, problem, history, rng):
            self.asked = 0

        def decide(self, period, type, stock):
            self.asked += 1
            return 1 / 0 if type == 1 else (0 if self.asked == 2 else None)

    allocator = Allocator(spec(policies={"kind": "python", "class": Fussy}))
    allocator.decide(0, "0")
    with pytest.raises(RunError, match="ZeroDivisionError"):
        allocator.decide(9, "1")
    answer = allocator.decide(1, "0")
    assert (answer.period, answer.option) == (1, "accept")


def test_an_episodes_history_within_and_beyond_the_log(tmp_path):
    arrivals = log_arrivals(tmp_path, [[(5, 0)] * (number + 1) for number in range(5)], lag=2)
    allocator = Allocator(spec(arrivals=arrivals))
    seen = [
        allocator.decide(0, "0", episode=e).scores["accept"]
        for e in ("e3", None, "x", "y", "z", "x")
    ]
    assert seen == [2, 4, 4, 5, 4, 4]


def test_what_must_be_chosen_first():
    with pytest.raises(InputError, match="--policy: rabbi; greedy"):
        Allocator(spec(policies=["rabbi", "greedy"]))
