"""A calendar's backtest, against brute force and plain loops."""

import math

import numpy as np
import pytest

from benchmarks.commands import CALENDAR, KEPT, import_hotel
from rabbi_cli import REJECT, InputError, Policy, load_spec, make_env, replay, run
from tests.calendars import (
    POLICIES,
    Booking,
    best_possible,
    calendar,
    earned,
    first_come_first_served,
    peak,
    played_from,
    random_bookings,
    standing,
    text,
)
from tests.helpers import DATA, SOLVERS, needs_data, rabbi, tables
from tests.policies.examples import EVERY

CAPACITY, UPGRADES = {"a": 2, "b": 1}, {"a": ["b"]}


def pools_of(spec, policy, **keys):
    return [None if o == "reject" else o for o in replay(spec, policy, **keys).option]


@pytest.mark.parametrize("seed", range(24))
def test_the_hindsight_is_the_best_that_brute_force_finds(seed):
    steps, hours = ((1, 24), (4, 2))[seed % 2]
    upgrades, cost = ({}, UPGRADES)[seed // 2 % 2], (None, 30, 90)[seed // 4 % 3]
    bookings = random_bookings(seed, 9, 3, steps, ("a", "a", "b"), largest=1 + seed // 12)
    spec = calendar(bookings, CAPACITY, "greedy", hours, upgrades=upgrades, overbooking_cost=cost)
    best = best_possible(bookings, CAPACITY, upgrades, cost)
    assert run(spec | {"benchmark": "integer"}).episodes.hindsight.sum() == pytest.approx(best)
    bound = run(spec).episodes.hindsight.sum()
    # Single nights in separate pools make a network, whose LP has an optimum in integers.
    exact = seed < 12 and not upgrades and (steps == 1 or cost is None)
    assert bound == pytest.approx(best) if exact else bound >= best - 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_every_policy_keeps_to_the_capacity_and_earns_what_a_plain_loop_counts(seed):
    steps, hours = ((1, 24), (4, 2))[seed % 2]
    upgrades, cost = ({}, UPGRADES)[seed // 2 % 2], (None, 60)[seed // 4]
    log = random_bookings(seed, 90, 21, steps, ("a", "a", "b"), largest=2)
    spec = calendar(log, CAPACITY, POLICIES, hours, 7, upgrades=upgrades, overbooking_cost=cost)
    backtested = played_from(7, log)
    totals = run(spec | {"traces": 2}).episodes.groupby("policy").sum(numeric_only=True)
    assert pools_of(spec, "greedy") == first_come_first_served(backtested, CAPACITY, upgrades)
    for policy in POLICIES:
        pools = pools_of(spec, policy, traces=2)
        assert totals.reward[policy] == pytest.approx(earned(backtested, pools, CAPACITY, cost))
        assert totals.reward[policy] <= totals.hindsight[policy] + 1e-6
        assert (totals.requests[policy], totals.served[policy]) == (
            len(backtested),
            len(pools) - pools.count(None),
        )
        for count, (booking, pool) in enumerate(zip(backtested, pools, strict=True), 1):
            assert pool in (None, booking.resource, *upgrades.get(booking.resource, []))
            if pool and cost is None:
                placed = standing(backtested, pools[:count], booking.time)
                assert peak(booking.start, booking.end, pool, placed) <= CAPACITY[pool]


def test_a_cancellation_frees_its_unit_after_the_requests_with_its_time_stamp():
    log = [
        Booking(0, 5, 6, 10, cancelled=2),
        Booking(2, 5, 6, 20),
        Booking(3, 5, 6, 30, cancelled=1),
        Booking(3, 5, 6, 40),
        Booking(4, 5, 6, 50),
        Booking(4, 6, 7, 60),
    ]
    table = replay(calendar(log, 1, "greedy"))
    assert list(table) == ["id", "time", "start", "end", "quantity", "option", "reward"]
    assert table.option.tolist() == ["accept", "reject", "accept", "reject", "accept", "accept"]
    assert table.reward.tolist() == [0, 0, 0, 0, 50, 60]


def test_overbooking_is_charged_to_the_week_of_its_period():
    class TakeAll(Policy):
        def decide(self, requests):
            return np.zeros(1, int)

    log = [Booking(0, 5, 9, 400), Booking(0, 6, 9, 300)]
    results = run(calendar(log, 1, {"kind": "python", "class": TakeAll}, overbooking_cost=50))
    assert results.episodes.episode.tolist() == ["2024-05-06", "2024-05-13"]
    assert results.episodes.reward.tolist() == results.episodes.hindsight.tolist() == [650, -100]
    assert results.weeks.overbooking_cost.tolist() == [50, 100]
    assert results.occupancy.occupied.tolist()[4:10] == [0, 1, 2, 2, 2, 0]


def test_all_solvers_and_workers_give_the_same_tables(tmp_path):
    log = [b._replace(reward=50 * (b.end - b.start)) for b in random_bookings(0, 200, 42)]
    written = []
    for solver in SOLVERS:
        spec = calendar(log, 3, first=7) | {"solver": solver}
        folder = run(spec, out=solver, workers=2 if solver == "highs" else None).folder
        written.append([*tables(folder), (folder / "occupancy.csv").read_bytes()])
    assert written[0] == written[1] == written[2]


def test_a_users_policy_is_shown_the_request_its_stock_and_the_past():
    seen, heard = [], []

    class Watcher(Policy):
        def decide(self, requests):
            known = self.context.history.bookings
            seen.append(
                (
                    (requests.end - requests.start).tolist(),
                    (requests.start - requests.period).tolist(),
                    requests.uses.tolist(),
                    requests.stock.tolist(),
                    requests.feasible.tolist(),
                    known.reward.tolist(),
                    np.isfinite(known.cancelled).tolist(),
                )
            )
            return np.where(requests.feasible.any(axis=1), requests.feasible.argmax(axis=1), REJECT)

        def observe(self, requests, outcome):
            heard.append((outcome.cancelled, outcome.reward[0], outcome.uses[0].tolist()))

    log = [
        Booking(0, 1, 3, 10, 2, "a", cancelled=1),
        Booking(1, 2, 4, 20, 1, "a"),
        Booking(2, 2, 3, 30, 2, "b"),
    ]
    replay(calendar(log, CAPACITY, {"kind": "python", "class": Watcher}, upgrades=UPGRADES))
    assert seen == [
        ([2], [1], [[[2, 0], [0, 2]]], [[2, 1]], [[True, False]], [], []),
        ([2], [1], [[[1, 0], [0, 1]]], [[0, 1]], [[False, True]], [10], [False]),
        ([1], [0], [[[0, 2], [0, 0]]], [[2, 0]], [[False, False]], [10, 20], [True, False]),
    ]
    assert heard == [
        (False, 10, [2, 0]),
        (False, 20, [0, 1]),
        (True, -10, [-2, 0]),
        (False, 0, [0, 0]),
    ]


def test_the_history_counts_the_traces_by_type():
    counts = []

    class Counter(Policy):
        def decide(self, requests):
            history = self.context.history
            counts.append(history.remaining(requests.batch_index, requests.period).tolist())
            return np.full(1, REJECT)

    log = [
        Booking(t, t, t + 1, 9, type=kind) for t, kind in ((0, "x"), (2, "x"), (3, "y"), (8, "y"))
    ]
    replay(calendar(log, 1, {"kind": "python", "class": Counter}, first=7))
    assert counts == [[[1, 1]]]


def test_the_other_policies_are_skipped_with_the_reason():
    spec, ran = calendar(random_bookings(0, 20, 14), 2), set()
    for policy in [*EVERY, {"kind": "lookahead"}]:
        try:
            run(spec | {"policies": policy})
            ran.add(policy["kind"])
        except InputError as error:
            assert "calendar" in str(error)
    assert ran == {*POLICIES, "python"}
    with pytest.raises(InputError, match="doesn't support calendars"):
        make_env(spec)


def test_tuning_plays_only_the_earlier_starts_that_have_their_traces():
    starts = []

    class Recorder(Policy):
        def __init__(self, context, cut):
            self.cut = cut

        def decide(self, requests):
            starts.append((self.cut, int(requests.start[0])))
            return np.where(requests.rewards[:, 0] >= self.cut, 0, REJECT)

    log = [Booking(day, day, day + 1, 10) for day in range(28)]
    policy = {"kind": "python", "class": Recorder, "tune": {"cut": [20, 5]}}
    assert run(calendar(log, 1, policy, first=21) | {"traces": 2}).regret.tuned.tolist() == [
        "cut=5"
    ]
    assert sorted(starts) == [
        *((5, day) for day in range(14, 28)),
        *((20, day) for day in range(14, 21)),
    ]
    with pytest.raises(InputError, match=r"there are none; set a `from` well after 2024-05-20"):
        run(calendar(log, 1, policy, first=14) | {"traces": 2})


def test_the_default_first_start_follows_the_largest_finite_k_and_episodes_limits_the_weeks():
    spec = calendar([Booking(day, day, day + 1, 10) for day in range(35)], 1, "rabbi")
    del spec["arrivals"]["from"]
    weeks = run(spec | {"traces": [1, 2, math.inf], "episodes": 2}).episodes.episode
    assert weeks.unique().tolist() == ["2024-05-20", "2024-05-27"]
    with pytest.raises(InputError, match="Set an earlier `from`, a shorter `lag` or fewer"):
        run(spec | {"traces": 6})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scaling": 2}, "can't be scaled"),
        ({"history": {"kind": "iid", "probabilities": [1]}}, "its own bookings"),
        ({"arrivals": {"kind": "iid", "probabilities": [1]}}, "must be used together"),
        ({"problem": {"kind": "calendar", "period": "2d", "capacity": 1}}, "at most 1d"),
        (
            {"problem": {"kind": "calendar", "period": "1d", "capacity": {"c": 1}}},
            r"bookings.csv:2: resource: .*unknown pool 'a'",
        ),
        (
            {
                "problem": {
                    "kind": "calendar",
                    "period": "1d",
                    "capacity": 1,
                    "upgrades": {"a": "z"},
                }
            },
            r"problem.upgrades.*unknown pool 'z'",
        ),
        ({"arrivals": {"kind": "bookings", "path": "bookings.csv", "lag": 7}}, "needs a unit"),
        (
            {"arrivals": {"kind": "bookings", "path": "bookings.csv", "from": "03/04/2024"}},
            "expected a date",
        ),
    ],
)
def test_a_wrong_spec_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        run(calendar([Booking(0, 1, 2, 9, resource="a")], 1) | change)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (f"b,{text(0)},soon,1", ":3: end: 'soon' isn't a date"),
        (f"b,{text(1)},{text(1)},1", ":3: end: must be after start"),
        (f"b,,{text(1)},1", ":3: time: the value is missing"),
        (f"b,{text(0)},{text(1)},0", ":3: reward: expected a number above 0"),
        (f"a,{text(0)},{text(1)},1", ":3: id: 'a' is also the id of line 2"),
    ],
)
def test_a_wrong_row_is_refused_with_its_line(row, message, tmp_path):
    spec = calendar([Booking(0, 1, 2, 9)], 1)
    (tmp_path / "bookings.csv").write_text(f"id,time,end,reward\na,{text(0)},{text(1)},1\n{row}\n")
    with pytest.raises(InputError, match=message):
        run(spec)


