"""Draw a chart."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rabbi_cli.plotting.calendar_panels import REFERENCES
from rabbi_cli.plotting.chart import Chart
from rabbi_cli.plotting.labels import inches, wrapped
from rabbi_cli.plotting.layout import layout_of
from rabbi_cli.plotting.panels import line_style
from rabbi_cli.plotting.study import Study, caption
from rabbi_cli.plotting.style import file_settings, policy_style

#: The longest line of a title, in characters.
_MAX_TITLE_WIDTH = 60


class PaperFigure(Figure):
    """A figure that displays in a notebook without pyplot, and saves files fit for publication."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with mpl.rc_context(file_settings()):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi="figure")
        return content.getvalue()


def draw_figure(study: Study, chart: Chart) -> Figure:
    handles = [Line2D([], [], **line_style(study, policy)) for policy in study.policies]
    handles *= chart.names_policies
    for handle in handles if chart.rows else ():
        handle.set_linestyle("none")
    handles += [Line2D([], [], label=name, **REFERENCES[name]) for name in chart.references]
    labels = [wrapped(str(handle.get_label())) for handle in handles]
    names = [_row_names(chart, table) for _, table in chart.panels]
    rows, columns, size, legend_columns = layout_of(len(names), labels, max(names, key=len))
    figure = PaperFigure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    x_width = _characters(size[0] / columns - 0.4)
    y_width = _characters((size[1] - 0.5) / rows - 0.3)
    for index, (axes, (key, table)) in enumerate(zip(grid, chart.panels, strict=False)):
        _start(axes, chart)
        chart.draw(axes, table)
        _finish(axes, chart, names[index])
        axes.set_title(wrapped(caption(key), x_width))
        if index >= len(names) - columns:
            axes.set_xlabel(wrapped(chart.x_label, x_width, lines=2))
        if index % columns == 0:
            axes.set_ylabel(wrapped(chart.y_label, y_width, lines=3))
        elif names[index] and names[index] == names[index - 1]:
            axes.tick_params(labelleft=False)
    for axes in grid[len(names) :]:
        axes.remove()
    if handles:
        _add_legend(figure, handles, labels, loc="outside lower center", ncols=legend_columns)
    if not study.run["complete"]:
        figure.suptitle("The run is not complete", fontsize="medium")
    return figure


@contextmanager
def laid_out(figure: Figure) -> Iterator[None]:
    """Lay out a figure once, for saving as pixels.

    Otherwise, Matplotlib would draw the whole figure an extra time to lay it out.
    """
    engine, dpi = figure.get_layout_engine(), figure.dpi
    assert engine is not None
    if (saved_dpi := file_settings()["savefig.dpi"]) != "figure":
        figure.set_dpi(saved_dpi)
    engine.execute(figure)
    with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    try:
        yield
    finally:
        figure.set_dpi(dpi)
        figure.set_layout_engine(engine)


def draw_on(axes: Axes, chart: Chart) -> None:
    """Draw all the panels on one axes. The colour shows the policy, and the marker the panel."""
    _start(axes, chart)
    for index, (key, table) in enumerate(chart.panels):
        before = len(axes.lines)
        chart.draw(axes, table)
        for line in axes.lines[before:] if len(chart.panels) > 1 else ():
            line.set(
                label=f"{line.get_label()}, {caption(key)}", marker=policy_style(index)["marker"]
            )
            if chart.rows is None:
                line.set(linestyle=policy_style(index)["linestyle"])
    _finish(axes, chart, _row_names(chart, chart.panels[0][1]))
    axes.set(xlabel=wrapped(chart.x_label), ylabel=wrapped(chart.y_label))
    if chart.names_policies or len(chart.panels) > 1:
        # Matplotlib gives such a label to each line that has none.
        lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
        _add_legend(axes, lines, [wrapped(str(line.get_label())) for line in lines])


def _start(axes: Axes, chart: Chart) -> None:
    chart.scale.start(axes.yaxis if chart.rows is None else axes.xaxis)


def _finish(axes: Axes, chart: Chart, row_names: list[str]) -> None:
    chart.scale.finish(axes.yaxis if chart.rows is None else axes.xaxis)
    if row_names:
        axes.set_yticks(range(len(row_names)), row_names)
        axes.set_ylim(len(row_names) - 0.5, -0.5)
    for axis in (axes.xaxis, axes.yaxis):
        # Ticks are made when they are first needed, and must be made while the style is active.
        axis.get_major_ticks()


def _row_names(chart: Chart, table: Any) -> list[str]:
    return [] if chart.rows is None else [wrapped(name) for name in chart.rows(table)]


def _characters(room: float) -> int:
    """Return roughly how many characters fit in `room` inches."""
    sample = "Share of the hindsight, k = 10"  # any typical text, to measure the mean width
    char_width = inches(sample, mpl.rcParams["axes.titlesize"]) / len(sample)
    return max(12, min(_MAX_TITLE_WIDTH, int(room / char_width)))


def _add_legend(owner: Any, handles: list[Line2D], labels: list[str], **options: Any) -> None:
    """Add a legend. The labels are set afterwards, as Matplotlib omits any that start with `_`."""
    legend = owner.legend(handles, ["x"] * len(labels), **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
