"""`rabbi report --baseline` gives what a run with that baseline would."""

import re
from pathlib import Path

import pandas as pd
import pytest

from rabbi_cli import run
from rabbi_cli.results.study import study_of
from tests import helpers
from tests.calendars import calendar, random_bookings
from tests.helpers import rabbi, spec
from tests.report.pages import FOLDER, drawing_only, figures, page_in, reported, study, words

POLICIES = ["greedy", "rabbi", "bid_price"]


def model():
    instances = {f"i{number}": {"problem": {"capacity": number}} for number in range(1, 6)}
    # Without a trace, the new baseline is skipped.
    problem = helpers.DRAWN_SECRETARY | {"horizon": 10}
    return spec(problem, POLICIES, instances=instances, traces=[0, 1])


def log():
    return spec(
        policies=POLICIES,
        arrivals=helpers.log_arrivals(Path(), helpers.busy_episodes(9)),
        episodes=8,
    )


def bookings():
    return calendar(random_bookings(0, 110, 28), 3, POLICIES, first=7)


def conclusions(page):
    """A page without its spec, and without the note on `--baseline`."""
    before_spec, _ = page.split("How it was run")
    return words(re.sub(r"<p[^>]*>All the gains on this page.*?</p>", "", before_spec))


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("make_spec", [model, log, bookings])
def test_the_gains_are_those_of_a_run_with_that_baseline(make_spec):
    given = make_spec()
    results = run(given, out="out")
    expected = run(given | {"baseline": "rabbi"}, out="expected")
    rebased = study_of(results.run, results.tables, (), "rabbi")
    assert not rebased.regret.equals(study(results).regret)
    pd.testing.assert_frame_equal(rebased.regret, study(expected).regret, atol=1e-6)
    pd.testing.assert_frame_equal(rebased.summary, study(expected).summary, atol=1e-6)

    for shown in ([], ["--policy", "greedy"]):
        rabbi("report", "out", "--baseline", "rabbi", *shown)
        rabbi("report", "expected", *shown)
        assert "gains over rabbi" in page_in(FOLDER)
        assert conclusions(page_in(FOLDER)) == conclusions(page_in(expected.folder))
    for name, text in results.files.items():
        assert (FOLDER / name).read_text(encoding="utf-8") == text


@pytest.mark.usefixtures("rough_figures")
@drawing_only("gain_")
def test_no_figure_of_another_baseline_stays():
    reported(spec(policies=["greedy", "rabbi"]), "--format", "svg")
    rabbi("report", "out", "--baseline", "rabbi")
    assert "gain_by_policy.png" in figures()
    assert "gain_by_policy.svg" not in figures()


@pytest.mark.usefixtures("no_figures")
def test_it_replaces_every_baseline_of_a_sweep():
    given = spec(policies=POLICIES, sweep={"baseline": ["greedy", "rabbi"]})
    assert "with gains over rabbi" in reported(given, "--baseline", "rabbi")
    results = run(given)
    regret = study_of(results.run, results.tables, (), "rabbi").regret
    expected = study(results).regret.query("baseline == 'rabbi'").gain.tolist()
    assert regret.gain.tolist() == pytest.approx(2 * expected)


@pytest.mark.usefixtures("no_figures")
def test_a_folder_without_the_policy_keeps_its_own_baseline():
    run(spec(policies=["greedy", "rabbi"]), out="out")
    other = run(spec(policies="greedy", name="other"), out="out").folder
    warning = rabbi("report", "out", "--baseline", "rabbi").stderr
    assert f"{other}: rabbi didn't run here" in warning
    assert "with gains over greedy" in page_in(other)
    assert "with gains over rabbi" in page_in(FOLDER)


def test_a_policy_that_was_always_skipped_is_refused():
    run(spec(policies=["greedy", "rabbi"], traces=0), out="out")
    error = rabbi("report", "out", "--baseline", "rabbi", status=2).stderr
    assert "rabbi was skipped in every case" in error