def test_a_misspelt_column_is_refused_and_any_other_is_ignored(tmp_path):
    spec, row = calendar([Booking(0, 1, 2, 9)], 1, "greedy"), f"{text(0)},{text(1)},7"
    (tmp_path / "bookings.csv").write_text(f"time,end,source\n{row}\n")
    assert run(spec).episodes.reward.sum() == 1
    (tmp_path / "bookings.csv").write_text(f"time,end,rewards\n{row}\n")
    with pytest.raises(InputError, match="unknown column 'rewards'; did you mean 'reward'"):
        run(spec)


@needs_data
def test_the_hotel_earns_the_known_figures_to_the_cent():
    import_hotel(DATA / "resort_hotel.csv", "played", *CALENDAR)
    import_hotel(DATA / "resort_hotel.csv", "kept", *CALENDAR, *KEPT)
    backtested, kept = "played/spec.yaml", "kept/spec.yaml"
    for spec, settings, greedy, hindsight in (
        (kept, [], 3_921_487.61, 5_216_343.28),
        (backtested, [], 4_042_809.89, 5_216_343.28),
        (backtested, ["problem.overbooking_cost=400"], 4_042_809.89, 5_216_992.08),
    ):
        results = run(load_spec(spec, ["policies=greedy", *settings]))
        totals = results.episodes[["reward", "hindsight"]].sum().tolist()
        assert totals == pytest.approx([greedy, hindsight], abs=0.005, rel=0)
        assert results.weeks.log_reward.sum() == pytest.approx(7_393_161.20, abs=0.005, rel=0)
        assert results.occupancy.log_occupied.max() == 184
    assert "15,770 requests in 62 weeks" in rabbi("check", kept).stdout


