"""RABBI against the paper's box, written plainly with one cold LP for each decision."""

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import Allocator, load_spec, run
from rabbi_cli.model.requests import REJECT
from tests import helpers
from tests.helpers import built, choices, dense_history, dense_uses, plain_lp, requests_of, spec


def timed_lp(problem, free, demand):
    """Each option's y over all periods. Every period has a row for every resource and type."""
    horizon = problem.horizon
    options = len(problem.reward)
    period, option = np.divmod(np.arange(horizon * options), options)
    time = np.arange(horizon)[:, None]
    holding = (period <= time) & (time < period + problem.duration[option])
    capacity = np.vstack([holding * amounts[option] for amounts in dense_uses(problem).T])
    cells = np.eye(demand.size)[period * demand.shape[1] + problem.option_type[option]].T
    objective = helpers.tie_broken(problem, option, problem.tie_keys[option] * horizon + period)
    y = linprog(-objective, np.vstack([capacity, cells]), np.append(free.T, demand)).x
    return y.reshape(horizon, options).sum(axis=0)


def plain_rabbi(problem, history, requests, count_current):
    """Each request's decision."""
    free = np.tile(problem.capacity, (problem.horizon, 1))
    uses = dense_uses(problem)
    made = []
    for number, (period, type) in enumerate(requests):
        demand = history.copy()
        demand[:period] = 0
        arrived = [earlier for earlier, _ in requests[:number]].count(period)
        if count_current:
            arrived += 1
        demand[period] *= max(0, 1 - arrived / max(history[period].sum(), 1e-12))
        if count_current:
            demand[period, type] += 1
        if problem.reusable:
            y = timed_lp(problem, free, demand)
        else:
            y = plain_lp(problem, np.maximum(free[period], 0), demand.sum(axis=0))[0]

        own = np.flatnonzero(problem.option_type == type)
        total = demand[:, type].sum()
        fitting = [o for o in own if (uses[o] <= free[period] + 1e-9).all()]
        best = max([total - y[own].sum(), *y[fitting]])
        tied = [o for o in fitting if y[o] >= best - 1e-6 * max(1, total)]
        option = max(tied, key=lambda o: problem.reward[o], default=REJECT)
        made.append(option)
        if option != REJECT:
            free[period : period + problem.duration[option]] -= uses[option]
    return made


@pytest.mark.parametrize(
    ("on_a_log", "traces", "count_current"),
    [
        (False, 1, False),
        (False, 1, True),
        (False, 3, False),
        (False, np.inf, True),
        (True, 2, False),
        (True, 2, True),
    ],
)
@pytest.mark.parametrize("name", ["SECRETARY", "PACKING", "MATCHING", "ASSIGNMENT", "REUSABLE"])
def test_every_solver_decides_as_the_plain_rule(tmp_path, name, on_a_log, traces, count_current):
    given = spec(getattr(helpers, name), [{"kind": "rabbi", "count_current": count_current}])
    if on_a_log:
        given["arrivals"] = helpers.log_arrivals(tmp_path, helpers.busy_episodes(4))
    setting, _ = built(given)
    history = dense_history(setting, 3, traces)
    wanted = plain_rabbi(setting.problem, history, requests_of(setting, 3), count_current)
    for solver in helpers.SOLVERS:
        _, made = choices(*built(given | {"solver": solver}), [2, 3], traces)
        assert made == wanted, solver


@pytest.mark.parametrize(
    ("rewards", "capacity", "past", "wanted"),
    [
        ([[5, 0]], [1, 0], 2, "0"),  # serving ties with rejecting
        ([[5, 0]], [1, 0], 3, None),
        ([[5, 7]], [1, 1], 2, "1"),  # then the higher reward
        ([[5, 5]], [1, 1], 2, "0"),  # then the first listed
    ],
)
def test_a_tie_goes_to_serving_then_to_the_higher_reward_then_to_the_first_option(
    tmp_path, rewards, capacity, past, wanted
):
    problem = helpers.MATCHING | {"rewards": rewards, "capacity": capacity}
    arrivals = helpers.log_arrivals(tmp_path, [[(period, 0) for period in range(past)]])
    assert Allocator(spec(problem, arrivals=arrivals)).decide(0, "0").option == wanted


@pytest.mark.parametrize(("count_current", "wanted"), [(False, "accept"), (True, None)])
def test_a_type_that_the_history_lacks_is_served_unless_the_current_request_counts(
    tmp_path, count_current, wanted
):
    arrivals = helpers.log_arrivals(tmp_path, [[(5, 0)]])
    policy = {"kind": "rabbi", "count_current": count_current}
    given = spec(helpers.SECRETARY | {"capacity": 1}, [policy], arrivals=arrivals)
    assert Allocator(given).decide(0, "2").option == wanted


def test_figure_1s_regret_is_flat_for_scores_and_grows_for_random_ties():
    policies = "policies=[rabbi, dp, {kind: dp, ties: random}]"
    settings = [policies, "baseline=rabbi", "scaling=[1, 10]", "episodes=400", "solver=auto"]
    table = run(load_spec(helpers.ROOT / "configs/fig1.yaml", settings)).regret
    regret = table.pivot(index="policy", columns="scale", values="regret")
    np.testing.assert_allclose(regret.loc[["rabbi", "dp"]], [[6.8, 6.5], [5.1, 4.3]], atol=1.2)
    np.testing.assert_allclose(regret.loc["dp(ties=random)"], [11, 33], rtol=0.12)
    np.testing.assert_allclose(table.hindsight.unique(), [466, 4658], rtol=0.006)
