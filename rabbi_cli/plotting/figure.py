"""Draw a chart."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rabbi_cli.plotting.chart import Chart
from rabbi_cli.plotting.labels import wrapped
from rabbi_cli.plotting.layout import Layout, layout_of
from rabbi_cli.plotting.panels import line_style
from rabbi_cli.plotting.study import Study, caption
from rabbi_cli.plotting.style import REFERENCES, file_settings, policy_style


class PaperFigure(Figure):
    """A figure that displays in a notebook without pyplot, and saves files fit for publication."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save with the resolution and the fonts that journals ask for."""
        with mpl.rc_context(file_settings()):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi="figure")
        return content.getvalue()


def draw_figure(study: Study, chart: Chart) -> Figure:
    """Draw a chart in a new figure, with a grid of panels above one legend."""
    handles = _legend_handles(study, chart)
    labels = _legend_labels(handles)
    row_names = [_row_names(chart, panel.rows) for panel in chart.panels]
    layout = layout_of(len(chart.panels), labels, max(row_names, key=len))
    figure = PaperFigure(figsize=layout.size, layout="constrained")
    _draw_panels(figure, chart, layout, row_names)
    if handles:
        columns = layout.legend_columns
        _add_legend(figure, handles, labels, loc="outside lower center", ncols=columns)
    if not study.run["complete"]:
        figure.suptitle("The run is not complete", fontsize="medium")
    return figure


def draw_on(axes: Axes, chart: Chart) -> None:
    """Draw all the panels on one axes. The colour shows the policy, and the marker the panel."""
    has_several_panels = len(chart.panels) > 1
    chart.scale.start(_value_axis(axes, chart))
    for index, panel in enumerate(chart.panels):
        earlier_lines = len(axes.lines)
        chart.draw(axes, panel.rows)
        if not has_several_panels:
            continue
        style = policy_style(index)
        for line in axes.lines[earlier_lines:]:
            line.set(label=f"{line.get_label()}, {caption(panel.key)}", marker=style["marker"])
            if chart.row_names is None:
                line.set(linestyle=style["linestyle"])
    _finish(axes, chart, _row_names(chart, chart.panels[0].rows))
    axes.set(xlabel=wrapped(chart.x_label), ylabel=wrapped(chart.y_label))
    if chart.names_policies or has_several_panels:
        # Matplotlib gives such a label to each line that has none.
        lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
        _add_legend(axes, lines, _legend_labels(lines))


@contextmanager
def laid_out(figure: Figure) -> Iterator[None]:
    """Lay out a figure once, for saving as pixels.

    Otherwise, Matplotlib would draw the whole figure an extra time to lay it out.
    """
    engine = figure.get_layout_engine()
    assert engine is not None
    dpi = figure.dpi
    saved_dpi = file_settings()["savefig.dpi"]
    if saved_dpi != "figure":
        figure.set_dpi(saved_dpi)
    engine.execute(figure)
    with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    try:
        yield
    finally:
        figure.set_dpi(dpi)
        figure.set_layout_engine(engine)


def _draw_panels(figure: Figure, chart: Chart, layout: Layout, row_names: list[list[str]]) -> None:
    """Draw the panels in a grid. Only those at its bottom and left edges get the axes' labels."""
    grid = figure.subplots(layout.rows, layout.columns, squeeze=False).ravel()
    across = layout.characters_across
    upward = layout.characters_upward
    for index, panel in enumerate(chart.panels):
        axes = grid[index]
        chart.scale.start(_value_axis(axes, chart))
        chart.draw(axes, panel.rows)
        _finish(axes, chart, row_names[index])
        axes.set_title(wrapped(caption(panel.key), across))

        is_at_bottom = index >= len(chart.panels) - layout.columns
        is_at_left = index % layout.columns == 0
        if is_at_bottom:
            axes.set_xlabel(wrapped(chart.x_label, across, lines=2))
        if is_at_left:
            axes.set_ylabel(wrapped(chart.y_label, upward, lines=3))
        elif row_names[index] and row_names[index] == row_names[index - 1]:
            axes.tick_params(labelleft=False)
    for unused in grid[len(chart.panels) :]:
        unused.remove()


def _value_axis(axes: Axes, chart: Chart) -> Axis:
    is_along_x = chart.row_names is not None or chart.is_cumulative
    return axes.xaxis if is_along_x else axes.yaxis


def _finish(axes: Axes, chart: Chart, row_names: list[str]) -> None:
    """Set a panel's limits and ticks, once it is drawn."""
    chart.scale.finish(_value_axis(axes, chart))
    if row_names:
        axes.set_yticks(range(len(row_names)), row_names)
        axes.set_ylim(len(row_names) - 0.5, -0.5)
    for axis in (axes.xaxis, axes.yaxis):
        # Ticks are made when they are first needed, and must be made while the style is active.
        axis.get_major_ticks()


def _row_names(chart: Chart, table: pd.DataFrame) -> list[str]:
    if chart.row_names is None:
        return []
    return [wrapped(name) for name in chart.row_names(table)]


def _legend_handles(study: Study, chart: Chart) -> list[Line2D]:
    handles = []
    if chart.names_policies:
        for policy in study.policies:
            handle = Line2D([], [], **line_style(study, policy))
            if chart.row_names is not None:
                # Named rows have only markers.
                handle.set_linestyle("none")
            handles.append(handle)
    for name in chart.references:
        handles.append(Line2D([], [], label=name, **REFERENCES[name]))
    return handles


def _legend_labels(handles: list[Line2D]) -> list[str]:
    return [wrapped(str(handle.get_label())) for handle in handles]


def _add_legend(owner: Any, handles: list[Line2D], labels: list[str], **options: Any) -> None:
    """Add a legend. The labels are set afterwards, as Matplotlib omits any that start with `_`."""
    legend = owner.legend(handles, ["x"] * len(labels), **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
