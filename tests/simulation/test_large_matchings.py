"""What is done differently for many resources or options, against the plain way."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from rabbi_cli import replay, run
from rabbi_cli.simulation.max_flow import suits_max_flow
from tests.helpers import ASSIGNMENT, REUSABLE, built, spec

ENVIRONMENT = "rabbi_cli.simulation.episode_environment"


def graph(size, policy="greedy", probabilities=None, **keys):
    """A spec in which each type has about three resources, and type 0 has them all."""
    rng = np.random.default_rng(0)
    pairs = [(0, resource) for resource in range(size)]
    for type in range(1, size):
        pairs += [(type, resource) for resource in rng.integers(size, size=3)]
    rows = [f"{type},{resource}\n" for type, resource in pairs]
    Path("pairs.csv").write_text("type,resource\n" + "".join(rows))
    problem = {"kind": "matching", "path": "pairs.csv", "horizon": size, "capacity": 1} | keys
    arrivals = {"kind": "iid", "probabilities": probabilities or 1 / size}
    return spec(problem, policy, arrivals=arrivals, episodes=2)


def test_the_hindsight_is_a_maximum_matching_of_the_requests():
    setting, _ = built(graph(300))
    problem = setting.problem
    assert suits_max_flow(problem)
    pairs = problem.option_type, problem.resource_index[:, 0]
    allowed = sparse.csr_array((problem.reward, pairs))
    for episode, value in enumerate(setting.hindsight(range(3))["hindsight"]):
        partners = maximum_bipartite_matching(allowed[setting.online([episode]).types])
        assert value == (partners >= 0).sum()


@pytest.mark.parametrize("probabilities", [1 / 700, 2**-0.5 / 300])
def test_the_flow_has_the_value_of_the_lp(probabilities, monkeypatch):
    setting, _ = built(graph(300, probabilities=probabilities, capacity=2, horizon=1300))
    by_flow = [setting.fluid(), *setting.hindsight(range(2))["hindsight"]]
    monkeypatch.setattr("rabbi_cli.simulation.max_flow._FEW_OPTIONS", np.inf)
    by_lp = [setting.fluid(), *setting.hindsight(range(2))["hindsight"]]
    assert by_flow == pytest.approx(by_lp, rel=1e-10)


ON_ANY_PROBLEM = [
    *("greedy", "ranking", "balance", "msvv", "rabbi"),
    {"kind": "rabbi", "count_current": True},
    {"kind": "rabbi", "learn": True},
    {"kind": "lookahead", "scenarios": 4},
]


@pytest.mark.parametrize(
    ("problem", "further_policies"),
    [(ASSIGNMENT, ["djsw", "decomposition"]), (REUSABLE, [])],
    ids=["assignment", "durations"],
)
def test_the_ways_for_large_problems_change_no_result(problem, further_policies, monkeypatch):
    """The runs are in this process, since a worker would have the usual limits."""
    given = spec(problem, [*ON_ANY_PROBLEM, *further_policies], episodes=2, solver="highs")
    plain = run(given)
    monkeypatch.setattr(f"{ENVIRONMENT}._FEW_RESOURCES", 0)
    monkeypatch.setattr(f"{ENVIRONMENT}._FEW_OPTIONS", 0)
    large = run(given)
    assert large.episodes.equals(plain.episodes)
    assert large.stock.equals(plain.stock)


@pytest.mark.parametrize("count_current", [False, True])
def test_with_durations_rabbi_decides_the_same_without_the_padding(count_current, monkeypatch):
    durations = {str(type): 30 for type in range(40)}
    given = graph(40, {"kind": "rabbi", "count_current": count_current}, durations=durations)
    narrow = replay(given, episode=0)
    monkeypatch.setattr(f"{ENVIRONMENT}._FEW_OPTIONS", np.inf)
    pd.testing.assert_frame_equal(narrow, replay(given, episode=0))
    assert narrow.reward.sum() > 0


def test_memory_follows_the_pairs_even_if_one_type_has_every_resource():
    size = 5000
    setting, policy = built(graph(size, "msvv", horizon=50))
    setting.fluid()
    tracemalloc.start()
    try:
        setting.run(policy, 0, range(2))
        setting.hindsight(range(2))
        hub_options = setting.problem.options[0]
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < size**2 / 2
    assert np.flatnonzero(hub_options[7].uses).tolist() == [7]


def test_the_tables_have_no_row_or_column_for_each_of_many_resources():
    given = graph(1001, "balance", horizon=40)
    results = run(given)
    assert set(results.stock.resource) == {"(all)"}
    assert results.stock.stock.iloc[-1] == 1001 - results.episodes.served.mean()

    rows = replay(given, episode=0)
    assert list(rows) == ["period", "type", "option", "reward", "feasible", "stock", "score"]
    assert rows.reward.sum() == results.episodes.reward[0]
    assert rows.stock[0] == 1
