"""Requests with their own rewards, amounts and durations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import REJECT, Allocator, InputError, Policy, load_spec, run
from rabbi_cli.model.requests import Values
from rabbi_cli.simulation.environment import simulate
from tests import helpers
from tests.helpers import ROOT, UNIFORM, built, choices, log_arrivals, spec, steps_of
from tests.policies.examples import EVERY, first_choices, supporting
from tests.policies.optima import ONE_TYPE, uniform_secretary


def stays(rng, horizon):
    count = rng.poisson(horizon)
    return {
        "reward": rng.uniform(1, 9, (count, 2)),
        "duration": rng.exponential(4, count),
        "period": rng.integers(horizon, size=count),
        "type": rng.integers(3, size=count),
    }


SPECS = {
    "rewards": spec(helpers.DRAWN_SECRETARY),
    "options": spec(helpers.DRAWN_MATCHING),
    "amounts": spec(helpers.ONLINE_LP, arrivals=helpers.POISSON),
    "hidden": spec(helpers.HIDDEN),
    "hidden and rewards": spec(helpers.DRAWN_MATCHING | {"durations": helpers.HIDDEN["durations"]}),
    "function": spec(helpers.REUSABLE, arrivals={"kind": "python", "function": stays}),
}


def case(name, policy):
    return built(SPECS[name] | {"policies": [policy]})


def supported_cases():
    for name, given in SPECS.items():
        for policy in supporting(given):
            # With per-request values, `count_current` has no effect.
            if "count_current" in policy and name != "hidden":
                continue
            yield pytest.param(name, policy, id=f"{name}-{EVERY.index(policy)}-{policy['kind']}")


def assert_keeps_to_the_stock(setting, steps):
    """Check the steps of episode 5 against its true durations."""
    problem = setting.problem
    durations = setting.online([5]).values.durations
    held = np.zeros((24, len(problem.capacity)))
    for number, (requests, _, outcome) in enumerate(steps):
        period = requests.period[0]
        length = durations[number, outcome.action[0]] if problem.reusable else 24
        held[period : period + length] += outcome.uses[0]
        assert (held <= problem.capacity + 1e-9).all()


def option_taken(step):
    action = step.outcome.action[0]
    return REJECT if action == REJECT else step.requests.options[0, action]


def with_later_values_tripled(online, first_changed):
    parts = [None if part is None else part.copy() for part in online.values]
    for part in parts:
        if part is not None:
            part[first_changed:] *= 3
    return replace(online, values=Values(*parts))


@pytest.mark.parametrize(("name", "policy"), list(supported_cases()))
def test_a_policy_keeps_to_the_stock_decides_alone_as_in_a_batch_and_sees_no_later_value(
    name, policy
):
    setting, started = case(name, policy)
    changed = with_later_values_tripled(setting.online([5]), first_changed=8)
    # A function's expected demand is a large sample, on which the other policies are slow.
    trace_counts = [2] if name == "function" and policy["kind"] != "adp" else [2, np.inf]
    for traces in trace_counts:
        steps = steps_of(setting, started, 5, started.traces_used(traces))
        assert_keeps_to_the_stock(setting, steps)
        _, in_batch = choices(setting, started, [4, 5], traces)
        assert [option_taken(step) for step in steps] == in_batch
        assert first_choices(8, setting, started, 5, traces, changed) == in_batch[:8]


class Request(NamedTuple):
    """A request in `plain_lp`. Without durations, it holds its stock for the whole horizon."""

    start: int
    rewards: np.ndarray
    uses: np.ndarray
    durations: np.ndarray

    @classmethod
    def of(cls, period, rewards, uses, durations):
        if durations is None:
            return cls(0, rewards, uses, np.full(len(rewards), 24))
        return cls(period, rewards, uses, durations)

    @classmethod
    def current(cls, requests):
        durations = None if requests.durations is None else requests.durations[0]
        return cls.of(requests.period[0], requests.rewards[0], requests.uses[0], durations)


def plain_lp(stock, requests, weights):
    """Solve the LP with a column for each option of each request, and rows for each period."""
    columns = []
    for request in requests:
        for uses, duration in zip(request.uses, request.durations, strict=True):
            held = np.zeros((24, len(uses)))
            held[request.start : request.start + duration] = uses
            columns.append(held.ravel())
    options, resources = requests[0].uses.shape
    demand_rows = np.kron(np.eye(len(requests)), np.ones(options))
    rows = np.vstack([np.array(columns).T, demand_rows])
    limits = np.append(np.broadcast_to(stock, (24, resources)), weights)
    rewards = np.concatenate([request.rewards for request in requests])
    bounds = [(0, None if reward else 0) for reward in rewards]
    return linprog(-rewards, rows, limits, bounds=bounds)


@pytest.mark.parametrize("solver", helpers.SOLVERS)
@pytest.mark.parametrize("name", ["rewards", "options", "amounts", "function"])
def test_the_hindsight_is_the_lp_on_the_episodes_own_values(name, solver):
    setting, policy = case(name, "greedy")
    table = run(SPECS[name] | {"solver": solver, "episodes": 2}).episodes
    for episode in range(2):
        steps = steps_of(setting, policy, episode)
        requests = [Request.current(step.requests) for step in steps]
        wanted = -plain_lp(setting.problem.capacity, requests, np.ones(len(requests))).fun
        assert table.hindsight[episode] == pytest.approx(wanted)
        assert table.regret[episode] >= 0


def past_requests(sample):
    """A request for each entry of the sample's demand."""
    demand = sample.demand(1)
    requests = []
    for period, own in zip(demand.periods, demand.types, strict=True):
        durations = None if sample.values.durations is None else sample.values.durations[own]
        requests.append(Request.of(period, sample.rewards[own], sample.uses[own], durations))
    return requests


