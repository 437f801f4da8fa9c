"""The public interface of a policy that decides a batch."""

import random
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import (
    REJECT,
    Allocator,
    Decision,
    InputError,
    Policy,
    RunError,
    check_policy,
    replay,
    run,
)
from rabbi_cli.experiment.schema import json_schema
from rabbi_cli.policies.rabbi import Rabbi
from tests import helpers
from tests.helpers import log_arrivals, spec, write_spec
from tests.policies.examples import Choosy, Coin

THRESHOLD = """
import numpy as np
from rabbi_cli import REJECT, Policy

class Threshold(Policy):
    def __init__(self, context, cut=5.0):
        self.cut = cut

    def decide(self, requests):
        rewards = np.where(requests.feasible, requests.rewards, -np.inf)
        return np.where(rewards.max(axis=1) >= self.cut, rewards.argmax(axis=1), REJECT)
"""


def own(cls, **keys):
    return {"kind": "python", "class": cls, "label": "own"} | keys


class OwnRabbi(Policy):
    def decide(self, requests):
        rows = np.arange(len(requests))
        demand = self.context.history.remaining(requests.batch_index, requests.period)
        planned = self.context.solve(requests.stock, demand).scores[rows, requests.type]
        wanted = demand[rows, requests.type]
        scores = np.where(requests.feasible, planned, -np.inf)
        best = np.maximum(scores.max(axis=1), wanted - planned.sum(axis=1))
        tied = scores >= (best - 1e-6 * np.maximum(1, wanted))[:, None]
        choice = np.where(tied, requests.rewards, -1).argmax(axis=1)
        return Decision(np.where(tied.any(axis=1), choice, REJECT), planned)


@pytest.mark.parametrize("name", ["PACKING", "MATCHING", "ASSIGNMENT"])
def test_rabbi_from_the_public_names_earns_what_the_built_in_one_earns(name):
    given = spec(getattr(helpers, name), ["rabbi", own(OwnRabbi)], traces=[1, "inf"], episodes=20)
    rewards = run(given).episodes.groupby("policy").reward.agg(list)
    assert rewards["own"] == rewards["rabbi"]
    built_in = replay(given, "rabbi", 3)
    users = replay(given, "own", 3)
    assert built_in.iloc[:, :-1].equals(users.iloc[:, :-1])
    assert users["score:reject"].isna().all()


@pytest.mark.parametrize("name", ["MATCHING", "REUSABLE", "PROBING"])
def test_a_threshold_of_zero_from_a_file_is_greedy_on_workers_too(name):
    Path("mine.py").write_text(THRESHOLD)
    policies = ["greedy", own("mine.py:Threshold", params={"cut": 0})]
    table = run(spec(getattr(helpers, name), policies), workers=1 if name == "MATCHING" else None)
    assert table.regret.reward[0] == table.regret.reward[1]


def recorded(given):
    """The requests and outcomes that `Choosy` observes in a run."""
    heard = []

    class Recorder(Choosy):
        def observe(self, requests, outcome):
            heard.append((requests, outcome))

    return heard, run(given | {"policies": own(Recorder)}).episodes


def test_requests_and_outcomes_carry_their_own_rewards_and_amounts(tmp_path):
    problem = helpers.PACKING | {"durations": [3, 4, 5]}
    arrivals = log_arrivals(tmp_path, [[], [(2, 1, 7.5), (2, 2), (6, 0, 1)], [(4, 2)]])
    heard, table = recorded(spec(problem, arrivals=arrivals))
    first, _ = heard[0]
    assert (first.batch_index.tolist(), first.type.tolist()) == ([0], [1])
    assert (first.rewards.tolist(), first.uses.tolist()) == ([[7.5]], [[[0, 2]]])
    assert (first.start.tolist(), first.end.tolist(), first.revealed) == ([2], [6], None)
    assert first.stock.tolist() == [[6, 7]]
    assert first.feasible.all()
    assert [requests.rewards.item() for requests, _ in heard] == [7.5, 9, 1, 9]
    for requests, outcome in heard:
        taken = (outcome.action == 0)[:, None]
        np.testing.assert_array_equal(outcome.uses, np.where(taken, requests.uses[:, 0], 0))
    assert 0 < sum(outcome.reward.sum() for _, outcome in heard) == table.reward.sum()


def test_after_a_probe_the_request_comes_again_with_its_value():
    heard, table = recorded(spec(helpers.PROBING))
    pairs = []
    for (requests, outcome), following in pairwise(heard):
        if (outcome.action == 1).any():
            pairs.append(((requests, outcome), following))
    assert pairs
    assert len(pairs) == sum(requests.revealed is not None for requests, _ in heard)
    for (requests, outcome), (again, final) in pairs:
        probed = outcome.action == 1
        np.testing.assert_array_equal(again.batch_index, requests.batch_index[probed])
        np.testing.assert_array_equal(again.stock, requests.stock[probed] - [0, 1])
        np.testing.assert_array_equal(final.reward, np.where(final.action == 0, again.revealed, 0))
        assert (again.feasible == [True, False]).all()
    assert sum(outcome.reward.sum() for _, outcome in heard) == table.reward.sum()


