"""The loss of each decision, against SciPy's optima and the regret that a run reports."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import replay, run
from rabbi_cli.simulation.hindsight import HindsightSolver
from rabbi_cli.support.errors import TimeLimitError
from tests import helpers
from tests.helpers import built, log_arrivals, rabbi, rows_of, spec, write_spec

SHORT = {"horizon": 14}
SCARCE_SECRETARY = helpers.SECRETARY | SHORT | {"capacity": 4}
PROBLEMS = {
    "secretary": SCARCE_SECRETARY,
    "packing": helpers.PACKING | SHORT | {"capacity": [3, 5]},
    "assignment": helpers.ASSIGNMENT | SHORT | {"capacity": [3, 2.2]},
    "durations": helpers.REUSABLE | SHORT,
    "packing with durations": helpers.PACKING | {"capacity": [1, 3], "durations": [2, 4, 3]},
    "hidden durations": helpers.HIDDEN | SHORT,
    "random rewards": helpers.DRAWN_MATCHING | SHORT | {"capacity": [2, 2]},
    "random rewards and durations": helpers.DRAWN_MATCHING
    | {"capacity": [1, 1], "durations": [helpers.GEOMETRIC, 2, 5]},
    "random amounts": helpers.ONLINE_LP | SHORT,
    "added stock": helpers.RESTOCKING | SHORT,
}


class Way(NamedTuple):
    """One way to serve one request."""

    request: int
    name: str
    reward: float
    use: np.ndarray  #: [periods, resources]


def ways_to_serve(setting, episode):
    """Every option of every request, with the request's own values where it has any."""
    problem = setting.problem
    online = setting.online([episode])
    rewards, amounts, durations = online.values
    ways = []
    for request, (period, type) in enumerate(helpers.requests_of(setting, episode)):
        for index, option in enumerate(np.flatnonzero(problem.option_type == type)):
            own = request, index
            reward = problem.reward[option] if rewards is None else rewards[own]
            amount = problem.amounts[option] if amounts is None else amounts[own]
            duration = problem.duration[option] if durations is None else durations[own]
            # Without durations, the hindsight optimum may use stock before it is added.
            held = slice(period, period + duration) if problem.reusable else slice(None)
            use = np.zeros((problem.horizon, len(problem.capacity)))
            use[held, problem.resource_index[option]] = amount
            ways.append(Way(request, problem.option_names[option], reward, use))
    return ways


def optimum(stock, ways, integral):
    """V by SciPy, with a variable for each way and a row for each period and resource."""
    if not ways:
        return 0
    requests = np.array([way.request for way in ways])
    served_once = requests == np.unique(requests)[:, None]
    uses = np.array([way.use.ravel() for way in ways]).T
    limits = np.append(np.maximum(stock.ravel(), 0), np.ones(len(served_once)))
    costs = [-way.reward for way in ways]
    matrix = np.vstack([uses, served_once])
    return -linprog(costs, matrix, limits, integrality=integral, options={"mip_rel_gap": 0}).fun


def losses_by_definition(setting, episode, options, integral):
    ways = ways_to_serve(setting, episode)
    stock = np.tile(setting.problem.capacity, (setting.problem.horizon, 1))
    before = optimum(stock, ways, integral)
    losses = []
    for request, name in enumerate(options):
        taken = [way for way in ways if (way.request, way.name) == (request, name)]
        stock = stock - sum(way.use for way in taken)
        after = optimum(stock, [way for way in ways if way.request > request], integral)
        losses.append(before - sum(way.reward for way in taken) - after)
        before = after
    return losses


@pytest.mark.parametrize(
    ("name", "benchmark", "policy"),
    [
        *((name, "lp", "rabbi") for name in PROBLEMS),
        ("assignment", "lp", "greedy"),
        ("hidden durations", "lp", "greedy"),
        ("random amounts", "lp", "greedy"),
        ("added stock", "lp", "greedy"),
        ("assignment", "integer", "rabbi"),
        ("packing with durations", "integer", "greedy"),
    ],
)
def test_each_loss_is_the_fall_in_the_optimum_and_they_add_up_to_the_regret(
    name, benchmark, policy
):
    given = spec(PROBLEMS[name], policy, episodes=12, benchmark=benchmark)
    regrets = run(given).episodes.regret
    worst = int(regrets.argmax())
    table = replay(given, policy, worst, losses=True)
    setting, _ = built(given)
    wanted = losses_by_definition(setting, worst, table.option, benchmark == "integer")
    assert regrets[worst] > 0
    np.testing.assert_allclose(table.loss, wanted, atol=1e-6)
    assert table.loss.sum() == pytest.approx(regrets[worst], abs=1e-7)
    # Where nothing is lost, no rounding error is shown either.
    assert ((table.loss == 0) == (np.abs(wanted) < 1e-6)).all()


@pytest.mark.parametrize("name", ["random amounts", "random rewards", "hidden durations"])
def test_the_losses_of_a_long_episode_add_up_to_its_regret(name):
    given = spec(PROBLEMS[name], "greedy", episodes=1, scaling=[60])
    table = replay(given, "greedy", 0, losses=True)
    assert table.loss.sum() == pytest.approx(run(given).episodes.regret[0], rel=1e-8)
    assert table.loss[table.loss != 0].min() > 1e-7