def test_the_hindsight_tells_small_rewards_apart_beside_a_huge_one():
    log = [Booking(0, 1, 2, 1e9), Booking(0, 8, 11, 10)]
    log += [Booking(0, night, night + 1, 1) for night in (8, 9, 10)]
    assert run(calendar(log, 1, "greedy")).episodes.hindsight.tolist() == [1e9, 10]


def test_a_run_warns_of_starts_without_a_trace_and_of_a_sweep_over_other_weeks(caplog):
    spec = calendar([Booking(day, day, day + 1, 9) for day in range(30)], 2, "greedy", first=7)
    run(spec)
    assert not caplog.text
    run(spec | {"sweep": {"arrivals.lag": ["21d", "364d"]}})
    assert "start before 2024-05-27 have no history" in caplog.text
    assert "too short for a lag of 364d" in caplog.text and "different weeks" not in caplog.text
    run(spec | {"sweep": {"arrivals.from": ["2024-05-13", "2024-05-20"]}})
    assert "different weeks" in caplog.text


def test_a_calendar_does_not_share_a_spec_with_episodes():
    spec = calendar([Booking(0, 1, 2, 9)], 1, "greedy")
    secretary = {
        "problem": {"kind": "secretary", "horizon": 3, "capacity": 2, "rewards": [5]},
        "arrivals": {"kind": "iid", "probabilities": [1]},
    }
    instances = {"one": {key: spec.pop(key) for key in secretary}, "other": secretary}
    with pytest.raises(InputError, match="a spec of its own"):
        run(spec | {"instances": instances})
