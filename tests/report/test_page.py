"""report.html says what the tables beside it hold."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

from rabbi_cli import load_results, run
from tests import helpers
from tests.helpers import spec
from tests.report.pages import (
    LABELLED_POLICIES,
    drawing_only,
    figures,
    page_in,
    reported,
    reported_folder,
    study,
    words,
    written,
)

INSTANCES = {f"i{n}": {"problem": {"capacity": 2 + n // 2}} for n in range(1, 31)}


@pytest.fixture(scope="module")
def three_scales(tmp_path_factory):
    policies = ["greedy", "rabbi", {"kind": "rabbi", "label": "twin"}]
    given = spec(policies=policies, scaling=[4, 16, 64], episodes=400)
    with drawing_only("regret_"):
        return reported_folder(given, tmp_path_factory)


def test_the_page_opens_with_the_best_policy_and_the_orders_of_growth(three_scales):
    page = page_in(three_scales)
    opening = words(page[: page.index("<h2>")])
    assert "The best policy is rabbi" in opening
    assert "rabbi may be best in 3 of the 3 cases and twin in 3." in opening
    assert "linearly in T for greedy. It is about constant for rabbi and twin" in opening
    assert "could hide a rise of up to" in opening


def test_the_page_refers_to_no_other_file(three_scales):
    assert not re.search(r"""(src|href)=["'](?!data:)""", page_in(three_scales))


def test_ranking_csv_has_the_paired_gaps(three_scales):
    ranking = written("ranking", three_scales)
    header = "instance,scale,horizon,traces,policy,gap,gap_low,gap_high,may_be_best"
    assert ",".join(ranking[0]) == header
    assert [row["may_be_best"] for row in ranking] == ["false", "true", "true"] * 3
    rabbis_means = load_results(three_scales).regret.iloc[1]
    gain = rabbis_means[["gain", "gain_low", "gain_high"]].tolist()
    gap = [float(ranking[0][name]) for name in ("gap", "gap_low", "gap_high")]
    assert gap == pytest.approx(gain)


def test_growth_csv_has_each_policys_order_and_slope(three_scales):
    growth = written("growth", three_scales)
    assert list(growth[0])[2:] == ["policy", "slope", "slope_low", "slope_high", "order"]
    assert [row["order"] for row in growth] == ["linear", "constant", "constant"]
    greedy = load_results(three_scales).regret.query("policy == 'greedy'")
    slope, _ = np.polyfit(np.log(greedy.horizon), np.log(greedy.regret), 1)
    assert float(growth[0]["slope"]) == pytest.approx(slope)


def test_one_instance_has_no_summary(three_scales):
    assert not (three_scales / "summary.csv").exists()


@pytest.fixture(scope="module")
def thirty_instances(tmp_path_factory):
    given = spec(policies=["greedy", "rabbi"], instances=INSTANCES)
    return reported_folder(given, tmp_path_factory)


def test_many_instances_give_one_figure_and_one_table_before_the_details(thirty_instances):
    page = page_in(thirty_instances)
    unfolded = page[: page.index("<details>")]
    assert unfolded.count("<img") == 1
    assert unfolded.count("<table") == 1
    assert re.findall(r"<h2>(.*?)</h2>", page) == ["In detail"]
    assert "<details open" not in page


def test_many_instances_get_no_figures_of_their_own(thirty_instances):
    names = figures(thirty_instances)
    assert "summary.png" in names
    assert not any("-" in name for name in names)


def test_two_sentences_give_the_summarys_share_and_interval(thirty_instances):
    answer = words(re.search(r'class="answer">(.*?)</div>', page_in(thirty_instances), re.S)[1])
    assert len(re.findall(r"\.( |$)", answer)) == 2
    assert "over 30 instances" in answer
    _, best = written("summary", thirty_instances)
    for name in ("ratio", "ratio_low", "ratio_high"):
        assert f"{float(best[name]):.2%}" in answer


def test_summary_csv_has_the_mean_share_and_the_wins(thirty_instances):
    regret = load_results(thirty_instances).regret
    ratios = regret.pivot(index="instance", columns="policy", values="ratio")
    _, row = written("summary", thirty_instances)
    assert ",".join(row) == "scale,traces,policy,instances,ratio,ratio_low,ratio_high,wins"
    assert float(row["ratio"]) == pytest.approx(ratios.rabbi.mean())
    if_independent = stats.ttest_1samp(ratios.rabbi, 0).confidence_interval(0.9)
    assert float(row["ratio_low"]) <= if_independent.low
    assert float(row["ratio_high"]) >= if_independent.high
    assert row["instances"] == "30"
    assert int(row["wins"]) == (ratios.rabbi >= ratios.greedy).sum()


def test_instances_are_in_their_natural_order(thirty_instances):
    ranking = written("ranking", thirty_instances)
    assert [row["instance"] for row in ranking[::2]] == list(INSTANCES)


@pytest.mark.usefixtures("rough_figures")
@drawing_only("gain_", "reward_")
def test_a_logs_report_gives_totals_and_its_assumptions(tmp_path):
    arrivals = helpers.log_arrivals(tmp_path, [[(0, 2, 1000), (1, 0, 7000)]] * 4)
    policies = ["greedy", {"kind": "rabbi", "count_current": True}]
    page = reported(spec(helpers.SECRETARY | {"capacity": 1}, policies, arrivals=arrivals))
    for text in (
        ">21,000<",
        ">3,000<",
        "18,000 to 18,000",
        "first come, first served",
        "don't share stock",
    ):
        assert text in page
    assert {"gain_by_episode.png", "reward_by_episode.png"} < figures()


def test_only_random_outcomes_give_regret_a_control_variate():
    assert study(run(spec(helpers.PROBING))).has_control_variate
    assert not study(run(spec(helpers.ASSIGNMENT))).has_control_variate


@pytest.mark.usefixtures("no_figures")
def test_the_page_says_where_regret_has_a_control_variate():
    assert "plus a control variate" in reported(spec(helpers.PRICING, "greedy"))


PROBE = """
<iframe src="out/test/report.html" width="1400" height="800"></iframe>
<iframe src="out/test/report.html" width="360" height="800"></iframe>
<script>
onload = () => {
  document.title = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument;
    const drawn = [...page.images].filter(image => image.naturalWidth).length;
    const spill = page.documentElement.scrollWidth - page.documentElement.clientWidth;
    return `${drawn} images, ${spill} too wide, ${page.scripts.length} scripts`;
  }).join("; ");
}</script>"""
OFFLINE_CHROMIUM = [
    "chromium",
    "--headless",
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--allow-file-access-from-files",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.mark.skipif(not shutil.which("chromium"), reason="it needs chromium")
def test_the_page_fits_wide_and_narrow_windows_offline(tmp_path):
    instances = dict.fromkeys(["a" * 80, "b"])
    reported(spec(policies=LABELLED_POLICIES, instances=instances, scaling=[1, 2, 3]))
    browser = [*OFFLINE_CHROMIUM, f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        browser.append("--no-sandbox")
    probe = tmp_path / "probe.html"
    probe.write_text(PROBE)
    command = [*browser, "--dump-dom", probe.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    fits = "7 images, 0 too wide, 0 scripts"
    assert f"<title>{fits}; {fits}</title>" in shown
