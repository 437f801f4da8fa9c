"""Styles, and characters beyond ASCII."""

import shutil
import subprocess
import warnings
from pathlib import Path

import matplotlib as mpl
import pytest
from matplotlib import font_manager, image
from matplotlib.figure import Figure

from rabbi_cli import run
from rabbi_cli.plotting.fonts import add_fonts_for
from rabbi_cli.plotting.style import styled
from rabbi_cli.report.latex_text import escape, unset_characters
from tests.helpers import rabbi, spec
from tests.report.pages import drawing_only


def pixels(name):
    height, width, _ = image.imread(f"out/test/figures/{name}.png").shape
    return width, height


@drawing_only("regret_")
def test_the_default_style_is_matplotlibs_own():
    run(spec(), out="out")
    rabbi("report", "out", "--style", "default", "--format", "svg")
    assert "#1f77b4" in Path("out/test/figures/regret_by_policy.svg").read_text()


@pytest.mark.parametrize(
    ("keys", "name", "size"),
    [
        ({}, "regret_by_policy", (340, 250)),
        ({"scaling": [1, 2], "traces": [1, 2]}, "regret_by_scale", (340, 250)),
        ({"scaling": [1, 2], "instances": dict.fromkeys("abcde")}, "regret_by_scale", (340, 439)),
    ],
)
@drawing_only("regret_")
def test_a_styles_figure_size_holds_unless_the_panels_need_more_height(keys, name, size):
    Path("column.mplstyle").write_text("figure.figsize: 3.4, 2.5\nsavefig.dpi: 100")
    run(spec(**keys), out="out")
    rabbi("report", "out", "--style", "column.mplstyle")
    assert pixels(name) == pytest.approx(size, abs=1)


def test_a_character_that_the_font_lacks_is_drawn_from_another():
    """Of the fonts that come with Matplotlib, only STIX has this one."""
    text = "a \N{MATHEMATICAL SCRIPT CAPITAL A}"
    with styled(None), warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        assert add_fonts_for([text]) == []
        figure = Figure(figsize=(1, 1))
        figure.text(0, 0, text)
        figure.savefig("figure.png")


@pytest.fixture
def only_bundled_fonts(monkeypatch):
    bundled = [f for f in font_manager.fontManager.ttflist if mpl.get_data_path() in f.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", bundled)
    monkeypatch.setattr(font_manager, "findSystemFonts", list)


@drawing_only("regret_")
def test_a_character_that_no_font_has_gets_a_warning_that_names_a_font(only_bundled_fonts):
    run(spec(policies={"kind": "rabbi", "label": "日本"}), out="out")
    plots, table = rabbi("report", "out").stderr.splitlines()
    assert "日 (U+65E5)" in plots
    assert "Noto Sans CJK" in plots
    assert "regret.tex" in table
    assert "Computer Modern, lacks 日" in table


@drawing_only("regret_")
def test_common_characters_beyond_ascii_get_no_warning(only_bundled_fonts):
    run(spec(policies={"kind": "rabbi", "label": "’ × ° µ ő"}), out="out")
    assert rabbi("report", "out").stderr == ""
    assert "U+" not in Path("out/test/regret.tex").read_text(encoding="utf-8")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
def test_latex_sets_every_character_that_we_give_it():
    characters = set(map(chr, range(0x20, 0x2300))) - {"\x7f"}
    characters -= {c for c in characters if unset_characters(c)}
    assert set("’×°µőąșİñçΩ²") < characters
    body = " ".join(map(escape, sorted(characters)))
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    Path("all.tex").write_text(document, encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "all"], check=True, stdin=subprocess.DEVNULL)
    assert b"Missing character" not in Path("all.log").read_bytes()
