"""Durations that are drawn, and that no policy sees."""

import gc
from dataclasses import replace
from types import FunctionType, ModuleType
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

from rabbi_cli import REJECT, load_spec, run
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.inventory import Inventory
from rabbi_cli.simulation.holdings import HiddenReturns
from tests.helpers import HIDDEN, ROOT, SECRETARY, built, choices, dense_history, spec, steps_of
from tests.policies.examples import EVERY

PROBLEM = SECRETARY | {"capacity": 3, "durations": HIDDEN["durations"]}
AGES = np.arange(50)
#: [type, l] the chance that a duration is over l periods.
SURVIVAL = np.array([0.75**AGES, AGES < 2, np.clip(1 - AGES / 9, 0, 1)])


def changed_by_hidden_durations(setting, policy, traces):
    """Whether a decision up to period 12 changes when the uses that are out then last longer."""
    episodes = range(6)
    online = setting.online(episodes)
    durations = online.values.durations
    # Type 1 has a fixed duration.
    is_out = (online.periods[:, None] + durations > 12) & (online.types != 1)[:, None]
    longer = online.values._replace(durations=np.where(is_out, durations + 7, durations))
    made = choices(setting, policy, episodes, traces, online)
    made_if_longer = choices(setting, policy, episodes, traces, replace(online, values=longer))
    differs = np.concatenate(made) != np.concatenate(made_if_longer)
    return differs[online.periods <= 12].any()


@pytest.mark.parametrize("problem", [HIDDEN, HIDDEN | {"rewards": [[{"exponential": 5}, 3]] * 3}])
def test_no_policy_sees_a_duration_before_it_ends(problem):
    ran = set()
    for block in EVERY:
        setting, policy = built(spec(problem, [block]))
        if not policy.skip_reason(setting.cell_size(1)):
            assert not changed_by_hidden_durations(setting, policy, 1), block
            ran.add(block["kind"])
    assert ran >= {"rabbi", "greedy", "adp", "lookahead", "python", "agent"}


def test_that_check_finds_a_leak(monkeypatch):
    setting, policy = built(spec(HIDDEN, "adp"))
    monkeypatch.setattr(type(setting.problem), "hidden_durations", False)
    monkeypatch.setattr(
        "rabbi_cli.policies.adp.policy.duration_distributions", lambda p: -np.ones_like(p.duration)
    )
    assert changed_by_hidden_durations(setting, policy, 1)


def reachable_from(*roots):
    """Yield every object that the roots refer to, except through classes, modules and functions."""
    seen = set()
    waiting = list(roots)
    while waiting:
        part = waiting.pop()
        yield part
        if id(part) not in seen and not isinstance(part, type | ModuleType | FunctionType):
            seen.add(id(part))
            waiting += gc.get_referents(part)


def test_nothing_that_a_policy_is_given_leads_to_the_durations():
    setting, policy = built(spec(HIDDEN, "greedy"))
    requests, _, outcome = steps_of(setting, policy, 0)[5]
    context = setting.context([0], 1)
    assert requests.durations is None
    assert requests.end is None
    assert requests.start == requests.period
    assert context.history.sample(0).values.durations is None
    for part in reachable_from(requests, outcome, context):
        assert not isinstance(part, Inventory | HiddenReturns | Traces)


class Use(NamedTuple):
    type: int
    start: int
    end: int


def simulated(kind, traces):
    """Each step, with the (type, age) of the units that were out, from the true durations."""
    setting, policy = built(spec(PROBLEM, kind))
    durations = setting.online([2]).values.durations[:, 0]
    decider = policy.start(setting.context([2], traces, True))
    environment = setting.environment([2])
    uses = []
    requests = environment.reset()
    while requests is not None:
        now = requests.period[0]
        decision = decider.decide(requests)
        yield requests, decision, [(use.type, now - use.start) for use in uses if use.end > now]
        if decision.actions[0] != REJECT:
            uses.append(Use(requests.type[0], now, now + durations[requests.number[0]]))
        _, requests = environment.step(decision.actions)


def expected_free(out, periods):
    lasting = [SURVIVAL[type, age : age + periods] / SURVIVAL[type, age] for type, age in out]
    return 3 - sum(lasting, np.zeros(periods))


