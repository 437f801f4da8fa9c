"""`decomposition`, where it should be exact and where it should come close to the optimum."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from rabbi_cli import Allocator, run
from rabbi_cli.policies.decomposition.reward_bins import RewardBins
from tests import helpers
from tests.helpers import CHOICE, DATA, PRICING, built, requests_of, spec
from tests.policies.optima import (
    CHOICE_REVENUE,
    NETWORKS,
    UNIFORM_SECRETARY_REGRET,
    config,
    setting_of,
    share_of_optimum,
    uniform_secretary,
    uniform_secretary_regret,
)


@pytest.mark.parametrize("uses", [[[1], [2], [1]], [[1, 0], [0, 2], [1, 0]]])
def test_it_is_the_exact_dp_where_resources_are_independent(uses):
    problem = helpers.PACKING | {"capacity": [7] * len(uses[0]), "uses": uses}
    given = spec(problem, ["dp", "decomposition"])
    exact = Allocator(given, "dp", "inf")
    decomposed = Allocator(given, "decomposition", "inf")
    setting, _ = built(spec())
    for period, type in requests_of(setting, 0):
        wanted = exact.decide(period, str(type))
        answer = decomposed.decide(period, str(type), option=wanted.option)
        assert answer.scores == pytest.approx(wanted.scores, abs=1e-7)


@pytest.mark.parametrize(
    "problem",
    [PRICING | {"uses": [[1], [2], [1]]}, CHOICE | {"uses": [[1], [1], [2], [3]]}],
    ids=["pricing", "choice"],
)
def test_with_offers_on_one_resource_it_earns_what_dp_does(problem):
    given = spec(problem | {"capacity": [9]}, ["dp", "decomposition"], traces="inf", episodes=50)
    rewards = run(given).episodes.groupby("policy").reward.apply(list)
    assert rewards["decomposition"] == rewards["dp"]


def test_it_has_the_optimal_regret_of_the_uniform_secretary():
    regret = uniform_secretary_regret(100, "decomposition")
    assert regret == pytest.approx(UNIFORM_SECRETARY_REGRET[100], abs=0.0005)


def test_bins_keep_the_mean_and_variance_of_rewards_and_are_narrowest_at_the_top():
    setting, _ = built(uniform_secretary(100, "decomposition"))
    bins = RewardBins.of(setting.problem, setting.history([0], np.inf).sample(0), max_bins=4)
    (shares,) = bins.shares
    means = bins.problem.reward
    assert shares == pytest.approx(np.array([1, 3, 5, 7]) / 16, abs=0.01)
    assert (np.diff(means) < 0).all()
    assert shares @ means == pytest.approx(1 / 2, abs=1e-3)
    assert shares @ (bins.variance + (means - 1 / 2) ** 2) == pytest.approx(1 / 12, abs=1e-3)


@pytest.mark.parametrize("problem", NETWORKS)
def test_from_one_trace_it_comes_within_a_percent_of_the_optimal_policy(problem):
    assert share_of_optimum(problem, "decomposition") > 0.99


def test_from_one_trace_it_comes_within_a_percent_of_the_optimal_offers():
    """Revenue is the mean hindsight, over all the numbers of customers, less the regret."""
    regrets = run(config("choice", "policies=decomposition", "episodes=30")).regret
    counts = np.arange(301)
    chances = binom.pmf(counts, 300, 0.5)
    for row in regrets.itertuples():
        lp = setting_of("choice", row.instance).context([0], 1).lp
        hindsight = chances @ lp.values(counts[:, None])
        assert hindsight - row.regret_high > 0.99 * CHOICE_REVENUE[row.instance]


@helpers.needs_data
def test_from_one_trace_it_comes_within_a_percent_of_lagrangian_relaxation():
    problem = {"kind": "airline", "path": DATA / "airline/rm_*.txt"}
    table = run(spec(problem, "decomposition", arrivals=None, episodes=20)).regret
    table = table.join(pd.read_csv(DATA / "airline/published.csv", index_col=0), on="instance")
    revenue = table.bound_hindsight - table.regret
    assert (revenue / table.revenue_lr_rerun).mean() > 0.99
