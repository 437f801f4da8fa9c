"""What every registered policy must do, on every problem that it supports."""

import numpy as np
import pytest

from rabbi_cli import Allocator, load_spec, run
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.requests import REJECT
from rabbi_cli.policies.registry import POLICIES
from rabbi_cli.simulation.environment import simulate
from tests import helpers
from tests.helpers import (
    built,
    busy_episodes,
    choices,
    dense_uses,
    log_arrivals,
    requests_of,
    spec,
)
from tests.policies.examples import EVERY

ODD = {
    "kind": "custom",
    "horizon": 24,
    "resources": {"a": 5, "none": 0, "unused": 3},
    "types": {
        "0": {
            "options": {"x": {"reward": 4, "uses": {"a": 2}}, "y": {"reward": 3, "uses": {"a": 1}}}
        },
        "1": {
            "options": {
                "x": {"reward": 9, "uses": {"none": 1}},
                "y": {"reward": 0, "uses": {"a": 1}},
            }
        },
        "2": {"reward": 1, "uses": {}},
    },
}
PROBLEMS = {
    "secretary": helpers.SECRETARY,
    "packing": helpers.PACKING,
    "matching": helpers.MATCHING | {"rewards": [[6, 6], [0, 0], [2, 8]]},
    "assignment": helpers.ASSIGNMENT,
    "odd": ODD,
    "reusable": helpers.REUSABLE,
    "probing": helpers.PROBING,
    "restocking": helpers.RESTOCKING,
    "reusable packing": helpers.PACKING | {"capacity": [1.5, 3], "durations": [3, 30, 5]},
}
EPISODES = [2, 3, 4, 5]


def supports(policy, problem):
    setting, started = built(spec(PROBLEMS[problem], [policy]))
    return started.skip_reason(setting.cell_size(1)) is None


CASES = [(policy, name) for policy in EVERY for name in PROBLEMS if supports(policy, name)]


def situations(tmp_path, policy, problem):
    """Specs and their K: traces, the model itself, Poisson arrivals, and a log."""
    yield spec(PROBLEMS[problem], [policy]), 2
    unsmoothed = {key: value for key, value in policy.items() if key != "smoothing"}
    yield spec(PROBLEMS[problem], [unsmoothed]), np.inf
    if policy["kind"] != "dp":
        if problem in ("secretary", "reusable"):
            yield spec(PROBLEMS[problem], [policy], arrivals=helpers.POISSON), 1
        episodes = busy_episodes(6)
        episodes[3] = []
        yield spec(PROBLEMS[problem], [policy], arrivals=log_arrivals(tmp_path, episodes)), 1


def test_every_registered_policy_is_covered():
    assert {policy["kind"] for policy, name in CASES if name != "probing"} == set(POLICIES)
    probing = {policy["kind"] for policy, name in CASES if name == "probing"}
    assert probing == {"rabbi", "greedy", "python", "agent"}


@pytest.mark.parametrize("policy", [policy for policy, name in CASES if name == "probing"])
def test_a_policy_never_spends_more_stock_or_probes_than_there_are(tmp_path, policy):
    for given, traces in situations(tmp_path, policy, "probing"):
        setting, block = built(given)
        started = block.start(setting.context(EPISODES, block.traces_used(traces)))
        spent = np.zeros((4, 2))
        reward = np.zeros(4)
        for requests, _, outcome in simulate(setting.environment(EPISODES), started):
            for row, index in enumerate(requests.batch_index):
                action = outcome.action[row]
                if action != REJECT:
                    spent[index, action] += 1
                if action == 0:
                    assert outcome.reward[row] in helpers.PROBING["rewards"][requests.type[row]]
                    reward[index] += outcome.reward[row]
        assert (spent <= [9, 7]).all()
        table = run(given | {"traces": traces}).episodes.set_index("episode")
        rows = table.loc[list(map(setting.arrivals.label, EPISODES))]
        assert rows.reward.tolist() == reward.tolist()
        assert rows.served.tolist() == spent[:, 0].tolist()


@pytest.mark.parametrize(
    ("policy", "problem"),
    CASES,
    ids=[f"{EVERY.index(policy)}-{policy['kind']}-{name}" for policy, name in CASES],
)
def test_a_policy_is_feasible_repeatable_and_blind_to_the_future(tmp_path, policy, problem):
    """The checks share one batch, which takes as long to play as each of them."""
    for given, traces in situations(tmp_path, policy, problem):
        setting, started = built(given)
        made = choices(setting, started, EPISODES, traces)
        check_it_decides_the_same_alone(setting, started, traces, made)
        check_it_never_sees_later_requests(setting, started, traces, made[-1])
        if problem != "probing":
            check_it_never_overspends_or_beats_the_hindsight(given, setting, traces, made)
            check_it_decides_the_same_live_despite_dry_runs(given, setting, traces, made[-1])


def check_it_decides_the_same_alone(setting, started, traces, made):
    assert made == [choices(setting, started, [episode], traces)[0] for episode in EPISODES]


def check_it_never_sees_later_requests(setting, started, traces, options):
    online = setting.online(EPISODES[-1:])
    types = np.where(np.arange(len(online.types)) < 8, online.types, (online.types + 1) % 3)
    other = Traces(online.starts, online.periods, types)
    assert choices(setting, started, EPISODES[-1:], traces, other)[0][:8] == options[:8]


def check_it_never_overspends_or_beats_the_hindsight(given, setting, traces, made):
    problem = setting.problem
    uses = dense_uses(problem)
    table = run(given | {"traces": traces}).episodes
    rows = {row.episode: row for row in table.itertuples()}
    for episode, options in zip(EPISODES, made, strict=True):
        held = np.zeros((24, len(problem.capacity)))
        reward = 0
        for (period, type), option in zip(requests_of(setting, episode), options, strict=True):
            if option != REJECT:
                assert problem.option_type[option] == type
                held[period : period + problem.duration[option]] += uses[option]
                reward += problem.reward[option]
        assert (held <= problem.capacity + 1e-9).all()
        row = rows[setting.arrivals.label(episode)]
        assert row.reward == pytest.approx(reward)
        assert row.regret >= 0


def check_it_decides_the_same_live_despite_dry_runs(given, setting, traces, options):
    allocator = Allocator(load_spec(given), traces=traces)
    live = []
    episode = setting.arrivals.label(EPISODES[-1])
    for number, (period, type) in enumerate(requests_of(setting, EPISODES[-1])):
        if number % 4 == 0:
            allocator.decide(23, str(number % 3), episode=episode, commit=False)
        live.append(allocator.decide(period, str(type), episode=episode).option)
    names = setting.problem.option_names
    assert live == [None if option == REJECT else names[option] for option in options]


@pytest.mark.parametrize(
    ("policy", "problem"),
    [case for case in CASES if case[1] in ("packing", "matching", "odd", "probing", "restocking")],
)
def test_the_solver_changes_no_decision(policy, problem):
    made = [
        choices(*built(spec(PROBLEMS[problem], [policy], solver=solver)), EPISODES, 2)
        for solver in helpers.SOLVERS
    ]
    assert made[0] == made[1] == made[2]
