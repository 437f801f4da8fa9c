"""Measure how often a report's verdicts are wrong, for docs/reference/statistics.md.

The regrets are drawn from known distributions. `python -m benchmarks.verdicts NAME...` runs only
the named benchmarks.
"""

from itertools import product

import numpy as np
import pandas as pd

from benchmarks.selection import run_named
from rabbi_cli.results.comparison import Comparison
from rabbi_cli.results.growth import UNCLEAR, curve_of, growth_of
from rabbi_cli.results.statistics import Sampling

SEED = 2027
CONFIDENCE = 0.9

EQUAL_POLICIES = 8
RANKINGS = 2000
REGRETS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "skewed": lambda rng, shape: rng.gamma(0.5, size=shape),
    "two-valued": lambda rng, shape: rng.integers(2, size=shape).astype(float),
}

CURVES = 500
SCALES = ([1, 4, 16], [1, 2, 5, 10, 20, 50])
#: Each formula for the mean regret at the scale k, with its order.
MEANS = {
    "7": ("constant", lambda k: np.full(len(k), 7.0)),
    "7·(1 − exp(−k/2))": ("constant", lambda k: 7 * (1 - np.exp(-k / 2))),
    "7 − 3/√k": ("constant", lambda k: 7 - 3 / np.sqrt(k)),
    "0.78 + 0.23·log k": ("log", lambda k: 0.78 + 0.23 * np.log(k)),
    "1 + 5·√k": ("sqrt", lambda k: 1 + 5 * np.sqrt(k)),
    "8 + 2.6·k": ("linear", lambda k: 8 + 2.6 * k),
}
#: The shape of a gamma distribution whose standard deviation is about 0.7 of its mean.
GAMMA_SHAPE = 2


def ranking():
    """Print the share of the studies that rule out any of several equally good policies."""
    rng = np.random.default_rng(SEED)
    shares = {}
    for name, episodes in product(REGRETS, (10, 30, 200)):
        studies = REGRETS[name](rng, (RANKINGS, episodes, EQUAL_POLICIES))
        comparisons = [Comparison(-regrets, Sampling(CONFIDENCE)) for regrets in studies]
        shares[name, episodes] = np.mean([not own.gaps.may_be_best.all() for own in comparisons])
    print(pd.Series(shares).unstack().to_string(float_format="{:.1%}".format))


def _orders_named(mean_at, scales, episodes, rng):
    """Return the order that is named for each of many simulated studies."""
    horizons = 100.0 * scales
    independent_streams = np.arange(len(scales))
    orders = []
    for _ in range(CURVES):
        noise = rng.gamma(GAMMA_SHAPE, 1 / GAMMA_SHAPE, (episodes, len(scales)))
        curve = curve_of(horizons, mean_at(scales) * noise, independent_streams)
        orders.append(growth_of(curve, CONFIDENCE).order)
    return np.array(orders)


def growth():
    """Print the share of the studies that name the right order of growth, and a wrong one."""
    rng = np.random.default_rng(SEED)
    rows = []
    for formula, scales, episodes in product(MEANS, SCALES, (30, 200, 600)):
        order, mean_at = MEANS[formula]
        named = _orders_named(mean_at, np.array(scales), episodes, rng)
        right = np.mean(named == order)
        wrong = np.mean((named != order) & (named != UNCLEAR))
        rows.append((formula, len(scales), episodes, right, wrong))
    table = pd.DataFrame(rows, columns=["regret", "scales", "episodes", "right", "wrong"])
    for column in ("right", "wrong"):
        shares = table.pivot_table(column, "regret", ["scales", "episodes"], sort=False)
        print(column, shares.to_string(float_format="{:.1%}".format), sep="\n")


if __name__ == "__main__":
    run_named([ranking, growth])