@pytest.mark.parametrize(
    ("decide", "cause"),
    [
        (lambda r: np.full(len(r), 0), r"episode \d failed:\n.*doesn't fit the stock"),
        (lambda r: r.feasible[:, 0], r"must return \d integer\(s\).*bool"),
        (lambda r: None, "returned None"),
        (lambda r: REJECT, r"shape \(\)"),
        (lambda r: np.full(len(r), 1), "it answered 1 in period"),
        (lambda r: np.full(len(r), -2), "it answered -2"),
        (lambda r: Decision(np.full(len(r), REJECT), r.type), "scores must be numbers of shape"),
        (lambda r: r.rewards.fill(99), "read-only"),
    ],
)
def test_a_wrong_answer_is_a_clear_error(decide, cause):
    class Wrong(Policy):
        def decide(self, requests):
            return decide(requests)

    with pytest.raises(RunError, match=f"(?s)own on test.*{cause}"):
        run(spec(policies=own(Wrong)))


def test_an_exception_in_a_batch_names_an_episode_that_repeats_it(tmp_path):
    Path("mine.py").write_text(
        THRESHOLD.replace("rewards = ", "assert 5 not in requests.period\n        rewards = ")
    )
    arrivals = log_arrivals(tmp_path, [[(1, 0)]] * 3 + [[(5, 0)], [(1, 0)]])
    path = write_spec(tmp_path, policies=own("mine.py:Threshold"), arrivals=arrivals)
    with pytest.raises(RunError, match=r"(?s)episode e3 failed.*mine.py.*--episode e3") as caught:
        run(path)
    assert "rabbi_cli" not in str(caught.value)


class OneResource(Choosy):
    @classmethod
    def skip_reason(cls, problem):
        return "it needs one resource" if len(problem.resources) > 1 else None


def test_a_class_may_skip_a_problem():
    instances = {"one": {}, "two": {"problem": helpers.PACKING}}
    (skip,) = run(spec(policies=own(OneResource), instances=instances)).run["skips"]
    assert skip["instance"] == "two"
    assert skip["reason"] == "it needs one resource"


def test_params_that_a_class_does_not_take_are_refused():
    with pytest.raises(InputError, match=r"__init__\(self, context, \*\*params\).*'cut'"):
        run(spec(policies=own(OneResource, params={"cut": 1})))


def test_probing_needs_a_batched_class():
    with pytest.raises(InputError, match="derives from `Policy`"):
        run(spec(helpers.PROBING, own(Coin)))


class Overspends(Policy):
    def decide(self, requests):
        return requests.rewards.argmax(axis=1)


class Erratic(Policy):
    def decide(self, requests):
        return np.where(requests.feasible[:, 0] & (random.random() < 0.5), 0, REJECT)


class SharesACounter(Policy):
    def __init__(self, context, every):
        self.every = every
        self.count = 0

    def decide(self, requests):
        self.count += len(requests)
        return np.where(requests.feasible[:, 0] & (self.count % self.every == 0), 0, REJECT)


class NotStateless(Choosy):
    stateless = True


class Stateless(Policy):
    stateless = True

    def decide(self, requests):
        return np.where(requests.feasible[:, 0] & (self.context.uniform(requests) < 0.5), 0, REJECT)


class OnlyOneResource(Coin):
    def decide(self, period, type, stock):
        return 0 if stock[0] >= 1 else None

    @classmethod
    def skip_reason(cls, problem):
        return "it needs one resource" if len(problem.resources) > 1 else None


class ErraticCoin(Coin):
    def __init__(self, problem, history, rng):
        super().__init__(problem, history, random)


@pytest.mark.parametrize(
    ("cls", "params", "cause"),
    [
        (Overspends, {}, "overspends on the secretary problem"),
        (NotStateless, {}, "claims to be stateless, but isn't"),
        (Erratic, {}, "doesn't repeat"),
        (ErraticCoin, {}, "doesn't repeat"),
        (SharesACounter, {"every": 3}, "differently alone and in a batch"),
        (SharesACounter, {"every": 0}, "(?s)fails.*ZeroDivisionError"),
        (SharesACounter, {}, "missing a required argument: 'every'"),
    ],
)
def test_check_policy_names_the_cause(cls, params, cause):
    with pytest.raises(AssertionError, match=cause):
        check_policy(cls, **params)


@pytest.mark.parametrize("cls", [Coin, Choosy, OwnRabbi, Rabbi, Stateless, OnlyOneResource])
def test_check_policy_passes_a_sound_class(cls):
    check_policy(cls)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A package with a sound kind, a broken one, and one that has the name of a built-in kind."""
    info = tmp_path / "site/extra-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1.0\n")
    points = "threshold = extra:Threshold\nbroken = absent:Class\ngreedy = extra:Threshold\n"
    (info / "entry_points.txt").write_text(f"[rabbi.policies]\n{points}")
    (tmp_path / "site/extra.py").write_text(THRESHOLD)
    monkeypatch.syspath_prepend(tmp_path / "site")


def test_an_installed_package_adds_a_kind(tmp_path, installed):
    tuned = {"kind": "threshold", "label": "tuned", "tune": {"cut": [5, 99]}}
    path = write_spec(
        tmp_path, policies=["threshold", {"kind": "threshold", "cut": 0}, tuned, "greedy"]
    )
    rewards = run(path, workers=1, out="out").regret.set_index("policy").reward
    assert (
        rewards["threshold(cut=0)"] == rewards["greedy"] < rewards["threshold"] == rewards["tuned"]
    )
    assert Allocator("out/test/spec.yaml", "threshold").decide(0, "2").option is None
    assert "'threshold'" in str(json_schema()["properties"]["policies"])


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ("treshold", "did you mean 'threshold'"),
        ("broken", "can't find the module 'absent'"),
        ({"kind": "threshold", "cot": 1}, "(?<!params): extra:Threshold can't be built.*'cot'"),
    ],
)
def test_a_mistake_with_an_installed_kind_is_named(installed, policy, cause):
    with pytest.raises(InputError, match=rf"policies\[0\].*{cause}"):
        run(spec(policies=[policy]))
