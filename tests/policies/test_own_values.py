"""Requests with their own rewards, amounts and durations."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from rabbi_cli import REJECT, Allocator, InputError, Policy, load_spec, run
from rabbi_cli.model.requests import Values
from rabbi_cli.simulation.episodes import simulate
from tests import helpers
from tests.helpers import ROOT, UNIFORM, built, choices, log_arrivals, spec, steps_of
from tests.policies.examples import EVERY


def stays(rng, horizon):
    count = rng.poisson(horizon)
    values = {"reward": rng.uniform(1, 9, (count, 2)), "duration": rng.exponential(4, count)}
    return {
        "period": rng.integers(horizon, size=count),
        "type": rng.integers(3, size=count),
    } | values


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


def supports(name, policy):
    setting, started = case(name, policy)
    return started.skip_reason(setting.cell_size(1)) is None


CASES = [(name, policy) for name in SPECS for policy in EVERY if supports(name, policy)]


@pytest.mark.parametrize(
    ("name", "policy"), CASES, ids=[f"{n}-{EVERY.index(p)}-{p['kind']}" for n, p in CASES]
)
def test_a_policy_keeps_to_the_stock_decides_alone_as_in_a_batch_and_sees_no_later_value(
    name, policy
):
    setting, started = case(name, policy)
    online, problem = setting.online([5]), setting.problem
    for traces in (2, np.inf)[: 1 + (name != "function" or policy["kind"] == "adp")]:
        made = choices(setting, started, [4, 5], traces)[1]
        held = np.zeros((24, len(problem.capacity)))
        steps = steps_of(setting, started, 5, started.traces_used(traces))
        for number, (requests, _, outcome) in enumerate(steps):
            action, period = outcome.action[0], requests.period[0]
            assert made[number] == (REJECT if action == REJECT else requests.options[0, action])
            length = online.values.durations[number, action] if problem.reusable else 24
            held[period : period + length] += outcome.uses[0]
            assert (held <= problem.capacity + 1e-9).all()

        parts = [None if part is None else part.copy() for part in online.values]
        for part in (part for part in parts if part is not None):
            part[8:] *= 3
        other = replace(online, values=Values(*parts))
        assert choices(setting, started, [5], traces, other)[0][:8] == made[:8]


def plain_lp(capacity, requests, weights):
    """A column for each option of each (start, rewards, uses, durations), and a row a period."""
    p, periods = len(requests[0][1]), np.arange(24)[:, None]
    columns = [
        (uses[o] * ((start <= periods) & (periods < start + lengths[o]))).ravel()
        for start, _, uses, lengths in requests
        for o in range(p)
    ]
    rows = np.vstack([np.array(columns).T, np.kron(np.eye(len(requests)), np.ones(p))])
    rewards = np.concatenate([request[1] for request in requests])
    limits = np.append(np.broadcast_to(capacity, (24, columns[0].size // 24)), weights)
    bounds = [(0, None if reward else 0) for reward in rewards]
    return linprog(-rewards, rows, limits, bounds=bounds)


def row_of(requests, reusable):
    lengths = requests.durations[0] if reusable else [24] * len(requests.rewards[0])
    return requests.period[0] * reusable, requests.rewards[0], requests.uses[0], lengths


@pytest.mark.parametrize("solver", helpers.SOLVERS)
@pytest.mark.parametrize("name", ["rewards", "options", "amounts", "function"])
def test_the_hindsight_is_the_lp_on_the_episodes_own_values(name, solver):
    setting, policy = case(name, "greedy")
    table = run(SPECS[name] | {"solver": solver, "episodes": 2}).episodes
    for episode in range(2):
        steps = steps_of(setting, policy, episode)
        rows = [row_of(step.requests, setting.problem.reusable) for step in steps]
        wanted = -plain_lp(setting.problem.capacity, rows, np.ones(len(rows))).fun
        assert table.hindsight[episode] == pytest.approx(wanted) and table.regret[episode] >= 0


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
    sample, reusable = setting.history([3], 2).sample(0), setting.problem.reusable
    past = sample.demand(1)
    assert past.rates.sum() * 2 == sum(len(t) for t, _ in setting.history([3], 2).traces(0))
    held = np.zeros((24, 2))
    for requests, decision, outcome in steps_of(setting, policy, 3, traces=2):
        now, rows, weights = requests.period[0], [row_of(requests, reusable)], [1]
        left = 1 - (requests.number_in_period[0] + 1) / max(
            past.rates[past.periods == now].sum(), 1
        )
        for period, own, rate in zip(*past, strict=True):
            lengths = sample.values.durations[own] if reusable else [24, 24]
            rows.append((period * reusable, sample.rewards[own], sample.uses[own], lengths))
            weights.append(rate * (max(left, 0) if period == now else period > now))
        stock = setting.problem.capacity - held if reusable else requests.stock[0]
        y = plain_lp(stock, rows, weights).x[: len(rows[0][1])]
        np.testing.assert_allclose(decision.scores[0], [*y, 1 - y.sum()], atol=1e-6)
        held[now : now + rows[0][3][outcome.action[0]]] += outcome.uses[0]


def test_a_few_drawn_rewards_give_what_a_type_for_each_would():
    drawn = {"values": [10, 6, 2], "chances": [0.25, 0.25, 0.5]}
    one_type = spec(helpers.SECRETARY | {"rewards": [drawn]}, arrivals=ONE_TYPE)
    types = spec(arrivals={"kind": "iid", "probabilities": drawn["chances"]})
    counting = {"kind": "rabbi", "count_current": True}
    for policy in ("dp", "decomposition", "bid_price", "dual_descent", counting):
        setting, started = built(one_type | {"policies": [policy]})
        as_types, same = built(types | {"policies": [policy]})
        online = setting.online(range(8))
        typed = replace(online, types=(10 - online.values.rewards[:, 0]) // 4, values=Values())
        made = choices(setting, started, range(8), np.inf)
        wanted = choices(as_types, same, range(8), np.inf, typed)
        assert (np.array(made) == REJECT).tolist() == (np.array(wanted) == REJECT).tolist(), policy


@pytest.mark.parametrize("problem", [helpers.DRAWN_SECRETARY, helpers.DRAWN_MATCHING])
def test_dp_takes_the_expectation_over_the_traces_rewards(problem):
    setting, policy = built(spec(problem, "dp"))
    sample, rates = setting.history([1], 2).sample(0), helpers.dense_history(setting, 1, 2)
    counts = sample.remaining(0)
    shares = counts / np.bincount(sample.types, counts)[sample.types]
    rewards, uses = sample.rewards, sample.uses.astype(int)

    @cache
    def value(period, stock):
        if period == 24:
            return 0
        gains = [
            rates[period, type]
            * shares[own]
            * max(0, *margins(period, stock, rewards[own], uses[own]))
            for own, type in enumerate(sample.types)
            if rates[period, type]
        ]
        return value(period + 1, stock) + sum(gains)

    def margins(period, stock, rewards, uses):
        return [
            reward + value(period + 1, tuple(stock - use)) - value(period + 1, stock)
            if use.any() and (use <= stock).all()
            else -np.inf
            for reward, use in zip(rewards, uses, strict=True)
        ]

    for requests, decision, _ in steps_of(setting, policy, 1, traces=2):
        current = requests.rewards[0], requests.uses[0].astype(int)
        wanted = margins(requests.period[0], tuple(requests.stock[0].astype(int)), *current)
        np.testing.assert_allclose(decision.scores[0, :-1], wanted, atol=1e-9)


ONE_TYPE = {"kind": "iid", "probabilities": [1]}


def uniform_secretary(horizon, policy):
    problem = {"kind": "secretary", "horizon": horizon, "capacity": horizon // 2}
    return spec(problem | {"rewards": [UNIFORM]}, policy, arrivals=ONE_TYPE)


def exact_regret(horizon, policy):
    """Of a policy that serves the rewards above a threshold, which its scores give."""
    setting, started = built(uniform_secretary(horizon, policy))
    decider, half = started.start(setting.context([0], np.inf)), horizon // 2
    requests = setting.environment([0]).reset().subset(np.zeros(half, int))
    requests.stock[:, 0], reward = np.arange(1, half + 1), 0
    chances = np.eye(half)[-1]
    for requests.period[:] in range(horizon):
        # One request moves the episode on, before it is asked about every likely stock at once.
        decider.decide(requests.subset(np.zeros(1, int)))
        asked, cut = requests.subset(likely := np.flatnonzero(chances > 1e-14)), np.ones(half)
        cut[likely] = np.clip(asked.rewards[:, 0] - decider.decide(asked).scores[:, 0], 0, 1)
        reward += chances @ (1 - cut**2) / 2
        chances = chances * cut + np.append((chances * (1 - cut))[1:], 0)
    return np.arange(half + 1, horizon + 1).sum() / (horizon + 1) - reward


@pytest.mark.parametrize(
    ("policy", "horizon", "wanted"),
    [("dp", 100, 0.399), ("dp", 1000, 0.680), ("dp", 10_000, 0.967), ("decomposition", 100, 0.399)],
)
def test_the_optimal_regret_of_the_uniform_secretary(policy, horizon, wanted):
    assert exact_regret(horizon, policy) == pytest.approx(wanted, abs=0.0005)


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
    assert ratio.pop("greedy") < 0.55 and ratio.min() > 0.85


def test_a_logs_own_reward_takes_the_place_of_the_draw(tmp_path):
    arrivals = log_arrivals(tmp_path, [[(0, 0, 70), (1, 0)], [(0, 0, 50), (2, 0)]])
    setting, _ = built(spec(helpers.DRAWN_SECRETARY, arrivals=arrivals))
    first, second = setting.history([1], 1).sample(0).rewards[:, 0]
    assert first == 70 and 2 < second < 12
    row = run(spec(helpers.DRAWN_SECRETARY, "greedy", arrivals=arrivals)).episodes.iloc[0]
    assert 52 < row.reward == row.hindsight < 62


class SamplePrices(Policy):
    def decide(self, requests):
        prices = [
            self.context.solve_sample(
                index, stock, self.context.history.sample(index).remaining(period)
            ).prices[0]
            for index, stock, period in zip(
                requests.batch_index, requests.stock, requests.period, strict=True
            )
        ]
        margins = requests.rewards[:, 0] - (requests.uses[:, 0] * prices).sum(axis=1)
        return np.where(requests.feasible[:, 0] & (margins >= 0), 0, REJECT)


def test_a_users_policy_can_do_what_bid_price_does():
    problem = helpers.ONLINE_LP | {"rewards": [{"uniform": [-1, 9]}] * 3}
    policies = [{"kind": "python", "class": SamplePrices}, {"kind": "bid_price", "resolves": 24}]
    mine, built_in = (run(spec(problem, [policy])).episodes.reward for policy in policies)
    assert mine.tolist() == built_in.tolist()


@pytest.mark.parametrize("policy", ["rabbi", "dp", "lookahead", "dual_descent"])
def test_live_use_takes_a_drawn_reward_from_the_request(policy):
    setting, started = built(given := spec(helpers.DRAWN_SECRETARY, policy))
    allocator = Allocator(given)
    with pytest.raises(InputError, match="reward: the type '0' has a random reward"):
        allocator.decide(0, "0")
    for requests, _, outcome in simulate(
        setting.environment([0]), started.start(setting.context([0], 1))
    ):
        line = int(requests.period[0]), str(requests.type[0])
        allocator.decide(23, "2", reward=4.0, commit=False)
        answer = allocator.decide(*line, reward=float(requests.rewards[0, 0]))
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

    env, (setting, _) = make_env(SPECS[name]), case(name, "greedy")
    rewards, amounts, durations = setting.online([2]).values
    observation, ended, total = env.reset(options={"episode": 2})[0], False, 0
    own = observation[4 + len(setting.problem.capacity) :]
    wanted = [own[:2] if rewards is None else rewards[0], [] if amounts is None else amounts[0, 0]]
    assert sorted(own) == sorted(
        [*wanted[0], *wanted[1], *(durations[0] if name == "function" else [])]
    )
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
