"""Batch sizes follow what is measured. The clocks here are made up."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rabbi_cli import run
from rabbi_cli.results.store import Store
from rabbi_cli.runner import batch_sizes
from rabbi_cli.runner.batch_sizes import BatchSizer, Stopwatch, TooSlowError
from rabbi_cli.runner.executors.inline import InlineExecutor
from rabbi_cli.runner.jobs import PolicyJob
from rabbi_cli.runner.scheduler import Scheduler
from tests.helpers import REUSABLE, SECRETARY, built, spec


def sizes_of_batches(episodes, steps, fixed, each):
    """Return the sizes of a job's batches, if a batch takes fixed + size × each seconds."""
    sizer = BatchSizer(steps, episode_bytes=1, at_most=episodes)
    sizes = []
    while sum(sizes) < episodes:
        size = sizer.next_size(episodes - sum(sizes))
        sizer.task_finished(size, fixed + size * each)
        sizes.append(size)
    return np.array(sizes)


def test_batches_start_small_and_grow_to_a_few_seconds():
    sizes = sizes_of_batches(5000, steps=20, fixed=0.002, each=0.01)
    seconds = 0.002 + 0.01 * sizes
    assert sizes[0] <= 20
    assert np.median(seconds) > 2
    assert seconds.max() < 7


@pytest.mark.parametrize(("steps", "most_batches"), [(10**5, 1), (100, 6)])
def test_a_large_fixed_cost_is_spread_over_large_batches(steps, most_batches):
    assert len(sizes_of_batches(1000, steps, fixed=10, each=0.01)) <= most_batches


def test_a_long_horizon_is_cut_into_batches_that_fit_in_memory():
    setting, policy = built(spec(SECRETARY | {"horizon": 10**6}))
    job = PolicyJob(setting, policy, 1)
    # Each request takes 5 bytes in the episode and 6 in its trace.
    assert 20 < BatchSizer(job.steps, job.episode_bytes(), 100).next_size(100) <= 512 / 11


@pytest.mark.parametrize(
    ("problem", "solver", "size"),
    [(REUSABLE, "cbc", 20), (REUSABLE, "auto", 100), (SECRETARY, "cbc", 100)],
)
def test_a_first_batch_is_small_if_each_decision_may_start_cbc(problem, solver, size):
    job = PolicyJob(*built(spec(problem | {"horizon": 200}, solver=solver)), 1)
    executor = InlineExecutor()
    submitted = []
    executor.submit = submitted.append
    Scheduler({job: [range(1000)]}, executor)
    assert [len(task.episodes) for task in submitted] == [size]


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(batch_sizes, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    return clock


def watched_steps(clock, durations):
    def steps():
        for step, seconds in enumerate(durations):
            clock.now += seconds
            yield step

    return list(Stopwatch().watch(steps(), len(durations)))


def test_a_slow_first_batch_is_abandoned_early_with_an_estimate_of_its_time(clock):
    with pytest.raises(TooSlowError) as caught:
        watched_steps(clock, [0.1] * 1000)
    assert clock.now < 2
    assert caught.value.seconds == pytest.approx(100)


def test_a_first_batch_is_not_abandoned_for_one_slow_step(clock):
    assert watched_steps(clock, [30] + [1e-4] * 999) == list(range(1000))


def test_abandoned_batches_change_no_result(monkeypatch, caplog):
    given = spec(policies=["rabbi", "randomized"], solver="cbc")
    wanted = run(given).episodes
    assert not caplog.messages

    def abandon(stopwatch, steps, step_count):
        raise TooSlowError(1000)

    monkeypatch.setattr(Stopwatch, "watch", abandon)
    assert run(given).episodes.equals(wanted)


def span(start, length):
    return range(start, start + length)


SPANS = st.lists(st.builds(span, st.integers(-9, 9), st.integers(1, 6)))


@given(SPANS, SPANS)
def test_the_store_knows_each_episode_however_it_was_cut(stored, wanted):
    store = Store(None)
    kept = []
    for episodes in stored:
        store.put("job", episodes, {"square": np.array(episodes) ** 2.0})
        kept = [other for other in kept if set(other).isdisjoint(episodes)]
        kept.append(episodes)
    have = set().union(*kept)

    missing = []
    for episodes in store.missing("job", wanted):
        missing += episodes
    assert missing == sorted(set().union(*wanted) - have)
    squares = [episode**2 if episode in have else math.nan for episode in range(-9, 15)]
    np.testing.assert_array_equal(store.column("job", range(-9, 15), "square"), squares)
