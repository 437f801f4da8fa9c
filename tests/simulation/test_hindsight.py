"""An episode's hindsight optimum, against brute force and published optima."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from rabbi_cli import run
from tests import helpers
from tests.helpers import DATA, SOLVERS, built, dense_uses, log_arrivals, requests_of, spec


def brute_force(problem, requests):
    """The best reward, by trying every option and rejection for every request."""
    uses = dense_uses(problem)
    ways = [[None, *np.flatnonzero(problem.option_type == type)] for _, type in requests]
    best = 0
    for options in product(*ways):
        held = np.zeros((problem.horizon, uses.shape[1]))
        reward = 0
        for (period, _), option in zip(requests, options, strict=True):
            if option is not None:
                held[period : period + problem.duration[option]] += uses[option]
                reward += problem.reward[option]
        if (held <= problem.capacity + 1e-9).all():
            best = max(best, reward)
    return best


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("problem", "lp_is_integral"),
    [
        (helpers.SECRETARY | {"capacity": 2, "durations": [3, 1, 2]}, True),
        (helpers.MATCHING | {"capacity": [2, 1]}, True),
        (helpers.REUSABLE | {"capacity": [1, 1], "durations": [2, 3, 4]}, False),
        (helpers.PACKING | {"capacity": [1, 3], "durations": [2, 4, 3]}, False),
        (helpers.ASSIGNMENT | {"capacity": [2, 2.2]}, False),
    ],
)
def test_the_hindsight_agrees_with_brute_force(problem, lp_is_integral, solver):
    given = spec(problem | {"horizon": 7}, "greedy", episodes=4, solver=solver)
    setting, _ = built(given)
    wanted = [brute_force(setting.problem, requests_of(setting, episode)) for episode in range(4)]
    np.testing.assert_allclose(run(given | {"benchmark": "integer"}).episodes.hindsight, wanted)
    relaxed = run(given).episodes.hindsight
    if lp_is_integral:
        assert (relaxed == wanted).all()
    else:
        assert (relaxed >= wanted).all()


@pytest.mark.parametrize("problem", [helpers.ASSIGNMENT, helpers.REUSABLE, helpers.PROBING])
def test_solvers_agree_on_the_hindsight_and_the_fluid_bound(problem):
    first, *others = (run(spec(problem, "greedy", solver=solver)).regret for solver in SOLVERS)
    for other in others:
        columns = ["hindsight", "fluid", "regret"]
        np.testing.assert_allclose(other[columns], first[columns], rtol=1e-7)


def test_a_requests_own_reward_is_counted_but_not_planned_with(tmp_path):
    episodes = [[(5, 0, 1)], [(0, 2, 50), (1, 1), (5, 0, 3.5)]]
    policy = {"kind": "rabbi", "count_current": True}
    given = spec(
        helpers.SECRETARY | {"capacity": 1}, [policy], arrivals=log_arrivals(tmp_path, episodes)
    )
    (row,) = run(given).episodes.itertuples()
    assert (row.episode, row.reward, row.hindsight, row.regret) == ("e1", 3.5, 50, 46.5)


@helpers.needs_data
def test_the_airline_files_give_the_published_bounds():
    problem = {"kind": "airline", "path": DATA / "airline/rm_*.txt"}
    results = run(spec(problem, "greedy", arrivals=None, episodes=2000))
    published = pd.read_csv(DATA / "airline/published.csv", index_col="instance")
    table = results.regret.set_index("instance").join(published)
    noise = results.episodes.groupby("instance").hindsight.sem()
    assert len(table) == 6
    assert ((table.fluid - table.bound_fluid).abs() <= 1).all()
    limit = 3 * np.hypot(noise, table.bound_hindsight_halfwidth / 1.96)
    assert ((table.hindsight - table.bound_hindsight).abs() < limit).all()


@helpers.needs_data
@pytest.mark.parametrize(
    ("name", "solver", "optima"),
    [("gap1", "cbc", [336, 327, 339, 341, 326]), ("gap4", "highs", [656, 644, 673, 647, 664])],
)
def test_the_assignment_instances_give_their_published_optima(tmp_path, name, optima, solver):
    numbers = map(int, (DATA / f"assignment/{name}.txt").read_text().split())
    found = []
    for _ in range(next(numbers)):
        agents = next(numbers)
        jobs = next(numbers)
        rewards, sizes = np.fromiter(numbers, int, 2 * agents * jobs).reshape(2, agents, jobs)
        problem = {"kind": "assignment", "horizon": jobs, "rewards": rewards.T, "sizes": sizes.T}
        problem["capacity"] = np.fromiter(numbers, int, agents)
        arrivals = log_arrivals(tmp_path, [[(job, job) for job in range(jobs)]], warmup=0)
        given = spec(problem, "greedy", arrivals=arrivals, solver=solver, benchmark="integer")
        found.append(run(given).episodes.hindsight[0])
    assert found == optima


def hard_packing():
    """A problem whose integer optimum takes minutes to prove."""
    rng = np.random.default_rng(0)
    uses = rng.integers(1, 1001, (60, 30))
    problem = {"kind": "packing", "horizon": 200, "capacity": [25_000] * 30, "uses": uses.tolist()}
    problem["rewards"] = (uses.mean(axis=1) + rng.uniform(0, 50, 60)).tolist()
    return {"problem": problem, "arrivals": {"kind": "iid", "probabilities": [1 / 60] * 60}}


@pytest.mark.parametrize("solver", ["cbc", "auto"])
def test_a_hard_integer_hindsight_shows_progress_and_stops_at_its_time_limit(
    tmp_path, monkeypatch, solver
):
    monkeypatch.setattr("rabbi_cli.cli.progress._QUIET_SECONDS", 0.1)
    given = hard_packing() | {"benchmark": "integer", "time_limit": 0.5, "solver": solver}
    path = helpers.write_spec(tmp_path, policies="greedy", **given)
    message = helpers.rabbi("run", path, "--workers", 1, status=1).stderr
    assert "test: 0% done after" in message
    assert "episode 0 failed" in message
    for words in ("0.5 s", "`time_limit`", "`benchmark: lp`"):
        assert words in message


def test_another_time_limit_keeps_the_finished_work(tmp_path):
    kept = []
    for limit in (30, "inf"):
        run(spec(benchmark="integer", time_limit=limit), out="out")
        kept.append({p: p.stat().st_mtime_ns for p in tmp_path.glob("out/test/.rabbi/tasks/*")})
    assert kept[0]
    assert kept[0] == kept[1]
