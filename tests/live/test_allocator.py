import csv
import json
from collections import Counter
from datetime import date, timedelta

import pytest

from rabbi_cli import Allocator, InputError, RunError, load_spec
from tests.helpers import ROOT, log_arrivals, rabbi, rows_of, spec, write_spec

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
INN = ROOT / "configs/made_up_bookings.csv"


def import_inn(out, *more):
    flags = (
        "--time booked --start arrival --duration stay --reward revenue --episode week --period 1d"
    )
    derived = ["--column", "stay=nights + 0"]
    rabbi("import", INN, "--out", out, *flags.split(), "--capacity", 6, "--lag", 4, *derived, *more)
    return f"{out}/spec.yaml"


def inn_rows(first, last):
    rows = csv.DictReader(INN.read_text().splitlines()[1:])
    return [row for row in rows if first <= row["arrival"] < last]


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
        '{"period": 19, "type": "family", "option": "accept"}': "doesn't fit",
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


@pytest.mark.parametrize(
    "policy", ["rabbi", "rabbi(count_current=true)", "decomposition", "lookahead"]
)
def test_a_held_out_week_of_raw_rows_gets_the_decisions_of_the_run(policy):
    # A stay past the week's end wraps round in a backtest, and holds its real nights live.
    within = "--where", "isodow(arrival) + nights <= 8"
    whole = import_inn("whole", *within)
    held_out = import_inn("part", *within, "--where", "arrival < DATE '2025-02-17'")
    wanted = rows_of(rabbi("replay", whole, "--policy", policy, "--episode", "2025-02-17").stdout)
    allocator, rows = Allocator(held_out, policy), inn_rows("2025-02-17", "2025-02-24")
    rows = [r for r in rows if date.fromisoformat(r["arrival"]).weekday() + int(r["nights"]) <= 7]
    allocator.decide(**rows[0] | {"nights": 19}, commit=False)
    answers = [allocator.decide(**row) for row in rows]
    assert {a.type for a in answers} - set(
        load_spec(held_out).variants[0].settings[1].problem.types
    )
    assert [(a.period, a.type, a.option or "reject", a.reward) for a in answers] == [
        (int(row["period"]), row["type"], row["option"], float(row["reward"])) for row in wanted
    ]


def test_no_real_night_is_oversold_across_episodes_releases_and_restarts():
    path, sold = import_inn("inn"), Counter()
    rows = list(enumerate(inn_rows("2025-03-03", "2025-04-14")))
    for part in (rows[:100], rows[100:]):
        with Allocator(path, "greedy", journal="journal") as allocator:
            for number, row in part:
                answer = allocator.decide(id=number, **row)
                nights = [
                    date.fromisoformat(row["arrival"]) + timedelta(n)
                    for n in range(int(row["nights"]))
                ]
                assert answer.full_nights == [str(night) for night in nights if sold[night] == 6]
                if number % 7 == 0:
                    allocator.release(number)
                elif answer.option:
                    sold.update(nights)
    assert max(sold.values()) == 6


def test_a_booking_is_refused_for_a_night_that_the_week_before_filled():
    allocator = Allocator(import_inn("inn"), "greedy")
    row = {"booked": "2025-09-01", "revenue": 100.125}
    for number in range(6):
        assert allocator.decide(id=number, arrival="2025-09-07", nights=2, **row).reward == 100.125
    monday = row | {"arrival": "2025-09-08", "nights": 1}
    answer = allocator.decide(**monday)
    assert (answer.option, answer.stock["Mon"], answer.full_nights) == (None, 0, ["2025-09-08"])
    assert allocator.decide(0, answer.type, episode="2025-09-08").option is None
    allocator.release(0)
    assert allocator.decide(**monday).option == "accept"
    for wrong, cause in (({"nights": 0}, "duration ≤ 0"), ({"arrival": "soon"}, "isn't a date")):
        with pytest.raises(InputError, match=cause):
            allocator.decide(**monday | wrong)
    with pytest.raises(InputError, match="the columns arrival, nights"):
        allocator.decide(**row)