def test_a_row_of_the_results_names_the_episode_to_replay():
    given = spec(SCARCE_SECRETARY, ["rabbi", "greedy"], scaling=[1, 2], traces=[1, 3])
    episodes = run(given).episodes
    worst = episodes.loc[episodes.regret.idxmax()]
    case = {"instance": worst.instance, "scale": worst.scale, "traces": worst.traces}
    table = replay(given, worst.policy, worst.episode, **case, losses=True)
    assert table.loss.sum() == worst.regret


def logged(tmp_path, requests, **problem):
    """A spec whose only reported episode, e1, has these requests."""
    arrivals = log_arrivals(tmp_path, [[(0, 0)], requests])
    return spec(SCARCE_SECRETARY | problem, "greedy", arrivals=arrivals)


def test_a_loss_belongs_to_the_decision_that_leaves_no_optimal_plan(tmp_path):
    # The first 6 is in an optimal plan. The 2 displaces a 10, which is later refused at no loss.
    given = logged(tmp_path, [(0, 1), (1, 2), (1, 1), (2, 0)], capacity=2)
    assert replay(given, "greedy", "e1", losses=True).loss.tolist() == [0, 8, 0, 0]


def test_the_losses_use_a_logs_own_rewards(tmp_path):
    given = logged(tmp_path, [(0, 0, 3.5), (1, 2, 50), (2, 1)], capacity=1)
    assert replay(given, "greedy", "e1", losses=True).loss.tolist() == [46.5, 0, 0]


def test_a_huge_reward_doesnt_hide_the_losses_among_small_ones(tmp_path):
    given = logged(tmp_path, [(0, 0, 50), (1, 0, 1e16), (2, 0, 60)], capacity=2)
    assert replay(given, "greedy", "e1", losses=True).loss.tolist() == [10, 0, 0]


def test_huge_costs_dont_hide_the_losses_among_the_rewards(tmp_path):
    problem = helpers.PACKING | {"capacity": [1, 1], "uses": [[1, 0]] * 3}
    problem["rewards"] = [50, -1e15, 60]
    arrivals = log_arrivals(tmp_path, [[(0, 0)], [(0, 0), (1, 1), (2, 2)]])
    table = replay(spec(problem, "greedy", arrivals=arrivals), "greedy", "e1", losses=True)
    assert table.loss.tolist() == [10, 0, 0]


def test_an_ample_resource_doesnt_hide_the_losses_on_a_scarce_one(tmp_path):
    problem = helpers.PACKING | {"capacity": [900_000, 2], "rewards": [10, 1, 1]}
    problem["uses"] = [[1, 1], [1, 1], [1, 50_000]]
    arrivals = log_arrivals(tmp_path, [[(0, 0)], [(0, 1), (1, 0), (2, 0), (3, 2)]])
    table = replay(spec(problem, "greedy", arrivals=arrivals), "greedy", "e1", losses=True)
    assert table.loss.tolist() == [9, 0, 0, 0]


def test_an_episode_without_requests_has_only_the_header(tmp_path):
    table = replay(logged(tmp_path, []), "greedy", "e1", losses=True)
    assert table.shape == (0, 6)
    assert table.columns[-1] == "loss"


@pytest.mark.parametrize(
    "changes", [{"capacity": [0, 0]}, {"rewards": [[0, 0], [0, 0], [2, 8]], "durations": [1, 2, 3]}]
)
def test_nothing_is_lost_where_nothing_can_be_earned(changes):
    arrivals = {"kind": "iid", "probabilities": [0.5, 0.5, 0]}
    given = spec(helpers.MATCHING | changes, "greedy", arrivals=arrivals)
    assert replay(given, "greedy", 0, losses=True).loss.tolist() == [0] * 24


def test_the_command_adds_the_loss_as_the_last_column(tmp_path):
    path = write_spec(tmp_path, helpers.REUSABLE, solver="cbc")
    plain = rabbi("replay", path, "--episode", 1).stdout
    with_losses = rabbi("replay", path, "--episode", 1, "--losses").stdout
    assert [line.rpartition(",")[0] for line in with_losses.splitlines()] == plain.splitlines()
    total = sum(float(row["loss"]) for row in rows_of(with_losses))
    assert total == run(path).episodes.regret[1]


def test_the_command_that_repeats_a_failure_of_the_losses_asks_for_them(tmp_path, monkeypatch):
    def time_out(*_):
        raise TimeLimitError

    monkeypatch.setattr(HindsightSolver, "solve", time_out)
    path = write_spec(tmp_path, helpers.ONLINE_LP, "greedy", benchmark="integer")
    message = rabbi("replay", path, "--episode", 0, "--losses", status=1).stderr
    assert "`time_limit`" in message
    assert message.split()[-1] == "--losses"


@pytest.mark.parametrize("problem", [helpers.PROBING, helpers.PRICING, helpers.CHOICE])
def test_losses_are_refused_where_outcomes_are_random(problem, tmp_path):
    result = rabbi("replay", write_spec(tmp_path, problem), "--episode", 0, "--losses", status=2)
    assert "test.yaml has probes or offers" in result.stderr
    assert not result.stdout
