"""What a policy knows in live use: through new types, releases, restarts and many episodes."""

import gc

import pytest

from rabbi_cli import Allocator, Policy, load_spec, replay
from rabbi_cli.policies.registry import POLICIES
from rabbi_cli.runner.grid import make_grid
from tests.helpers import PACKING, log_arrivals, spec
from tests.policies.examples import EVERY, Choosy
from tests.raw_logs import SALES, imported, weeks_of

#: The memory for the policies of open episodes.
BUDGET = "rabbi_cli.live.episodes.episode._POLICIES_BYTES"


def supported_labels(given):
    return [cell.entry.label for cell in make_grid(given).cells]


def test_every_policy_answers_the_same_through_restarts_dry_runs_and_eviction(monkeypatch):
    """A policy that can't run on two pools is tried on one."""
    tried = set()
    for kind in SALES:
        weeks = weeks_of(kind, 4)
        given = load_spec(imported(kind, weeks[:2], kind, policies=EVERY))
        for label in supported_labels(given):
            if label not in tried:
                tried.add(label)
                check_restarts(given, label, weeks, f"{len(tried)}.jsonl", monkeypatch)
    # `adp` needs durations.
    assert {label.partition("(")[0] for label in tried} == set(POLICIES) - {"adp"}


def check_restarts(given, label, weeks, journal, monkeypatch):
    # Two episodes are open at once, and most of their types are new.
    rows = []
    for number in range(16):
        rows += [weeks[2][number], weeks[3][number]]
    rows[5]["reward"] = 9000
    lines = [row | {"id": number} for number, row in enumerate(rows)]
    lines.insert(9, {"release": 1})
    lines.insert(20, {"release": 6})

    unbroken = Allocator(given, label)
    wanted = [unbroken.answer(line) for line in lines]
    answers = []
    for first in range(0, len(lines), 12):
        with monkeypatch.context() as patch:
            patch.setattr(BUDGET, 0 if first == 12 else 1e9)
            allocator = Allocator(given, label, journal=journal)
        with allocator:
            allocator.answer(rows[-1] | {"reward": 1e6 + first, "commit": False})
            answers += [allocator.answer(line) for line in lines[first : first + 12]]
    for answer, expected in zip(answers, wanted, strict=True):
        assert answer.pop("scores", {}) == pytest.approx(expected.pop("scores", {})), label
        assert answer == expected, label


def test_every_policy_decides_a_held_out_week_as_a_run_on_the_whole_log_does():
    covered = set()
    for kind in SALES:
        weeks = weeks_of(kind, 4)
        whole = load_spec(imported(kind, weeks, f"{kind}4", policies=EVERY))
        part = load_spec(imported(kind, weeks[:3], f"{kind}3", policies=EVERY))
        for label in supported_labels(whole):
            allocator = Allocator(part, label)
            live = [allocator.answer(row)["option"] or "reject" for row in weeks[3]]
            assert live == replay(whole, label, "2024-05-27").option.tolist(), label
            covered.add(label.partition("(")[0])
    # `adp` needs durations.
    assert covered == set(POLICIES) - {"adp"}


@pytest.mark.parametrize(
    "kind", ["lookahead", "decomposition", "bid_price", "dual_descent", "rabbi"]
)
def test_a_new_type_does_not_replay_the_episode(kind, monkeypatch):
    weeks = weeks_of("sales", 3)
    allocator = Allocator(imported("sales", weeks[:2], "log", policies=kind))
    for line in weeks[2]:
        allocator.answer(line)
    (cls,) = (cls for cls in Policy.__subclasses__() if kind in cls.__module__.split("."))
    decide = cls.decide
    calls = []

    def counted_decide(policy, requests):
        calls.append(requests)
        return decide(policy, requests)

    monkeypatch.setattr(cls, "decide", counted_decide)
    allocator.answer(weeks[2][-1] | {"reward": 77_777})
    assert len(calls) == 1


def test_a_policy_hears_of_a_release_and_again_after_a_restart():
    heard = []

    class Listener(Choosy):
        def observe(self, requests, outcome):
            heard.append((requests.type[0], outcome.cancelled, outcome.reward[0], *outcome.uses[0]))

    given = spec(PACKING, {"kind": "python", "class": Listener})
    with Allocator(given, journal="journal") as allocator:
        allocator.decide(0, "1", id="a", reward=7, option="accept")
        allocator.release("a")
        allocator.release("a")
    assert heard == [(1, False, 7, 0, 2), (1, True, -7, 0, -2)]
    with Allocator(given, journal="journal") as allocator:
        allocator.decide(1, "0")
    assert heard[2:4] == heard[:2]


def test_a_release_lowers_the_price_of_dual_descent():
    def margin(release):
        allocator = Allocator(spec(policies="dual_descent"))
        allocator.decide(0, "0", id=1, option="accept")
        if release:
            allocator.release(1)
        return allocator.decide(1, "0").scores["accept"]

    assert margin(release=True) > margin(release=False)


def test_only_so_many_episodes_keep_their_policy(monkeypatch):
    class Counted(Choosy):
        pass

    monkeypatch.setattr(BUDGET, 2**23)
    allocator = Allocator(spec(policies={"kind": "python", "class": Counted}))
    for episode in range(40):
        allocator.decide(0, "0", episode=episode, option="accept")
    gc.collect()
    assert 1 < sum(type(item) is Counted for item in gc.get_objects()) <= 8
    assert allocator.decide(1, "0", episode=0, option=None).stock == {"0": 8}


def test_an_episode_has_its_own_history_within_and_beyond_the_log(tmp_path):
    # Episode n of the log has n + 1 requests, and a score counts those of the episode's trace.
    episodes = [[(5, 0)] * (number + 1) for number in range(5)]
    allocator = Allocator(spec(arrivals=log_arrivals(tmp_path, episodes, lag=2)))
    labels = ["e3", None, "x", "y", "z", "x"]
    scores = [allocator.decide(0, "0", episode=label).scores["accept"] for label in labels]
    assert scores == [2, 4, 4, 5, 4, 4]
