"""report.html: a self-contained page that starts with the main result."""

import base64
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import jinja2

from rabbi_cli.plotting.study import Study, symbol, with_minus
from rabbi_cli.report import page_tables
from rabbi_cli.report.calendar import calendar_sections
from rabbi_cli.report.explanation import explanation
from rabbi_cli.report.growth import RegretGrowth
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.report.tuning import tuning_of
from rabbi_cli.report.verdicts import growth_sentences, headline
from rabbi_cli.results.run_record import upper_bound_notes
from rabbi_cli.support.fields import listed
from rabbi_cli.support.formatting import joined

_SPELT_OUT = {"scale": "the scale k", "traces": "the number of traces K"}


class Picture(NamedTuple):
    section: str
    title: str
    png: bytes
    inches: float

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def page(
    study: Study, ranking: Ranking, growths: list[RegretGrowth], pictures: list[Picture], spec: str
) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["minus"] = with_minus
    is_calendar = len(study.weeks) > 0
    return templates.get_template("page.html").render(
        study=study,
        run=study.run,
        headline=headline(study, ranking),
        growth_sentences=growth_sentences(study, growths),
        varying=joined([_SPELT_OUT.get(name, symbol(name)) for name in study.varying] or [""]),
        calendar=calendar_sections(study, ranking) if is_calendar else None,
        totals=list(page_tables.totals(study)) if study.run["log"] and not is_calendar else [],
        standings=page_tables.standings(study, ranking),
        summary=page_tables.summary(study, ranking),
        best_by_case=page_tables.best_by_case(study, ranking),
        growth=page_tables.growth(study, growths),
        means=page_tables.means(study),
        explanation=explanation(study, ranking),
        tuning=tuning_of(study),
        pictures=pictures,
        skips=Counter((skip["policy"], skip["reason"]) for skip in study.run["skips"]),
        solver=_solvers(study),
        upper_bound_notes=upper_bound_notes(study.run),
        attainable=_is_attainable(study),
        benchmark=joined(listed(study.run["benchmark"])),
        spec=spec,
    )


def _solvers(study: Study) -> str:
    """Name the solvers, and say which did what if the policies had their own."""
    cells = study.run["cells"]
    of_benchmark = dict.fromkeys(c["benchmark_solver"] for c in cells if "benchmark_solver" in c)
    if not of_benchmark or all(cell["solver"] == cell["benchmark_solver"] for cell in cells):
        return joined(listed(study.run["solver"]))
    policies_with: dict[str, dict[str, None]] = {}
    for cell in cells:
        if cell["solver"] != cell["benchmark_solver"]:
            policies_with.setdefault(cell["solver"], {})[cell["policy"]] = None
    own = (f"{solver} for {joined(list(labels))}" for solver, labels in policies_with.items())
    return f"{joined(list(of_benchmark))} for the benchmark, but {joined(list(own))}"


def _is_attainable(study: Study) -> bool:
    """Whether every benchmark is known to be attainable. Old folders don't record that."""
    recorded = all("upper_bound" in cell for cell in study.run["cells"])
    return recorded and not study.has_upper_bound
