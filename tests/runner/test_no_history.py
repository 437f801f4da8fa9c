"""`traces: 0`: which policies run, what they are given, and where it is refused."""

from pathlib import Path

import pandas as pd
import pytest

from rabbi_cli import Allocator, InputError, Policy, load_spec, make_env, replay, run
from rabbi_cli.experiment.schema import json_schema
from rabbi_cli.plotting.chart import PlotSettings
from rabbi_cli.plotting.measure_charts import measure_chart
from rabbi_cli.policies.bid_price import BidPriceSpec
from rabbi_cli.results.study import study_of
from rabbi_cli.runner.grid import make_grid
from rabbi_cli.runner.jobs import PolicyJob
from tests import calendars, helpers
from tests.helpers import PACKING, built, rabbi, spec, write_spec

REASON = "it needs at least one trace"
MISLEADING = {"kind": "poisson", "rates": [3, 0, 0]}


def test_policies_that_need_a_trace_are_skipped_only_at_zero():
    with_trace = {"kind": "djsw", "history": True, "label": "with_trace"}
    policies = ["rabbi", "bid_price", with_trace, "djsw", "greedy", "msvv", "dual_descent"]
    grid = make_grid(load_spec(spec(policies=policies, traces=[0, 1])))
    skipped = [(cell.entry.label, cell.traces) for cell in grid.skips]
    assert skipped == [("rabbi", 0), ("bid_price", 0), ("with_trace", 0)]
    assert all(REASON in reason for reason in grid.skips.values())


def test_it_is_an_error_if_nothing_runs():
    with pytest.raises(InputError, match=f"rabbi can't run on any case of this spec: {REASON}"):
        run(spec(traces=0))


@pytest.mark.parametrize("policies", [["adp"], ["greedy", "adp"]])
def test_a_policy_that_a_trace_would_not_help_is_still_an_error(policies):
    with pytest.raises(InputError, match=r"adp can't run .* with durations"):
        run(spec(policies=policies, traces=[0, 1]))


@pytest.mark.usefixtures("rough_figures")
def test_a_skipped_baseline_leaves_a_report_without_gains(tmp_path):
    policies = ["rabbi", "greedy", "dual_descent"]
    path = write_spec(tmp_path, policies=policies, traces=0, baseline="rabbi")
    assert REASON in rabbi("run", path, "--workers", 1).output
    rabbi("report", "results/test")
    regret = pd.read_csv("results/test/regret.csv")
    assert regret["traces"].tolist() == [0, 0]
    assert regret["gain"].isna().all()
    assert "there are no gains" in Path("results/test/report.html").read_text(encoding="utf-8")


def test_a_chart_of_gains_has_no_panel_for_a_skipped_baseline():
    given = spec(policies=["rabbi", "greedy"], traces=[0, 1], baseline="rabbi")
    results = run(given)
    study = study_of(results.run, results.tables, wanted=[])
    chart = measure_chart(study, "gain", PlotSettings())
    assert [panel.rows["traces"].iloc[0] for panel in chart.panels] == [1]


def test_check_says_that_no_guarantee_applies_and_that_a_history_is_unused(tmp_path):
    path = write_spec(tmp_path, policies="greedy", traces=[0, 1])
    assert "With K = 0, none of the paper's results applies" in rabbi("check", path).output
    path = write_spec(tmp_path, policies="greedy", traces=[0, 1], history=MISLEADING)
    assert "no effect" not in rabbi("check", path).output
    output = rabbi("check", path, "--set", "traces=0").output
    assert "the paper's results need at least one trace" in output
    assert "`history` has no effect" in output


def test_the_json_schema_allows_zero():
    one_value = json_schema()["properties"]["traces"]["anyOf"][0]
    assert one_value["anyOf"][0]["minimum"] == 0


@pytest.mark.parametrize("source", ["log", "calendar"])
def test_recorded_requests_are_refused(source, tmp_path):
    if source == "log":
        arrivals = helpers.log_arrivals(tmp_path, helpers.busy_episodes(3))
        given = spec(policies="greedy", arrivals=arrivals)
    else:
        bookings = calendars.random_bookings(seed=0, count=20, days=21)
        given = calendars.calendar(bookings, 2, "greedy", first=7)
    with pytest.raises(InputError, match="traces: 0 is only for arrival models"):
        load_spec(given | {"traces": [0, 1]})
    with pytest.raises(InputError, match="--traces: 0 is only for arrival models"):
        Allocator(given, traces=0)


def test_replay_and_live_use_refuse_a_policy_that_needs_a_trace():
    with pytest.raises(InputError, match=REASON):
        replay(spec(), episode=0, traces=0)
    with pytest.raises(InputError, match=REASON):
        Allocator(spec(), traces="0")


@pytest.mark.parametrize("problem", [PACKING, helpers.RESTOCKING], ids=["packing", "restocking"])
def test_live_use_decides_as_a_replay_despite_dry_runs_and_a_restart(problem):
    given = spec(problem, {"kind": "dual_descent", "step": 3}, arrivals=helpers.POISSON)
    rows = replay(given, episode=0, traces=0)
    options = []
    for half in (rows[:10], rows[10:]):
        with Allocator(given, traces=0, journal="journal") as allocator:
            for period, type in zip(half["period"], half["type"], strict=True):
                allocator.decide(int(period), str(type), commit=False)
                answer = allocator.decide(int(period), str(type))
                options.append(answer.option or "reject")
    assert options == rows["option"].tolist()
    with pytest.raises(InputError, match="the journal is for --traces '0'"):
        Allocator(given, traces=1, journal="journal")


def test_gymnasium_has_an_empty_history():
    pytest.importorskip("gymnasium")
    env = make_env(spec(), traces=0)
    env.reset(seed=0)
    assert env.history.traces(0) == []


class ReadsEverything(Policy):
    def __init__(self, context):
        self.context = context
        history = context.history
        sample = history.sample(0)
        assert history.traces(0) == []
        assert not history.multiple_per_period
        assert not history.remaining(0, 0).any()
        assert sample.types.tolist() == [0, 1, 2]
        assert context.solve_sample(0, context.problem.capacity, sample.remaining(0)).value == 0

    def decide(self, requests):
        return self.context.best_action(requests, requests.rewards - self.context.costs(requests))


@pytest.mark.parametrize("problem", [PACKING, helpers.DRAWN_SECRETARY], ids=["fixed", "drawn"])
def test_a_users_class_gets_an_empty_history(problem):
    policy = {"kind": "python", "class": ReadsEverything}
    rows = replay(spec(problem, policy, traces=0, history=MISLEADING), episode=0)
    assert rows["reward"].sum() > 0


class LearningSpec(BidPriceSpec):
    def needs_history(self):
        return False


def test_a_policy_that_learns_is_planned_for_as_one_that_solves_lps():
    setting, greedy = built(spec(policies="greedy", solver="cbc"))
    _, dual_descent = built(spec(policies="dual_descent"))
    assert PolicyJob(setting, LearningSpec(kind="bid_price"), 0).solves_lps_on_cbc
    assert not PolicyJob(setting, greedy, 0).solves_lps_on_cbc
    assert not PolicyJob(setting, dual_descent, 0).solves_lps_on_cbc

    drawn, _ = built(spec(helpers.DRAWN_SECRETARY))
    assert drawn.cell_size(0).sample_size == drawn.cell_size(1).sample_size
    assert drawn.cell_size(0).demand_entries == drawn.cell_size(1).demand_entries
