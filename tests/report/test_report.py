import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from rabbi_cli import load_results, run
from tests import helpers
from tests.calendars import Booking, calendar
from tests.helpers import rabbi, spec, write_spec
from tests.report.pages import figures, reported, study

LABELS = [
    "<script>alert(1)</script>",
    "[bold]x[/bold]",
    "$x_{$",
    "_first",
    "a&b%#~^\\ε 日",
    "../=up",
]
MEASURES, DETAILS = ("reward", "ratio", "regret"), ("accepted_by_type", "stock_by_period")
HOSTILE = [{"kind": "bid_price", "resolves": n + 1, "label": text} for n, text in enumerate(LABELS)]


@pytest.mark.usefixtures("rough_figures")
def test_formats_policies_styles_and_stale_figures(tmp_path):
    Path("red.mplstyle").write_text("axes.prop_cycle: cycler(color=['ff0000'])")
    given = spec(policies=["rabbi", "greedy"], sweep={"problem.capacity": [3, 9]})
    reported(given, "--format", "svg,pdf", "--style", "red.mplstyle")
    assert figures() == {
        f"{name}.{kind}"
        for name in (*(f"{m}_by_problem_capacity" for m in (*MEASURES, "gain")), *DETAILS)
        for kind in ("svg", "pdf")
    }
    assert "#ff0000" in Path("out/test/figures/regret_by_problem_capacity.svg").read_text()
    Path("out/test/figures/mine.png").touch()
    reported(spec(policies=["rabbi", "greedy"]), "--policy", "greedy")
    assert figures() == {
        f"{name}.png" for name in ("mine", *(f"{m}_by_policy" for m in MEASURES), *DETAILS)
    }
    assert "rabbi" not in Path("out/test/regret.tex").read_text()
    for flags, cause in (
        (["--policy", "rabi"], "did you mean 'rabbi'"),
        (["--format", "jpg"], "unknown format"),
        (["--style", "missing"], "no such file"),
        (["--x", "horizn"], "did you mean 'horizon'"),
        (["--style", "out/test/spec.yaml"], "not a Matplotlib style"),
    ):
        assert cause in rabbi("report", "out", *flags, status=2).stderr
    assert "no result folder" in rabbi("report", "out/test/figures", status=2).stderr


def test_a_label_is_text_in_the_terminal_the_page_and_the_plots(tmp_path):
    path = write_spec(
        tmp_path, policies=HOSTILE, episodes=1, sweep={"../$a$": {"x": {"seed": 1}, "$y{$": {}}}
    )
    table = rabbi("run", path, "--out", "out", "--workers", 1).stdout
    assert all(label in table for label in LABELS) and "\x1b" not in table
    page = reported(path, "--format", "svg")
    assert "<script>" not in page and "&lt;script&gt;" in page and "With one episode" in page
    drawing = Path("out/test/figures", min(figures())).read_text(encoding="utf-8")
    assert all(f"<!-- {label} -->" in drawing for label in LABELS[1:4])
    assert {path.parent for path in tmp_path.rglob("*.svg")} == {tmp_path / "out/test/figures"}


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


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
def test_the_latex_table_compiles():
    reported(spec(policies=HOSTILE, instances={"[a]_b": None, "*": None}))
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        r"\input{out/test/regret.tex}\end{document}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], check=True, stdin=subprocess.DEVNULL)
    assert Path("paper.pdf").stat().st_size


PROBE = """<iframe src="out/test/report.html" width="%d" height="800"></iframe><script>
onload = () => {
  const page = frames[0].document, drawn = [...page.images].filter(i => i.naturalWidth).length;
  const spill = page.documentElement.scrollWidth - page.documentElement.clientWidth;
  document.title = `${drawn} images, ${spill} too wide, ${page.scripts.length} scripts`;
}</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="it needs chromium")
def test_the_page_fits_wide_and_narrow_windows_offline(tmp_path):
    reported(spec(policies=HOSTILE, instances=dict.fromkeys(["a" * 80, "b"]), scaling=[1, 2, 3]))
    flags = "--headless --disable-gpu --disable-background-networking --disable-component-update"
    flags += (
        " --disable-sync --disable-quic --no-first-run --allow-file-access-from-files --dump-dom"
    )
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    for width in (1400, 360):
        (probe := tmp_path / "probe.html").write_text(PROBE % width)
        command = ["chromium", *flags.split(), *offline, probe.as_uri()]
        shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
        assert "<title>6 images, 0 too wide, 0 scripts</title>" in shown


def test_a_calendars_page_has_the_owners_figures():
    log = [
        Booking(0, 1, 3, 100),
        Booking(0, 2, 3, 900),
        Booking(1, 8, 9, 70, cancelled=2),
        Booking(3, 8, 10, 60),
    ]
    sweep = {"capacity": {"one": {"problem.capacity": 1}, "two": {"problem.capacity": 2}}}
    results = run(calendar(log, 1, ["greedy", "rabbi"]) | {"sweep": sweep}, out="results")
    assert results.occupancy["capacity_"].unique().tolist() == [1, 2]
    assert load_results("results/test").weeks.equals(results.weeks)
    rabbi("report", "results/test")
    page = Path("results/test/report.html").read_text(encoding="utf-8")
    rows = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in page.split("<tr>")]
    assert "A log lacks the demand that was turned away" in page
    for row in (
        ["greedy", "160", "0", "", "16.67%", "15.09%", "4", "40"],
        ["Hindsight optimum", "960", "", "", "100.00%", "90.57%", "3", "320"],
        ["Actual bookings", "1,060", "", "", "110.42%", "100.00%", "5", "212"],
        ["2024-05-06", "100", "100", "900", "1,000"],
        ["greedy", "1", "1", "0", "900", "900", "1", "3", "1"],
        ["1 to 2", "total", "900", "900", "100"],
    ):
        assert row in rows
    figures = {path.stem for path in Path("results/test/figures").glob("*.png")}
    assert {"reward_by_week", "gain_by_week", "rate_by_week", "occupancy_by_date"} <= figures

    weeks = Path("results/test/weeks.csv")
    weeks.write_text("".join(weeks.read_text().splitlines(keepends=True)[:-1]))
    assert "some weeks are missing" in rabbi("report", "results/test", status=2).stderr


def test_the_page_says_where_regret_has_a_control_variate():
    for problem, has_one in ((helpers.PROBING, True), (helpers.ASSIGNMENT, False)):
        assert study(run(spec(problem))).has_control_variate == has_one
    assert "plus a control variate" in reported(spec(helpers.PRICING, "greedy"))


def test_a_spec_in_place_of_a_result_folder_is_explained():
    Path("test.yaml").touch()
    assert (
        "test.yaml: this is a file; give a folder" in rabbi("report", "test.yaml", status=2).stderr
    )
