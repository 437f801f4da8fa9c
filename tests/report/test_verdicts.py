"""The report's tables, and the sentences that rest on them."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from rabbi_cli import load_results, run
from rabbi_cli.report.explanation import explanation
from rabbi_cli.report.growth import growth_sentences, regret_growths
from rabbi_cli.report.headline import headline
from rabbi_cli.report.page_tables import standings_table
from rabbi_cli.report.ranking import rank
from rabbi_cli.report.tuning import tuning_of
from tests.helpers import REUSABLE, ROOT, SECRETARY, rabbi, spec
from tests.report.pages import figures, made_up_study, reported, study, words, written

pytestmark = pytest.mark.usefixtures("rough_figures")

CELL = ["instance", "scale", "horizon", "traces", "policy"]


def test_the_page_opens_with_what_its_tables_hold():
    policies = ["greedy", "rabbi", {"kind": "rabbi", "label": "twin"}]
    page = reported(spec(policies=policies, scaling=[4, 16, 64], episodes=400))
    opening = words(page[: page.index("<h2>")])
    assert (
        "The best policy is rabbi" in opening
        and "rabbi may be best in 3 of the 3 cases and twin in 3." in opening
    )
    assert "linearly in T for greedy. It is about constant for rabbi and twin" in opening
    assert "could hide a rise of up to" in opening
    assert not re.search(r"""(src|href)=["'](?!data:)""", page)
    ranking, growth = written("ranking"), written("growth")
    assert list(ranking[0]) == [*CELL, "gap", "gap_low", "gap_high", "may_be_best"]
    assert [row["may_be_best"] for row in ranking] == ["false", "true", "true"] * 3
    regret = load_results("out/test").regret
    paired = regret[["gain", "gain_low", "gain_high"]].iloc[1].tolist()
    assert [float(ranking[0][c]) for c in ("gap", "gap_low", "gap_high")] == pytest.approx(paired)
    assert list(growth[0])[2:] == ["policy", "slope", "slope_low", "slope_high", "order"]
    assert [row["order"] for row in growth] == ["linear", "constant", "constant"]
    greedy = regret.query("policy == 'greedy'")
    slope = np.polyfit(*np.log([greedy.horizon, greedy.regret]), 1)[0]
    assert float(growth[0]["slope"]) == pytest.approx(slope)
    assert not Path("out/test/summary.csv").exists()


def test_a_sweep_over_horizons_has_an_order_and_no_other_sweep_does():
    """With ample stock, `djsw` with ε = ½ loses the first half of the horizon."""
    sweep = {"problem.horizon": [64, 16, 256, 32], "seed": [1, 2, 3]}
    policies = ["greedy", {"kind": "djsw", "epsilon": 0.5}]
    given = spec(SECRETARY | {"capacity": 1e6}, policies, episodes=40, sweep=sweep)
    found = regret_growths(study(run(given)))
    assert [(g.key_values["seed"], g.growth.order) for g in found] == [
        (seed, order) for seed in (1, 2, 3) for order in ("constant", "linear")
    ]


def error_rates(studies):
    """The coverage of a true ratio of 0.8, and how often equal policies are told apart."""
    covered, apart = [], []
    for regrets in studies:
        summary = rank(made_up_study(regrets, 0.9)).summary
        covered += [*((summary.ratio_low < 0.8) & (summary.ratio_high > 0.8))]
        apart.append(not summary.may_be_best.all())
    return np.mean(covered), np.mean(apart)


def test_across_instances_the_intervals_cover_and_equal_policies_stay_together():
    """Which policy suits an instance matters far more than the episodes' noise."""
    rng = np.random.default_rng(0)
    covered, apart = error_rates(
        rng.normal(20, 5, (6, 1, 3)) + rng.normal(0, 0.1, (6, 2, 3)) for _ in range(150)
    )
    assert 0.86 < covered < 0.94 and apart <= 0.12


