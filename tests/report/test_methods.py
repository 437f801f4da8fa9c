"""What the output says about the benchmark and the solver is what really happened."""

from pathlib import Path

import pytest

from rabbi_cli import run
from rabbi_cli.report.page import page
from rabbi_cli.report.ranking import rank
from rabbi_cli.results.risk import risk_table
from rabbi_cli.solvers import registry
from tests.calendars import Booking, calendar
from tests.helpers import PRICING, SECRETARY, rabbi, spec, write_spec
from tests.report.pages import study, words

#: One request of two units fits, but the LP serves one and a half.
PAIRS = {"kind": "packing", "horizon": 4, "capacity": [3], "rewards": [1], "uses": [[2]]}
ALWAYS = {"kind": "iid", "probabilities": [1]}
RANDOM_REWARDS = {
    "kind": "secretary",
    "horizon": 4,
    "capacity": 2,
    "rewards": [{"uniform": [0, 1]}],
}


def page_of(results):
    found = study(results)
    return words(page(found, rank(found), [], risk_table(found), [], spec=""))


@pytest.mark.usefixtures("no_figures")
def test_an_lp_that_splits_a_request_is_called_an_upper_bound_everywhere(tmp_path):
    path = write_spec(tmp_path, PAIRS, "greedy", arrivals=ALWAYS)
    assert "upper bound" in rabbi("run", path, "--workers", 1).stderr
    assert "66.67% of an upper bound" in rabbi("report", "results").stdout
    text = words(Path("results/test/report.html").read_text(encoding="utf-8"))
    assert "Share of the upper bound" in text
    assert "the most that" not in text
    assert "upper bound" in Path("results/test/regret.tex").read_text()
    results = run(path, out="results")
    assert "upper bound" in results._repr_html_()
    assert "upper bound" in results.plot("ratio").axes[0].get_xlabel()


@pytest.mark.parametrize(
    ("problem", "keys", "splits"),
    [
        (PAIRS, {"solver": "highs"}, True),
        (PAIRS | {"durations": [2]}, {}, True),
        (PAIRS | {"uses": [[1]], "capacity": [2.5]}, {}, True),
        (PAIRS | {"capacity": [4]}, {}, False),
        (PAIRS, {"benchmark": "integer"}, False),
    ],
)
def test_it_is_an_upper_bound_exactly_where_an_optimal_policy_falls_short(problem, keys, splits):
    """All requests are alike, so `greedy` is optimal."""
    results = run(spec(problem, "greedy", arrivals=ALWAYS, **keys))
    assert (results.regret.regret[0] > 0) == splits
    text = page_of(results)
    assert ("upper bound" in text) == splits
    assert ("the most that" in text) == (not splits)


@pytest.mark.parametrize(("capacity", "splits"), [(3, True), (4, False)])
def test_a_calendars_lp_that_splits_a_group_is_an_upper_bound(capacity, splits):
    groups = [Booking(0, 1, 2, 100, quantity=2), Booking(0, 1, 2, 100, quantity=2)]
    text = page_of(run(calendar(groups, capacity, ["greedy"])))
    assert ("The upper bound at this capacity is 150" in text) == splits
    assert ("the most that" in text) == (not splits)


def test_run_json_names_cbc_only_for_the_lps_that_it_solved(monkeypatch):
    names = []
    start = registry.ScaledEpisodeSolver.__init__

    def recording(self, name, *arguments):
        names.append(name)
        start(self, name, *arguments)

    monkeypatch.setattr(registry.ScaledEpisodeSolver, "__init__", recording)
    given = spec(RANDOM_REWARDS, ["rabbi", "greedy"], arrivals=ALWAYS, solver="cbc", episodes=2)
    results = run(given)
    assert set(names) == {"auto"}
    assert results.run["solver"] == ["cbc", "auto"]
    solvers = [(cell["solver"], cell["benchmark_solver"]) for cell in results.run["cells"]]
    assert solvers == [("auto", "cbc"), ("cbc", "cbc")]
    assert "cbc for the benchmark, but auto for rabbi" in page_of(results)


@pytest.mark.parametrize(("problem", "solver"), [(PRICING, "auto"), (SECRETARY, "cbc")])
def test_cbc_and_its_version_are_recorded_only_if_it_runs(problem, solver):
    record = run(spec(problem, "greedy", solver="cbc", episodes=2)).run
    assert record["solver"] == solver
    assert ("cbc" in record["versions"]) == (solver == "cbc")


def test_whole_requests_are_no_upper_bound_when_results_are_not_stored():
    def sample(rng, horizon):
        return {"period": range(horizon), "type": 0}

    arrivals = {"kind": "python", "function": sample}
    (cell,) = run(spec(policies="greedy", arrivals=arrivals), out="out").run["cells"]
    assert cell["upper_bound"] is None


def test_rewards_that_are_far_apart_name_the_solver_that_took_over():
    problem = SECRETARY | {"rewards": [1e15, 60, 50]}
    assert run(spec(problem, "greedy", solver="cbc")).run["solver"] == "highs"
