"""What a policy knows in live use: through new types, releases, restarts and many episodes."""

import gc
from datetime import timedelta

import pytest

from rabbi_cli import Allocator, InputError, load_spec, replay
from rabbi_cli.live.episodes import episode as open_episodes
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.registry import POLICIES
from rabbi_cli.runner.grid import make_grid
from tests import helpers
from tests.helpers import spec
from tests.policies.examples import EVERY, Choosy
from tests.raw_logs import MONDAY, SALES, imported, row, weeks_of


def supported_labels(given):
    return [cell.entry.label for cell in make_grid(given).cells]


@pytest.mark.parametrize("kind", SALES)
def test_every_policy_answers_the_same_through_restarts_dry_runs_and_eviction(kind, monkeypatch):
    weeks = weeks_of(kind, 4)
    given = load_spec(imported(kind, weeks[:2], "log", policies=EVERY))
    # Two episodes are open at once, and most of their types are new.
    rows = [row for pair in zip(weeks[2][:16], weeks[3], strict=False) for row in pair]
    rows[5]["reward"] = 9000
    lines = [row | {"id": number} for number, row in enumerate(rows)]
    lines[9:9], lines[20:20] = [{"release": 1}], [{"release": 6}]
    for number, label in enumerate(supported_labels(given)):
        unbroken = Allocator(given, label)
        wanted, answers = [unbroken.answer(line) for line in lines], []
        for first in range(0, len(lines), 12):
            with monkeypatch.context() as patch:
                patch.setattr(open_episodes, "_POLICIES_BYTES", 0 if first == 12 else 1e9)
                allocator = Allocator(given, label, journal=f"{number}.jsonl")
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
        whole, part = (
            load_spec(imported(kind, weeks[:n], f"{kind}{n}", policies=EVERY)) for n in (4, 3)
        )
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
    calls, decide = [], cls.decide
    monkeypatch.setattr(cls, "decide", lambda *given: calls.append(1) or decide(*given))
    allocator.answer(weeks[2][-1] | {"reward": 77_777})
    assert len(calls) == 1


def test_a_policy_hears_of_a_release_and_again_after_a_restart():
    heard = []

    class Listener(Choosy):
        def observe(self, requests, outcome):
            heard.append((requests.type[0], outcome.cancelled, outcome.reward[0], *outcome.uses[0]))

    given = spec(helpers.PACKING, {"kind": "python", "class": Listener})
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

    monkeypatch.setattr(open_episodes, "_POLICIES_BYTES", 2**23)
    allocator = Allocator(spec(policies={"kind": "python", "class": Counted}))
    for episode in range(40):
        allocator.decide(0, "0", episode=episode, option="accept")
    gc.collect()
    assert 1 < sum(type(item) is Counted for item in gc.get_objects()) <= 8
    assert allocator.decide(1, "0", episode=0, option=None).stock == {"0": 8}


def test_an_id_belongs_to_one_request():
    allocator, line = (
        Allocator(spec(policies="greedy")),
        {"id": 1, "period": 3, "type": "0", "reward": 8},
    )
    allocator.decide(5, "1")
    first = allocator.answer(line)
    for key, value in {"period": 4, "type": "1", "episode": 1, "reward": 9, "option": None}.items():
        with pytest.raises(InputError, match=f"earlier request, whose {key} was"):
            allocator.answer(line | {key: value})
    assert (
        allocator.answer(line | {"id": "1", "option": "accept"})
        == allocator.answer({"id": 1})
        == first
    )
    with pytest.raises(InputError, match="id: it is empty"):
        allocator.answer(line | {"id": " "})
    assert allocator.decide(5, "1").stock == {"0": 6}


def test_a_near_miss_of_a_control_key_is_an_error_and_other_columns_are_not():
    allocator = Allocator(imported("sales", weeks_of("sales", 2), "log", policies="greedy"))
    line = row(MONDAY + timedelta(weeks=2))
    near = {"comit": False, "Commit": False, "commits": False, "optoin": None, "relase": 1}
    for key, value in near.items():
        with pytest.raises(InputError, match=f"unknown key '{key}'; did you mean"):
            allocator.answer(line | {key: value})
    others = {"comment": "x", "commission": 3, "committed": True, "options": None, "released": True}
    assert (
        allocator.answer(
            line
            | others
            | {"Release": "v2", "lease": 12, "option1": None, "optional": "y", "optin": 1}
        )["stock"]["b"]
        == 6
    )


def test_an_amendment_in_episodes_is_refused_and_books_nothing():
    allocator = Allocator(spec(policies="greedy"))
    allocator.decide(0, "0", id="n")
    with pytest.raises(InputError, match="only a calendar supports this"):
        allocator.amend("n", period=0, type="0")
    assert allocator.decide(0, "0", option=None).stock == {"0": 8}
