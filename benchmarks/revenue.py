"""Measure each policy's revenue and running time, for docs/reference/policy-comparison.md.

`python -m benchmarks.revenue NAME...` runs only the named benchmarks. The seeds used here were not
used to choose any policy's defaults.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import CALENDAR, KEPT, timed
from benchmarks.inputs import CHARGERS, CONFIGS, DATA, HOTEL
from benchmarks.selection import run_named
from rabbi_cli import load_spec, run
from rabbi_cli.runner.executors.registry import usable_cores

SEED = 2027
CURRENT = {"kind": "rabbi", "count_current": True}
LEARN = {"kind": "rabbi", "learn": True}
THETAS = {"theta": [0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5]}


def measure(spec, workers=None):
    """Run a spec, and return its regret table with the microseconds per decision."""
    results = run(spec, workers=workers or usable_cores())
    keys = ["instance", "traces", "policy"]
    seconds = pd.DataFrame(results.run["cells"]).astype({"traces": float}).set_index(keys).seconds
    episodes = results.episodes.astype({"traces": float})
    table = results.regret.astype({"traces": float}).set_index(keys)
    table["µs"] = 1e6 * seconds / episodes.groupby(keys).requests.sum()
    table["ms"] = 1e3 * seconds / table.episodes
    means = table.groupby(["policy", "traces"])[["ratio", "µs"]].mean()
    print(means.round({"ratio": 4, "µs": 1}).unstack().to_string(), end="\n\n")
    return table.reset_index()


def airlines():
    problem = {"kind": "airline", "path": DATA / "airline/rm_*.txt"}
    policies = ["greedy", "rabbi", CURRENT, LEARN, "randomized", "bid_price", "dual_descent"]
    spec = {"seed": SEED, "episodes": 1000, "solver": "auto", "problem": problem}
    policies_by_traces = {
        1: [*policies, "decomposition", "lookahead"],
        5: ["decomposition"],
        "inf": ["bid_price", {"kind": "bid_price", "scenarios": 50}, "decomposition", "lookahead"],
    }
    table = pd.concat(
        measure(spec | {"traces": traces, "policies": own})
        for traces, own in policies_by_traces.items()
    )

    published = pd.read_csv(DATA / "airline/published.csv", index_col="instance")
    table = table.join(published, on="instance")
    table["revenue"] = table.bound_hindsight - table.regret
    for title, policies, column in (
        (
            "Share of the Lagrangian relaxation's revenue",
            ["rabbi", "rabbi(learn=true)", "decomposition", "lookahead"],
            "lr_rerun",
        ),
        ("Share of the published DLP revenue", ["bid_price"], "dlp"),
        ("Share of the published RLP revenue", ["bid_price(scenarios=50)"], "rlp"),
    ):
        rows = table[table.policy.isin(policies)]
        rows = rows.assign(share=rows.revenue / rows[f"revenue_{column}"])
        shares = rows.pivot(index=["policy", "traces"], columns="instance", values="share")
        print(title, shares.assign(mean=shares.mean(axis=1)).round(4).to_string(), sep="\n")
    slow = table[table.policy.isin(["decomposition", "lookahead"])]
    times = slow.pivot(index=["policy", "traces"], columns="instance", values="ms")
    print("Milliseconds per episode", times.round(1).to_string(), sep="\n", end="\n\n")


def graphs():
    """Print the share of the hindsight optimum on each graph, and the seconds for an episode."""
    for policy, episodes in (("lookahead", 100), ("ranking", 1000)):
        settings = [
            f"seed={SEED}",
            f"episodes={episodes}",
            f"policies={policy}",
            f"baseline={policy}",
        ]
        table = measure(load_spec(CONFIGS / "graphs.yaml", settings))
        table["seconds"] = table.ms / 1000
        values = ["ratio", "regret", "seconds"]
        print(
            table.pivot(index=["policy", "traces"], columns="instance", values=values)
            .round(4)
            .to_string()
        )


def random_matching(number):
    """Three resources, six types and 200 periods. Odd instances have time-varying arrivals."""
    rng = np.random.default_rng([SEED, number])
    waves = {"offset": 1.1, "frequency": rng.integers(1, 4, 6), "phase": rng.uniform(0, 6.28, 6)}
    stationary = {"kind": "iid", "probabilities": rng.dirichlet([2] * 6)}
    problem = {
        "kind": "matching",
        "horizon": 200,
        "capacity": rng.integers(1, 6, 3),
        "rewards": rng.uniform(1, 10, (6, 3)) * (rng.random((6, 3)) < 0.75),
        "durations": rng.integers(3, 31, 6),
    }
    return {
        "problem": problem,
        "arrivals": {"kind": "sinusoidal"} | waves if number % 2 else stationary,
    }


def reusable():
    instances = {number: random_matching(number) for number in range(10)}
    spec = {"seed": SEED, "episodes": 60, "solver": "auto", "instances": instances}
    adp = {"kind": "adp", "tune": THETAS}
    one = measure(spec | {"policies": ["greedy", "rabbi", CURRENT, LEARN, adp, "lookahead"]})
    table = pd.concat([one, measure(spec | {"traces": "inf", "policies": [adp]})])
    regrets = table.pivot(index=["policy", "traces"], columns="instance", values="regret")
    print("Mean regret", regrets.round(1).to_string(), sep="\n")
    for policy in ("lookahead", "rabbi"):
        wins = (regrets.loc[policy, 1] < regrets.loc["adp", np.inf]).sum()
        print(f"{policy} with one trace beats adp with the model on {wins} of 10 instances")


def _print_shares(title, *import_arguments):
    """Import a log, and print its backtest's shares of the hindsight optimum."""
    with tempfile.TemporaryDirectory() as folder:
        timed("import", *import_arguments, "--out", folder)
        results = run(Path(folder, "spec.yaml"), workers=usable_cores())
    table = results.regret.set_index("policy")
    table["optimum"] = table.hindsight * table.episodes
    actual_rewards = results.weeks.groupby("policy").log_reward.mean()
    table["over the actual bookings"] = table.reward / actual_rewards
    columns = ["ratio", "optimum", "over the actual bookings", "gain", "gain_low", "gain_high"]
    print(title, table[columns].round(4).to_string(float_format=str), sep="\n", flush=True)


