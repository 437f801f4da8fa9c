"""Measure how often the intervals of a run with `precision` cover the true mean regret.

    python -m benchmarks.precision

The stopping rule is applied to regrets from known distributions, and a small spec is run with many
seeds. Each coverage is set beside that of the median number of episodes, fixed in advance.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from rabbi_cli import run
from rabbi_cli.runner.precision import Looks, StoppingParams, StoppingRule
from rabbi_cli.support.arrays import Floats

CONFIDENCE = 0.9
MAX_EPISODES = 10_000
PRECISIONS = (0.05, 0.2)
SEED = 0
STUDIES = 4000
SEEDS_OF_SPEC = 1000


class Regrets(NamedTuple):
    """A distribution of an episode's regret."""

    draw: Callable[[np.random.Generator, int], Floats]
    mean: float
    deviation: float


def rare_loss(usual: float, loss: float, chance: float) -> Regrets:
    """A regret that is constant, apart from a further loss in some episodes."""
    return Regrets(
        lambda rng, count: usual + loss * (rng.random(count) < chance),
        mean=usual + loss * chance,
        deviation=loss * math.sqrt(chance * (1 - chance)),
    )


REGRETS = {
    "normal": Regrets(lambda rng, count: rng.normal(1, 1, count), 1, 1),
    "exponential": Regrets(lambda rng, count: rng.exponential(1, count), 1, 1),
    "lognormal": Regrets(
        lambda rng, count: rng.lognormal(0, 1, count), stats.lognorm.mean(1), stats.lognorm.std(1)
    ),
    "1 in 10": rare_loss(0, 1, 0.1),
    "1 in 100": rare_loss(0, 1, 0.01),
    "1 in 1,000": rare_loss(0, 1, 0.001),
    "1, or 6 in 1 of 50": rare_loss(1, 5, 0.02),
}


class Measured(NamedTuple):
    """The share of some studies whose interval covers the truth, and each study's episodes."""

    coverage: float
    episodes: list[int]


def covers(sample: Floats, truth: float) -> bool:
    """Whether Student's t interval of a sample includes the true mean."""
    quantile = stats.t.ppf((1 + CONFIDENCE) / 2, len(sample) - 1)
    half_width = quantile * sample.std(ddof=1) / math.sqrt(len(sample))
    return bool(abs(sample.mean() - truth) <= half_width)


def stopped_sample(regrets: Floats, rule: StoppingRule) -> Floats:
    """Return the first regrets, as far as the rule takes them."""
    looks = Looks(range(len(regrets)), rule)
    while not looks.has_stopped:
        looks.look({"policy": regrets[: len(looks.episodes)]})
    return regrets[: len(looks.episodes)]


def measure_rule(
    regrets: Regrets, precision: float, studies: int, params: StoppingParams | None = None
) -> Measured:
    """Apply the stopping rule to many independent sequences of regrets."""
    rng = np.random.default_rng(SEED)
    rule = StoppingRule(precision, CONFIDENCE, MAX_EPISODES, params or StoppingParams())
    covered = []
    episodes = []
    for _ in range(studies):
        sample = stopped_sample(regrets.draw(rng, MAX_EPISODES), rule)
        covered.append(covers(sample, regrets.mean))
        episodes.append(len(sample))
    return Measured(float(np.mean(covered)), episodes)


#: First come, first served on a problem that is small enough to enumerate.
SECRETARY: dict[str, Any] = {"horizon": 6, "capacity": 2, "rewards": [20, 3, 1]}
PROBABILITIES = [0.1, 0.4, 0.5]


def greedy_regret() -> Regrets:
    """Return the exact distribution of greedy's regret, from every sequence of requests."""
    capacity = SECRETARY["capacity"]
    values = []
    chances = []
    for types in product(range(len(PROBABILITIES)), repeat=SECRETARY["horizon"]):
        rewards = [SECRETARY["rewards"][type] for type in types]
        values.append(sum(sorted(rewards)[-capacity:]) - sum(rewards[:capacity]))
        chances.append(math.prod(PROBABILITIES[type] for type in types))
    mean = np.average(values, weights=chances)
    variance = np.average((np.array(values) - mean) ** 2, weights=chances)
    return Regrets(
        lambda rng, count: rng.choice(values, count, p=chances), float(mean), math.sqrt(variance)
    )


def measure_spec(precision: float, seeds: int) -> Measured:
    """Run the spec with each seed, and read the intervals from its regret.csv."""
    spec = {
        "precision": precision,
        "confidence": CONFIDENCE,
        "solver": "auto",
        "problem": {"kind": "secretary", **SECRETARY},
        "arrivals": {"kind": "iid", "probabilities": PROBABILITIES},
        "policies": ["greedy"],
        "sweep": {"seed": list(range(seeds))},
    }
    table = run(spec).regret
    truth = greedy_regret().mean
    covered = (table["regret_low"] <= truth) & (table["regret_high"] >= truth)
    return Measured(float(covered.mean()), table["episodes"].tolist())


def episodes_needed(regrets: Regrets, precision: float) -> float:
    """Return the episodes that the precision takes if the distribution is known."""
    quantile = stats.norm.ppf((1 + CONFIDENCE) / 2)
    return float((quantile * regrets.deviation / regrets.mean / precision) ** 2)


def describe(name: str, regrets: Regrets, precision: float, measured: Measured) -> str:
    """Return a line of figures, with the coverage of a fixed number of episodes beside them."""
    rng = np.random.default_rng(SEED + 1)
    median, most = np.quantile(measured.episodes, [0.5, 0.95])
    fixed = [covers(regrets.draw(rng, int(median)), regrets.mean) for _ in range(STUDIES)]
    return (
        f"{name}, precision {precision}: coverage {measured.coverage:.1%}, fixed "
        f"{np.mean(fixed):.1%}; needed {episodes_needed(regrets, precision):,.0f}, median "
        f"{median:,.0f}, 95th percentile {most:,.0f}"
    )


def main() -> None:
    """Print the figures of docs/reference/statistics.md."""
    for name, regrets in REGRETS.items():
        for precision in PRECISIONS:
            print(describe(name, regrets, precision, measure_rule(regrets, precision, STUDIES)))
    for precision in PRECISIONS:
        measured = measure_spec(precision, SEEDS_OF_SPEC)
        print(describe("greedy", greedy_regret(), precision, measured))


if __name__ == "__main__":
    main()
