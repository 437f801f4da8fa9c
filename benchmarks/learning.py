"""Measure what learning gains and costs, for docs/reference/learning.md.

`python -m benchmarks.learning NAME...` runs only the named benchmarks.
"""

import pandas as pd

from benchmarks.inputs import CONFIGS
from benchmarks.selection import run_named
from benchmarks.tables import print_means
from rabbi_cli import load_spec, run
from rabbi_cli.runner.executors.registry import usable_cores

LEARN = "{kind: rabbi, learn: true, label: learn}"
#: The configs that need no data, and whose trace is right.
#: With durations, `traces: inf` would take an hour.
WITH_EVERY_K = (
    "fig1 packing matching assignment probing probing_packing restocking markov adwords "
    "five_fares pricing choice uniform_secretary online_lp random_durations fig2_scaling"
)
WITH_FINITE_K = "fig2 fig3"


def results_of(config, policies, *settings):
    chosen = [f"policies=[{policies}]", "baseline=rabbi", "solver=auto"]
    spec = load_spec(CONFIGS / f"{config}.yaml", [*chosen, *settings])
    return run(spec, workers=usable_cores())


def mixture():
    policies = f"rabbi, {LEARN}, decomposition, lookahead"
    regret = results_of("mixture", policies, "scaling=[1, 10, 50]").regret
    print_means(regret, "regret", ["policy"], ["scale"])


def wrong_traces():
    regret = results_of("wrong_trace", f"rabbi, {LEARN}", "scaling=50").regret
    print_means(regret, "regret", ["instance", "policy"], ["factor"])


def right_traces():
    """Print the regret with `learn` over that without it, in each config's best and worst case."""
    settings = {config: [] for config in WITH_EVERY_K.split()}
    settings |= {config: ["traces=[1, 2]"] for config in WITH_FINITE_K.split()}
    for config, own_settings in settings.items():
        results = results_of(config, f"rabbi, {LEARN}", *own_settings)
        regrets = results.regret.groupby("policy").regret.apply(pd.Series.to_numpy)
        ratios = regrets["learn"] / regrets["rabbi"]
        seconds = pd.DataFrame(results.run["cells"]).groupby("policy").seconds.sum()
        slowdown = seconds["learn"] / seconds["rabbi"]
        regret_text = f"regret × {ratios.min():.2f} to {ratios.max():.2f}"
        print(f"{config}: {regret_text}, time × {slowdown:.1f}", flush=True)


if __name__ == "__main__":
    run_named([mixture, wrong_traces, right_traces])
