"""Which policies a report calls best, and how often it is wrong about that."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats

from rabbi_cli import run
from rabbi_cli.report.headline import headline
from rabbi_cli.report.page_tables import standings_table
from rabbi_cli.report.ranking import rank
from tests.helpers import REUSABLE, SECRETARY, rabbi, spec
from tests.report.pages import FOLDER, made_up_study, reported, study


def headline_of(found):
    return headline(found, rank(found))


def error_rates(studies):
    """The coverage of a true ratio of 0.8, and how often equal policies are told apart.

    The studies are ranked as the scales of one. The gaps on single instances play no part.
    """
    found = made_up_study(np.array(list(studies)), 0.9)
    with patch("rabbi_cli.report.ranking._gaps_in_cases", return_value=[]):
        summary = rank(found).summary
    covered = (summary.ratio_low < 0.8) & (summary.ratio_high > 0.8)
    together = summary.groupby("scale").may_be_best.all()
    return covered.mean(), 1 - together.mean()


def test_across_instances_the_intervals_cover_and_equal_policies_stay_together():
    """Which policy suits an instance matters far more than the episodes' noise."""
    rng = np.random.default_rng(0)
    covered, apart = error_rates(
        rng.normal(20, 5, (6, 1, 3)) + rng.normal(0, 0.1, (6, 2, 3)) for _ in range(150)
    )
    assert 0.86 < covered < 0.94
    assert apart <= 0.12


def test_noise_that_the_instances_share_widens_their_intervals():
    """The instances are alike, and so are their episodes with the same number."""
    rng = np.random.default_rng(1)
    covered, apart = error_rates(
        rng.normal(20, 5, (1, 10, 2)) + rng.normal(0, 1, (8, 10, 2)) for _ in range(100)
    )
    assert 0.85 < covered < 0.95
    assert apart <= 0.15


@pytest.mark.parametrize("count", [3, 6])
def test_policies_are_compared_where_both_ran(count):
    """`dp` doesn't support durations."""
    instances = {f"i{n}": {"problem": {"capacity": 5 + n}} for n in range(1, count)}
    instances["held"] = {"problem": {"durations": [2, 2, 2]}}
    results = run(spec(policies=["greedy", "dp"], instances=instances, traces="inf", episodes=40))
    text = headline_of(study(results))
    assert "The best policy is dp," in text
    assert "earns less in the cases that both ran on" in text


def test_policies_that_never_meet_are_not_ranked():
    instances = {"a": None, "b": {"problem": REUSABLE}}
    results = run(spec(policies=["dp", "adp"], instances=instances))
    assert "none can be called the best" in headline_of(study(results))


def test_a_policy_that_loses_when_compared_alone_is_not_said_to_be_as_good():
    """Its t statistic of 2 is significant for one pair, but not among six."""
    noise = np.random.default_rng(0).normal(size=40)
    noise = (noise - noise.mean()) / noise.std(ddof=1)
    regrets = np.column_stack([np.zeros(40), noise + 2 / 40**0.5, noise[::-1] + 0.01, noise + 5])
    assert stats.ttest_rel(regrets[:, 1], regrets[:, 0]).pvalue < 0.1
    found = made_up_study(regrets[None] + 10, 0.9)
    assert headline_of(found).endswith("2 may be as good, and 1 is probably worse.")
    verdicts = {policy: verdict for policy, verdict, *_ in standings_table(found, rank(found)).rows}
    assert verdicts == {"0": "best", "1": "probably worse", "2": "may be best", "3": "worse"}


@pytest.mark.usefixtures("rough_figures")
def test_the_page_says_if_there_was_nothing_to_earn():
    assert "nothing to earn" in reported(spec(SECRETARY | {"capacity": 0}, ["rabbi", "greedy"]))


def test_the_report_says_if_no_cell_has_finished():
    results = run(spec(), out="out")
    unfinished = replace(
        results,
        run=results.run | {"complete": False, "cells": [], "rows": {}},
        episodes=results.episodes[:0],
        regret=results.regret[:0],
        types=None,
        stock=None,
    )
    unfinished.save(FOLDER)
    assert "There are no results yet" in rabbi("report", "out").stdout
