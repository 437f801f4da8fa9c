"""`Results.plot`, and what makes a figure fit for a paper."""

import io
from itertools import combinations
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import image
from matplotlib.figure import Figure

from rabbi_cli import InputError, run
from rabbi_cli.plotting.scales import Scale
from rabbi_cli.support.formatting import natural_key
from tests.helpers import rabbi, spec
from tests.report.pages import drawing_only, figures, reported

POLICIES = ["rabbi", "greedy", {"kind": "dp", "ties": "random", "label": "DP with random ties"}]


@pytest.fixture(scope="module")
def results():
    return run(spec(policies=POLICIES, scaling=[1, 3, 30], traces=["inf", 1]))


def labelled(axis):
    """The labels that an axis shows."""
    low, high = sorted(axis.get_view_interval())
    ticks = (tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high)
    return [tick.label1 for tick in ticks if tick.label1.get_text() and tick.label1.get_visible()]


def x_tick_texts(axes):
    return [label.get_text() for label in axes.get_xticklabels()]


def test_a_curve_shows_the_tables_means_and_band(results):
    first, _ = results.plot(x="horizon", policies="rabbi").axes
    (line,) = first.lines
    rows = results.regret.query("policy == 'rabbi' and traces == 1")
    assert first.get_title() == "K = 1"
    assert line.get_label() == "rabbi"
    np.testing.assert_array_equal(line.get_xydata(), rows[["horizon", "regret"]])
    band = first.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*rows.regret_low, *rows.regret_high}


def test_an_axis_of_traces_has_a_place_for_infinity(results):
    assert x_tick_texts(results.plot("ratio", "traces").axes[0]) == ["1", "∞"]


@drawing_only("gain_")
def test_the_commands_figure_is_the_methods(results):
    Path("out/test").mkdir(parents=True)
    results.save(Path("out/test"))
    rabbi("report", "out", "--x", "horizon", "--no-logx", "--logy")
    assert figures() == {"gain_by_horizon.png"}
    results.plot("gain", "horizon", logx=False, logy=True).savefig("own.png")
    theirs = image.imread("out/test/figures/gain_by_horizon.png")
    np.testing.assert_array_equal(image.imread("own.png"), theirs)


def test_a_users_own_settings_restyle_a_figure(results):
    with mpl.rc_context({"figure.figsize": (4, 3), "lines.linewidth": 3}):
        figure = results.plot(logx=False, logy=False)
    axes = figure.axes[0]
    assert figure.get_size_inches().tolist() == [4, 3]
    assert axes.lines[0].get_linewidth() == 3
    assert axes.get_xscale() == "linear"
    assert axes.get_yscale() == "linear"


def test_on_a_users_own_axes_each_panel_becomes_a_curve(results):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert results.plot(policies=["greedy"], ax=right) is figure
    assert not left.lines
    _, labels = right.get_legend_handles_labels()
    assert labels == ["greedy, K = 1", "greedy, K = ∞"]


def test_plotting_leaves_matplotlibs_settings_alone(results):
    before = dict(mpl.rcParams)
    results.plot()
    results.plot(ax=Figure().subplots())
    assert dict(mpl.rcParams) == before


@pytest.mark.filterwarnings("ignore:Data has no positive values")
def test_shared_limits_follow_all_the_curves_and_a_users_own_lines(results):
    left, right = Figure().subplots(1, 2, sharey=True)
    left.axhline(0)
    results.plot(policies="greedy", logy=True, ax=left)
    results.plot(policies="rabbi", logy=True, ax=right)
    right.plot([1, 30], [1e5, 1e5])
    low, high = left.get_ylim()
    assert 0 < low < results.regret.query("policy == 'rabbi'").regret.min()
    assert high > 1e5


def test_a_users_own_formulas_and_tick_formats_work_as_in_any_figure(results):
    axes = results.plot("reward", logy=False).axes[0]
    assert axes.set_ylabel("$R_T$").get_parse_math()
    axes.ticklabel_format(axis="y", style="sci", scilimits=(0, 0))
    axes.locator_params(axis="y", nbins=2)
    assert max(len(label.get_text()) for label in axes.get_yticklabels()) <= 3


def test_results_show_themselves_in_a_notebook_as_an_escaped_table():
    results = run(spec(policies={"kind": "greedy", "label": "<b>"}))
    table = results._repr_html_()
    assert table.count("<tr>") == 2
    assert "&lt;b&gt;" in table
    assert "<b>" not in table
    assert f"{results.regret.ratio[0]:.4f}" in table


