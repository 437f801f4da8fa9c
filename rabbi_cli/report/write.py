"""Write the reports of result folders."""

import io
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from rabbi_cli.plotting.chart import PlotSettings
from rabbi_cli.plotting.figure import draw_figure, laid_out
from rabbi_cli.plotting.fonts import add_fonts_for, described, missing_font_advice
from rabbi_cli.plotting.labels import check_math
from rabbi_cli.plotting.measure_charts import AXIS_LABELS, x_axis_named
from rabbi_cli.plotting.plots import report_charts
from rabbi_cli.plotting.study import Study
from rabbi_cli.plotting.style import check_style, styled
from rabbi_cli.report.csv_tables import csv_files
from rabbi_cli.report.growth import regret_growths
from rabbi_cli.report.latex import missing_characters, regret_tex
from rabbi_cli.report.page import Picture, page
from rabbi_cli.report.ranking import rank
from rabbi_cli.report.verdicts import headline
from rabbi_cli.results.csv_tables import to_csv
from rabbi_cli.results.folder import find_result_folders
from rabbi_cli.results.report_files import FIGURES, remove_report, replace_report
from rabbi_cli.results.results import load_results
from rabbi_cli.results.run_record import read_run
from rabbi_cli.results.study import study_of
from rabbi_cli.support.errors import InputError, RunError, unknown
from rabbi_cli.support.log import warn

#: Without the date, the same results give the same bytes.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


class ReportOptions(NamedTuple):
    """The flags of `rabbi report`."""

    formats: Sequence[str]
    policies: Sequence[str]
    style: str | None
    figures: PlotSettings


def write_reports(path: Path, options: ReportOptions) -> Iterator[tuple[Path, str]]:
    """Yields each page and its headline. Folders with none of the policies are skipped."""
    for name in (name for name in options.formats if name not in _FORMATS):
        raise InputError(f"--format: {unknown('format', name, _FORMATS)}")
    check_style(options.style)
    runs = {folder: read_run(folder) for folder in find_result_folders(path)}
    labels = dict.fromkeys(label for run in runs.values() for label in run["policies"])
    for label in (label for label in options.policies if label not in labels):
        raise InputError(f"--policy: {unknown('label', label, labels)}")
    axes = dict.fromkeys([*AXIS_LABELS, *(axis for run in runs.values() for axis in run["sweep"])])
    if options.figures.x not in (None, *axes):
        raise InputError(f"--x: {unknown('axis', options.figures.x, axes)}")
    for folder, run in runs.items():
        if not options.policies or set(options.policies) & set(run["policies"]):
            yield folder / "report.html", _write_report(folder, options)


def _write_report(folder: Path, options: ReportOptions) -> str:
    results = load_results(folder)
    study = study_of(results.run, results.tables, options.policies)
    ranking, growths, math = rank(study), regret_growths(study), options.figures.math
    try:
        check_math(study.headings if math else ())
        pictures, figures = _draw_all(study, folder, options)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    if unset := missing_characters(study):
        warn(
            f"{folder / 'regret.tex'}: pdfLaTeX's font, Computer Modern, lacks "
            f"{described(unset)}, so the table shows code points instead; use another label."
        )
    texts = csv_files(study, ranking, growths) | {
        "regret.tex": regret_tex(study, math),
        "report.html": page(study, ranking, growths, pictures, results.spec_yaml),
    }
    files = figures | {name: text.encode() for name, text in texts.items()}
    replace_report(folder, files, shown=f"{study.policies}{to_csv(results.regret)}")
    if read_run(folder) != results.run:
        remove_report(folder)
        raise RunError(f"{folder}: a run changed the tables meanwhile; report again when it ends")
    return headline(study, ranking)


def _draw_all(
    study: Study, folder: Path, options: ReportOptions
) -> tuple[list[Picture], dict[str, bytes]]:
    """The page's pictures, and the figures by their paths within the folder."""
    settings = options.figures._replace(x=_x_axis(study, folder, options.figures.x))
    pictures: list[Picture] = []
    files: dict[str, bytes] = {}
    with styled(options.style, settings.math):
        if undrawn := add_fonts_for(study.texts):
            warn(f"{folder / FIGURES}: {missing_font_advice(undrawn)}")
        for section, charts in report_charts(study, settings)._asdict().items():
            for chart in charts:
                figure = draw_figure(study, chart)
                drawn = {kind: _drawn(figure, kind) for kind in sorted({"png", *options.formats})}
                pictures.append(Picture(section, chart.title, drawn["png"], figure.get_figwidth()))
                for kind in options.formats:
                    files[f"{FIGURES}/{chart.name}.{kind}"] = drawn[kind]
    return pictures, files


def _x_axis(study: Study, folder: Path, name: str | None) -> str | None:
    if name is None:
        return None
    if (axis := x_axis_named(study, name)) and study.regret[axis].nunique() > 1:
        return axis
    warn(f"{folder}: --x {name} doesn't vary here, so the default axes are drawn.")
    return None


def _drawn(figure: Figure, kind: str) -> bytes:
    with laid_out(figure) if kind == "png" else nullcontext():
        figure.savefig(content := io.BytesIO(), format=kind, metadata=_FORMATS[kind])
    return content.getvalue()
