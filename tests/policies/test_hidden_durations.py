"""Durations that are drawn, and that no policy sees."""

import gc
from dataclasses import replace
from types import FunctionType, ModuleType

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
#: [type, l] the chance that a duration is over l periods.
AGES = np.arange(50)
SURVIVAL = np.array([0.75**AGES, AGES < 2, np.clip(1 - AGES / 9, 0, 1)])


def changed_by_hidden_durations(setting, policy, traces):
    """Whether a decision up to period 12 changes when the uses that are out then last longer."""
    online = setting.online(range(6))
    durations, early = online.values.durations, online.periods <= 12
    out = (online.periods[:, None] + durations > 12) & (online.types != 1)[:, None]
    other = replace(online, values=online.values._replace(durations=durations + 7 * out))
    first, second = (
        np.concatenate(choices(setting, policy, range(6), traces, own)) for own in (online, other)
    )
    return (first != second)[early].any()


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


def test_nothing_that_a_policy_is_given_leads_to_the_durations():
    setting, policy = built(spec(HIDDEN, "greedy"))
    requests, _, outcome = steps_of(setting, policy, 0)[5]
    context = setting.context([0], 1)
    assert requests.durations is requests.end is context.history.sample(0).values.durations is None
    assert requests.start == requests.period
    seen, waiting = set(), [requests, outcome, context]
    while waiting:
        part = waiting.pop()
        assert not isinstance(part, Inventory | HiddenReturns | Traces)
        if id(part) not in seen and not isinstance(part, type | ModuleType | FunctionType):
            seen.add(id(part))
            waiting += gc.get_referents(part)


def simulated(policy, traces):
    """Each step, with the (type, age) of the units that were out, from the true durations."""
    setting, started = built(spec(PROBLEM, policy))
    durations, uses = setting.online([2]).values.durations[:, 0], []
    environment, decider = (
        setting.environment([2]),
        started.start(setting.context([2], traces, True)),
    )
    requests = environment.reset()
    while requests is not None:
        now, decision = requests.period[0], decider.decide(requests)
        yield requests, decision, [(type, now - start) for type, start, end in uses if end > now]
        if decision.actions[0] != REJECT:
            uses.append((requests.type[0], now, now + durations[requests.number[0]]))
        _, requests = environment.step(decision.actions)


def expected_free(out, periods):
    lasting = [SURVIVAL[type, age : age + periods] / SURVIVAL[type, age] for type, age in out]
    return 3 - sum(lasting, np.zeros(periods))


def test_a_policy_knows_how_long_each_unit_has_been_out_and_what_to_expect():
    most = 0
    for requests, _, out in simulated("balance", 0):
        held, most = requests.held(0), max(most, len(out))
        assert list(zip(held.options, held.ages, strict=True)) == out
        np.testing.assert_allclose(requests.outlook(0, 9)[:, 0], expected_free(out, 9), atol=1e-8)
    assert most == 3


def test_in_rabbis_lp_a_request_holds_stock_with_the_chance_that_it_lasts():
    history = dense_history(built(spec(PROBLEM))[0], 2, 3)
    for requests, decision, out in simulated("rabbi", 3):
        periods, types = np.nonzero(demand := history[requests.period[0] :])
        wait = np.arange(len(demand))[:, None] - periods
        rows = SURVIVAL[types, np.maximum(wait, 0)] * (wait >= 0)
        bounds = [(0, rate) for rate in demand[periods, types]]
        rewards = np.array(PROBLEM["rewards"])[types]
        free, own = expected_free(out, len(demand)), (types == requests.type[0]) * 1.0
        best = linprog(-rewards, rows, free, bounds=bounds).fun
        # Several plans may be optimal. One of them must give the score.
        scored = linprog(-rewards, rows, free, own[None], decision.scores[0, :1], bounds).fun
        assert scored == pytest.approx(best, rel=1e-5)


def test_adp_follows_the_recursion_with_hazard_rates():
    rates, rewards = dense_history(built(spec(PROBLEM))[0], 2, 3), np.array(PROBLEM["rewards"])
    hazard = 1 - SURVIVAL[:, 1:] / np.maximum(SURVIVAL[:, :-1], 1e-300)
    # By period: the value of a free unit, and of one that each type has held for l periods.
    free, held, gains = np.zeros(25), np.zeros((25, 3, 50)), np.zeros((24, 3))
    for t in range(23, -1, -1):
        held[t, :, :-1] = hazard * free[t + 1] + (1 - hazard) * held[t + 1, :, 1:]
        gains[t] = rewards - (free[t + 1] - held[t, :, 0])
        free[t] = free[t + 1] + rates[t] @ np.maximum(gains[t], 0) / 3
    for requests, decision, _ in simulated("adp", 3):
        assert decision.scores[0, 0] == pytest.approx(gains[requests.period[0], requests.type[0]])


def test_good_policies_come_close_to_the_honest_optimum_and_none_beats_it():
    value, out = np.zeros(5), np.arange(5)
    for _ in range(200):
        kept = stats.binom.pmf(out, out[:, None], 0.9) @ value
        value = kept + sum(np.maximum(0, np.append(r + np.diff(kept), 0)) / 2 for r in (2, 1))
    assert value[0] == pytest.approx(135.8, abs=0.05)

    def rewards(policy, episodes):
        settings = ["scaling=2", f"policies=[{policy}]", f"episodes={episodes}", "traces=inf"]
        return run(load_spec(ROOT / "configs/random_durations.yaml", settings)).episodes.reward

    for policy, episodes in [("adp", 300), ("{kind: lookahead, scenarios: 40}", 20)]:
        earned = rewards(policy, episodes)
        assert 0.98 * 135.8 - 3 * earned.sem() < earned.mean() < 135.8 + 3 * earned.sem()


def test_greedy_refuses_erlangs_share():
    problem = {"kind": "secretary", "horizon": 40_000, "capacity": 10, "rewards": [1]}
    problem |= {"durations": [{"exponential": 400}]}
    setting, policy = built(spec(problem, "greedy", arrivals={"kind": "poisson", "rates": [0.025]}))
    # The first requests find all units free.
    refused = np.concatenate([own[100:] for own in choices(setting, policy, range(200))]) == REJECT
    assert refused.mean() == pytest.approx(0.2146, abs=0.006)
