import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import InputError, load_spec, replay, run
from tests.helpers import PROBING, SOLVERS, built, dense_history, rabbi, rows_of, spec, write_spec

VALUES, CHANCES = np.array(PROBING["rewards"]), np.array(PROBING["chances"])


USES = np.array([[1, 0], [0.5, 2], [1, 1]])
SEVERAL = PROBING | {"capacity": [6, 8], "uses": USES.tolist()}
on_both = pytest.mark.parametrize(
    ("problem", "uses"), [(PROBING, np.ones((3, 1))), (SEVERAL, USES)]
)


def plain_lp(uses, stock, demand, probe_cost=0):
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
    limits = [[*a, *[0] * 6, *a.repeat(2), *[0] * 6] for a in uses.T]
    limits.append([0] * 3 + [1] * 3 + [0] * 15)
    shown = -each.repeat(2, axis=0) * CHANCES.reshape(6, 1)
    balances = np.block(
        [
            [each, each, each, zeros((3, 12))],
            [zeros((6, 3)), shown, zeros((6, 3)), np.eye(6), np.eye(6)],
        ]
    )
    return linprog(-np.array(objective), limits, stock, balances, [*demand, *[0] * 6])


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
        stock, demand = (
            [float(row[column]) for column in row if column.startswith("stock:")],
            history[int(row["period"]) :],
        )
        wanted = plain_lp(uses, stock, demand.sum(axis=0), 0.003).x[int(row["type"]) : 9 : 3]
        scores = [float(row[f"score:{action}"]) for action in ("accept", "probe", "reject")]
        np.testing.assert_allclose(scores, wanted, atol=1e-6)
    probed = {float(row["reward"]) for row in rows if row["option"] == "probe"}
    assert 0 in probed and probed - {0} and probed <= {0, 5, 7, 10, 20}


@pytest.mark.parametrize("problem", [PROBING, SEVERAL])
def test_the_control_variate_has_mean_zero_and_removes_most_of_the_noise(problem):
    table = run(spec(problem, ["rabbi", "greedy"], episodes=2000, scaling=3)).episodes
    assert table.served.max() == 27 or problem is SEVERAL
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


def test_an_accepted_request_takes_its_amounts_and_a_probe_only_a_probe():
    table = replay(spec(SEVERAL, traces="inf"), "rabbi", 1)
    taken = -np.diff(table[["stock:0", "stock:1", "stock:probes"]], axis=0)
    table = table[:-1]
    assert (taken[:, :2] == USES[table.type.astype(int)] * (table[["reward"]] > 0).to_numpy()).all()
    assert (taken[:, 2] == (table.option == "probe")).all() and taken.sum(axis=0).min() > 3


def test_several_resources_need_their_uses():
    with pytest.raises(InputError, match=r"problem\.uses: this key is missing"):
        load_spec(spec(PROBING | {"capacity": [6, 8]}))
