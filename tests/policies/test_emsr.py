"""`emsr` on the textbook's example of five fares."""

import numpy as np
import pytest
from scipy import stats

from rabbi_cli import Allocator, load_spec, run
from rabbi_cli.policies.emsr import littlewood
from tests.helpers import ROOT
from tests.policies.optima import FIVE_FARES_REVENUE

FIVE_FARES = ROOT / "configs/five_fares.yaml"


def first_answer(variant, seats, type):
    """The answer to a request in its fare's own period, with all the seats free."""
    given = load_spec(FIVE_FARES, [f"problem.capacity={seats}"])
    return Allocator(given, f"emsr(variant={variant})").decide(4 - type, str(type))


@pytest.mark.parametrize(
    ("variant", "levels"), [("a", [14, 53, 97, 171]), ("b", [14, 54, 102, 166])]
)
def test_it_has_the_textbooks_protection_levels(variant, levels):
    for type, level in enumerate(levels, 1):
        at_level = first_answer(variant, level, type)
        assert at_level.scores["reject"] == level
        assert at_level.option is None

        above_level = first_answer(variant, level + 1, type)
        assert above_level.scores["reject"] == level
        assert above_level.option == "accept"


def test_littlewoods_rule_is_the_poisson_quantile():
    rng = np.random.default_rng(0)
    mean = 10 ** rng.uniform(-3, 5, 2000)
    ratio = rng.random(2000)
    np.testing.assert_array_equal(littlewood(mean, ratio), stats.poisson.isf(ratio, mean))


def test_it_comes_within_half_a_percent_of_the_optimum():
    settings = ["traces=inf", "policies=emsr", "problem.capacity=100"]
    earned = run(load_spec(FIVE_FARES, settings)).episodes.reward
    optimum = FIVE_FARES_REVENUE[100]
    noise = 3 * earned.sem()
    assert 0.995 * optimum - noise < earned.mean() < optimum + noise
