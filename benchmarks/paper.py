"""Print the tables of docs/reference/paper-results.md, and the regret of offers by the horizon.

`python -m benchmarks.paper NAME...` runs only the named benchmarks. The result folders are written
to `results/`, so the episodes of `make figures` are reused.
"""

from pathlib import Path

import pandas as pd
from scipy import stats

from benchmarks.commands import timed
from benchmarks.inputs import CONFIGS
from benchmarks.selection import run_named
from benchmarks.tables import print_means, with_margins
from rabbi_cli import load_spec, run
from rabbi_cli.runner.executors.registry import usable_cores

RESULTS = Path("results")
RABBI_ALONE = ("policies=[rabbi]", "baseline=rabbi", "traces=1")
RABBI_WITH_ONE_TRACE = "policy == 'rabbi' and traces == 1"
#: The keys that `configs/reusable.yaml` sweeps, and their names in its tables here.
UNITS_AND_LOAD = {"generate.params.units": "units", "generate.params.load": "load"}


def results_of(config, *settings, name=None):
    """Run a config. One with other settings needs its own `name`, so that both folders stay."""
    spec = load_spec(CONFIGS / f"{config}.yaml", [*settings, f"name={name or config}"])
    return run(spec, out=RESULTS, workers=usable_cores())


def print_growth(config, *settings, name=None):
    """Print RABBI's regret at each scale, and the order of growth that the report finds."""
    regret = results_of(config, *settings, name=name).regret
    print_means(regret.query(RABBI_WITH_ONE_TRACE), "regret", ["instance"], ["scale"])
    folder = RESULTS / (name or config)
    timed("report", folder)
    growth = pd.read_csv(folder / "growth.csv").query(RABBI_WITH_ONE_TRACE)
    growth["slope"] = with_margins(growth, "slope")
    print(growth[["instance", "slope", "order"]].to_string(index=False), end="\n\n")


def constant_regret():
    for config in ("packing", "matching", "assignment", "probing", "probing_packing", "restocking"):
        print_growth(config)


def larger_scales():
    """Follow the three regrets that rise slightly over their configs' scales."""
    settings = [*RABBI_ALONE, "scaling=[50, 100, 200, 500]"]
    for config in ("matching", "probing_packing", "restocking"):
        print_growth(config, *settings, name=f"{config}_larger")


def correlated():
    policies = "policies=[rabbi, {kind: rabbi, learn: true}]"
    results = results_of("markov", policies, "scaling=[1, 10, 50]", name="markov_with_learn")
    print_means(results.regret, "regret", ["delta", "policy"], ["scale"])


def figures_2_and_3():
    print_means(results_of("fig2").regret, "regret", ["instance", "policy"], ["traces"])
    print_means(results_of("fig2_scaling").regret, "ratio", ["policy"], ["horizon"])
    print_means(results_of("fig3").regret, "ratio", ["instance", "policy"], ["traces"])


def reusable():
    """Print the shares by units and load, and count the instances on which RABBI leads ADP."""
    results = results_of("reusable")
    regret = results.regret.rename(columns=UNITS_AND_LOAD)
    shares = regret.pivot_table("ratio", ["units", "load"], ["policy", "traces"])
    print(shares.round(3).to_string())

    episodes = results.episodes.rename(columns=UNITS_AND_LOAD).astype({"traces": float})
    instance = ["load", "units", "instance"]
    rewards = episodes.pivot_table("reward", [*instance, "episode"], ["policy", "traces"])
    for traces in (1, float("inf")):
        leads = (rewards["RABBI", 1] - rewards["ADP", traces]).groupby(instance)
        margins = stats.t.ppf(0.95, leads.size() - 1) * leads.sem()
        outcomes = {
            "ahead": leads.mean() > 0,
            "significantly ahead": leads.mean() > margins,
            "significantly behind": leads.mean() < -margins,
        }
        print(f"RABBI with one trace, against ADP with K = {traces}:")
        print(pd.DataFrame(outcomes).groupby("load").sum().to_string())


def other_models():
    for scale, episodes in ((1, 5000), (10, 1000)):
        settings = [*RABBI_ALONE, f"scaling={scale}", f"episodes={episodes}"]
        results = results_of("uniform_secretary", *settings, name=f"uniform_secretary_{scale}")
        print_means(results.regret, "regret", ["instance"], ["horizon"])

    results = results_of(
        "online_lp", *RABBI_ALONE, "scaling=1", "episodes=2000", name="online_lp_1"
    )
    print_means(results.regret, "regret", ["instance"], ["hindsight"])

    print_means(results_of("adwords").regret, "ratio", ["policy"], ["scale"])
    regret = results_of("five_fares").regret
    print_means(regret, "reward", ["traces", "policy"], ["problem.capacity"])

    results = results_of(
        "random_durations", "scaling=2", "episodes=1000", name="random_durations_2"
    )
    print_means(results.regret, "reward", ["policy"], ["hindsight"])


def offers():
    print_growth("pricing")
    print_means(results_of("pricing").regret, "gain", ["instance", "policy"], ["scale"])
    print_growth("choice", *RABBI_ALONE, "scaling=[1, 2, 5, 10, 20]", name="choice_larger")


if __name__ == "__main__":
    run_named(
        [
            constant_regret,
            larger_scales,
            correlated,
            figures_2_and_3,
            reusable,
            other_models,
            offers,
        ]
    )
