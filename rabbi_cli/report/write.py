"""Write the reports of result folders."""

import io
from collections.abc import Collection, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rabbi_cli.plotting.chart import PlotSettings
from rabbi_cli.plotting.figure import draw_figure, laid_out
from rabbi_cli.plotting.fonts import add_fonts_for, described, missing_font_advice
from rabbi_cli.plotting.labels import check_math
from rabbi_cli.plotting.measure_charts import AXIS_LABELS, x_axis_named
from rabbi_cli.plotting.report_charts import report_charts
from rabbi_cli.plotting.study import Study, given_name
from rabbi_cli.plotting.style import check_style, styled
from rabbi_cli.report.growth import RegretGrowth, growth_rows, regret_growths
from rabbi_cli.report.headline import headline
from rabbi_cli.report.latex import missing_characters, regret_tex
from rabbi_cli.report.page import Picture, page
from rabbi_cli.report.ranking import Ranking, rank
from rabbi_cli.results.csv_tables import to_csv
from rabbi_cli.results.folder import find_result_folders
from rabbi_cli.results.report_files import FIGURES, remove_report, replace_report
from rabbi_cli.results.results import load_results
from rabbi_cli.results.risk import risk_table
from rabbi_cli.results.run_record import RunRecord, read_run
from rabbi_cli.results.study import study_of
from rabbi_cli.support.columns import REPORT_TABLES, column_name
from rabbi_cli.support.csv_files import csv_text
from rabbi_cli.support.errors import InputError, RunError, unknown
from rabbi_cli.support.formatting import format_value
from rabbi_cli.support.log import warn

#: The formats of figures, each with the metadata to leave out so that the same results give the
#: same bytes.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


class ReportOptions(NamedTuple):
    """The flags of `rabbi report`."""

    formats: Sequence[str]
    policies: Sequence[str]
    baseline: str | None
    style: str | None
    figures: PlotSettings


def write_reports(path: Path, options: ReportOptions) -> Iterator[tuple[Path, str]]:
    """Report on each result folder in a path, and yield each page's path with its headline.

    A folder that has none of the chosen policies is skipped.
    """
    for name in options.formats:
        if name not in _FORMATS:
            raise InputError(f"--format: {unknown('format', name, _FORMATS)}")
    check_style(options.style)
    runs = {folder: read_run(folder) for folder in find_result_folders(path)}
    _check_names(options, runs.values())
    for folder, run in runs.items():
        if not options.policies or set(options.policies) & set(run["policies"]):
            yield folder / "report.html", _write_report(folder, options)


def _check_names(options: ReportOptions, runs: Collection[RunRecord]) -> None:
    """Raise InputError if a flag names a policy or an axis that none of the runs has."""
    labels = dict.fromkeys(label for run in runs for label in run["policies"])
    for label in options.policies:
        if label not in labels:
            raise InputError(f"--policy: {unknown('label', label, labels)}")
    if options.baseline is not None and options.baseline not in labels:
        raise InputError(f"--baseline: {_why_no_baseline(options.baseline, runs, labels)}")

    swept = [axis for run in runs for axis in run["sweep"]]
    axes = dict.fromkeys([*AXIS_LABELS, *swept])
    if options.figures.x is not None and options.figures.x not in axes:
        raise InputError(f"--x: {unknown('axis', options.figures.x, axes)}")


def _why_no_baseline(label: str, runs: Collection[RunRecord], labels: Collection[str]) -> str:
    for run in runs:
        for skip in run["skips"]:
            if skip["policy"] == label:
                return f"{label} was skipped in every case: {skip['reason']}"
    return unknown("label", label, labels)


def _new_baseline(folder: Path, run: RunRecord, label: str | None) -> str | None:
    """Return the policy that `--baseline` names, or None if the run's own gains are to be shown."""
    if label is None or label == run["baseline"]:
        return None
    if label not in run["policies"]:
        warn(f"{folder}: {label} didn't run here, so the gains are over the spec's baseline.")
        return None
    return label


