"""report.html: a self-contained page that starts with the main result."""

import base64
from collections import Counter, defaultdict
from typing import NamedTuple

import pandas as pd

from rabbi_cli.plotting.study import Study, symbol
from rabbi_cli.report import page_tables
from rabbi_cli.report.calendar import calendar_sections
from rabbi_cli.report.explanation import explanation
from rabbi_cli.report.growth import RegretGrowth, growth_sentences, growth_table
from rabbi_cli.report.headline import headline
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.report.risk import risk_section
from rabbi_cli.report.templates import template
from rabbi_cli.report.tuning import tuning_of
from rabbi_cli.results.migrations import records_upper_bounds
from rabbi_cli.results.precision_notes import precision_notes, shortfall_lines
from rabbi_cli.results.run_record import upper_bound_notes
from rabbi_cli.support.fields import listed
from rabbi_cli.support.formatting import joined

#: What a sentence calls the dimensions that a table gives only a symbol.
_SPELT_OUT = {"scale": "the scale k", "traces": "the number of traces K"}
#: A figure of more inches than this gets a row of the page to itself.
_MAX_INCHES_SIDE_BY_SIDE = 6.9
#: One of more inches than this scrolls in a narrow window, since shrinking would make it illegible.
_MAX_INCHES_TO_SHRINK = 9
#: A figure is shown at most at this size, at which its text is about as large as the page's.
_REM_PER_INCH = 6.5


class Picture(NamedTuple):
    """A figure as the page embeds it."""

    section: str
    title: str
    png: bytes
    inches: float  #: its width

    @property
    def source(self) -> str:
        """A URL that contains the image itself."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode()

    @property
    def css_classes(self) -> list[str]:
        """The classes of `page.css` that suit the figure's width."""
        classes = []
        if self.inches > _MAX_INCHES_SIDE_BY_SIDE:
            classes.append("wide")
        if self.inches > _MAX_INCHES_TO_SHRINK:
            classes.append("wider")
        return classes

    @property
    def max_rem(self) -> float:
        """The largest width at which the figure is shown, in CSS's unit `rem`."""
        return round(_REM_PER_INCH * self.inches, 1)


def page(
    study: Study,
    ranking: Ranking,
    growths: list[RegretGrowth],
    risk: pd.DataFrame,
    pictures: list[Picture],
    spec: str,
    new_baseline: str | None = None,
) -> str:
    """Return the text of report.html.

    Args:
        study: The results to show.
        ranking: Their ranking.
        growths: How each policy's regret grows with the horizon.
        risk: The table of risk.csv.
        pictures: The figures.
        spec: The text of the run's spec.
        new_baseline: The policy that `--baseline` has put in place of the spec's, if any.
    """
    shown_cells = [cell for cell in study.run["cells"] if cell["policy"] in study.policies]
    shown_run = study.run | {"cells": shown_cells}
    calendar = None
    totals = []
    if study.has_weeks:
        calendar = calendar_sections(study, ranking)
    elif study.run["log"]:
        totals = page_tables.totals_tables(study)
    return template("page.html").render(
        study=study,
        run=study.run,
        headline=headline(study, ranking),
        growth_sentences=growth_sentences(study, growths),
        varying=_varying_dimensions(study),
        calendar=calendar,
        totals=totals,
        standings=page_tables.standings_table(study, ranking),
        summary=page_tables.summary_table(study, ranking),
        best_by_case=page_tables.best_by_case_table(study, ranking),
        growth=growth_table(study, growths),
        means=page_tables.means_table(study),
        risk=risk_section(study, risk, spec),
        explanation=explanation(study, ranking),
        tuning=tuning_of(study),
        pictures=pictures,
        skips=Counter((skip["policy"], skip["reason"]) for skip in study.run["skips"]),
        solver=_solvers(study),
        upper_bound_notes=upper_bound_notes(study.run),
        precision_notes=precision_notes(shown_run),
        has_shortfall=bool(shortfall_lines(shown_run)),
        attainable=records_upper_bounds(study.run) and not study.has_upper_bound,
        benchmark=joined(listed(study.run["benchmark"])),
        spec=spec,
        new_baseline=new_baseline,
    )


def _varying_dimensions(study: Study) -> str:
    if not study.varying:
        return ""
    return joined([_SPELT_OUT.get(name, symbol(name)) for name in study.varying])


def _solvers(study: Study) -> str:
    """Name the solvers, and say which did what if the policies had their own."""
    cells = study.run["cells"]
    policies_with = defaultdict(list)
    for cell in cells:
        if cell["solver"] != cell["benchmark_solver"]:
            policies_with[cell["solver"]].append(cell["policy"])
    if not policies_with:
        return joined(listed(study.run["solver"]))
    usual = _each_once([cell["benchmark_solver"] for cell in cells])
    own = [f"{solver} for {_each_once(policies)}" for solver, policies in policies_with.items()]
    return f"{usual} for the benchmark, but {joined(own)}"


def _each_once(names: list[str]) -> str:
    return joined(list(dict.fromkeys(names)))
