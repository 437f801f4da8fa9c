"""The figure of `Results.plot`."""

from dataclasses import replace

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from rabbi_cli.plotting.chart import Chart, PlotSettings
from rabbi_cli.plotting.detail_charts import accepted_chart, stock_chart
from rabbi_cli.plotting.figure import draw_figure, draw_on
from rabbi_cli.plotting.fonts import add_fonts_for
from rabbi_cli.plotting.measure_charts import AXIS_LABELS, measure_chart, x_axes, x_axis_named
from rabbi_cli.plotting.plots import MAX_PANELS
from rabbi_cli.plotting.study import MEASURES, Study, given_name
from rabbi_cli.plotting.style import styled_as_user
from rabbi_cli.support.errors import InputError, unknown

_DETAILS = {"accepted": ("types", accepted_chart), "stock": ("stock", stock_chart)}


def single_figure(study: Study, metric: str, settings: PlotSettings, axes: Axes | None) -> Figure:
    if not study.policies:
        raise InputError("there is nothing to plot: no cell of these policies has finished")
    chart = _chart(study, metric, settings, averaged=study.many_instances and axes is not None)
    if len(chart.panels) > MAX_PANELS:
        raise InputError(f"the figure would have {len(chart.panels):,} panels; choose another `x`")
    with styled_as_user(settings.math):
        add_fonts_for(study.texts)
        if axes is not None:
            # Rows that differ between panels can't share an axis.
            draw_on(
                axes, replace(chart, panels=chart.panels[:1]) if metric == "accepted" else chart
            )
        figure = draw_figure(study, chart) if axes is None else axes.figure.figure
    for text in (figure if axes is None else axes).findobj(Text):
        # A label that the user sets later may hold a formula, as usual.
        if "$" not in text.get_text():
            text.set_parse_math(mpl.rcParams["text.parse_math"])
    assert isinstance(figure, Figure)
    return figure


def _chart(study: Study, metric: str, settings: PlotSettings, averaged: bool) -> Chart:
    if metric in _DETAILS:
        table, chart_of = _DETAILS[metric]
        if getattr(study, table).empty:
            raise InputError(f"these results have no {table}.csv; run their spec again to get it")
        if any(choice is not None for choice in (settings.x, settings.logx, settings.logy)):
            raise InputError(f"`x`, `logx` and `logy` don't apply to the metric {metric!r}")
        return chart_of(study)
    if metric not in MEASURES:
        raise InputError(unknown("metric", metric, [*MEASURES, *_DETAILS]))
    x = next(iter(x_axes(study)), None)
    if settings.x is not None and (x := x_axis_named(study, settings.x)) is None:
        names = [*AXIS_LABELS, *map(given_name, study.run["sweep"])]
        raise InputError(f"x: {unknown('axis', settings.x, names)}")
    return measure_chart(study, metric, settings._replace(x=x), averaged)