def _write_report(folder: Path, options: ReportOptions) -> str:
    """Write one folder's report, and return its headline."""
    results = load_results(folder)
    baseline = _new_baseline(folder, results.run, options.baseline)
    study = study_of(results.run, results.tables, options.policies, baseline)
    ranking = rank(study)
    growths = regret_growths(study)
    risk = risk_table(study)
    try:
        if options.figures.math:
            check_math(study.headings)
        pictures, files = _draw_all(study, folder, options)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None

    missing = missing_characters(study)
    if missing:
        warn(
            f"{folder / 'regret.tex'}: pdfLaTeX's font, Computer Modern, lacks "
            f"{described(missing)}, so the table shows code points instead; use another label."
        )
    texts = _csv_files(study, ranking, growths, risk)
    texts["regret.tex"] = regret_tex(study, options.figures.math)
    texts["report.html"] = page(
        study, ranking, growths, risk, pictures, results.spec_yaml, baseline
    )
    for name, text in texts.items():
        files[name] = text.encode()

    # An earlier report's figures stay only if they show the same policies, results and baseline.
    shown = [str(study.policies), to_csv(results.regret), baseline or ""]
    replace_report(folder, files, shown="".join(shown))
    if read_run(folder) != results.run:
        remove_report(folder)
        raise RunError(f"{folder}: a run changed the tables meanwhile; report again when it ends")
    return headline(study, ranking)


def _csv_files(
    study: Study, ranking: Ranking, growths: list[RegretGrowth], risk: pd.DataFrame
) -> dict[str, str]:
    tables = {"growth": growth_rows(growths), "ranking": ranking.cells, "risk": risk}
    if study.regret["instance"].nunique() > 1:
        tables["summary"] = ranking.summary
    axes = list(study.run["sweep"])
    return {
        f"{name}.csv": _csv_file(table, REPORT_TABLES[name], axes) for name, table in tables.items()
    }


def _csv_file(table: pd.DataFrame, columns: Sequence[str], axes: list[str]) -> str:
    """Return a study's table as CSV, with its columns and axes named as in a run's own files."""
    given_axes = [given_name(axis) for axis in axes]
    header = [column_name(column, given_axes) for column in columns] + given_axes
    rows = []
    for row in table.reindex(columns=[*columns, *axes]).itertuples(index=False, name=None):
        rows.append([_with_truth_in_words(value) for value in row])
    return csv_text([header, *rows])


def _with_truth_in_words(value: object) -> object:
    return format_value(bool(value)) if isinstance(value, bool | np.bool_) else value


def _draw_all(
    study: Study, folder: Path, options: ReportOptions
) -> tuple[list[Picture], dict[str, bytes]]:
    """Return the page's pictures, and the figures' files by their paths within the folder."""
    settings = options.figures._replace(x=_x_axis(study, folder, options.figures.x))
    # The page embeds a PNG of each figure, whatever the formats of the files.
    formats = sorted({"png", *options.formats})
    pictures: list[Picture] = []
    files: dict[str, bytes] = {}
    with styled(options.style, settings.math):
        undrawn = add_fonts_for(study.texts)
        if undrawn:
            warn(f"{folder / FIGURES}: {missing_font_advice(undrawn)}")
        for section, charts in report_charts(study, settings)._asdict().items():
            for chart in charts:
                figure = draw_figure(study, chart)
                drawn = {kind: _drawn(figure, kind) for kind in formats}
                pictures.append(Picture(section, chart.title, drawn["png"], figure.get_figwidth()))
                for kind in options.formats:
                    files[f"{FIGURES}/{chart.name}.{kind}"] = drawn[kind]
    return pictures, files


def _x_axis(study: Study, folder: Path, name: str | None) -> str | None:
    """Return the column that `--x` names, or None for the default axes if it doesn't vary."""
    if name is None:
        return None
    axis = x_axis_named(study, name)
    if axis and study.regret[axis].nunique() > 1:
        return axis
    warn(f"{folder}: --x {name} doesn't vary here, so the default axes are drawn.")
    return None


def _drawn(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with laid_out(figure) if kind == "png" else nullcontext():
        figure.savefig(content, format=kind, metadata=_FORMATS[kind])
    return content.getvalue()