def rates_to_come(demand, period, arrived):
    """Each entry's rate, as far as it is still to come after some requests of a period."""
    is_now = demand.periods == period
    share_left = max(1 - arrived / max(demand.rates[is_now].sum(), 1), 0)
    later_rates = np.where(demand.periods > period, demand.rates, 0)
    return np.where(is_now, share_left * demand.rates, later_rates)


@pytest.mark.parametrize("solver", ["highs", "auto"])
@pytest.mark.parametrize(
    "given",
    [
        spec(helpers.ONLINE_LP | {"rewards": [{"uniform": [-1, 9]}] * 3}),
        spec(helpers.MATCHING | {"rewards": [[UNIFORM, UNIFORM], [UNIFORM, 0], [UNIFORM] * 2]}),
        SPECS["function"],
    ],
)
def test_rabbis_scores_are_the_lps_with_a_column_for_each_request(given, solver):
    setting, policy = built(given | {"solver": solver})
    history = setting.history([3], 2)
    demand = history.sample(0).demand(1)
    assert demand.rates.sum() * 2 == sum(len(periods) for periods, _ in history.traces(0))
    past = past_requests(history.sample(0))
    held = np.zeros((24, 2))
    for requests, decision, outcome in steps_of(setting, policy, 3, traces=2):
        now = requests.period[0]
        current = Request.current(requests)
        weights = [1, *rates_to_come(demand, now, requests.number_in_period[0] + 1)]
        stock = setting.problem.capacity - held if setting.problem.reusable else requests.stock[0]
        served = plain_lp(stock, [current, *past], weights).x[: len(current.rewards)]
        np.testing.assert_allclose(decision.scores[0], [*served, 1 - served.sum()], atol=1e-6)
        held[now : now + current.durations[outcome.action[0]]] += outcome.uses[0]


