"""A parameter that has no effect in any cell is an error, except in what was stored with it."""

from pathlib import Path

import pytest
import yaml

from rabbi_cli import Allocator, InputError, load_spec, replay, run
from tests import helpers
from tests.calendars import calendar, random_bookings
from tests.helpers import SECRETARY, busy_episodes, log_arrivals, rabbi, spec, write_spec

SMOOTHED = {"kind": "decomposition", "smoothing": 0.3}
ONE_PERIOD = SECRETARY | {"horizon": 1}


@pytest.mark.parametrize(
    ("problem", "block", "key"),
    [
        (None, {"kind": "rabbi", "count_current": True}, "count_current"),
        (None, {"kind": "bid_price", "resolves": 2}, "resolves"),
        (None, {"kind": "lookahead", "scenarios": 2}, "scenarios"),
        (helpers.DRAWN_SECRETARY, {"kind": "rabbi", "count_current": False}, "count_current"),
        (helpers.PRICING, {"kind": "dp", "ties": "random"}, "ties"),
        (SECRETARY, SMOOTHED, "smoothing"),
        (SECRETARY, {"kind": "lookahead", "tune": {"smoothing": [0.5, 1]}}, "smoothing"),
        (ONE_PERIOD, {"kind": "bid_price", "resolves": 2}, "resolves"),
        (ONE_PERIOD, {"kind": "dual_descent", "step": 2}, "step"),
    ],
)
def test_an_unused_parameter_is_an_error_in_a_run_a_replay_and_live_use(problem, block, key):
    if problem is None:
        given = calendar(random_bookings(0, 30, 20), 2, [block])
    else:
        given = spec(problem, [block], traces="inf")
    uses = [run, lambda given: replay(given, episode=0)]
    if problem is not helpers.DRAWN_SECRETARY:
        uses.append(Allocator)
    for use in uses:
        with pytest.raises(InputError, match=rf"policies\[0\]\S*\.{key}: `{key}` has no effect"):
            use(given)


def test_an_effect_in_one_cell_is_enough(tmp_path):
    assert run(spec(SECRETARY, [SMOOTHED], traces=[1, "inf"], episodes=1)).run["complete"]
    log = log_arrivals(tmp_path, busy_episodes(4))
    assert run(spec(SECRETARY, [SMOOTHED], traces="inf", arrivals=log, episodes=1)).run["complete"]


def test_any_point_of_a_sweep_can_be_replayed():
    policies = [{"kind": "bid_price", "resolves": 2}]
    given = spec(SECRETARY, policies, sweep={"problem.horizon": [1, 9]})
    assert run(given).run["complete"]
    assert len(replay(load_spec(given, ["problem.horizon=1"]), episode=0)) <= 1


def test_a_result_folder_with_such_a_parameter_replays_and_runs(tmp_path, caplog):
    run(write_spec(tmp_path, SECRETARY, ["decomposition"], traces="inf"), out=tmp_path / "out")
    stored = tmp_path / "out/test/spec.yaml"
    stored.write_text(yaml.safe_dump(yaml.safe_load(stored.read_text()) | {"policies": [SMOOTHED]}))
    assert len(replay(stored, episode=0))
    assert run(stored).run["complete"]
    assert "`smoothing` has no effect" in caplog.text
    rabbi("check", stored, "--set", "policies.0.smoothing=1", status=2)


def test_a_journal_goes_on_with_such_a_parameter(monkeypatch):
    given = spec(SECRETARY, [SMOOTHED], traces="inf")
    journal = Path("journal.jsonl")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(
            "rabbi_cli.policies.forecast_spec.ForecastSpec.unused_parameters", lambda *_: {}
        )
        with Allocator(given, journal=journal) as allocator:
            allocator.decide(period=0, type="0")
    with Allocator(given, journal=journal) as allocator:
        assert allocator.decide(period=1, type="0").stock == {"0": 7}


def test_a_policy_that_a_run_would_skip_as_misleading_is_refused_live(tmp_path):
    late = [[(23, 0), (23, 1)]] * 3
    with pytest.raises(InputError, match=r"djsw doesn't suit .* set `history: true`"):
        Allocator(spec(SECRETARY, ["djsw"], arrivals=log_arrivals(tmp_path, late)))