def calendars():
    hotel = [DATA / "resort_hotel.csv", *HOTEL, *CALENDAR]
    _print_shares("100 rooms", *hotel, "--capacity", 100)
    _print_shares("overbooking at 400", *hotel, "--capacity", 100, "--overbooking-cost", 400)
    _print_shares("without cancelled rows", *hotel, "--capacity", 100, *KEPT)
    _print_shares("187 rooms", *hotel, "--capacity", 187)
    _print_shares("187 rooms, with the estimate", *hotel, "--capacity", 187, "--unconstrain")
    _print_shares("chargers", DATA / "ev_charging.csv", *CHARGERS, "--capacity", 8)


def flights():
    """Print each policy's share of the optimal revenue.

    The share is estimated from the policy's regret minus the regret of the optimal policy.
    """
    path = CONFIGS / "choice.yaml"
    seed = f"seed={SEED}"
    quick = "policies=[rabbi, randomized, bid_price, greedy]"
    spec = load_spec(path, [seed, "episodes=2000", quick])
    decomposed = load_spec(path, [seed, "episodes=400", "policies=decomposition"])
    optimal = load_spec(path, [seed, "episodes=2000", "traces=inf", "policies=dp"])
    from_trace = load_spec(path, [seed, "episodes=100", "policies=dp"])
    regrets = [
        run(own, workers=usable_cores()).episodes.set_index(["instance", "episode"])
        for own in (optimal, spec, decomposed, from_trace)
    ]
    table = pd.concat(regrets[1:])
    optimum = table.index.get_level_values("instance").map({"72 seats": 56543, "120 seats": 78331})
    table["share"] = 1 - (table.regret - regrets[0].regret.reindex(table.index)) / optimum
    shares = table.groupby(["instance", "policy"]).share
    print(pd.DataFrame({"share": shares.mean(), "± at 90%": 1.645 * shares.sem()}).round(4))


def network():
    """8 resources, 40 products and 10 observed segments, each of which considers some products."""
    rng = np.random.default_rng(SEED)
    instances = {}
    legs = np.eye(8)[rng.integers(8, size=(2, 40))]
    has_second_leg = np.arange(40) % 2 == 1
    uses = np.where(has_second_leg[:, None], np.maximum(legs[0], legs[1]), legs[0])
    problem = {"kind": "choice", "horizon": 500, "capacity": [30] * 8, "uses": uses}
    problem |= {"rewards": rng.uniform(100, 600, 40) * uses.sum(axis=1)}
    for name, share in (("a fifth", 0.2), ("all", 1)):
        weights = rng.uniform(0.1, 10, (10, 40)) * (rng.random((10, 40)) < share)
        instances[name] = {"problem": {"weights": weights, "no_purchase": rng.uniform(1, 10, 10)}}
    spec = {"seed": SEED, "episodes": 100, "problem": problem, "instances": instances}
    spec |= {"arrivals": {"kind": "iid", "probabilities": [0.09] * 10}}
    table = measure(
        spec | {"policies": ["rabbi", "decomposition", "randomized", "bid_price", "greedy"]},
        workers=1,
    )
    print(table.pivot(index="policy", columns="instance", values=["ratio", "µs"]).round(3))


if __name__ == "__main__":
    run_named(
        [airlines, graphs, reusable, calendars, flights, network],
        need_data=[airlines, graphs, calendars],
    )
