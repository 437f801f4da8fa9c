import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import run
from tests.helpers import PROBING, SOLVERS, built, dense_history, rabbi, rows_of, spec, write_spec

VALUES, CHANCES = np.array(PROBING["rewards"]), np.array(PROBING["chances"])


def plain_lp(stock, probes, demand, probe_cost=0):
    """With every variable of the formulation: accept, probe, reject, keep and drop."""
    each, zeros = np.eye(3), np.zeros
    objective = [
        *(VALUES * CHANCES).sum(axis=1),
        *[-probe_cost] * 3,
        0,
        0,
        0,
        *VALUES.ravel(),
        *[0] * 6,
    ]
    limits = [[1] * 3 + [0] * 6 + [1] * 6 + [0] * 6, [0] * 3 + [1] * 3 + [0] * 15]
    shown = -each.repeat(2, axis=0) * CHANCES.reshape(6, 1)
    balances = np.block(
        [
            [each, each, each, zeros((3, 12))],
            [zeros((6, 3)), shown, zeros((6, 3)), np.eye(6), np.eye(6)],
        ]
    )
    return linprog(-np.array(objective), limits, [stock, probes], balances, [*demand, *[0] * 6])


def test_the_benchmark_is_the_lp_on_the_online_counts():
    counts = built(spec(PROBING))[0].online(range(6)).counts(3)
    wanted = [-plain_lp(9, 7, demand).fun for demand in counts]
    np.testing.assert_allclose(run(spec(PROBING)).episodes.hindsight, wanted)


def test_rabbis_scores_are_the_lps(tmp_path):
    history = dense_history(built(spec(PROBING))[0], 2, np.inf)
    rows = rows_of(
        rabbi("replay", write_spec(tmp_path, PROBING, traces="inf"), "--episode", 2).stdout
    )
    for row in rows:
        stock, demand = (
            (float(row[f"stock:{r}"]) for r in ("0", "probes")),
            history[int(row["period"]) :],
        )
        wanted = plain_lp(*stock, demand.sum(axis=0), 0.003).x[int(row["type"]) : 9 : 3]
        scores = [float(row[f"score:{action}"]) for action in ("accept", "probe", "reject")]
        np.testing.assert_allclose(scores, wanted, atol=1e-6)
    probed = {float(row["reward"]) for row in rows if row["option"] == "probe"}
    assert 0 in probed and probed - {0} and probed <= {0, 5, 7, 10, 20}


def test_the_luck_term_has_mean_zero_and_removes_most_of_the_noise():
    table = run(spec(PROBING, ["rabbi", "greedy"], episodes=2000, scaling=3)).episodes
    assert table.served.max() == 27
    for _, rows in table.groupby("policy"):
        control_variate = rows.regret - (raw := rows.hindsight - rows.reward)
        assert (
            abs(control_variate.mean()) < 3 * control_variate.sem()
            and rows.regret.std() < 0.8 * raw.std()
        )


def test_a_hidden_value_is_the_same_for_every_policy():
    table = run(spec(PROBING | {"capacity": 24, "probes": 0}, ["rabbi", "greedy"])).episodes
    rewards = table.groupby("policy").reward.agg(list)
    assert rewards["rabbi"] == rewards["greedy"] and table.regret.abs().max() < 1e-6


@pytest.mark.parametrize("solver", SOLVERS[:2])
def test_the_solver_changes_nothing(solver):
    assert run(spec(PROBING, solver=solver)).episodes.equals(run(spec(PROBING)).episodes)
