"""Probing, against its LP with every variable of the paper's formulation."""

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import InputError, load_spec, replay, run
from tests.helpers import PROBING, SOLVERS, built, dense_history, rabbi, rows_of, spec, write_spec

VALUES = np.array(PROBING["rewards"])
CHANCES = np.array(PROBING["chances"])
USES = np.array([[1, 0], [0.5, 2], [1, 1]])
SEVERAL = PROBING | {"capacity": [6, 8], "uses": USES.tolist()}
on_both = pytest.mark.parametrize(
    ("problem", "uses"), [(PROBING, np.ones((3, 1))), (SEVERAL, USES)]
)


def plain_lp(uses, stock, demand, probe_cost=0):
    """Each of 3 types is accepted, probed or rejected. Each of 6 values is then kept or dropped."""
    none = np.zeros
    mean_values = (VALUES * CHANCES).sum(axis=1)
    objective = np.concatenate([mean_values, [-probe_cost] * 3, none(3), VALUES.ravel(), none(6)])

    stock_rows = [
        np.concatenate([amounts, none(6), amounts.repeat(2), none(6)]) for amounts in uses.T
    ]
    probe_row = np.concatenate([none(3), np.ones(3), none(15)])

    each_type = np.eye(3)
    revealed = each_type.repeat(2, axis=0) * CHANCES.reshape(6, 1)
    demand_rows = [each_type, each_type, each_type, none((3, 12))]
    value_rows = [none((6, 3)), -revealed, none((6, 3)), np.eye(6), np.eye(6)]
    return linprog(
        -objective,
        A_ub=[*stock_rows, probe_row],
        b_ub=stock,
        A_eq=np.block([demand_rows, value_rows]),
        b_eq=np.append(demand, none(6)),
    )


@on_both
def test_the_benchmark_is_the_lp_on_the_online_counts(problem, uses):
    counts = built(spec(problem))[0].online(range(6)).counts(3)
    wanted = [-plain_lp(uses, np.append(problem["capacity"], 7), demand).fun for demand in counts]
    np.testing.assert_allclose(run(spec(problem)).episodes.hindsight, wanted)


@on_both
def test_rabbis_scores_are_the_lps(tmp_path, problem, uses):
    history = dense_history(built(spec(PROBING))[0], 2, np.inf)
    rows = rows_of(
        rabbi("replay", write_spec(tmp_path, problem, traces="inf"), "--episode", 2).stdout
    )
    for row in rows:
        stock = [float(row[column]) for column in row if column.startswith("stock:")]
        demand = history[int(row["period"]) :].sum(axis=0)
        by_action = plain_lp(uses, stock, demand, probe_cost=0.003).x[:9].reshape(3, 3)
        wanted = by_action[:, int(row["type"])]
        scores = [float(row[f"score:{action}"]) for action in ("accept", "probe", "reject")]
        np.testing.assert_allclose(scores, wanted, atol=1e-6)
    probed = {float(row["reward"]) for row in rows if row["option"] == "probe"}
    assert 0 in probed
    assert probed - {0}
    assert probed <= {0, 5, 7, 10, 20}


@pytest.mark.parametrize("problem", [PROBING, SEVERAL])
def test_the_control_variate_has_mean_zero_and_removes_most_of_the_noise(problem):
    table = run(spec(problem, ["rabbi", "greedy"], episodes=2000, scaling=3)).episodes
    if problem is PROBING:
        assert table.served.max() == 27
    for _, rows in table.groupby("policy"):
        raw_regret = rows.hindsight - rows.reward
        control_variate = rows.regret - raw_regret
        assert abs(control_variate.mean()) < 3 * control_variate.sem()
        assert rows.regret.std() < 0.8 * raw_regret.std()


def test_a_hidden_value_is_the_same_for_every_policy():
    table = run(spec(PROBING | {"capacity": 24, "probes": 0}, ["rabbi", "greedy"])).episodes
    rewards = table.groupby("policy").reward.agg(list)
    assert rewards["rabbi"] == rewards["greedy"]
    assert table.regret.abs().max() < 1e-6


@pytest.mark.parametrize("solver", SOLVERS[:2])
def test_the_solver_changes_nothing(solver):
    assert run(spec(PROBING, solver=solver)).episodes.equals(run(spec(PROBING)).episodes)


def test_an_accepted_request_takes_its_amounts_and_a_probe_only_a_probe():
    table = replay(spec(SEVERAL, traces="inf"), "rabbi", 1)
    taken = -np.diff(table[["stock:0", "stock:1", "stock:probes"]], axis=0)
    table = table[:-1]
    accepted = (table[["reward"]] > 0).to_numpy()
    np.testing.assert_array_equal(taken[:, :2], np.where(accepted, USES[table.type.astype(int)], 0))
    assert (taken[:, 2] == (table.option == "probe")).all()
    assert taken.sum(axis=0).min() > 3


def test_several_resources_need_their_uses():
    with pytest.raises(InputError, match=r"problem\.uses: this key is missing"):
        load_spec(spec(PROBING | {"capacity": [6, 8]}))
