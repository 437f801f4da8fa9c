"""Compare the cost of one more decision on one worker with that of a plain loop."""

import math
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import loops
from benchmarks.commands import CALENDAR, import_hotel
from benchmarks.decision_cost import TURNS, DecisionCost
from benchmarks.inputs import CONFIGS, DATA
from benchmarks.recording import record

RABBI_ALONE = ["policies=[rabbi]", "baseline=rabbi"]
AIRLINE = ["traces=1", "problem.path=${RABBI_DATA}/airline/rm_200_4_1.2_4.0.txt"]
#: The settings of some large runs, apart from their policy, by the name of the config.
LARGE_RUNS = {
    "airline.yaml": [*AIRLINE, "episodes=30000"],
    "fig2_scaling.yaml": ["scaling=2", "episodes=200"],
    "online_lp.yaml": ["scaling=10", "traces=1", "episodes=200"],
}


def _same_episodes(rewards, results):
    np.testing.assert_allclose(rewards, results.episodes["reward"][: len(rewards)])


def _same_total(rewards, results):
    np.testing.assert_allclose(sum(rewards), results.episodes["reward"].sum())


def compare_with_loop(title, cost, loop, check=_same_episodes, turns=TURNS):
    """Time the command and the loop in alternating turns, and print the ratio of their best times.

    `check` fails unless the loop earned the same rewards as the command.
    """
    loop_seconds = math.inf
    for _ in range(turns):
        played = loop()
        loop_seconds = min(loop_seconds, played.cpu_seconds)
        cost.take_turn()
    if check is not None:
        check(played.rewards, cost.results)
    ratio = loop_seconds / cost.cpu_seconds
    print(f"{title}: {ratio:,.1f} times as fast ({cost}; the loop: {1e6 * loop_seconds:,.0f} µs)")


def cbc():
    """Time Figure 1's instance at k = 100 on CBC. The loop is too slow to finish an episode."""
    config = CONFIGS / "fig1.yaml"
    settings = [*RABBI_ALONE, "scaling=100", "episodes=800"]
    episodes = record(config, settings, 1)
    compare_with_loop(
        "Secretary on CBC, against a PuLP loop",
        DecisionCost(config, settings),
        partial(loops.pulp_loop, episodes, max_decisions=500),
        check=None,
    )


def airline():
    """Time a network of 8 legs and 40 itineraries."""
    config = CONFIGS / "airline.yaml"
    settings = [*RABBI_ALONE, *LARGE_RUNS[config.name]]
    episodes = record(config, settings, 150)
    compare_with_loop(
        "Airline, against a warm HiGHS loop",
        DecisionCost(config, settings),
        partial(loops.warm_highs_loop, episodes),
    )


def reusable():
    """Time matching with reusable resources, at T = 200."""
    _compare_reusable("Reusable matching", count_current=False)


def count_current():
    """Time the same matching, with the current request in each LP."""
    _compare_reusable("Reusable matching with count_current", count_current=True)


def _compare_reusable(title, count_current):
    config = CONFIGS / "fig2_scaling.yaml"
    policy = f"{{kind: rabbi, count_current: {count_current}, label: rabbi}}"
    settings = [f"policies=[{policy}]", "baseline=rabbi", *LARGE_RUNS[config.name]]
    episodes = record(config, settings, 5)
    compare_with_loop(
        f"{title}, against building each LP",
        DecisionCost(config, settings),
        partial(loops.rebuilding_highs_loop, episodes, count_current),
    )


def hotel():
    """Time the hotel's calendar beyond its first week. The loop is slow, so there are two turns."""
    rooms = 100
    first_date = CALENDAR[CALENDAR.index("--from") + 1]
    with tempfile.TemporaryDirectory() as folder:
        import_hotel(DATA / "resort_hotel.csv", folder, *CALENDAR, rooms=rooms)
        compare_with_loop(
            "The hotel's calendar, against building each window's LP",
            DecisionCost(Path(folder, "spec.yaml"), RABBI_ALONE, smaller=["episodes=1"]),
            partial(loops.window_loop, Path(folder, "bookings.csv"), rooms, first_date, lag=364),
            check=_same_total,
            turns=2,
        )


def online_lp():
    """Time an online LP whose requests have their own rewards and amounts, at T = 1,000."""
    config = CONFIGS / "online_lp.yaml"
    settings = [*RABBI_ALONE, *LARGE_RUNS[config.name]]
    episodes = record(config, settings, 10, own_values=True)
    compare_with_loop(
        "Li and Ye's LP, against a warm HiGHS loop",
        DecisionCost(config, settings),
        partial(loops.own_values_loop, episodes),
    )
