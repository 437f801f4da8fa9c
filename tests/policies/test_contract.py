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
from tests.policies.examples import EVERY, first_choices, supporting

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
SUPPORTING = {name: supporting(spec(problem)) for name, problem in PROBLEMS.items()}
CASES = [(policy, name) for policy in EVERY for name in PROBLEMS if policy in SUPPORTING[name]]
#: Every problem is played with traces. The other situations each take one problem of each sort.
WITH_THE_MODEL = ("secretary", "packing", "odd", "reusable", "probing", "restocking")
WITH_POISSON = ("secretary", "reusable")
WITH_A_LOG = ("secretary", "matching", "assignment", "reusable packing", "probing", "restocking")
WITHOUT_LPS = ("greedy", "msvv", "balance", "ranking", "python", "agent")


def situations(tmp_path, policy, problem):
    """Specs and their K: traces, the model itself, Poisson arrivals, and a log."""
    given = spec(PROBLEMS[problem], [policy])
    yield given, 2
    if problem in WITH_THE_MODEL:
        yield given, np.inf
    if policy["kind"] == "dp":
        return
    if problem in WITH_POISSON:
        yield given | {"arrivals": helpers.POISSON}, 1
    if problem in WITH_A_LOG:
        episodes = busy_episodes(6)
        episodes[3] = []
        yield given | {"arrivals": log_arrivals(tmp_path, episodes)}, 1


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
    """The checks share one batch. Two of its episodes are played again, one alone and one live."""
    # A run counts rewards alike for all policies, so each policy and each problem has only one.
    first_problem = next(name for name in PROBLEMS if policy in SUPPORTING[name])
    is_also_run = problem == first_problem or policy["kind"] == "greedy"
    for given, traces in situations(tmp_path, policy, problem):
        setting, started = built(given)
        made = choices(setting, started, EPISODES, traces)
        assert choices(setting, started, [EPISODES[-2]], traces) == [made[-2]]
        check_it_never_sees_later_requests(setting, started, traces, made[-1])
        if problem == "probing":
            continue
        rewards = rewards_within_the_stock(setting, made)
        assert (rewards <= setting.hindsight(EPISODES)["hindsight"] + 1e-9).all()
        check_it_decides_the_same_live_despite_dry_runs(given, setting, traces, made[-1])
        if is_also_run:
            check_a_run_reports_the_rewards(given, setting, traces, rewards)


def check_it_never_sees_later_requests(setting, started, traces, options):
    online = setting.online(EPISODES[-1:])
    types = np.where(np.arange(len(online.types)) < 8, online.types, (online.types + 1) % 3)
    other = Traces(online.starts, online.periods, types)
    assert first_choices(8, setting, started, EPISODES[-1], traces, other) == options[:8]


def rewards_within_the_stock(setting, made):
    """Each episode's reward, after a check that its decisions never overspend."""
    problem = setting.problem
    uses = dense_uses(problem)
    rewards = np.zeros(len(EPISODES))
    for row, (episode, options) in enumerate(zip(EPISODES, made, strict=True)):
        held = np.zeros((24, len(problem.capacity)))
        for (period, type), option in zip(requests_of(setting, episode), options, strict=True):
            if option != REJECT:
                assert problem.option_type[option] == type
                held[period : period + problem.duration[option]] += uses[option]
                rewards[row] += problem.reward[option]
        assert (held <= problem.capacity + 1e-9).all()
    return rewards


def check_a_run_reports_the_rewards(given, setting, traces, rewards):
    table = run(given | {"traces": traces}).episodes.set_index("episode")
    rows = table.loc[list(map(setting.arrivals.label, EPISODES))]
    assert rows.reward.tolist() == pytest.approx(rewards)
    assert (rows.regret >= 0).all()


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
    [
        (policy, name)
        for name in ("packing", "matching", "odd", "probing", "restocking")
        for policy in SUPPORTING[name]
        if policy["kind"] not in WITHOUT_LPS
    ],
)
def test_the_solver_changes_no_decision(policy, problem):
    made = [
        choices(*built(spec(PROBLEMS[problem], [policy], solver=solver)), EPISODES[:2], 2)
        for solver in helpers.SOLVERS
    ]
    assert made[0] == made[1] == made[2]
