"""The figure of `Results.plot`."""

from dataclasses import replace

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from rabbi_cli.plotting.chart import MAX_PANELS, Chart, PlotSettings
from rabbi_cli.plotting.detail_charts import accepted_chart, stock_chart
from rabbi_cli.plotting.distribution_chart import distribution_chart
from rabbi_cli.plotting.figure import draw_figure, draw_on
from rabbi_cli.plotting.fonts import add_fonts_for
from rabbi_cli.plotting.measure_charts import AXIS_LABELS, measure_chart, x_axes, x_axis_named
from rabbi_cli.plotting.study import MEASURES, Study, given_name
from rabbi_cli.plotting.style import styled_as_user
from rabbi_cli.support.errors import InputError, unknown

#: The metrics that need a table which an old folder lacks, each with that table.
_DETAIL_TABLES = {"accepted": "types", "stock": "stock"}


def single_figure(study: Study, metric: str, settings: PlotSettings, axes: Axes | None) -> Figure:
    """Draw one metric, in a new figure or on the user's own axes, and return the figure."""
    if not study.policies:
        raise InputError("there is nothing to plot: no cell of these policies has finished")
    if metric in _DETAIL_TABLES:
        chart = _detail_chart(study, metric, settings)
    elif metric == "distribution":
        if settings.x is not None:
            raise InputError("`x` doesn't apply to the metric 'distribution'")
        chart = distribution_chart(study, settings)
    elif metric in MEASURES:
        settings = settings._replace(x=_x_axis(study, settings.x))
        averaged = study.many_instances and axes is not None
        chart = measure_chart(study, metric, settings, averaged)
    else:
        raise InputError(unknown("metric", metric, [*MEASURES, "distribution", *_DETAIL_TABLES]))
    if len(chart.panels) > MAX_PANELS:
        raise InputError(f"the figure would have {len(chart.panels):,} panels; choose another `x`")
    if metric == "accepted" and axes is not None:
        # Rows that differ between panels can't share an axis.
        chart = replace(chart, panels=chart.panels[:1])

    with styled_as_user(settings.math):
        add_fonts_for(study.texts)
        if axes is None:
            figure = draw_figure(study, chart)
        else:
            draw_on(axes, chart)
            figure = _figure_of(axes)
    _allow_formulas(figure if axes is None else axes)
    return figure


def _detail_chart(study: Study, metric: str, settings: PlotSettings) -> Chart:
    table = _DETAIL_TABLES[metric]
    if getattr(study, table).empty:
        raise InputError(f"these results have no {table}.csv; run their spec again to get it")
    if any(choice is not None for choice in (settings.x, settings.logx, settings.logy)):
        raise InputError(f"`x`, `logx` and `logy` don't apply to the metric {metric!r}")
    return accepted_chart(study) if metric == "accepted" else stock_chart(study)


def _x_axis(study: Study, name: str | None) -> str | None:
    """Return the column that the user names, or else the first axis that varies, if any does."""
    if name is None:
        return next(iter(x_axes(study)), None)
    axis = x_axis_named(study, name)
    if axis is None:
        names = [*AXIS_LABELS, *map(given_name, study.run["sweep"])]
        raise InputError(f"x: {unknown('axis', name, names)}")
    return axis


def _figure_of(axes: Axes) -> Figure:
    """Return the whole figure, even if the axes are in a subfigure."""
    figure = axes.figure.figure
    assert isinstance(figure, Figure)
    return figure


def _allow_formulas(drawn: Artist) -> None:
    """Let a label that the user sets later hold a formula, as usual."""
    for text in drawn.findobj(Text):
        if "$" not in text.get_text():
            text.set_parse_math(mpl.rcParams["text.parse_math"])
