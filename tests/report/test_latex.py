"""regret.tex, and the minus signs in it, in the page and in the figures."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from rabbi_cli import run
from rabbi_cli.plotting.study import with_minus
from rabbi_cli.report.latex import regret_tex
from rabbi_cli.report.page import page
from rabbi_cli.report.ranking import rank
from rabbi_cli.results.risk import risk_table
from tests.helpers import spec
from tests.report.pages import LABELLED_POLICIES, commands_on, reported, study, words

NEGATIVE = {"shift": {-1.5: {"problem.capacity": 3}, 2: {}}}

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")


@pytest.fixture(scope="module")
def results():
    others = [{"kind": "bid_price", "resolves": count} for count in range(1, 23)]
    policies = ["greedy", "rabbi", *others]
    return run(spec(policies=policies, sweep=NEGATIVE, scaling=[1, 2], baseline="rabbi"))


def table_of(results, count):
    return regret_tex(study(results, *results.run["policies"][:count]), math=False)


@pytest.mark.parametrize("count", [2, 6, 12])
def test_one_table_has_every_policy_and_the_best_of_each_row_in_bold(results, count):
    text = table_of(results, count)
    assert text.count(r"\begin{tabular}") == 1
    rows = text.split("\\midrule\n")[1].split("\\bottomrule")[0].splitlines()
    regrets = results.regret.pivot(index=["shift", "scale"], columns="policy", values="regret")
    cases = regrets[results.run["policies"][:count]].to_numpy()
    for row, case in zip(rows, cases, strict=True):
        bold = [r"\textbf" in cell for cell in row.split(" & ")[2:]]
        assert bold == (case == case.min()).tolist()


def typeset(body):
    """Compile an article with this body, and return LaTeX's log."""
    preamble = r"\documentclass{article}\usepackage{booktabs}"
    Path("paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], check=True, stdin=subprocess.DEVNULL)
    return Path("paper.log").read_text(errors="replace")


@needs_pdflatex
def test_the_tables_fit_an_articles_page(results):
    tables = "\n\n".join(table_of(results, count) for count in (2, 5, 6, 9, 12, 24))
    assert "Overfull" not in typeset(tables)


@needs_pdflatex
@pytest.mark.usefixtures("no_figures")
def test_a_table_compiles_whatever_its_labels():
    reported(spec(policies=LABELLED_POLICIES, instances={"[a]_b": None, "*": None}))
    typeset(r"\input{out/test/regret.tex}")
    assert Path("paper.pdf").stat().st_size


def test_negative_numbers_have_a_minus_sign_in_the_table_the_page_and_the_figures(results):
    assert "\n$-$1.5 & 1 & " in table_of(results, 2)
    two = study(results, "greedy", "rabbi")
    whole = page(two, rank(two), [], risk_table(two), [], spec="")
    assert "--set shift=-1.5" in commands_on(whole)[0]
    text = words(re.sub("<code>.*?</code>", "", whole.split("<main>")[1]))
    assert "−1.5" in text
    assert not re.search(r"(?<!\w)-\d", text)
    assert results.plot(x="scale", policies="rabbi").axes[0].get_title() == "shift = −1.5"


def test_hyphens_in_names_and_dates_stay():
    assert with_minus("[-1, -.5] x=-2 1e-05") == "[−1, −.5] x=−2 1e−05"
    assert with_minus("2024-05-06 leg-1 A - B") == "2024-05-06 leg-1 A - B"
