"""Measure what learning gains and costs, for docs/reference/learning.md."""

import pandas as pd

from benchmarks.inputs import CONFIGS
from rabbi_cli import load_spec, run
from rabbi_cli.runner.executors.registry import usable_cores

LEARN = "{kind: rabbi, learn: true, label: learn}"
SHIFTED = (
    "history={kind: sinusoidal, offset: [3, 3, 1.5, 1.5], amplitude: [2, 2, 1, 1], "
    "frequency: [1, 2, 3, 1], phase: [0, 1, 2, 3]}"
)
SLOW_CHAIN = ["sweep={}", "arrivals.transition=[[0.98, 0.02], [0.02, 0.98]]"]
#: The other configs that need no data. With durations, `traces: inf` would take an hour.
WITH_EVERY_K = (
    "packing matching assignment probing probing_packing restocking markov adwords five_fares "
    "pricing choice uniform_secretary online_lp random_durations fig2_scaling"
)
WITH_FINITE_K = "fig2 fig3"


def results_of(config, policies, *settings):
    chosen = [f"policies=[{policies}]", "baseline=rabbi", "solver=auto"]
    spec = load_spec(CONFIGS / f"{config}.yaml", [*chosen, *settings])
    return run(spec, workers=usable_cores())


def with_intervals(regret):
    half_widths = regret.regret_high - regret.regret
    return regret.assign(
        text=regret.regret.map("{:.1f}".format) + half_widths.map(" ± {:.1f}".format)
    )


def wrong_traces():
    tables = []
    for name, config, settings in (
        ("fig1", "fig1", []),
        ("mixture", "mixture", []),
        ("fig1, shifted", "fig1", [SHIFTED]),
        ("markov", "markov", SLOW_CHAIN),
    ):
        for policies, scales in (
            (f"rabbi, {LEARN}", [1, 10, 50]),
            ("rabbi, decomposition, lookahead", [10]),
        ):
            results = results_of(config, policies, f"scaling={scales}", *settings)
            tables.append(results.regret.assign(case=name))
    table = with_intervals(pd.concat(tables)).drop_duplicates(["case", "policy", "scale"])
    print(table.pivot(index=["policy", "scale"], columns="case", values="text").to_string())

    table = with_intervals(results_of("wrong_trace", f"rabbi, {LEARN}", "scaling=50").regret)
    print(table.pivot(index=["instance", "policy"], columns="factor", values="text").to_string())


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
    wrong_traces()
    right_traces()
