"""The figure of the regret's cumulative distribution."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from rabbi_cli import InputError, run
from rabbi_cli.plotting.chart import PlotSettings
from rabbi_cli.plotting.single import single_figure
from tests.helpers import spec
from tests.report.pages import made_up_study


@pytest.fixture(scope="module")
def results():
    return run(spec(policies=["rabbi", "greedy"], scaling=[1, 2], traces=[1, 2], episodes=30))


def figure_of(*regrets, logx=None):
    """From each policy's regrets."""
    study = made_up_study(np.array(regrets, float).T[None])
    return single_figure(study, "distribution", PlotSettings(logx=logx), axes=None)


def test_a_curve_is_the_empirical_distribution_at_the_longest_horizon(results):
    _, second = results.plot("distribution", policies="greedy").axes
    (line,) = second.lines
    assert second.get_title() == "k = 2, K = 2"
    assert line.get_drawstyle() == "steps-post"
    assert line.get_ydata()[0] == 0
    own = results.episodes.query("policy == 'greedy' and scale == 2 and traces == 2")
    expected = stats.ecdf(own.regret).cdf
    top_of_step = dict(line.get_xydata())
    assert list(top_of_step) == expected.quantiles.tolist()
    assert list(top_of_step.values()) == pytest.approx(expected.probabilities)


def test_on_ones_own_axes_each_case_gets_its_curves(results):
    axes = Figure().subplots()
    results.plot("distribution", policies="rabbi", ax=axes, logx=True)
    assert [line.get_label() for line in axes.lines] == [
        "rabbi, k = 2, K = 1",
        "rabbi, k = 2, K = 2",
    ]
    assert (axes.get_xscale(), axes.get_yscale()) == ("symlog", "linear")


def test_it_has_no_other_x_axis(results):
    with pytest.raises(InputError, match="`x` doesn't apply"):
        results.plot("distribution", "scale")


def test_a_misspelt_metric_is_explained(results):
    with pytest.raises(InputError, match="did you mean 'distribution'"):
        results.plot("distributon")


@pytest.mark.parametrize(
    ("regrets", "logx", "scale"),
    [
        ([[1, 2, 3], [2, 4, 6]], None, "linear"),
        ([[1, 2, 3], [100, 200, 300]], None, "log"),
        ([[1, 2, 3], [100, 200, 300]], False, "linear"),
        ([[-1, 0, 3], [100, 200, 300]], None, "symlog"),
        ([[0, 0, 0], [100, 200, 300]], None, "linear"),
        ([[0, 0]], None, "linear"),
        ([[0, 0]], True, "symlog"),
        ([[7]], True, "log"),
    ],
)
def test_every_regret_is_in_view_and_no_curve_is_flattened(regrets, logx, scale):
    figure = figure_of(*regrets, logx=logx)
    figure.savefig(io.BytesIO(), dpi=20)
    (axes,) = figure.axes
    low, high = axes.get_xlim()
    assert axes.get_xscale() == scale
    assert low < np.min(regrets)
    assert high > np.max(regrets)


def test_many_episodes_give_a_small_file():
    drawing = io.BytesIO()
    figure_of(np.random.default_rng(0).exponential(size=50_000)).savefig(drawing, format="svg")
    assert len(drawing.getvalue()) < 200_000
