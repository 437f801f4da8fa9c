"""Batch sizes follow what is measured. The clocks here are made up."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rabbi_cli import run
from rabbi_cli.results.store import Store
from rabbi_cli.runner import batch_sizes
from rabbi_cli.runner.batch_sizes import BatchSizer, Stopwatch, TooSlowError
from rabbi_cli.runner.jobs import PolicyJob
from tests.helpers import SECRETARY, built, spec


def batches(episodes, steps, fixed, each):
    """The sizes of the tasks, and their seconds, where a batch takes fixed + size × each."""
    sizer, sizes = BatchSizer(steps, episode_bytes=1, at_most=episodes), []
    while left := episodes - sum(sizes):
        sizes.append(size := sizer.next_size(left))
        sizer.finished(size, fixed + size * each)
    return sizes, [fixed + size * each for size in sizes]


def test_batches_start_small_and_grow_to_a_few_seconds():
    sizes, seconds = batches(5000, steps=20, fixed=0.002, each=0.01)
    assert sizes[0] <= 20 and np.median(seconds) > 2 and max(seconds) < 7


@pytest.mark.parametrize(("steps", "fixed"), [(10**5, 10), (100, 10)])
def test_a_large_fixed_cost_is_spread_over_large_batches(steps, fixed):
    sizes, _ = batches(1000, steps, fixed, each=0.01)
    assert len(sizes) <= (1 if steps > 100 else 6)


def test_a_long_horizon_is_cut_into_batches_that_fit_in_memory():
    setting, policy = built(spec(SECRETARY | {"horizon": 10**6}))
    job = PolicyJob(setting, policy, 1)
    # Each request takes 5 bytes in the episode and 6 in its trace.
    assert 20 < BatchSizer(job.steps, job.episode_bytes(), 100).next_size(100) <= 512 / 11


@pytest.mark.parametrize(("first", "each", "given_up"), [(0, 0.1, True), (30, 1e-4, False)])
def test_a_slow_first_batch_is_given_up_but_not_for_one_slow_step(
    monkeypatch, first, each, given_up
):
    now = [0.0]
    monkeypatch.setattr(batch_sizes.time, "perf_counter", lambda: now[0])

    def steps():
        for step in range(1000):
            now[0] += each + first * (step == 0)
            yield step

    if given_up:
        with pytest.raises(TooSlowError) as caught:
            list(Stopwatch().watch(steps(), 1000))
        assert now[0] < 2 and caught.value.seconds == pytest.approx(100)
    else:
        assert list(Stopwatch().watch(steps(), 1000)) == list(range(1000))


def test_batches_that_are_given_up_change_no_result_and_cbc_gets_its_warning(monkeypatch, caplog):
    given = spec(policies=["rabbi", "randomized"], solver="cbc")
    wanted = run(given).episodes
    assert not caplog.messages

    def too_slow(self, items, steps):
        raise TooSlowError(1000)

    monkeypatch.setattr(Stopwatch, "watch", too_slow)
    assert run(given).episodes.equals(wanted)
    on_cbc, on_auto = (message for message in caplog.messages if "ompil" not in message)
    assert re.fullmatch(
        r"At its present pace, the rest of this run will take about \d+ \w+ on CBC.", on_cbc
    )
    assert on_auto.startswith("With `solver: auto` it would take about")


spans = st.lists(st.builds(lambda a, n: range(a, a + n), st.integers(-9, 9), st.integers(1, 6)))


@given(spans, spans)
def test_the_store_knows_each_episode_however_it_was_cut(stored, wanted):
    store, kept = Store(None), []
    for span in stored:
        store.put("job", span, {"square": np.array(span) ** 2.0})
        kept = [*(other for other in kept if not set(other) & set(span)), span]
    have, missing = set().union(*kept), [e for span in store.missing("job", wanted) for e in span]
    assert missing == sorted(set().union(*wanted) - have)
    squares = [e**2 if e in have else math.nan for e in range(-9, 15)]
    np.testing.assert_array_equal(store.column("job", range(-9, 15), "square"), squares)