def test_a_policy_knows_how_long_each_unit_has_been_out_and_what_to_expect():
    most = 0
    for requests, _, out in simulated("balance", 0):
        most = max(most, len(out))
        held = requests.held(0)
        assert list(zip(held.options, held.ages, strict=True)) == out
        np.testing.assert_allclose(requests.outlook(0, 9)[:, 0], expected_free(out, 9), atol=1e-8)
    assert most == 3


def test_in_rabbis_lp_a_request_holds_stock_with_the_chance_that_it_lasts():
    setting, _ = built(spec(PROBLEM))
    history = dense_history(setting, 2, 3)
    for requests, decision, out in simulated("rabbi", 3):
        # The LP has a row for each period, and a column for each (period, type) with demand.
        demand = history[requests.period[0] :]
        periods, types = np.nonzero(demand)
        age = np.arange(len(demand))[:, None] - periods
        rows = np.where(age >= 0, SURVIVAL[types, np.maximum(age, 0)], 0)
        bounds = [(0, rate) for rate in demand[periods, types]]
        rewards = np.array(PROBLEM["rewards"])[types]
        free = expected_free(out, len(demand))
        best = linprog(-rewards, rows, free, bounds=bounds).fun
        own = (types == requests.type[0]).astype(float)
        # Several plans may be optimal. One of them must give the score.
        scored = linprog(-rewards, rows, free, own[None], decision.scores[0, :1], bounds).fun
        assert scored == pytest.approx(best, rel=1e-5)


def test_adp_follows_the_recursion_with_hazard_rates():
    setting, _ = built(spec(PROBLEM))
    rates = dense_history(setting, 2, 3)
    rewards = np.array(PROBLEM["rewards"])
    hazard = 1 - SURVIVAL[:, 1:] / np.maximum(SURVIVAL[:, :-1], 1e-300)
    # By period: the value of a free unit, and of one that each type has held for l periods.
    free = np.zeros(25)
    held = np.zeros((25, 3, 50))
    gains = np.zeros((24, 3))
    for t in range(23, -1, -1):
        held[t, :, :-1] = hazard * free[t + 1] + (1 - hazard) * held[t + 1, :, 1:]
        gains[t] = rewards - (free[t + 1] - held[t, :, 0])
        free[t] = free[t + 1] + rates[t] @ np.maximum(gains[t], 0) / 3
    for requests, decision, _ in simulated("adp", 3):
        assert decision.scores[0, 0] == pytest.approx(gains[requests.period[0], requests.type[0]])


#: The most that a policy can earn in configs/random_durations.yaml at a scale of 2.
HONEST_OPTIMUM = 135.8


def test_the_honest_optimum_is_that_of_a_dynamic_program_on_the_units_that_are_out():
    out = np.arange(5)
    still_out = stats.binom.pmf(out, out[:, None], 0.9)
    value = np.zeros(5)
    for _ in range(200):
        kept = still_out @ value
        value = kept.copy()
        for reward in (2, 1):
            value[:-1] += np.maximum(0, reward + np.diff(kept)) / 2
    assert value[0] == pytest.approx(HONEST_OPTIMUM, abs=0.05)


@pytest.mark.parametrize(
    ("policy", "episodes"), [("adp", 300), ("{kind: lookahead, scenarios: 40}", 20)]
)
def test_a_good_policy_comes_close_to_the_honest_optimum_and_does_not_beat_it(policy, episodes):
    settings = ["scaling=2", f"policies=[{policy}]", f"episodes={episodes}", "traces=inf"]
    earned = run(load_spec(ROOT / "configs/random_durations.yaml", settings)).episodes.reward
    noise = 3 * earned.sem()
    assert 0.98 * HONEST_OPTIMUM - noise < earned.mean() < HONEST_OPTIMUM + noise


def test_greedy_refuses_erlangs_share():
    problem = {"kind": "secretary", "horizon": 40_000, "capacity": 10, "rewards": [1]}
    problem |= {"durations": [{"exponential": 400}]}
    setting, policy = built(spec(problem, "greedy", arrivals={"kind": "poisson", "rates": [0.025]}))
    # The first requests find all units free.
    later_choices = [made[100:] for made in choices(setting, policy, range(200))]
    refused = np.concatenate(later_choices) == REJECT
    assert refused.mean() == pytest.approx(0.2146, abs=0.006)
