"""Measure where in the horizon RABBI's regret arises, for docs/reference/paper-results.md.

`python -m benchmarks.losses FILE` prints the table, and draws the figure in FILE.
"""

import sys
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.inputs import CONFIGS
from rabbi_cli import load_spec, replay, run
from rabbi_cli.plotting.style import styled

SCALES = (1, 10, 50)
#: The table sums the losses between these numbers of periods left.
EDGES = (0, 10, 30, 100, 300, 1_000, 5_000)


def losses_by_periods_left(scale):
    """Return Figure 1's losses [episodes, T]. Column t is that of the (t + 1)-th last period."""
    settings = ["policies=[rabbi]", "baseline=rabbi", "solver=auto", f"scaling={scale}"]
    spec = load_spec(CONFIGS / "fig1.yaml", settings)
    episodes = run(spec).episodes
    tables = [replay(spec, "rabbi", episode, losses=True) for episode in episodes.episode]
    losses = np.array([table.loss[::-1] for table in tables], float)
    np.testing.assert_allclose(losses.sum(axis=1), episodes.regret)
    return losses


def with_margin(values):
    """Format a mean over the episodes, with half the width of its 90% interval."""
    margin = stats.t.ppf(0.95, len(values) - 1) * stats.sem(values)
    return f"{values.mean():.2f} ± {margin:.2f}"


def summary(losses):
    """Return the mean loss in each range of periods left, and some totals."""
    horizon = losses.shape[1]
    column = {}
    for fewest, most in pairwise(EDGES):
        if fewest < horizon:
            column[f"{fewest + 1} to {most}"] = with_margin(losses[:, fewest:most].sum(axis=1))
    column["regret"] = with_margin(losses.sum(axis=1))
    column["decisions with a loss"] = with_margin((losses > 0).sum(axis=1))
    column["earliest loss"] = np.flatnonzero(losses.any(axis=0)).max() + 1
    return column


def draw(losses_at, path):
    """Draw the regret that arises in the last t periods, against t."""
    with styled(None, math=False):
        figure = Figure(figsize=(4.8, 3), layout="constrained")
        axes = figure.add_subplot(xscale="log")
        for scale, losses in losses_at.items():
            periods_left = np.arange(1, losses.shape[1] + 1)
            regret = losses.mean(axis=0).cumsum()
            axes.plot(periods_left, regret, marker="o", markevery=[-1], label=f"k = {scale}")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.set(xlabel="Periods left, t", ylabel="Mean loss in the last t periods", ylim=(0, None))
        axes.legend()
        figure.savefig(path)


def main(path):
    losses_at = {scale: losses_by_periods_left(scale) for scale in SCALES}
    columns = {f"k = {scale}": summary(losses) for scale, losses in losses_at.items()}
    print(pd.DataFrame(columns).fillna("").to_string())
    draw(losses_at, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