@pytest.mark.parametrize(
    "policy",
    ["dp", "decomposition", "bid_price", "dual_descent", {"kind": "rabbi", "count_current": True}],
)
def test_a_few_drawn_rewards_give_what_a_type_for_each_would(policy):
    drawn = {"values": [10, 6, 2], "chances": [0.25, 0.25, 0.5]}
    one_type = spec(helpers.SECRETARY | {"rewards": [drawn]}, [policy], arrivals=ONE_TYPE)
    setting, started = built(one_type)
    made = choices(setting, started, range(8), np.inf)

    online = setting.online(range(8))
    typed = replace(online, types=(10 - online.values.rewards[:, 0]) // 4, values=Values())
    arrivals = {"kind": "iid", "probabilities": drawn["chances"]}
    typed_setting, typed_policy = built(spec(helpers.SECRETARY, [policy], arrivals=arrivals))
    wanted = choices(typed_setting, typed_policy, range(8), np.inf, typed)
    np.testing.assert_array_equal(np.array(made) == REJECT, np.array(wanted) == REJECT)


def test_rabbis_regret_on_the_uniform_secretary():
    table = run(uniform_secretary(100, "rabbi") | {"episodes": 300})
    assert abs(table.episodes.regret.mean() - 0.78) < 3 * table.episodes.regret.sem() < 0.1
    assert table.regret.fluid[0] == pytest.approx(37.5)


def test_rabbis_regret_on_the_online_lp_of_li_and_ye():
    settings = ["scaling=1", "policies=rabbi", "episodes=200"]
    table = run(load_spec(ROOT / "configs/online_lp.yaml", settings)).episodes
    assert abs(table.hindsight.mean() - 494) < 3 * table.hindsight.sem() < 7
    assert abs(table.regret.mean() - 16) < 3 * table.regret.sem() < 3


@pytest.mark.parametrize("traces", [1, "inf"])
def test_the_policies_that_price_stock_use_the_drawn_values(traces):
    """Without them, each would serve all requests alike, as `greedy` does."""
    policies = ["greedy", "bid_price", {"kind": "bid_price", "scenarios": 4}, "dual_descent"]
    problem = helpers.PACKING | {"horizon": 60, "capacity": [8], "rewards": [{"exponential": 5}]}
    problem |= {"uses": [[{"exponential": 1}]]}
    given = spec(problem, [*policies, "lookahead"], arrivals=ONE_TYPE, traces=traces, episodes=12)
    ratio = run(given).regret.set_index("policy").ratio
    assert ratio.pop("greedy") < 0.55
    assert ratio.min() > 0.85


def test_a_logs_own_reward_takes_the_place_of_the_draw(tmp_path):
    arrivals = log_arrivals(tmp_path, [[(0, 0, 70), (1, 0)], [(0, 0, 50), (2, 0)]])
    setting, _ = built(spec(helpers.DRAWN_SECRETARY, arrivals=arrivals))
    first, second = setting.history([1], 1).sample(0).rewards[:, 0]
    assert first == 70
    assert 2 < second < 12
    row = run(spec(helpers.DRAWN_SECRETARY, "greedy", arrivals=arrivals)).episodes.iloc[0]
    assert 52 < row.reward == row.hindsight < 62


class SamplePrices(Policy):
    def decide(self, requests):
        prices = []
        for row, index in enumerate(requests.batch_index):
            demand = self.context.history.sample(index).remaining(requests.period[row])
            prices.append(self.context.solve_sample(index, requests.stock[row], demand).prices[0])
        margins = requests.rewards[:, 0] - (requests.uses[:, 0] * prices).sum(axis=1)
        return np.where(requests.feasible[:, 0] & (margins >= 0), 0, REJECT)


def test_a_users_policy_can_do_what_bid_price_does():
    problem = helpers.ONLINE_LP | {"rewards": [{"uniform": [-1, 9]}] * 3}
    policies = [{"kind": "python", "class": SamplePrices}, {"kind": "bid_price", "resolves": 24}]
    mine, built_in = (run(spec(problem, [policy])).episodes.reward for policy in policies)
    assert mine.tolist() == built_in.tolist()


@pytest.mark.parametrize("policy", ["rabbi", "dp", "lookahead", "dual_descent"])
def test_live_use_takes_a_drawn_reward_from_the_request(policy):
    given = spec(helpers.DRAWN_SECRETARY, policy)
    allocator = Allocator(given)
    with pytest.raises(InputError, match="reward: the type '0' has a random reward"):
        allocator.decide(0, "0")
    setting, started = built(given)
    decider = started.start(setting.context([0], 1))
    for requests, _, outcome in simulate(setting.environment([0]), decider):
        # A dry run must change nothing.
        allocator.decide(23, "2", reward=4.0, commit=False)
        reward = float(requests.rewards[0, 0])
        answer = allocator.decide(int(requests.period[0]), str(requests.type[0]), reward=reward)
        assert (answer.option is not None) == outcome.served[0]


@pytest.mark.parametrize("name", ["options", "amounts", "hidden", "function"])
def test_live_use_refuses_values_that_a_request_cannot_bring(name):
    with pytest.raises(
        InputError, match=r"a problem with (per-request|amounts) .* can't be decided live"
    ):
        Allocator(SPECS[name])


@pytest.mark.parametrize("name", SPECS)
def test_an_agent_observes_a_requests_own_values_within_the_bounds(name):
    pytest.importorskip("gymnasium")
    from rabbi_cli import make_env

    env = make_env(SPECS[name])
    setting, _ = case(name, "greedy")
    values = setting.online([2]).values
    observation, _ = env.reset(options={"episode": 2})
    own = observation[4 + len(setting.problem.capacity) :]
    wanted = list(own[:2] if values.rewards is None else values.rewards[0])
    if values.amounts is not None:
        wanted.extend(values.amounts[0, 0])
    if name == "function":
        wanted.extend(values.durations[0])
    assert sorted(own) == sorted(wanted)

    ended = False
    total = 0
    while not ended:
        observation, reward, ended, _, info = env.step(1)
        total += reward
        assert env.observation_space.contains(observation)
    assert 0 < total <= info["hindsight"]


@pytest.mark.parametrize("types", [1, 300])
def test_the_tail_of_a_distribution_counts_however_many_types_there_are(types):
    problem = helpers.SECRETARY | {"horizon": 400, "capacity": 4}
    problem |= {"rewards": [{"exponential": 1}] * types}
    given = spec(problem, "greedy", arrivals={"kind": "iid", "probabilities": [1 / types] * types})
    # The best hundredth of the rewards has a mean of 1 + log 100.
    assert run(given).regret.fluid[0] == pytest.approx(4 * (1 + np.log(100)), rel=0.015)
