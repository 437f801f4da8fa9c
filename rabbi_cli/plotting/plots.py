"""Which figures a study gets, and how each is laid out."""

import math
import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rabbi_cli.plotting import calendar_panels, panels
from rabbi_cli.plotting.layout import layout_of
from rabbi_cli.plotting.study import Study, caption, groups
from rabbi_cli.plotting.style import look

#: The most panels of a plot, and of each of its pages, that anyone will read.
MOST_PANELS, _PANELS_A_PAGE = 96, 12
#: In the default font, for wrapping titles.
_CHARACTERS_AN_INCH = 13.5
_AXES = {"scale": "Scale k", "traces": "Historical traces K"}
Panels = list[tuple[dict[str, Any], pd.DataFrame]]
Draw = Callable[[Axes, pd.DataFrame], None]


class _Content(NamedTuple):
    """What each panel of a figure shows. Without a `y_label`, the policies name its rows."""

    draw: Draw
    x_label: str
    y_label: str | None
    #: The other curves that the legend names, after the policies' or, with `by_policy`, alone.
    references: tuple[str, ...] = ()
    by_policy: bool = False


@dataclass(frozen=True)
class Plot:
    name: str  #: of its file
    title: str
    figure: Figure


def plots(study: Study) -> Iterator[Plot]:
    """Each measure against each axis that varies, with a panel for each value of the others."""
    measures = {"regret": "Regret", "ratio": "Share of the hindsight", "reward": "Reward"}
    if study.regret["gain"].fillna(0).any():
        measures["gain"] = f"Gain over {study.baseline}"
    if len(study.weeks):
        yield from _by_date(study)
        measures = (
            {"ratio": measures["ratio"], "reward": "Reward in a week"} if study.varying else {}
        )
    elif study.run["log"]:
        yield from _by_episode(study)
    axes = [name for name in reversed(study.varying) if name != "instance"]
    for place, axis in enumerate(sorted(axes, key=lambda name: name != "scale")):
        parts = list(groups(study.regret, [name for name in study.varying if name != axis]))
        x_label = _AXES.get(axis, axis)
        # Two axes of a sweep may differ only in what a file's name can't hold.
        slug = re.sub(r"[^a-z0-9]+", "_", axis.lower()).strip("_")[:60]
        slug += f"_{place}" * (slug != axis.replace(".", "_"))
        for measure, y_label in measures.items():
            draw = partial(panels.curves, study=study, axis=axis, measure=measure)
            title = (
                f"{y_label} against {x_label[0].lower() + x_label[1:] if axis in _AXES else axis}"
            )
            yield from _pages(
                study, f"{measure}_by_{slug}", title, parts, _Content(draw, x_label, y_label)
            )
    if not axes:
        parts = list(groups(study.regret, study.varying))
        for measure, name in measures.items():
            draw = partial(panels.intervals, study=study, measure=measure)
            yield from _pages(
                study, f"{measure}_by_policy", name, parts, _Content(draw, name, None)
            )


def _by_episode(study: Study) -> Iterator[Plot]:
    parts = list(groups(study.episodes, study.varying))
    if set(study.baselines) & set(study.policies) and len(study.policies) > 1:
        y_label, draw = (
            f"Gain over {study.baseline}, summed",
            partial(panels.summed_gains, study=study),
        )
        yield from _pages(
            study, "gain_by_episode", y_label, parts, _Content(draw, "Episode", y_label)
        )
    draw = partial(panels.rewards, study=study)
    yield from _pages(
        study, "reward_by_episode", "Reward by episode", parts, _Content(draw, "Episode", "Reward")
    )


def _by_date(study: Study) -> Iterator[Plot]:
    weeks, both = list(groups(study.weeks, study.varying)), ("hindsight", "the log itself")
    figures: list[tuple[str, str, Callable[..., None], tuple[str, ...]]] = [
        ("reward_by_week", "Earned, by week of the start", calendar_panels.weekly_rewards, both),
        ("rate_by_week", f"Mean rate for one {study.unit}", calendar_panels.mean_rates, both),
    ]
    if set(study.baselines) & set(study.policies) and len(study.policies) > 1:
        title = f"Gain over {study.baseline}, summed"
        figures.insert(1, ("gain_by_week", title, calendar_panels.summed_gains, both[:1]))
    for name, title, draw, references in figures:
        content = _Content(partial(draw, study=study), "", title.partition(", by")[0], references)
        yield from _pages(study, name, title, weeks, content)
    pools = ["resource"] * (study.occupancy["resource"].nunique() > 1)
    dates = list(groups(study.occupancy, [*study.varying, *pools, "policy"]))
    held = partial(calendar_panels.occupancy, study=study)
    content = _Content(held, "", "Units in use", ("the log itself", "capacity"), by_policy=True)
    yield from _pages(study, "occupancy_by_date", "The most in use, by date", dates, content)


def _pages(study: Study, name: str, title: str, parts: Panels, content: _Content) -> Iterator[Plot]:
    pages = math.ceil(min(len(parts), MOST_PANELS) / _PANELS_A_PAGE)
    note = f" (the first {MOST_PANELS} of {len(parts)} panels)" * (len(parts) > MOST_PANELS)
    for page in range(pages):
        shown = parts[page * _PANELS_A_PAGE : (page + 1) * _PANELS_A_PAGE]
        figure = _figure(study, shown, content)
        if not study.run["complete"]:
            figure.suptitle("The run is not complete", fontsize="medium")
        if pages == 1:
            yield Plot(name, title, figure)
        else:
            yield Plot(f"{name}-{page + 1}", f"{title}, {page + 1} of {pages}{note}", figure)


def _figure(study: Study, parts: Panels, content: _Content) -> Figure:
    draw, x_label, y_label, references, by_policy = content
    policies = [] if by_policy else study.policies
    labels = [panels.wrapped(label) for label in (*policies, *references)]
    rows, columns, size, legend_columns = layout_of(
        len(parts), labels, has_legend=y_label is not None
    )
    figure = Figure(figsize=size, layout="constrained")
    line = min(44, int(_CHARACTERS_AN_INCH * size[0] / columns))
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    for index, (axes, (place, table)) in enumerate(zip(grid, parts, strict=False)):
        draw(axes, table)
        axes.set_title(textwrap.fill(caption(place), line, max_lines=3))
        axes.set_xlabel(_wrapped_key(x_label, line) * (index >= len(parts) - columns))
        if index % columns == 0:
            axes.set_ylabel(textwrap.fill(y_label or "", 36, max_lines=2))
        elif y_label is None:
            axes.tick_params(labelleft=False)
    for axes in grid[len(parts) :]:
        axes.remove()
    if y_label is not None:
        handles = [Line2D([], [], **look(panels.position_of(study, p))) for p in policies]
        handles += [Line2D([], [], **calendar_panels.REFERENCES[name]) for name in references]
        # Matplotlib would leave out a label that starts with an underscore.
        legend = figure.legend(
            handles, ["x"] * len(labels), loc="outside lower center", ncols=legend_columns
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
    return figure


def _wrapped_key(label: str, width: int) -> str:
    """A dotted key that is too long breaks after a dot."""
    if len(label) <= width or " " in label:
        return textwrap.fill(label, width, max_lines=2)
    return textwrap.fill(label.replace(".", ". "), width, max_lines=2).replace(". ", ".")