def test_30_instances_give_one_figure_one_table_and_two_sentences():
    instances = {f"i{n}": {"problem": {"capacity": 2 + n // 2}} for n in range(1, 31)}
    page = reported(spec(policies=["greedy", "rabbi"], instances=instances))
    unfolded = page[: page.index("<details>")]
    assert (unfolded.count("<img"), unfolded.count("<table")) == (1, 1)
    assert re.findall(r"<h2>(.*?)</h2>", page) == ["In detail"] and "<details open" not in page
    answer = words(re.search(r'class="answer">(.*?)</div>', page, re.S)[1])
    assert len(re.findall(r"\.( |$)", answer)) == 2 and "over 30 instances" in answer
    ratios = load_results("out/test").regret.pivot(
        index="instance", columns="policy", values="ratio"
    )
    row = written("summary")[1]
    assert ",".join(row) == "scale,traces,policy,instances,ratio,ratio_low,ratio_high,wins"
    mean, low, high = wanted = [float(row[f"ratio{end}"]) for end in ("", "_low", "_high")]
    plain = stats.ttest_1samp(ratios.rabbi, 0).confidence_interval(0.9)
    assert mean == pytest.approx(ratios.rabbi.mean()) and low <= plain.low and high >= plain.high
    assert (row["instances"], int(row["wins"])) == ("30", (ratios.rabbi >= ratios.greedy).sum())
    assert all(f"{share:.2%}" in answer for share in wanted)
    assert [row["instance"] for row in written("ranking")[::2]] == list(instances)
    assert "summary.png" in figures() and not any("-" in name for name in figures())


def test_noise_that_the_instances_share_widens_their_intervals():
    """The instances are alike, and so are their episodes with the same number."""
    rng = np.random.default_rng(1)
    covered, apart = error_rates(
        rng.normal(20, 5, (1, 10, 2)) + rng.normal(0, 1, (8, 10, 2)) for _ in range(100)
    )
    assert 0.85 < covered < 0.95 and apart <= 0.15


@pytest.mark.parametrize("instances", [3, 6])
def test_policies_are_compared_where_both_ran(instances):
    """`dp` doesn't support durations."""
    own = {f"i{n}": {"problem": {"capacity": 5 + n}} for n in range(1, instances)}
    own["held"] = {"problem": {"durations": [2, 2, 2]}}
    found = study(run(spec(policies=["greedy", "dp"], instances=own, traces="inf", episodes=40)))
    text = headline(found, rank(found))
    assert "The best policy is dp," in text and "earns less in the cases that both ran on" in text


def test_policies_that_never_meet_are_not_ranked():
    found = study(
        run(spec(policies=["dp", "adp"], instances={"a": None, "b": {"problem": REUSABLE}}))
    )
    assert "none can be called the best" in headline(found, rank(found))


def test_the_page_says_where_a_policy_loses():
    """The low request comes first, and `greedy` gives it the only unit."""
    arrivals = {"kind": "table", "probabilities": [[0, 0, 1], [1, 0, 0]]}
    problem = SECRETARY | {"horizon": 2, "capacity": 1}
    results = run(spec(problem, ["greedy", "dp"], arrivals=arrivals))
    assert explanation(study(results), rank(study(results))) == (
        "dp earns 10 per episode.",
        [
            "greedy earns 8 less. It loses most on type 0 (10), where it accepts 1 fewer request. "
            "It gains most on type 2 (2), where it accepts 1 more request."
        ],
    )


@pytest.mark.parametrize(
    ("cuts", "warning"),
    [([1, 5, 11], None), ([5, 11], "smallest"), ([1, 5], "largest"), ([4, 5, 11], None)],
)
def test_every_tuned_value_is_shown_with_a_warning_at_the_edge(cuts, warning):
    """With rewards of 10, 6 and 2, the cuts 4 and 5 are the same policy, and the best."""
    Path("cut.py").write_text(
        "import numpy as np\nfrom rabbi_cli import Policy\n"
        "class Cut(Policy):\n"
        "    def __init__(self, context, cut=0): self.cut = cut\n"
        "    def decide(self, r):\n"
        "        return np.where(r.feasible[:, 0] & (r.rewards[:, 0] > self.cut), 0, -1)\n"
    )
    policy = {"kind": "python", "class": "cut.py:Cut", "tune": {"cut": cuts}}
    (table,), warnings, _ = tuning_of(study(run(spec(policies=policy))))
    assert [row[0] for row in table.rows] == [f"cut={cut}" for cut in cuts]
    assert [table.rows[row][0] for row, _ in table.bold] == [f"cut={4 if 4 in cuts else 5}"]
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_a_value_at_the_policys_own_limit_gets_a_note_and_no_warning():
    policies = [
        {"kind": "djsw", "history": history, "tune": {"epsilon": [0.5, 0.25]}}
        for history in (False, True)
    ]
    page = reported(spec(policies=policies, scaling=4))
    (warning,) = re.findall(r'class="warning">(.*?)</div>', page, re.S)
    assert "history=false" in warning and "history=true" not in warning
    assert "the largest that the policy allows" in page and "epsilon=0.25" in page


def test_a_column_gives_way_to_an_axis_of_its_name():
    names = ("type", "period", "gap", "order", "wins")
    sweep = {name: {"a": {}} for name in names} | {"stock": {1: {}, 2: {"problem.capacity": 3}}}
    keys = {"scaling": [1, 2, 3], "instances": dict.fromkeys("ab")}
    reported(spec(policies="greedy", sweep=sweep, **keys), "--x", "stock")
    files = ("types", "stock", "ranking", "growth", "summary")
    for file, name in zip(files, names, strict=True):
        row = written(file)[0]
        assert row[name] == "a" and row[f"{name}_"] != "a" and row["stock"] == "1"
    assert "regret_by_stock.png" in figures()


def test_nothing_to_earn_and_nothing_finished_are_said_plainly():
    assert "nothing to earn" in reported(spec(SECRETARY | {"capacity": 0}, ["rabbi", "greedy"]))
    results = run(spec())
    record = results.run | {"complete": False, "cells": [], "rows": {}}
    empty = {name: getattr(results, name)[:0] for name in ("episodes", "regret")}
    replace(results, run=record, types=None, stock=None, **empty).save(Path("out/test"))
    assert "There are no results yet" in rabbi("report", "out").stdout


@pytest.mark.parametrize("fixture", ["format_1", "format_3", "format_4"])
def test_a_released_folder_gets_its_report_with_the_parts_that_it_has_tables_for(fixture):
    shutil.copytree(ROOT / "tests/fixtures" / fixture / "results", "out/test")
    assert "The best policy is" in rabbi("report", "out").stdout
    results, page = load_results("out/test"), Path("out/test/report.html").read_text("utf-8")
    assert len(written("ranking")) == len(results.regret)
    is_new = fixture == "format_4"
    assert (results.types is not None) == ("<h2>Accepted requests" in page) == is_new
    assert ("<h2>Tuning" in page) == is_new


def test_an_unclear_order_is_given_with_the_orders_that_remain():
    results = study(run(spec(scaling=[1, 2, 4], policies="greedy")))
    (found,) = regret_growths(results)
    found = found._replace(growth=found.growth._replace(possible=("log", "sqrt")))
    assert "an unclear order (log T or √T) for greedy" in growth_sentences(results, [found])


def test_a_policy_that_loses_when_compared_alone_is_not_said_to_be_as_good():
    """Its t statistic of 2 is significant for one pair, but not among six."""
    noise = np.random.default_rng(0).normal(size=40)
    noise = (noise - noise.mean()) / noise.std(ddof=1)
    regrets = np.column_stack([0 * noise, noise + 2 / 40**0.5, noise[::-1] + 0.01, noise + 5])
    assert stats.ttest_rel(regrets[:, 1], regrets[:, 0]).pvalue < 0.1
    found = made_up_study(regrets[None] + 10, 0.9)
    found.run["complete"] = True
    assert headline(found, rank(found)).endswith("2 may be as good, and 1 is probably worse.")
    verdicts = {row[0]: row[1] for row in standings_table(found, rank(found)).rows}
    assert verdicts == {"0": "best", "1": "probably worse", "2": "may be best", "3": "worse"}