def test_a_figure_shows_itself_in_a_notebook():
    figure = run(spec(policies="greedy")).plot()
    assert image.imread(io.BytesIO(figure._repr_png_())).std() > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"metric": "regrets"}, "did you mean 'regret'"),
        ({"x": "problem.capacity"}, "unknown axis"),
        ({"policies": ["rabi"]}, "did you mean 'rabbi'"),
        ({"metric": "stock", "x": "scale"}, "don't apply"),
    ],
)
def test_a_bad_argument_is_named(results, arguments, cause):
    with pytest.raises(InputError, match=cause):
        results.plot(**arguments)


@pytest.mark.parametrize("metric", ["regret", "ratio", "gain", "accepted", "stock"])
def test_in_one_column_all_text_is_legible_inside_and_apart(results, metric):
    with mpl.rc_context({"figure.figsize": (3.4, 2.5)}):
        figure = results.plot(metric)
    figure.draw_without_rendering()
    texts = list(figure.legends[0].get_texts())
    for axes in figure.axes:
        assert len(labelled(axes.xaxis)) >= 2
        assert len(labelled(axes.yaxis)) >= 2
        texts += [*labelled(axes.xaxis), *labelled(axes.yaxis), axes.title]
        texts += [axes.xaxis.label, axes.yaxis.label]
    boxes = [text.get_window_extent() for text in texts if text.get_text()]
    assert figure.get_figwidth() == 3.4
    assert min(text.get_fontsize() for text in texts) >= 8
    assert all(figure.bbox.contains(*box.min) for box in boxes)
    assert all(figure.bbox.contains(*box.max) for box in boxes)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize(
    "scale", [Scale(), Scale("log"), Scale("symlog", 0.1)], ids=lambda s: s.kind
)
def test_an_axis_has_two_labelled_ticks_whatever_its_range(scale):
    for values in ([3, 3], [2.1, 2.1001], [1.2, 9], [11, 95], [1e-4, 1e7]):
        axes = Figure(figsize=(1, 0.8)).subplots()
        scale.start(axes.yaxis)
        axes.plot(values)
        scale.finish(axes.yaxis)
        axes.get_yticklabels()
        assert len({label.get_text() for label in labelled(axes.yaxis)}) >= 2


def test_curves_near_zero_can_be_told_apart_beside_a_large_one(results):
    """Here one has no regret at all, which a logarithmic axis couldn't show."""
    regret = results.regret.policy.map({"rabbi": 0, "greedy": 2000, POLICIES[2]["label"]: 0.5})
    table = results.regret.assign(regret=regret, regret_low=regret, regret_high=regret)
    axes = type(results)(results.run, results.episodes, table, "").plot().axes[0]
    to_share = axes.transData + axes.transAxes.inverted()
    heights = sorted(to_share.transform(line.get_xydata())[0, 1] for line in axes.lines)
    assert heights[0] > 0
    assert np.diff(heights).min() > 0.1
    assert heights[-1] < 1


def test_names_sort_naturally():
    names = ["load 0.25", "load 0.5", "load 2", "load 10", "v1.2", "V1.10"]
    assert sorted(names) != names
    assert sorted(names, key=natural_key) == names


def test_panels_and_ticks_are_in_natural_order():
    sweep = {"size": {"s10": {}, "s9": {}}}
    results = run(spec(policies="greedy", instances=dict.fromkeys(["i10", "i2"]), sweep=sweep))
    panels = results.plot().axes
    assert [axes.get_title() for axes in panels] == ["i2", "i10"]
    assert x_tick_texts(panels[0]) == ["s9", "s10"]


@pytest.mark.parametrize(("flags", "typeset"), [([], False), (["--math"], True)])
@drawing_only("regret_")
def test_math_is_typeset_only_on_request(flags, typeset):
    given = spec(policies={"kind": "greedy", "label": r"a_b with $\alpha^2$"})
    reported(given, "--format", "svg", *flags)
    drawing = Path("out/test/figures/regret_by_policy.svg").read_text(encoding="utf-8")
    assert ("DejaVuSans-Oblique" in drawing) == typeset
    assert (r"a\_b with $\alpha^2$" in Path("out/test/regret.tex").read_text()) == typeset


def test_a_bad_formula_is_named():
    run(spec(policies={"kind": "greedy", "label": r"$\input{x}$"}), out="out")
    assert "can't be typeset" in rabbi("report", "out", "--math", status=2).stderr
