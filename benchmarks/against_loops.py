"""Time whole commands on one worker, against plain loops that make the same decisions."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import loops
from benchmarks.commands import CALENDAR, CONFIGS, DATA, import_hotel, timed_run
from rabbi_cli import load_spec

RABBI_ALONE = ["policies=[rabbi]", "baseline=rabbi"]
AIRLINE = [
    "policies=[rabbi]",
    "traces=1",
    "problem.path=${RABBI_DATA}/airline/rm_200_4_1.2_4.0.txt",
]
_REUSABLE = ["scaling=2", "episodes=100"]


def _same_episodes(rewards, results):
    np.testing.assert_allclose(rewards, results.episodes["reward"][: len(rewards)])


def _same_total(rewards, results):
    np.testing.assert_allclose(sum(rewards), results.episodes["reward"].sum())


def compare_with_loop(title, config, settings, loop, check=_same_episodes):
    """Time the command and the loop in three alternating turns, since a machine's speed drifts.

    The turns of the two are of about the same length.
    """
    timed_run(config, [*settings, "episodes=1"])  # Compile first.
    (setting,) = load_spec(CONFIGS / config, settings).variants[0].settings.values()
    theirs = seconds = 0.0
    for _ in range(3):
        (rewards, each), (timing, results) = loop(setting), timed_run(config, settings)
        theirs, seconds = theirs + each / 3, seconds + timing.seconds / 3
    if check is not None:
        check(rewards, results)
    ours = seconds / results.episodes["requests"].sum()
    print(
        f"{title}: {theirs / ours:,.1f} times as fast ({1e6 * ours:,.2f} µs a decision in "
        f"{seconds:.1f} s, against {1e6 * theirs:,.0f} µs)"
    )


def cbc():
    compare_with_loop(
        "Secretary on CBC, against a PuLP loop",
        "fig1.yaml",
        [*RABBI_ALONE, "scaling=100", "episodes=400"],
        lambda setting: loops.pulp_loop(setting, 1, max_decisions=500),
        check=None,
    )


def airline():
    """Measure two sizes, since start-up is a large part of the smaller run."""
    for episodes in (10_000, 100_000):
        compare_with_loop(
            f"Airline, {episodes:,} episodes, against a warm HiGHS loop",
            "airline.yaml",
            [*AIRLINE, f"episodes={episodes}"],
            lambda setting: loops.warm_highs_loop(setting, 500),
        )


def reusable():
    compare_with_loop(
        "Reusable matching, against building each LP",
        "fig2_scaling.yaml",
        [*RABBI_ALONE, *_REUSABLE],
        lambda setting: loops.rebuilding_highs_loop(setting, 5),
    )


def count_current():
    compare_with_loop(
        "Reusable matching with count_current, against building each LP",
        "fig2_scaling.yaml",
        [
            "policies=[{kind: rabbi, count_current: true, label: rabbi}]",
            "baseline=rabbi",
            *_REUSABLE,
        ],
        lambda setting: loops.rebuilding_highs_loop(setting, 5, count_current=True),
    )


def hotel():
    with tempfile.TemporaryDirectory() as folder:
        import_hotel(DATA / "resort_hotel.csv", folder, *CALENDAR)
        compare_with_loop(
            "The hotel's calendar, against building each window's LP",
            Path(folder, "spec.yaml"),
            RABBI_ALONE,
            loops.window_loop,
            check=_same_total,
        )


def online_lp():
    compare_with_loop(
        "Li and Ye's LP, against a warm HiGHS loop",
        "online_lp.yaml",
        [*RABBI_ALONE, "scaling=10", "traces=1"],
        lambda setting: loops.own_values_loop(setting, 10),
    )
